"""Commands on the list of organs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..._utils.boxes import whole
from ..history import Command, Outcome, Snapshot
from ..label_map import LabelMap, Patch
from ..labelling import BACKGROUND, Labelling
from ..organs import Organ, name_key


@dataclass(frozen=True, eq=False)
class AddOrgan(Command):
    value: int

    def apply(self, snapshot: Snapshot) -> Outcome:
        labelling = snapshot.labelling.listing([self.value])
        return Outcome(snapshot.edited(labelling, self.gesture))


@dataclass(frozen=True, eq=False)
class AddPreset(Command):
    """Add a preset list of organs, in place of those with no voxels, marks or name."""

    organs: Sequence[Organ]  # Each keeps its number and colour, if that is free.

    def apply(self, snapshot: Snapshot) -> Outcome:
        before = snapshot.labelling
        kept = {
            value: organ
            for value, organ in before.organs.items()
            if organ != Organ.numbered(value) or not before.is_unused(value)
        }
        after = replace(before, organs=kept)
        names = {organ.name for organ in kept.values()}
        new = [organ for organ in self.organs if organ.name not in names]
        after = after.with_organs(o for o in new if o.value not in kept)
        for organ in (o for o in new if o.value in kept):
            after = after.with_organs([Organ.numbered(after.free_value(), organ.name)])
        is_same = after.organs == before.organs
        return Outcome(snapshot if is_same else snapshot.edited(after))


@dataclass(frozen=True, eq=False)
class AddMask(Command):
    """Add other labels' one organ, under its name."""

    is_slow = True
    name: str
    mask: LabelMap

    def apply(self, snapshot: Snapshot) -> Outcome:
        before, mask = snapshot.labelling, self.mask
        key = name_key(self.name)
        named = (v for v, organ in before.organs.items() if name_key(organ.name) == key)
        value = next(named, 0) or before.free_value()
        before.require_editable(value)
        organ = before.organs.get(value) or Organ.numbered(value, self.name)
        after = before.with_organs([organ])
        blocks = mask.blocks_in(whole(mask.shape))
        after = after.painted(
            [after.unlocked_part(Patch(box, part > 0, value)) for box, part in blocks]
        )
        said = f"{organ.name} is added to the organs. Undo takes it back."
        if lost := before.counts - after.counts:
            losses = (f"{before.organs[v].name} {n:,}" for v, n in lost.items())
            said += f" It took voxels from: {'; '.join(losses)}."
        return Outcome(snapshot.edited(after), said)


@dataclass(frozen=True, eq=False)
class EditOrgan(Command):
    """Rename, recolour, lock or hide one."""

    value: int
    changes: dict[str, Any]  # Fields of `Organ`.

    def apply(self, snapshot: Snapshot) -> Outcome:
        labelling = snapshot.labelling
        organ = replace(_listed(labelling, self.value), **self.changes)
        return Outcome(snapshot.edited(labelling.with_organs([organ])))


@dataclass(frozen=True, eq=False)
class DeleteOrgan(Command):
    """Delete an organ, with its voxels and its marks."""

    is_slow = True
    value: int

    def apply(self, snapshot: Snapshot) -> Outcome:
        labelling = self._unlisted(snapshot.labelling)
        label_map = labelling.label_map.written(
            Patch(box, labels == self.value, BACKGROUND)
            for box, labels in labelling.label_map.blocks_in(
                whole(labelling.label_map.shape)
            )
        )
        return Outcome(snapshot.edited(replace(labelling, label_map=label_map)))

    def predict(self, snapshot: Snapshot) -> Snapshot:
        return snapshot.edited(self._unlisted(snapshot.labelling))

    def _unlisted(self, labelling: Labelling) -> Labelling:
        if (organ := _listed(labelling, self.value)).locked:
            raise ValueError(f"{organ.name} is locked. Unlock it first.")
        return replace(
            labelling,
            organs={v: o for v, o in labelling.organs.items() if v != self.value},
            prompts=tuple(p for p in labelling.prompts if p.organ != self.value),
        )


def _listed(labelling: Labelling, value: int) -> Organ:
    if value not in labelling.organs:
        raise ValueError(f"There is no organ {value}. Choose one in the list.")
    return labelling.organs[value]
