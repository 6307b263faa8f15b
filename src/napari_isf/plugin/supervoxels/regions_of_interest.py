"""The part of a large image that is in view, or that the user drew."""

import numpy as np
from napari.components import Dims, ViewerModel
from napari.layers import Shapes

from ..._utils.boxes import box_at, corner, shape_of
from ...document.crop import Crop
from ..layers.picking import drawn_axes, shown_point, to_world
from ..layers.source import Source

_VOXELS = 40_000_000  # A region's depth stops here, so that a run takes seconds.


def in_view(source: Source, viewer: ViewerModel) -> Crop:
    camera, dims = viewer.scene.camera, viewer.dims
    reach = np.array(viewer.canvas.size) / camera.zoom / 2
    corners = np.tile(np.array(dims.point, float), (2, 1))
    corners[:, list(dims.displayed[-2:])] = np.array(camera.center[-2:]) + np.outer(
        (-1, 1), reach
    )
    return _around(source, dims, corners)


def drawn(source: Source, viewer: ViewerModel) -> Crop:
    drawings = [
        layer
        for layer in viewer.layers
        if isinstance(layer, Shapes) and len(layer.data)
    ]
    if not drawings:
        raise ValueError("Add a Shapes layer, and draw a rectangle around the region.")
    vertices = [drawings[-1].data_to_world(vertex) for vertex in drawings[-1].data[-1]]
    corners = np.tile(np.array(viewer.dims.point, float), (len(vertices), 1))
    corners[:, -drawings[-1].ndim :] = vertices * to_world(
        drawings[-1].units, viewer.dims
    )
    return _around(source, viewer.dims, corners)


def _around(source: Source, dims: Dims, corners: np.ndarray) -> Crop:
    """The box around world points, about as deep as it is wide."""
    whole = source.crop(dims)
    axes = drawn_axes(dims, len(source.roles))
    if dims.ndisplay == 3 or not set(axes) <= set(source.space):
        raise ValueError("Choose a region in the 2D view, with two spatial axes shown.")
    points = np.array([shown_point(source.transform, at, dims) for at in corners])
    start, sides = np.array(corner(whole.box)), np.array(shape_of(whole.box))
    low = np.rint(points.min(axis=0)).clip(0, sides)[axes]
    high = (np.rint(points.max(axis=0)) + 1).clip(0, sides)[axes]
    if (high <= low).any():
        raise ValueError("The region lies outside the image. Move it onto the image.")
    start[axes], sides[axes] = low, high - low
    spacing = dict(zip(source.space, source.geometry.spacing, strict=True))
    for axis in set(source.space) - set(axes):
        width = min(sides[a] * spacing[a] for a in axes) / spacing[axis]
        depth = int(np.clip(min(width, _VOXELS / sides[axes].prod()), 1, sides[axis]))
        start[axis] = np.clip(
            round(points[0, axis]) - depth // 2, 0, sides[axis] - depth
        )
        sides[axis] = depth
    return Crop(box_at(start, sides), source.space)


def whole(source: Source, viewer: ViewerModel) -> Crop:
    return source.crop(viewer.dims)


REGIONS = {"whole image": whole, "region in view": in_view, "drawn rectangle": drawn}
