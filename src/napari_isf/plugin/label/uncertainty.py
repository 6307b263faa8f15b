"""Asking the user about the voxel that the labeller or the classifier is unsure of."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...document.commands.classifying import FindInformativePoint, MarkBackground
from ...document.commands.growing import FindUncertainPoint
from ...document.commands.painting import PaintVoxels
from ...document.crop import Crop
from ...document.history import Command, Outcome
from ...document.labelling import BACKGROUND
from ...document.patches import Patch
from ...document.prompts import Prompt
from ...document.supervoxels import region_at
from ..state.document import Document
from ..state.workspace import Controller, Workspace
from .growing import Growing

_OR_CLICK = "click it with the right organ, or Shift-click it if it is background."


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
        organ = (
            BACKGROUND if document.labelling.rest_switch else document.require_organ()
        )
        if not self._is_seeking:
            self._status.say("Seeking the next uncertain point…")
            self._seek(document, document.in_view, organ)

    def answer(self, is_organ: bool) -> None:
        if self._is_seeking:  # A key pressed too early must not answer unseen.
            return
        if self._query is None:
            raise ValueError("Nothing is asked. Press Next uncertain point, or D.")
        document, crop, organ, voxel = self._query
        if switch := document.labelling.rest_switch:
            if not is_organ:
                raise ValueError(f"Then {_OR_CLICK}")
            self._confirm(self._query, switch.layer)
        else:
            layer = document.labelling.layer_of(organ)
            marked = organ if is_organ else BACKGROUND
            self._growing.add(document, Prompt(crop, marked, voxel[None], layer=layer))
        self._seek(document, crop, organ)

    def drop(self, *_: object) -> None:
        """Withdraw the question, as the user has done something else."""
        self._query = None
        self._workspace.view_state.set("asks", False)

    @property
    def _is_seeking(self) -> bool:
        document = self._workspace.document
        waiting = document.editor.waiting if document else ()
        return any(
            isinstance(c, FindUncertainPoint | FindInformativePoint) for c in waiting
        )

    def _confirm(self, query: _Query, layer: int) -> None:
        """Label the supervoxel as a click with the preview's class would."""
        document, _, organ, voxel = query
        supervoxels = self._workspace.require_supervoxels(document)
        local = supervoxels.crop.to_local(voxel)
        if organ == BACKGROUND:
            crop = Crop.time_point(voxel, document.labelling.shape, document.space)
            document.editor.submit(MarkBackground(crop, layer, voxel[None]))
        elif region := local and region_at(supervoxels.fine, local):
            patch = Patch(*supervoxels.crop.place(*region), organ)
            document.editor.submit(PaintVoxels([patch], layer))

    def _seek(self, document: Document, crop: Crop, organ: int) -> None:
        command: Command = FindInformativePoint()
        if not document.labelling.rest_switch:
            command = FindUncertainPoint(crop, organ, document.image_reader(crop))
        document.editor.submit(command, partial(self._receive, document, crop, organ))

    def _receive(
        self, document: Document, crop: Crop, organ: int, outcome: Outcome
    ) -> None:
        labelling, view_state = outcome.snapshot.labelling, self._workspace.view_state
        if document is not self._workspace.document:
            return
        if labelling is not document.labelling or document.editor.waiting:
            if bool(labelling.rest_switch) == bool(document.labelling.rest_switch):
                self._seek(document, crop, organ)  # The user went on meanwhile.
        elif outcome.value is None:
            self.drop()
            self._status.say("Nothing is uncertain. Look through it, and accept.")
        else:
            voxel, remedy = outcome.value, "N for no."
            if labelling.rest_switch:
                (voxel, organ), remedy = outcome.value, f"or else {_OR_CLICK}"
            view_state.go_to(document, voxel)
            view_state.set("asks", True)
            self._workspace.activate_organs()
            self._query = _Query(document, crop, organ, voxel)
            name = labelling.organs[organ].name if organ else "the background"
            self._status.say(f"Is the crosshair in {name}? Press Y for yes, {remedy}")
