"""Saving what the canvas shows in each iteration, as a GIF."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from ...io.formats.gif import captioned, save_gif
from ..state.status import Status
from ..state.workspace import Workspace
from ..work.jobs import Jobs
from ..work.runner import Runner
from .playback import FRAME_MILLISECONDS, Player

_LAST_FRAME = 3  # Times as long as the others.


class Recorder:
    """Each frame waits for the background jobs, so that it has all its colours."""

    def __init__(
        self,
        workspace: Workspace,
        status: Status,
        jobs: Jobs,
        runner: Runner,
        player: Player,
    ) -> None:
        self._workspace, self._status, self._jobs = workspace, status, jobs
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
