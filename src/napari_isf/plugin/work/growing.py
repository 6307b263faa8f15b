"""Keeping the preview up to date with the marks."""

from functools import partial

import numpy as np
from psygnal import Signal

from ...annotation.growth import Growth
from ..messages import explain
from ..state.document import Document
from ..state.status import Status
from ..state.workspace import Workspace
from .jobs import Jobs
from .runner import Runner


class Growing:
    """Grows the current document's marks into a preview, and accepts that."""

    previewed = Signal(object, object)  # A document, and its growth or None.

    def __init__(
        self, workspace: Workspace, status: Status, jobs: Jobs, runner: Runner
    ) -> None:
        self._workspace, self._status = workspace, status
        self._jobs, self._runner = jobs, runner
        self._growth: tuple[Document, Growth] | None = None
        self.is_expected = False  # Whether to get ready for a first mark.

    def update(self) -> None:
        document, jobs = self._workspace.document, self._jobs
        supervoxels = document and document.supervoxels
        jobs.drop("growth")
        if not (document and supervoxels and document.labelling.marks):
            self._end()
            if supervoxels and supervoxels.features and self.is_expected:
                jobs.start(
                    "growth", lambda: supervoxels.indexed().grower, lambda _: None
                )
            return
        if self._growth is not None and self._growth[0] is not document:
            self._end()
        if (
            self._growth is None
            or self._growth[1].supervoxels.fine is not supervoxels.fine
        ):
            self._growth = document, Growth(supervoxels)
        growth = self._growth[1]

        def show(classes: np.ndarray) -> None:
            growth.show(classes)
            self.previewed.emit(document, growth)
            marks = len(document.labelling.marks)
            self._status.say(
                f"Grown from {marks} marks. Click what is still wrong, or accept."
            )

        def hint(error: BaseException) -> None:
            self._end()
            self._status.say(explain(error))

        if not self._runner.is_running or self._runner.is_paused:
            jobs.start("growth", partial(growth.solve, document.labelling), show, hint)

    def accept(self) -> None:
        document, _ = self._workspace.require_supervoxels()
        if self._jobs.is_running("growth") and document.labelling.marks:
            raise ValueError("The preview is still growing. Accept it in a moment.")
        if self._growth is None:
            raise ValueError(
                "There is no preview yet. Mark an organ and the background."
            )
        self._growth[1].accept(document.labelling)
        self._status.say(
            "The preview is now part of the organs. Undo brings the marks back."
        )

    def _end(self) -> None:
        if self._growth is not None:
            document, self._growth = self._growth[0], None
            self.previewed.emit(document, None)
