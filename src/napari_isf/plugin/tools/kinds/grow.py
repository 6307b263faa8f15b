"""The tool "grow from marks"."""

import numpy as np

from ....annotation.labelling import BACKGROUND
from ....annotation.supervoxels import Region, Supervoxels, Voxel, region_at
from ...controls.inputs import button
from ...controls.layout import row
from ..supervoxel_tool import SupervoxelTool
from ..tool import Gesture, Kit


class Grow(SupervoxelTool):
    """Marks supervoxels, from which the organs grow."""

    name = "grow from marks"
    keys = "Click marks the organ, Shift-click the background. Enter accepts."
    drags = True

    def __init__(self, kit: Kit) -> None:
        super().__init__(kit)
        guarded = kit.status.guarded
        self.options = row(
            button(
                "Accept",
                guarded(kit.growing.accept),
                "Turn the grown preview into organs (Enter).",
            ),
            button("Clear marks", guarded(self._clear), "Remove every mark."),
        )

    def choose(self, is_chosen: bool) -> None:
        self._kit.growing.is_expected = is_chosen
        self._kit.growing.update()

    def act(self, gesture: Gesture, supervoxels: Supervoxels, voxel: Voxel) -> None:
        """A supervoxel has one mark, so a new one corrects the old."""
        document, crop, fine = gesture.document, supervoxels.crop, supervoxels.fine
        value = BACKGROUND if gesture.erases else document.organ_to_draw()
        others = {
            at: other
            for at, other in document.labelling.marks.items()
            if (local := crop.to_local(at)) is None or fine[local] != fine[voxel]
        }
        document.labelling.set_marks(
            others | {tuple(crop.to_full(voxel).tolist()): value}
        )

    def region(self, supervoxels: Supervoxels, voxel: Voxel) -> Region | None:
        return region_at(supervoxels.fine, voxel)

    def labels(self, supervoxels: Supervoxels) -> np.ndarray:
        return supervoxels.fine

    def _clear(self) -> None:
        self._kit.workspace.require_document().labelling.set_marks({})
