"""Asking the user about the voxel that the labeller doubts most."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...annotation import growth
from ...annotation.crop import Crop
from ...annotation.labelling import BACKGROUND
from ...annotation.prompts import Prompt
from ..state.document import Document
from ..state.status import Status
from ..state.workspace import Workspace
from .growing import Growing
from .jobs import Jobs


class _Question(NamedTuple):
    document: Document
    crop: Crop
    organ: int
    voxel: np.ndarray


class DoubtReview:
    """An answer is an ordinary mark, so undo takes it back."""

    def __init__(
        self, workspace: Workspace, status: Status, jobs: Jobs, growing: Growing
    ) -> None:
        self._workspace, self._status, self._jobs = workspace, status, jobs
        self._growing = growing
        self._question: _Question | None = None
        self._is_seeking = False

    def ask(self) -> None:
        document = self._workspace.require_document()
        document.require_source()
        if not (organ := document.organ_to_draw()):
            raise ValueError("Choose an organ in the list first.")
        if not self._is_seeking:
            self._is_seeking = True
            self._status.say("Seeking the next doubt…")
            self._growing.when_idle(partial(self._seek, document, organ))

    def answer(self, is_organ: bool) -> None:
        if self._is_seeking:  # A key pressed too early must not answer unseen.
            return
        if self._question is None:
            raise ValueError("Nothing is asked. Press Next doubt, or D.")
        document, crop, organ, voxel = self._question
        self._question, self._is_seeking = None, True
        prompt = Prompt(crop, organ if is_organ else BACKGROUND, voxel[None])
        self._growing.add(document, prompt)
        self._growing.when_idle(partial(self._seek, document, organ))

    def drop(self, _: object = None) -> None:
        """The user has done something else."""
        if not self._is_seeking:
            self._question = None
            self._workspace.view_state.set("asks", False)

    def _seek(self, document: Document, organ: int) -> None:
        labelling, source, crop = document.labelling, document.source, document.in_view
        if source is None or document is not self._workspace.document:
            self._end()
            return
        work = partial(
            growth.doubt,
            crop,
            organ,
            labelling.prompts,
            labelling.canvas,
            source.labeller_pixels(crop),
            document.image.geometry.spacing,
        )
        revision = labelling.revision

        def show(voxel: np.ndarray | None) -> None:
            if document is not self._workspace.document:
                self._end()
            elif revision != labelling.revision:
                self._growing.when_idle(partial(self._seek, document, organ))
            elif voxel is None:
                self._end()
                self._status.say("Nothing is in doubt. Look through it, and accept.")
            else:
                self._show(_Question(document, crop, organ, voxel))

        self._jobs.start("doubt", work, show, self._end)

    def _show(self, question: _Question) -> None:
        document, view_state = question.document, self._workspace.view_state
        name = document.labelling.organs[question.organ].name
        view_state.go_to(document, question.voxel)
        view_state.set("asks", True)
        self._workspace.activate_organs()
        self._question, self._is_seeking = question, False
        self._status.say(f"Is the crosshair in {name}? Press Y for yes, N for no.")

    def _end(self, error: BaseException | None = None) -> None:
        self._is_seeking = False
        self.drop()
        if error is not None:
            self._status.fail(error)
