"""Commands on the list of organs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..history import Command, Outcome, Snapshot
from ..importing import with_imported, without_voxels
from ..labelling import Labelling
from ..organs import Organ, names_of
from ..overlaps import overlaps_in, with_labels


@dataclass(frozen=True, eq=False)
class AddOrgan(Command):
    value: int
    layer: int = 0

    def apply(self, snapshot: Snapshot) -> Outcome:
        labelling = snapshot.labelling.listing([self.value], self.layer)
        return Outcome(snapshot.edited(labelling, self.gesture))


@dataclass(frozen=True, eq=False)
class AddPreset(Command):
    """Add a preset list of organs, in place of those with no voxels, marks or name."""

    organs: Sequence[Organ]  # Each keeps its number and colour, if that is free.

    def apply(self, snapshot: Snapshot) -> Outcome:
        return Outcome(snapshot.edited(with_preset(snapshot.labelling, self.organs)))


def with_preset(before: Labelling, organs: Sequence[Organ]) -> Labelling:
    kept = {
        value: organ
        for value, organ in before.organs.items()
        if organ != Organ.numbered(value) or not before.is_unused(value)
    }
    after = replace(before, organs=kept)
    names = {organ.name for organ in kept.values()}
    new = [organ for organ in organs if organ.name not in names]
    after = after.with_organs(o for o in new if o.value not in kept)
    for organ in (o for o in new if o.value in kept):
        other = Organ.numbered(after.free_value(), organ.name)
        after = after.with_organs([replace(other, layer=organ.layer)])
    return before if after.organs == before.organs else after


@dataclass(frozen=True, eq=False)
class AddLabels(Command):
    """Add imported organs. Those that overlap others go onto further layers."""

    is_slow = True

    labelling: Labelling

    def apply(self, snapshot: Snapshot) -> Outcome:
        before = snapshot.labelling
        after, values = with_imported(before, self.labelling)
        said = (
            f"Imported {names_of(after.organs[v] for v in values)}. Undo takes it back."
        )
        if max(after.layers) > max(before.layers):
            said += " What overlaps other organs lies on a further layer."
        return Outcome(snapshot.edited(after), said)


@dataclass(frozen=True, eq=False)
class MoveOrgan(Command):
    """Move an organ to another layer with its marks, unless it overlaps one there."""

    is_slow = True

    value: int
    layer: int

    def apply(self, snapshot: Snapshot) -> Outcome:
        before, value, layer = snapshot.labelling, self.value, self.layer
        organ = self._movable(before)
        own = before.map_of(organ.layer).only([value])
        if met := {
            v for pair in overlaps_in([own, before.map_of(layer)]) for v in pair
        }:
            others = names_of(before.organs[v] for v in sorted(met - {value}))
            raise ValueError(
                f"{organ.name} overlaps {others}, so they cannot share a layer. "
                "Choose another."
            )
        after = with_labels(before, wanted={value: layer})
        frames = [
            (layer, frame)
            for old, frame in before.carried
            if old == organ.layer and not before.is_labelled_by_user(frame, layer)
        ]
        carried = (*(frame for frame in after.carried if frame not in frames), *frames)
        said = f"{organ.name} is on layer {layer + 1}, and may overlap other layers."
        return Outcome(snapshot.edited(replace(after, carried=carried)), said)

    def predict(self, snapshot: Snapshot) -> Snapshot:
        self._movable(labelling := snapshot.labelling)
        return snapshot.edited(labelling.with_layers({self.value: self.layer}))

    def _movable(self, labelling: Labelling) -> Organ:
        if (organ := _listed(labelling, self.value)).is_objects:
            raise ValueError("Objects always have a layer of their own.")
        if organ.layer == self.layer:
            raise ValueError(f"{organ.name} is on that layer already.")
        return organ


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
        emptied = without_voxels(snapshot.labelling, self.value)
        return Outcome(snapshot.edited(self._unlisted(emptied)))

    def predict(self, snapshot: Snapshot) -> Snapshot:
        return snapshot.edited(self._unlisted(snapshot.labelling))

    def _unlisted(self, labelling: Labelling) -> Labelling:
        if (organ := _listed(labelling, self.value)).locked:
            raise ValueError(f"{organ.name} is locked. Unlock it first.")
        if organ.is_objects:
            labelling = without_voxels(labelling, self.value)
        return replace(
            labelling,
            organs={v: o for v, o in labelling.organs.items() if v != self.value},
            prompts=tuple(p for p in labelling.prompts if p.organ != self.value),
        ).without_lost_layers()


def _listed(labelling: Labelling, value: int) -> Organ:
    if value not in labelling.organs:
        raise ValueError(f"There is no organ {value}. Choose one in the list.")
    return labelling.organs[value]
