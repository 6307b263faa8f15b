"""What a layer shows in a plane, with one sample for each pixel of the screen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from napari.components import Dims
from napari.layers import Image, Labels

from ..._utils.boxes import Box, corner, shape_of
from ...document.crop import Crop
from .picking import Axes, to_world
from .placement import Transform, matrix_of, transform_of
from .source import levels_of

_SKEW = 1e-4


@dataclass(frozen=True)
class Section:
    """A rectangle of pixels, in a plane of an image's voxel grid."""

    origin: tuple[float, ...]  # The first pixel's centre, in voxels, on every axis.
    axes: Axes  # The image's axes that run down, and to the right.
    steps: tuple[float, ...]  # Voxels in a pixel; negative against the axis.
    shape: tuple[int, ...]

    def point_at(self, pixel: Any) -> np.ndarray:
        point = np.array(self.origin)
        point[list(self.axes)] += np.multiply(pixel, self.steps)
        return point

    def pixel_of(self, points: Any) -> np.ndarray:
        return np.subtract(points, self.origin)[..., list(self.axes)] / self.steps


class SectionValues(NamedTuple):
    """The pixels of a section that a layer covers, and its values there."""

    box: Box
    values: np.ndarray


def section_reader(
    layer: Image | Labels, section: Section, grid: Transform, dims: Dims
) -> Callable[[], SectionValues] | None:
    """Return a thread-safe reader of a section; None if the layer is off or oblique."""
    if layer.ndim > len(section.origin):
        return None
    to_layer = np.linalg.solve(
        _world_matrix(transform_of(layer), dims),
        _world_matrix(grid, dims)[-layer.ndim - 1 :],
    )[:-1]
    origin = to_layer @ (*section.origin, 1)
    moves = to_layer[:, list(section.axes)] * section.steps
    axes = np.abs(moves).argmax(axis=0).tolist()
    steps = moves[axes, (0, 1)]
    if (np.abs(moves) > _SKEW * np.abs(steps)).sum() != 2 or axes[0] == axes[1]:
        return None
    data, factors = _level(layer, axes, np.abs(steps))
    shape = data.shape[: layer.ndim]
    window = _Window.of(origin, axes, steps, section.shape, shape, factors)
    return window and (lambda: window.enlarged(np.asarray(data[window.key])))


def crop_section_reader(
    crop: Crop, read: Callable[[Any], np.ndarray], section: Section
) -> Callable[[], SectionValues] | None:
    """Return a section's reader for a crop of the image. `read` takes a local key."""
    origin, shape = np.subtract(section.origin, corner(crop.box)), shape_of(crop.box)
    window = _Window.of(
        origin, section.axes, section.steps, section.shape, shape, np.ones(len(shape))
    )
    if window is None or not set(section.axes) <= set(crop.space):
        return None
    return lambda: window.enlarged(read(crop.local(window.key)))


class _Window(NamedTuple):
    """The voxels of an array that a section shows, and which pixel shows which."""

    key: tuple[Any, ...]
    box: Box
    picks: list[np.ndarray]
    is_swapped: bool

    @classmethod
    def of(
        cls,
        origin: np.ndarray,
        axes: Sequence[int],
        steps: Any,
        counts: Sequence[int],
        shape: Sequence[int],
        factors: np.ndarray,
    ) -> "_Window | None":
        key: list[Any] = np.floor((origin + 0.5) / factors).astype(int).tolist()
        box, picks = [], []
        for axis, step, count in zip(axes, steps, counts, strict=True):
            places = origin[axis] + step * np.arange(count) + 0.5
            along = np.floor(places / factors[axis])
            inside = np.flatnonzero((along >= 0) & (along < shape[axis]))
            if not inside.size:
                return None
            voxels = along[inside].astype(int)
            key[axis] = slice(int(voxels.min()), int(voxels.max()) + 1)
            box.append(slice(int(inside[0]), int(inside[-1]) + 1))
            picks.append(voxels - voxels.min())
        pairs = zip(key, shape, strict=True)
        if any(isinstance(at, int) and not 0 <= at < n for at, n in pairs):
            return None
        return cls(tuple(key), tuple(box), picks, axes[0] > axes[1])

    def enlarged(self, plane: np.ndarray) -> SectionValues:
        plane = plane.swapaxes(0, 1) if self.is_swapped else plane
        rows, columns = self.picks
        if len(plane) < rows.size:  # Picking columns is the slow part.
            return SectionValues(self.box, plane.take(columns, axis=1)[rows])
        return SectionValues(self.box, plane[rows].take(columns, axis=1))


def _world_matrix(transform: Transform, dims: Dims) -> np.ndarray:
    return np.diag([*to_world(transform["units"], dims), 1]) @ matrix_of(transform)


def _level(
    layer: Image | Labels, axes: list[int], steps: np.ndarray
) -> tuple[Any, np.ndarray]:
    """Return the coarsest level whose voxels are no larger than a pixel."""
    levels = levels_of(layer)
    for data in reversed(levels):
        factors = np.divide(levels[0].shape, data.shape)[: layer.ndim]
        if (factors[axes] <= steps.clip(1)).all():
            break
    return data, factors
