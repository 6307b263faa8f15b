"""The tool "label supervoxels", with its option "label the rest"."""

from functools import partial

import numpy as np

from ....document.commands.classifying import LabelComingSupervoxels, MarkBackground
from ....document.crop import Crop
from ....document.labelling import BACKGROUND
from ....document.patches import Patch
from ....document.supervoxels import Supervoxels, Voxel
from ...qt.inputs import button
from ...qt.layout import Popup, row
from ..classifying import awaits_supervoxels
from .supervoxel_tool import RegionFinder, SupervoxelTool
from .tool import Gesture, ToolContext


class Paint(SupervoxelTool):
    """Gives the chosen organ each supervoxel, or larger region, that it touches."""

    name = "label supervoxels"
    key = "A"
    icon = "M10 2l7 4v8l-7 4-7-4V6zM3 10l9-7M3 14l13-8.5M6 15.5l11-7M10 18l7-5"
    hint = "Label supervoxels: click or drag. Shift erases."
    tip = "[ and ] change the size of the region under the cursor."
    drags = uses_marks = True

    def __init__(self, context: ToolContext) -> None:
        super().__init__(context)
        rest, guarded = context.classifying, context.status.guarded
        self.options = row(
            rest.switch,
            button(
                "Accept",
                guarded(context.growing.accept),
                "Turn the preview of the rest into organs (Enter).",
            ),
            Popup(
                "More",
                "How the rest is labelled, and labelling in one slice.",
                rest.cue,
                button(
                    "Next uncertain point",
                    guarded(context.uncertainty.ask),
                    "Go to the supervoxel whose class would teach most (D).",
                ),
                context.applying.button,
                context.slice_only.check_box(),
            ).closing_on_use(),
        )
        self._doublings = 0

    def choose(self, is_chosen: bool) -> None:
        self._doublings = 0

    def use(self, gesture: Gesture, voxels: list[Voxel]) -> None:
        document = gesture.document
        if document.labelling.rest_switch:  # As at another time point.
            self._context.classifying.provide_supervoxels(document)
        if not awaits_supervoxels(document):
            super().use(gesture, voxels)
            return
        where = gesture.organ, gesture.layer, self._plane(gesture.axes)
        document.editor.submit(
            LabelComingSupervoxels(voxels, *where, gesture=gesture.key)
        )
        _mark_if_background(gesture, np.array(voxels))

    def finish(self, gesture: Gesture) -> None:
        if not awaits_supervoxels(gesture.document):
            super().finish(gesture)

    def act(
        self, gesture: Gesture, supervoxels: Supervoxels, voxels: list[Voxel]
    ) -> None:
        regions = map(self._placed(supervoxels, gesture.axes), voxels)
        gesture.paint([Patch(*region, gesture.organ) for region in regions if region])
        _mark_if_background(gesture, supervoxels.crop.to_full(voxels))

    def finder(self, supervoxels: Supervoxels) -> RegionFinder:
        doublings = self._doublings * (supervoxels.index is not None)
        return partial(supervoxels.scaled_region_at, doublings=doublings)

    def labels(self, supervoxels: Supervoxels) -> np.ndarray:
        return supervoxels.fine if self._doublings else supervoxels.shown

    def resize(self, voxel: Voxel, direction: int) -> None:
        """Go up or down the hierarchy, until the region under the cursor changes."""
        document = self._context.workspace.require_document()
        supervoxels = self._context.workspace.require_supervoxels(document)
        local = supervoxels.crop.to_local(voxel)
        if local is None or not supervoxels.fine[local]:
            return
        if supervoxels.index is None:
            self._context.indexer.start(
                document, partial(self.resize, voxel, direction)
            )
            return
        self._doublings = supervoxels.next_size(local, self._doublings, direction)
        self._context.status.say(
            f"A click takes regions about {2.0**self._doublings:g} times the size of "
            "those outlined."
            if self._doublings
            else "A click takes the region that is outlined."
        )


def _mark_if_background(gesture: Gesture, voxels: np.ndarray) -> None:
    document = gesture.document
    if gesture.organ == BACKGROUND and document.labelling.rest_switch and voxels.size:
        crop = Crop.time_point(voxels[0], document.labelling.shape, document.space)
        document.editor.submit(
            MarkBackground(crop, gesture.layer, voxels, gesture=gesture.key)
        )
