"""The tool "select similar"."""

from functools import partial

from magicgui.widgets import FloatSpinBox

from ....annotation.supervoxels import Region, Supervoxels, Voxel
from ...controls.layout import Form
from ..supervoxel_tool import SupervoxelTool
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

    def act(self, gesture: Gesture, supervoxels: Supervoxels, voxel: Voxel) -> None:
        paint = partial(self._paint, gesture, supervoxels, voxel)
        if supervoxels.index is None:
            self._kit.indexer.start(gesture.document, paint)
        else:
            paint()

    def region(self, supervoxels: Supervoxels, voxel: Voxel) -> Region | None:
        if supervoxels.index is None:
            return super().region(supervoxels, voxel)
        return supervoxels.similar_at(voxel, self._tolerance.value)
