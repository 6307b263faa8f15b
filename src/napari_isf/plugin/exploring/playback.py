"""Playing a run's iterations, at a pace that a person can follow."""

from psygnal import Signal

from ..controls.inputs import timer
from ..state.runs import RunRecord
from ..state.workspace import Workspace
from ..work.runner import Runner

FRAME_MILLISECONDS = 700


class Player:
    """Anything else that shows an iteration, or another run, stops it."""

    changed = Signal()

    def __init__(self, workspace: Workspace, runner: Runner) -> None:
        self._workspace, self._runner = workspace, runner
        self._timer = timer(FRAME_MILLISECONDS, self.advance, repeats=True)
        self._played: tuple[RunRecord, int] | None = None
        self.loops = False

    @property
    def is_playing(self) -> bool:
        return self._played is not None

    @property
    def playable(self) -> RunRecord | None:
        """A run in progress shows its own iterations, unless it is paused."""
        document = self._workspace.document
        record = document.shown_run if document else None
        is_free = record is self._workspace.latest_run and not self._runner.is_streaming
        return record if is_free else None

    def toggle(self) -> None:
        if self.is_playing:
            self.stop()
        elif record := self.playable:
            self._timer.start()
            self._show(record, _after(record))
            self.changed.emit()

    def advance(self) -> None:
        record = self.playable
        if record is None or self._played != (record, record.shown):
            self.stop()
            return
        self._show(record, _after(record))
        if record.shown == max(record.log.steps) and not self.loops:
            self.stop()

    def stop(self) -> None:
        played, self._played = self._played, None
        if played:
            self._timer.stop()
            if played[0] is self.playable and not self._workspace.is_closed:
                self._runner.go_to(played[0], played[0].shown)
            self.changed.emit()

    def _show(self, record: RunRecord, index: int) -> None:
        self._played = record, index
        self._runner.go_to(record, index, is_passing=True)


def _after(record: RunRecord) -> int:
    steps = record.log.steps
    return record.shown + 1 if record.shown + 1 in steps else min(steps)
