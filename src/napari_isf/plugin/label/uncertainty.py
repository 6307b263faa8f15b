"""Asking the user about the voxel that the labeller is least certain of."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...document.commands.growing import FindUncertainPoint
from ...document.crop import Crop
from ...document.history import Outcome
from ...document.labelling import BACKGROUND
from ...document.prompts import Prompt
from ..state.document import Document
from ..state.workspace import Controller, Workspace
from .growing import Growing


class _Query(NamedTuple):
    document: Document
    crop: Crop
    organ: int
    voxel: np.ndarray


class UncertaintyReview(Controller):
    """Asks about uncertain voxels, and makes an ordinary mark of each answer."""

    def __init__(self, workspace: Workspace, growing: Growing) -> None:
        super().__init__(workspace)
        self._growing = growing
        self._query: _Query | None = None

    def ask(self) -> None:
        document = self._workspace.require_document()
        document.require_source()
        organ = document.require_organ()
        if not self._is_seeking:
            self._status.say("Seeking the next uncertain point…")
            self._seek(document, document.in_view, organ)

    def answer(self, is_organ: bool) -> None:
        if self._is_seeking:  # A key pressed too early must not answer unseen.
            return
        if self._query is None:
            raise ValueError("Nothing is asked. Press Next uncertain point, or D.")
        document, crop, organ, voxel = self._query
        layer = document.labelling.layer_of(organ)
        prompt = Prompt(
            crop, organ if is_organ else BACKGROUND, voxel[None], layer=layer
        )
        self._growing.add(document, prompt)
        self._seek(document, crop, organ)

    def drop(self, *_: object) -> None:
        """Withdraw the question, as the user has done something else."""
        self._query = None
        self._workspace.view_state.set("asks", False)

    @property
    def _is_seeking(self) -> bool:
        document = self._workspace.document
        waiting = document.editor.waiting if document else ()
        return any(isinstance(command, FindUncertainPoint) for command in waiting)

    def _seek(self, document: Document, crop: Crop, organ: int) -> None:
        command = FindUncertainPoint(crop, organ, document.image_reader(crop))
        document.editor.submit(command, partial(self._receive, document, command))

    def _receive(
        self, document: Document, asked: FindUncertainPoint, outcome: Outcome
    ) -> None:
        labelling, view_state = outcome.snapshot.labelling, self._workspace.view_state
        if document is not self._workspace.document:
            return
        if labelling is not document.labelling or document.editor.waiting:
            self._seek(document, asked.crop, asked.organ)  # The user went on meanwhile.
        elif outcome.value is None:
            self.drop()
            self._status.say("Nothing is uncertain. Look through it, and accept.")
        else:
            view_state.go_to(document, outcome.value)
            view_state.set("asks", True)
            self._workspace.activate_organs()
            self._query = _Query(document, asked.crop, asked.organ, outcome.value)
            name = labelling.organs[asked.organ].name
            self._status.say(f"Is the crosshair in {name}? Press Y for yes, N for no.")
