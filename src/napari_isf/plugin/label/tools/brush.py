"""napari's brush and eraser: what they cover, and the same tools for the panes."""

from collections.abc import Iterator

import numpy as np
from napari.components import ViewerModel
from napari.layers import Labels

from ...._utils.boxes import box_at, overlap, whole
from ....document.labelling import BACKGROUND
from ....document.patches import Patch, joined
from ....document.supervoxels import Voxel
from ...layers.events import MouseEvent
from ...layers.picking import Axes, Trail, drawn_axes
from ...layers.undocumented import brush_radius
from ...state.document import Document
from .tool import Gesture, Tool

_STROKE_REACH = 1024  # In voxels.


class PaneBrush(Tool):
    """Paints as the layer's brush does. It is not in the list of tools."""

    drags = True

    def __init__(self, layer: Labels) -> None:
        self._layer = layer

    def use(self, gesture: Gesture, voxels: list[Voxel]) -> None:
        document = gesture.document
        value = BACKGROUND if self._layer.mode == "erase" else gesture.organ
        patches = _covered(document, self._layer, voxels, gesture.axes, value)
        gesture.paint(patches)


def follow_stroke(
    viewer: ViewerModel, document: Document, event: MouseEvent
) -> Iterator[None]:
    """Track a stroke of napari's brush, which reports only the changed voxels."""
    layer, shape = document.organ_slot.layer, document.labelling.shape
    assert layer is not None
    trail, is_flat = Trail(viewer, document.image.transform), viewer.dims.ndisplay == 2
    voxels = trail.extend(event) if is_flat else []
    order = (axis - viewer.dims.ndim + len(shape) for axis in viewer.dims.order)
    axes = tuple(axis for axis in order if axis >= 0)[-layer.n_edit_dimensions :]
    value = BACKGROUND if layer.mode == "erase" else layer.selected_label
    if voxels:  # The layer of a very large image may end before here.
        reach = np.isin(np.arange(len(shape)), axes) * layer.brush_size
        reach[drawn_axes(viewer.dims, len(shape))] = _STROKE_REACH
        if near := overlap(box_at(voxels[0] - reach, 2 * reach + 1), whole(shape)):
            document.organ_layer.cover_near(voxels[0], near)
    with document.organ_layer.stroke() as unchanged:
        while event.type != "mouse_release":
            yield
            voxels += trail.extend(event) if is_flat else []
        if document.labelling.prompts and layer.mode != "fill":
            unchanged += _covered(document, layer, voxels, axes, value)


def _covered(
    document: Document, layer: Labels, voxels: list[Voxel], axes: Axes, value: int
) -> list[Patch]:
    """A disc, or on three axes a ball, around each voxel."""
    radius, sides = brush_radius(layer), np.abs(document.image.transform["scale"])
    sides = sides / sides[list(axes)].min()
    reach = (radius / sides).astype(int) * np.isin(np.arange(len(sides)), axes)
    offsets = np.ogrid[box_at(-reach, 2 * reach + 1)]
    squares = sum((x * side) ** 2 for x, side in zip(offsets, sides, strict=True))
    disc = np.less_equal(squares, radius**2)
    limits = whole(document.labelling.shape)
    discs = (Patch(box_at(voxel - reach, disc.shape), disc, value) for voxel in voxels)
    return joined(filter(None, (patch.inside(limits) for patch in discs)))
