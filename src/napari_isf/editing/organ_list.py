"""Commands on the list of organs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..annotation.canvas import Patch
from ..annotation.labelling import BACKGROUND, Labelling
from ..annotation.organs import Organ
from ..support.boxes import whole
from .command import Command, Outcome
from .history import Snapshot


@dataclass(frozen=True, eq=False)
class AddOrgan(Command):
    value: int

    def apply(self, snapshot: Snapshot) -> Outcome:
        labelling = snapshot.labelling.listing([self.value])
        return Outcome(snapshot.edited(labelling, self.gesture))


@dataclass(frozen=True, eq=False)
class AddReadyList(Command):
    """It replaces organs that have no voxels, marks or name."""

    names: Sequence[str]

    def apply(self, snapshot: Snapshot) -> Outcome:
        before = snapshot.labelling
        kept = {
            value: organ
            for value, organ in before.organs.items()
            if organ != Organ.numbered(value) or not before.is_unused(value)
        }
        after = replace(before, organs=kept)
        for name in self.names:
            if name not in (organ.name for organ in after.organs.values()):
                after = after.with_organs([Organ.numbered(after.free_value(), name)])
        is_same = after.organs == before.organs
        return Outcome(snapshot if is_same else snapshot.edited(after))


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
    """With its voxels and its marks."""

    is_slow = True
    value: int

    def apply(self, snapshot: Snapshot) -> Outcome:
        labelling = self._unlisted(snapshot.labelling)
        canvas = labelling.canvas.written(
            Patch(box, labels == self.value, BACKGROUND)
            for box, labels in labelling.canvas.blocks_in(whole(labelling.canvas.shape))
        )
        return Outcome(snapshot.edited(replace(labelling, canvas=canvas)))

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
