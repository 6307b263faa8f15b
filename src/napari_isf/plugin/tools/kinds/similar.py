"""The tool "select similar"."""

from functools import partial

from magicgui.widgets import FloatSpinBox

from ....annotation.supervoxels import Supervoxels, Voxel
from ....editing.painting import PaintFound, PaintVoxels
from ...controls.layout import Form
from ..supervoxel_tool import RegionFinder, SupervoxelTool
from ..tool import Gesture, Kit


class Similar(SupervoxelTool):
    """Labels the connected supervoxels whose colour is like the clicked one's."""

    name = "select similar"
    keys = "Click labels all of like colour. Shift erases."

    def __init__(self, kit: Kit) -> None:
        super().__init__(kit)
        self._tolerance = FloatSpinBox(
            label="tolerance",
            value=5,
            max=200,
            step=1,
            tooltip="Raise it to take more. The image's intensity range spans 100.",
        )
        self.options = Form(kit.slice_only.check_box(), self._tolerance)

    def act(
        self, gesture: Gesture, supervoxels: Supervoxels, voxels: list[Voxel]
    ) -> None:
        find = self._patches(gesture, supervoxels, self._similar(supervoxels), voxels)
        gesture.document.editor.submit(
            PaintFound(find, gesture=gesture.key)
            if supervoxels.index is None
            else PaintVoxels(find(), gesture=gesture.key)
        )

    def finder(self, supervoxels: Supervoxels) -> RegionFinder:
        if supervoxels.index is None:
            return super().finder(supervoxels)
        return self._similar(supervoxels)

    def _similar(self, supervoxels: Supervoxels) -> RegionFinder:
        return partial(supervoxels.similar_at, tolerance=self._tolerance.value)
