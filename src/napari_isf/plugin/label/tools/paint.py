"""The tools "label supervoxels" and "select similar"."""

from functools import partial

import numpy as np
from magicgui.widgets import FloatSpinBox

from ....document.commands.painting import PaintFound
from ....document.supervoxels import Supervoxels, Voxel
from ...qt.layout import Form
from .supervoxel_tool import RegionFinder, SupervoxelTool
from .tool import Gesture, ToolContext


class Paint(SupervoxelTool):
    """Gives the chosen organ each supervoxel, or larger region, that it touches."""

    name = "label supervoxels"
    keys = "Click or drag labels. Shift erases. [ and ] change the size."
    drags = True

    def __init__(self, context: ToolContext) -> None:
        super().__init__(context)
        self.options = Form(context.slice_only.check_box())
        self._doublings = 0

    def choose(self, is_chosen: bool) -> None:
        self._doublings = 0

    def act(
        self, gesture: Gesture, supervoxels: Supervoxels, voxels: list[Voxel]
    ) -> None:
        find = self._patches(gesture, supervoxels, self.finder(supervoxels), voxels)
        gesture.paint(find())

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


class Similar(SupervoxelTool):
    """Labels the connected supervoxels whose colour is like the clicked one's."""

    name = "select similar"
    keys = "Click labels all of like colour. Shift erases."

    def __init__(self, context: ToolContext) -> None:
        super().__init__(context)
        self._tolerance = FloatSpinBox(
            label="tolerance",
            value=5,
            max=200,
            step=1,
            tooltip="Raise it to take more. The image's intensity range spans 100.",
        )
        self.options = Form(context.slice_only.check_box(), self._tolerance)

    def act(
        self, gesture: Gesture, supervoxels: Supervoxels, voxels: list[Voxel]
    ) -> None:
        find = self._patches(gesture, supervoxels, self._similar(supervoxels), voxels)
        if supervoxels.index is not None:
            gesture.paint(find())
            return
        command = PaintFound(
            find, gesture.layer, gesture.voxels[0], gesture=gesture.key
        )
        gesture.document.editor.submit(command)

    def finder(self, supervoxels: Supervoxels) -> RegionFinder:
        if supervoxels.index is None:
            return super().finder(supervoxels)
        return self._similar(supervoxels)

    def _similar(self, supervoxels: Supervoxels) -> RegionFinder:
        return partial(supervoxels.similar_at, tolerance=self._tolerance.value)
