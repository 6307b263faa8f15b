"""In a large scan, classifying the slices in view while all others are prepared.

It is only for show: Accept waits for the whole scan's answer.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import takewhile
from weakref import WeakKeyDictionary

import numpy as np

from ..._utils.boxes import Box, size_of, widened
from ..._utils.threads import Workers
from ...document.classifying import rest_of
from ...document.commands.classifying import LabelComingSupervoxels, MakeSupervoxels
from ...document.crop import Crop
from ...document.history import Command
from ...document.labelling import Labelling
from ...document.preview import previews_of
from ...document.prompts import Preview
from ...document.supervoxels import Supervoxels
from ..layers.picking import plane_in_view
from ..state.document import Document
from ..state.workspace import Controller, Workspace
from .classifying import suitable_supervoxels

JOB = "preview"
_GUESS = "This is a first guess for this slice. The whole scan is on its way…"
_QUICK_VOXELS = 10_000_000  # Of more, the slice in view comes first.
_NEARBY = 4  # Slices to each side.


class NearbyPreview(Controller):
    """Classifies a few slices by their own marks, which is quick."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._made = WeakKeyDictionary[Command, tuple[Box, Callable[[], Supervoxels]]]()

    def plane(self, document: Document, crop: Crop) -> Box | None:
        """Return the slice in view, if the crop is so large that it comes first."""
        if size_of(crop.box) < _QUICK_VOXELS:
            return None
        plane = plane_in_view(document.image.transform, crop, self._viewer.dims)
        return plane.box if plane else None

    def before_features(self, document: Document, supervoxels: Supervoxels) -> None:
        labelling = document.labelling
        if box := self._slices(document, supervoxels.crop):
            self._start(document, lambda: (labelling, supervoxels.cropped(box)))
        else:
            self._jobs.drop(JOB, document)

    def before_supervoxels(self, document: Document) -> bool:
        """Try the waiting clicks on supervoxels of these slices. Returns if it does."""
        editor = document.editor
        first, *waiting = editor.waiting or [Command()]
        if not (
            isinstance(first, MakeSupervoxels)
            and document.labelling.rest_switch
            and document is self._workspace.document
            and (box := self._slices(document, first.crop))
        ):
            return False
        if first not in self._made or self._made[first][0] != box:
            crop = Crop(box, first.crop.space)
            request = replace(self._workspace.request(), crop=crop)
            self._made[first] = box, cache(suitable_supervoxels(request))
        make, committed = self._made[first][1], editor.committed

        def clicked() -> tuple[Labelling, Supervoxels]:
            snapshot = committed.showing(make())
            for command in takewhile(
                lambda c: isinstance(c, LabelComingSupervoxels) or not c.is_slow,
                waiting,
            ):
                with suppress(ValueError):  # It is reported in its turn.
                    snapshot = command.apply(snapshot).snapshot
            return snapshot.labelling, make()

        self._start(document, clicked)
        return True

    def _slices(self, document: Document, crop: Crop) -> Box | None:
        plane = self.plane(document, crop)
        return plane and widened(plane, np.full(len(plane), _NEARBY), crop.box)

    def _start(
        self, document: Document, marks: Callable[[], tuple[Labelling, Supervoxels]]
    ) -> None:
        shown = document.labelling

        def work() -> dict[int, Preview]:
            return previews_of(shown, rest_of(*marks(), Workers(behind_window=True)))

        def show(previews: dict[int, Preview]) -> None:
            self._workspace.set_previews(document, previews)
            if previews:
                self._status.say(_GUESS)

        self._jobs.start(JOB, work, show, owner=document)
