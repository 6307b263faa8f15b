"""What a command is, and those that need no more than the history."""

from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

from .history import Snapshot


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
        """It must change nothing. ValueError tells the user why it cannot be done."""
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
