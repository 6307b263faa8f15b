"""Which voxel a position on a canvas means.

Each function takes the canvas's own `dims` or viewer, so any canvas can use it. A
position is in the viewer's units, which are those of its finest layer.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from napari.components import Dims, ViewerModel
from napari.layers import Image, Layer

from ..._utils.boxes import box_at, contains, corner, shape_of
from ...document.crop import Crop
from ...document.supervoxels import Voxel
from .events import MouseEvent
from .placement import Transform, matrix_of, transform_of

Axes = tuple[int, ...]
_FAINT = 0.1  # Of the contrast limits. Below it, a ray shows nothing.
_VISIBLE = 0.4  # Of the ray's brightest voxel. There, a structure begins.


def drawn_axes(dims: Dims, ndim: int) -> list[int]:
    """Return a layer's axes that are on the canvas. Layers align at their last axes."""
    order = [axis - (dims.ndim - ndim) for axis in dims.order]
    return [axis for axis in order if axis >= 0][-dims.ndisplay :]


def to_world(units: Sequence[Any], dims: Dims) -> np.ndarray:
    """Return, for each axis of a layer, the viewer's units in one of its own."""
    if dims.units is None or len(dims.units) < len(units):  # napari then ignores units.
        return np.ones(len(units))
    return np.array(list(map(_ratio, map(str, units), dims.units[-len(units) :])))


@cache
def _ratio(unit: str, world_unit: Any) -> float:
    one = 1.0 * world_unit
    return 1 / one.to(unit).magnitude if one.is_compatible_with(unit) else 1.0


def shown_point(transform: Transform, position: Any, dims: Dims) -> np.ndarray:
    """The data coordinates that napari shows at a world position.

    It slices and draws with separate blocks of the matrix. For an oblique layer,
    that is not what `world_to_data` gives.
    """
    matrix = matrix_of(transform)
    ndim = len(matrix) - 1
    world, point = (
        np.array(at, float)[-ndim:] / to_world(transform["units"], dims)
        for at in (position, dims.point)
    )
    drawn = drawn_axes(dims, ndim)
    sliced = [axis for axis in range(ndim) if axis not in drawn]
    inverse, data = np.linalg.inv(matrix), np.empty(ndim)
    data[sliced] = inverse[np.ix_(sliced, sliced)] @ point[sliced] + inverse[sliced, -1]
    data[drawn] = (
        np.linalg.pinv(matrix[np.ix_(drawn, drawn)]) @ (world - matrix[:-1, -1])[drawn]
    )
    return data


def world_point(transform: Transform, point: np.ndarray, dims: Dims) -> np.ndarray:
    """The inverse of `shown_point`, on the layer's own axes."""
    matrix = matrix_of(transform)
    drawn = drawn_axes(dims, len(point))
    sliced = [axis for axis in range(len(point)) if axis not in drawn]
    inverse, world = np.linalg.inv(matrix), np.empty(len(point))
    world[sliced] = np.linalg.pinv(inverse[np.ix_(sliced, sliced)]) @ (
        point[sliced] - inverse[sliced, -1]
    )
    world[drawn] = matrix[np.ix_(drawn, drawn)] @ point[drawn] + matrix[drawn, -1]
    return world * to_world(transform["units"], dims)


def time_point_in_view(
    transform: Transform, shape: tuple[int, ...], space: Axes, dims: Dims
) -> Crop:
    start = np.rint(shown_point(transform, dims.point, dims))
    return Crop.time_point(start.clip(0, np.subtract(shape, 1)), shape, space)


def voxels_between(start: np.ndarray, end: np.ndarray) -> list[Voxel]:
    points = np.linspace(start, end, int(4 * np.abs(end - start).max()) + 2)
    return list(dict.fromkeys(map(tuple, _nearest(points).tolist())))


def voxel_in_plane(transform: Transform, event: MouseEvent, dims: Dims) -> Voxel:
    return tuple(_nearest(shown_point(transform, event.position, dims)).tolist())


class Trail:
    """The voxels that a drag passes over in a 2D view. A fast one skips none."""

    def __init__(self, viewer: ViewerModel, transform: Transform) -> None:
        self._viewer, self._transform = viewer, transform
        self._layer_count = len(viewer.layers)
        self._last: np.ndarray | None = None

    def extend(self, event: MouseEvent) -> list[Voxel]:
        """Return the voxels passed since the last call."""
        viewer = self._viewer
        # A new layer rearranges the grid view, though the mouse has not moved.
        if viewer.canvas.grid.enabled and len(viewer.layers) != self._layer_count:
            return []
        end = shown_point(self._transform, event.position, viewer.dims)
        start, self._last = end if self._last is None else self._last, end
        return voxels_between(start, end)


class Ray:
    """The voxels of a crop that lie under the cursor in the 3D view, nearest first."""

    def __init__(
        self, transform: Transform, crop: Crop, event: MouseEvent, dims: Dims
    ) -> None:
        origin = shown_point(transform, event.position, dims)
        ahead = np.add(event.position, event.view_direction)
        direction = shown_point(transform, ahead, dims) - origin
        direction /= np.linalg.norm(direction)
        middle = np.array([(span.start + span.stop - 1) / 2 for span in crop.box])
        reach = np.linalg.norm(crop.shape) / 2 + 1
        distances = np.arange(-reach, reach, 0.5) + (middle - origin) @ direction
        points = origin + np.outer(distances, direction)
        points = points[contains(crop.box, _nearest(points))]
        self.voxels = _nearest(points)
        self._world = _mapped(matrix_of(transform), points)
        self._axes = drawn_axes(dims, len(crop.box))

    def unclipped(self, layer: Layer) -> np.ndarray:
        kept = np.ones(len(self._world), bool)
        for plane in layer.experimental_clipping_planes:
            if plane.enabled:
                kept &= (
                    self._world[:, self._axes] - plane.position
                ) @ plane.normal >= 0
        return kept

    def first_seen(
        self,
        seen: np.ndarray,
        image: Image | None = None,
        read: Callable[[np.ndarray], np.ndarray] = np.asarray,
    ) -> Voxel | None:
        """Return the voxel on the image's plane, or else the first visible one."""
        if image is not None and image.visible and len(self.voxels):
            if image.depiction == "plane":
                seen = self._on_plane(image)
            else:
                seen = seen | self._in_structure(image, read(self.voxels))
        return tuple(self.voxels[seen.argmax()].tolist()) if seen.any() else None

    def _on_plane(self, image: Image) -> np.ndarray:
        points = _mapped(np.linalg.inv(matrix_of(transform_of(image))), self._world)
        side = (points[:, self._axes] - image.plane.position) @ image.plane.normal
        return (np.abs(side) == np.abs(side).min()) & np.diff(side > 0).any()

    def _in_structure(self, image: Image, values: np.ndarray) -> np.ndarray:
        unclipped = self.unclipped(image)
        values = np.nan_to_num(values[:, :3].max(axis=1).astype(float))
        if image.rendering == "iso":
            return unclipped & (values >= image.iso_threshold)
        shares = np.interp(values, image.contrast_limits, (0, 1))
        shares = (1 - shares if image.rendering == "minip" else shares) * unclipped
        return shares >= max(_FAINT, _VISIBLE * shares.max())


def _nearest(points: np.ndarray) -> np.ndarray:
    return np.floor(points + 0.5).astype(int)


def _mapped(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    return points @ matrix[:-1, :-1].T + matrix[:-1, -1]


def plane_in_view(transform: Transform, crop: Crop, dims: Dims) -> Crop | None:
    """Return the slice of a volume that is shown, or None in 2D images and 3D views."""
    across = set(crop.space) - set(drawn_axes(dims, len(crop.box)))
    if len(crop.space) < 3 or len(across) != 1:
        return None
    axis = across.pop()
    start, sides = list(corner(crop.box)), list(shape_of(crop.box))
    index = round(shown_point(transform, dims.point, dims)[axis])
    start[axis] = np.clip(index, start[axis], start[axis] + sides[axis] - 1)
    sides[axis] = 1
    return Crop(box_at(start, sides), crop.space)
