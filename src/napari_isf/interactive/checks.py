"""The labeller's arguments, checked before anything is read or changed."""

import operator
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._utils import memory
from ..isf.image.features import (
    Range,
    check_real,
    checked_range,
    checked_spacing,
    spatial_shape,
)
from ..isf.image.lattice import Lattice
from .pixels import Grid, Pixels


def checked_pixels(
    image: Any,
    spacing: Sequence[float] | None,
    channel_axis: int | None,
    intensity_range: Range | None,
) -> Pixels:
    if not (hasattr(image, "shape") and hasattr(image, "dtype")):
        image = np.asarray(image)
    shape = spatial_shape(image, channel_axis)
    check_real(image.dtype)
    if channel_axis is not None:
        channel_axis = operator.index(channel_axis) % len(image.shape)
    grid = Grid(shape, checked_spacing(spacing, len(shape)))
    return Pixels(image, grid, channel_axis, checked_range(intensity_range))


def checked_labels(labels: Any, grid: Grid) -> np.ndarray:
    """A copy, so that what the caller does with the array later does not matter."""
    check_shape(labels, grid)
    memory.require(4 * grid.size, "Starting from these labels", "Crop them first.")
    check_whole(array := np.asarray(labels))
    return array.astype(np.min_scalar_type(int(array.max())), "C").reshape(grid.shape)


def check_shape(labels: Any, grid: Grid) -> None:
    if tuple(np.shape(labels)) != grid.image_shape:
        raise ValueError(
            f"labels has shape {tuple(np.shape(labels))} but the image has "
            f"{grid.image_shape}. Use labels on the image's grid, and set "
            "channel_axis if the image has channels."
        )


def check_whole(labels: np.ndarray) -> None:
    if not _is_whole(labels) or labels.min() < 0:
        raise ValueError(
            "labels must hold whole numbers, 0 or more. Round or threshold it first."
        )


def checked_voxels(name: str, voxels: ArrayLike, grid: Lattice) -> np.ndarray:
    """Check voxel indices, and return them on the grid's three axes."""
    points, shape = np.atleast_2d(voxels), grid.image_shape
    if points.shape[1:] != (len(shape),) or not points.size or not _is_whole(points):
        raise ValueError(
            f"{name} must be at least one row of {len(shape)} whole numbers: a voxel's "
            "index along each spatial axis. Round any positions first."
        )
    if (outside := ((points < 0) | (points >= shape)).any(axis=1)).any():
        raise ValueError(
            f"The voxel {tuple(points[outside][0].tolist())} is outside the image, "
            f"whose shape is {shape}. Mark a voxel inside it."
        )
    return grid.from_image(points.astype(int))


def checked_organ(organ: Any, dtype: np.dtype) -> int:
    most = np.iinfo(dtype).max
    if not isinstance(organ, Integral | np.bool_) or not 0 <= int(organ) <= most:
        raise ValueError(
            f"organ must be a whole number from 1 to {most}, or 0 for the background, "
            f"not {organ!r}."
        )
    return int(organ)


def _is_whole(array: np.ndarray) -> bool:
    if array.dtype.kind == "f":
        return bool((np.abs(array) < 2**53).all() and (array == np.rint(array)).all())
    return array.dtype.kind in "bui"
