"""Playing a run's iterations, and recording them as a GIF."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from psygnal import Signal

from ...io.formats.gif import captioned, save_gif
from ..qt.inputs import timer
from ..state.runs import RunRecord
from ..state.workspace import Controller, Workspace
from ..supervoxels.runner import Runner

FRAME_MILLISECONDS = 700
_LAST_FRAME = 3  # Times as long as the others.


class Player:
    """Plays a run's iterations, until anything else shows an iteration or a run."""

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
        """The run that can be played. One in progress cannot, unless it is paused."""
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


class Recorder(Controller):
    """Records a GIF. Each frame waits for the background jobs, to have its colours."""

    def __init__(self, workspace: Workspace, runner: Runner, player: Player) -> None:
        super().__init__(workspace)
        self._runner, self._player = runner, player
        self._frames: Iterator[bool] | None = None

    def start(self, path: Path) -> None:
        self._player.stop()
        is_polling, self._frames = self._frames is not None, self._record(path)
        if not is_polling:
            self._poll()

    def _poll(self) -> None:
        frames, self._frames = self._frames, None
        if frames and (not self._jobs.is_idle or next(frames, False)):
            self._frames = frames
            self._jobs.later(self._poll)

    def _record(self, path: Path) -> Iterator[bool]:
        record = self._workspace.require_run()[1]
        self._status.say("Recording… Leave the canvas as it is.")
        before, indices, frames = record.shown, list(record.log.steps), []
        for index in indices:
            self._runner.go_to(record, index, is_passing=True)
            yield True
            if self._player.playable is not record or record.shown != index:
                raise ValueError(
                    "The supervoxels changed meanwhile, so no GIF was saved. Try "
                    "again once they hold still."
                )
            picture = self._workspace.viewer.screenshot(canvas_only=True, flash=False)
            frames.append(captioned(picture, f"iteration {index + 1}"))
        self._runner.go_to(record, before)
        durations = [FRAME_MILLISECONDS] * len(frames)
        durations[-1] *= _LAST_FRAME
        self._jobs.start(
            f"save {path}",
            partial(save_gif, path, frames, durations),
            lambda _: self._status.say(f"Saved {path}."),
        )
