"""A document's work at one moment, its undo history, and the base of all commands."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

from .labelling import Labelling
from .supervoxels import SupervoxelPart, Supervoxels

BUDGET = 256 << 20
_OVERHEAD = 1024  # What a step costs beside its arrays.


class _Step(NamedTuple):
    """What undo, or redo, goes to."""

    labelling: Labelling
    nbytes: int
    gesture: object = None
    split: tuple[SupervoxelPart, SupervoxelPart] | None = None  # To go to, and back.


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The work at one moment, with its history.

    It is immutable, so any thread may read.

    Labellings share what they have in common, so a step keeps a whole one.
    """

    labelling: Labelling
    supervoxels: Supervoxels | None = None
    undo_steps: tuple[_Step, ...] = ()
    redo_steps: tuple[_Step, ...] = ()

    def edited(self, labelling: Labelling, gesture: object = None) -> "Snapshot":
        """Add a step of undo, unless nothing has changed. One gesture is one step."""
        return self if labelling is self.labelling else self.stepped(labelling, gesture)

    def stepped(self, labelling: Labelling, gesture: object = None) -> "Snapshot":
        before, steps = self.labelling, self.undo_steps
        if gesture is not None and steps and steps[-1].gesture is gesture:
            before, steps = steps[-1].labelling, steps[:-1]
        step = _Step(before, before.nbytes_beside(labelling), gesture)
        return Snapshot(labelling, self.supervoxels, _within_budget((*steps, step)))

    def split(
        self, supervoxels: Supervoxels, before: SupervoxelPart, after: SupervoxelPart
    ) -> "Snapshot":
        step = _Step(
            self.labelling, before.nbytes + after.nbytes, None, (before, after)
        )
        steps = _within_budget((*self.undo_steps, step))
        return Snapshot(self.labelling, supervoxels, steps)

    def showing(self, supervoxels: Supervoxels | None) -> "Snapshot":
        """Show other supervoxels with no step of undo, dropping the old splits."""
        old = self.supervoxels
        if old and supervoxels and old.origin is supervoxels.origin:
            return replace(self, supervoxels=supervoxels)
        undo, redo = (
            tuple(step for step in steps if step.split is None)
            for steps in (self.undo_steps, self.redo_steps)
        )
        return Snapshot(self.labelling, supervoxels, undo, redo)

    def undone(self) -> "Snapshot":
        *steps, step = self.undo_steps
        now, back = self._take(step)
        return replace(now, undo_steps=tuple(steps), redo_steps=(*now.redo_steps, back))

    def redone(self) -> "Snapshot":
        *steps, step = self.redo_steps
        now, back = self._take(step)
        return replace(now, undo_steps=(*now.undo_steps, back), redo_steps=tuple(steps))

    def _take(self, step: _Step) -> tuple["Snapshot", _Step]:
        """Where a step leads, and the step that leads back."""
        now, back = replace(self, labelling=step.labelling), None
        if step.split and self.supervoxels:
            now = replace(now, supervoxels=self.supervoxels.restored(step.split[0]))
            back = step.split[1], step.split[0]
        return now, _Step(self.labelling, step.nbytes, None, back)


def _within_budget(steps: tuple[_Step, ...]) -> tuple[_Step, ...]:
    """Drop the oldest steps until the rest fit in memory. The newest always stays."""
    excess, first = sum(step.nbytes + _OVERHEAD for step in steps) - BUDGET, 0
    while excess > 0 and first < len(steps) - 1:
        excess, first = excess - steps[first].nbytes - _OVERHEAD, first + 1
    return steps[first:]


class Outcome(NamedTuple):
    snapshot: Snapshot
    message: str = ""  # For the user.
    value: Any = None  # For whoever submitted the command.


@dataclass(frozen=True, eq=False)
class Command:
    """One thing that the user asked for, with all that it needs fixed at that moment.

    This one changes nothing, and so only waits its turn.
    """

    is_slow: ClassVar[bool] = False  # Whether `apply` belongs on a worker.
    # Commands in a row with the same one are one step of undo.
    gesture: object = field(default=None, kw_only=True)

    def apply(self, snapshot: Snapshot) -> Outcome:
        """Return the new snapshot, or raise a ValueError for the user."""
        return Outcome(snapshot)

    def predict(self, snapshot: Snapshot) -> Snapshot:
        """What to show until its turn is over. A slow one keeps a step for undo."""
        if self.is_slow:
            return snapshot.stepped(snapshot.labelling, self.gesture)
        return self.apply(snapshot).snapshot

    def replaces(self, earlier: "Command") -> bool:
        """Whether the command that waits right before it is now needless."""
        return False


class Undo(Command):
    def apply(self, snapshot: Snapshot) -> Outcome:
        if not snapshot.undo_steps:
            raise ValueError("There is nothing to undo.")
        return Outcome(snapshot.undone(), "Undone.")


class Redo(Command):
    def apply(self, snapshot: Snapshot) -> Outcome:
        if not snapshot.redo_steps:
            raise ValueError("There is nothing to redo.")
        return Outcome(snapshot.redone(), "Redone.")
