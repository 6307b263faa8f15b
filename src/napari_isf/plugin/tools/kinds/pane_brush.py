"""napari's brush and eraser, for the panes, which napari does not know."""

import numpy as np
from napari.layers import Labels

from ....annotation.labelling import BACKGROUND
from ....annotation.supervoxels import Voxel
from ....support.boxes import box_at, overlap, whole
from ..tool import Gesture, Tool


class PaneBrush(Tool):
    """Paints a disc as wide as the layer's brush. It is not in the list of tools."""

    drags = True

    def __init__(self, layer: Labels) -> None:
        self._erases, self._radius = layer.mode == "erase", layer.brush_size / 2

    def use(self, gesture: Gesture, voxels: list[Voxel]) -> None:
        document, labelling = gesture.document, gesture.document.labelling
        value = BACKGROUND if self._erases else document.organ_to_draw()
        spacing = np.ones(len(labelling.canvas.shape))
        spacing[list(document.space)] = document.image.geometry.spacing
        spacing /= spacing[list(document.space)].min()
        in_plane = np.isin(np.arange(len(spacing)), gesture.axes)
        reach = (self._radius / spacing).astype(int) * in_plane
        for voxel in voxels:
            around = box_at(voxel - reach, 2 * reach + 1)
            if box := overlap(around, whole(labelling.canvas.shape)):
                offsets = (np.moveaxis(np.mgrid[box], 0, -1) - voxel) * spacing
                disc = np.linalg.norm(offsets, axis=-1) <= self._radius
                labelling.paint(box, disc, value)
