"""Finishing touches to the chosen organ, one after another."""

from collections import deque
from functools import partial
from typing import NamedTuple

from ...annotation.crop import Crop
from ...annotation.prompts import Preview
from ...annotation.retouching import Touch, retouched
from ..messages import size_text
from ..state.document import Document
from ..state.status import Status
from ..state.workspace import Workspace
from .growing import Growing
from .jobs import Jobs


class _Task(NamedTuple):
    document: Document
    crop: Crop
    organ: int
    touch: Touch


class Finishing:
    """Each touch is one step of the history, and starts from what the last one left."""

    def __init__(
        self, workspace: Workspace, status: Status, jobs: Jobs, growing: Growing
    ) -> None:
        self._workspace, self._status, self._jobs = workspace, status, jobs
        self._growing = growing
        self._tasks: deque[_Task] = deque()

    def apply(self, touch: Touch) -> None:
        """The user means the organ as it is shown, so a preview is accepted first."""
        document = self._workspace.require_document()
        if not (organ := document.organ_to_draw()):
            raise ValueError("Choose an organ in the list first.")
        if document.labelling.prompts:
            self._growing.accept(moves_on=False)
        self._status.say("Working…")
        self._tasks.append(_Task(document, document.in_view, organ, touch))
        if len(self._tasks) == 1:
            self._growing.when_idle(self._start)

    def _start(self) -> None:
        document, crop, organ, touch = self._tasks[0]
        labelling, spacing = document.labelling, document.image.geometry.spacing
        work = partial(retouched, labelling.canvas, crop, organ, spacing, touch)
        done = partial(self._write, labelling.revision)
        self._jobs.start("finishing", work, done, self._next)

    def _write(self, revision: int, result: Preview) -> None:
        document, _, organ, _ = self._tasks[0]
        labelling, geometry = document.labelling, document.image.geometry
        if document not in self._workspace.documents:
            self._next()
        elif labelling.revision != revision:  # The user went on meanwhile.
            self._growing.when_idle(self._start)
        elif not result.changed.any():
            self._status.say("That changes nothing.")
            self._next()
        elif labelling.paint(result.box, result.changed, result.values):
            gain = result.gains[organ]
            size = size_text(abs(gain) * geometry.voxel_volume, geometry)
            change = f"{'Added' if gain > 0 else 'Removed'} {size}" if gain else "Done"
            self._status.say(f"{change}. Undo takes it back.")
            self._next()
        else:
            self._status.say("Locked and hidden organs stay as they are.")
            self._next()

    def _next(self, error: BaseException | None = None) -> None:
        self._tasks.popleft()
        if error is not None:
            self._status.fail(error)
        if self._tasks:
            self._growing.when_idle(self._start)
