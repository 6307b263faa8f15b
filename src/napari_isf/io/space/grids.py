"""Comparing two voxel grids, and resampling labels from one to the other."""

from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..._utils.boxes import Box, corner, shape_of, size_of, whole
from ...isf.image.lattice import long_axes
from .dicom_frames import DicomFrames
from .exif import orientation_of
from .geometry import Geometry
from .units import conversion

_CLOSE = 0.05  # In voxels. Headers round their numbers by less.
_TIE = 1e-4
_PIECE, _READ = 1 << 21, 1 << 26  # The most voxels that are made, and read, at once.


class PlacedGrid(NamedTuple):
    """The spatial axes of an array, as it is shown."""

    name: str
    shape: tuple[int, ...]
    geometry: Geometry
    dicom_frames: DicomFrames = ()


@dataclass(frozen=True, eq=False)
class GridMatch:
    """How labels lie on an image."""

    matrix: np.ndarray  # From the image's indices, and a 1, to the labels' indices.
    is_same: bool  # Whether they have the same voxels, perhaps in another order.
    note: str = ""  # What was assumed or changed.
    is_resampled: bool = False  # Whether their voxels are others than the image's.
    is_cut_off: bool = False

    @property
    def is_as_shown(self) -> bool:
        """Whether no axis has to be turned or moved."""
        return np.array_equal(self.matrix, np.eye(*self.matrix.shape))


def match_grids(labels: PlacedGrid, image: PlacedGrid) -> GridMatch:
    """Find how labels lie on an image. Raise ValueError if they have no place on it."""
    own, other = labels.geometry, image.geometry
    if are_comparable(own, other):
        return _by_position(labels, image)
    if (matrix := _voxel_for_voxel(labels, image)) is not None:
        return GridMatch(matrix, True, _assumption(labels, image))
    if own.has_position or (own.unit and other.unit and not other.in_patient):
        return _by_position(labels, image)
    raise ValueError(
        f"{labels.name} has shape {labels.shape} but {image.name} has {image.shape}, "
        "and it gives no position or voxel size by which to resample it. Both must "
        "lie on one grid."
    )


def are_comparable(own: Geometry, other: Geometry) -> bool:
    """Whether both give a position, and in one kind of space."""
    return (
        own.has_position and other.has_position and own.in_patient == other.in_patient
    )


def mapping(labels: PlacedGrid, image: PlacedGrid) -> np.ndarray:
    """Return the map from the image's indices to the labels', by their headers."""
    own, other = (grid.geometry.itk_affine(grid.shape) for grid in (labels, image))
    other[:3] *= conversion(image.geometry.unit, labels.geometry.unit)
    return _between(np.linalg.solve(own, other), labels, image)


def _between(matrix: np.ndarray, labels: PlacedGrid, image: PlacedGrid) -> np.ndarray:
    return matrix[: len(labels.shape), [*range(len(image.shape)), 3]]


def _voxel_for_voxel(labels: PlacedGrid, image: PlacedGrid) -> np.ndarray | None:
    """Pair grids of equal shape in their files' order, or else as shown.

    For pictures, the shown order is tried first.
    """
    grids = labels, image
    orders = [
        [grid.geometry.to_file_indices(grid.shape) for grid in grids],
        [np.eye(4), np.eye(4)],
    ]
    for matrices in orders[::-1] if _are_pictures(labels, image) else orders:
        own, other = (
            np.abs(matrix[:3, : len(grid.shape)]) @ np.subtract(grid.shape, 1)
            for matrix, grid in zip(matrices, grids, strict=True)
        )
        if own[own > 0].tolist() == other[other > 0].tolist():
            pairs = np.diag([0.0, 0, 0, 1])
            pairs[np.flatnonzero(own), np.flatnonzero(other)] = 1
            return _between(np.linalg.solve(matrices[0], pairs @ matrices[1]), *grids)
    return None


def _are_pictures(*grids: PlacedGrid) -> bool:
    """Whether all are 2D with no position. Masks of such are usually drawn upright."""
    return all(len(grid.shape) == 2 and grid.geometry.affine is None for grid in grids)


def _assumption(labels: PlacedGrid, image: PlacedGrid) -> str:
    own, other = labels.geometry, image.geometry
    fits_both_ways = labels.shape == image.shape == other.stored_shape(image.shape)
    is_untagged = orientation_of(other) and not orientation_of(own)
    if is_untagged and fits_both_ways and _are_pictures(labels, image):
        return (
            f"{image.name} is turned upright by its EXIF orientation, and "
            f"{labels.name} is taken to be upright already. Check that it fits; if "
            "not, give it the same tag."
        )
    sides, other_sides = [
        sorted(long_axes(grid.shape, grid.geometry.in_unit(other.unit).spacing))
        for grid in (labels, image)
    ]
    if (
        own.unit
        and other.unit
        and not np.allclose(sides, other_sides, rtol=1e-3, atol=0)
    ):
        reason = "Their voxel sizes differ"
    elif own.is_moved or other.is_moved:
        reason = "Their positions cannot be compared"
    else:
        return ""
    return (
        f"{labels.name} is taken to share the grid of {image.name}, as it has its "
        f"shape. {reason}, so check that it fits."
    )


def _by_position(labels: PlacedGrid, image: PlacedGrid) -> GridMatch:
    flat, solid = sorted((labels.shape, image.shape), key=len)
    if len(flat) < len(long_axes(solid)):
        raise ValueError(
            f"{labels.name} has shape {labels.shape} but {image.name} has "
            f"{image.shape}. A plane and a volume have no grid in common."
        )
    matrix, back = mapping(labels, image), mapping(image, labels)
    if not (_touches(matrix, image, labels) and _touches(back, labels, image)):
        raise ValueError(
            f"By their headers, the grid of {labels.name} lies outside {image.name}. "
            "Choose labels of this scan, or register the two first."
        )
    whole_steps = matrix.round() * [*np.greater(image.shape, 1), 1]
    corners = _corners(image.shape)
    is_aligned = (
        np.abs(corners @ (matrix - whole_steps).T).max() < _CLOSE
        and (np.abs(whole_steps[:, :-1]).sum(axis=0) <= 1).all()
    )
    if is_aligned and np.array_equal(
        np.unique(corners @ whole_steps.T, axis=0),
        np.unique(_corners(labels.shape)[:, :-1], axis=0),
    ):
        return GridMatch(whole_steps, True)
    if labels.geometry.in_patient:  # As in ITK, a tie goes up in the file's own order.
        matrix[:, -1] += 2 * _TIE * np.logical_not(labels.geometry.flips)
    reached = _corners(labels.shape) @ back.T
    is_inside = ((reached > -1) & (reached < image.shape)).all()
    return GridMatch(
        matrix,
        False,
        f"{labels.name} lies on another grid than {image.name}, so it was "
        + ("put in place by its position." if is_aligned else "resampled to that.")
        + ("" if is_inside else " Any part of it beyond that grid is left out."),
        not is_aligned,
        not is_inside,
    )


def _corners(shape: tuple[int, ...], margin: float = 0) -> np.ndarray:
    """Return a grid's corners in homogeneous coordinates."""
    return np.array(list(product(*((-margin, n - 1 + margin) for n in shape), [1])))


def _touches(matrix: np.ndarray, grid: PlacedGrid, other: PlacedGrid) -> bool:
    """Whether the other grid reaches among the centres of this one's voxels."""
    points = _corners(grid.shape, 0.5 - _CLOSE) @ matrix.T
    return bool(
        (points.max(axis=0) > -0.5).all()
        and (points.min(axis=0) < np.subtract(other.shape, 0.5)).all()
    )


def regridded(data: Any, matrix: np.ndarray, shape: tuple[int, ...]) -> Any:
    """Labels on another grid, 0 where they end. Nothing is read until it is sliced."""
    if tuple(data.shape) == shape and _is_identity(matrix, shape):
        return data
    return _Regridded(data, matrix, shape)


def _is_identity(matrix: np.ndarray, shape: tuple[int, ...]) -> bool:
    corners = _corners(shape)
    return np.array_equal(corners @ matrix.T, corners[:, :-1])


class _Regridded:
    """Labels resampled by nearest neighbour, lazily. Slice it with boxes."""

    def __init__(self, data: Any, matrix: np.ndarray, shape: tuple[int, ...]) -> None:
        self._data, self._matrix = data, matrix
        self.shape, self.ndim, self.dtype = shape, len(shape), np.dtype(data.dtype)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[whole(self.shape)], dtype)

    def __getitem__(self, box: Box) -> np.ndarray:
        result = np.zeros(shape_of(box), self.dtype)
        self._fill(result, np.array(corner(box)))
        return result

    def _fill(self, part: np.ndarray, start: np.ndarray) -> None:
        linear = self._matrix[:, :-1]
        # A tie goes to the lower voxel, which is the one that a pyramid keeps.
        offsets = linear @ start + self._matrix[:, -1] + 0.5 - _TIE
        ends = _corners(part.shape)[:, :-1] @ linear.T + offsets
        low = np.floor(ends.min(axis=0)).clip(0).astype(int)
        high = np.minimum(np.floor(ends.max(axis=0)) + 1, self._data.shape).astype(int)
        if (high <= low).any():
            return
        box = tuple(map(slice, low.tolist(), high.tolist()))
        if part.size > _PIECE or size_of(box) > _READ:
            axis = int(np.argmax(part.shape))
            for half in np.array_split(part, 2, axis):
                self._fill(half, start)
                start = start + np.eye(part.ndim, dtype=int)[axis] * half.shape[axis]
            return
        axes = np.ogrid[whole(part.shape)]
        indices = [
            np.floor(
                sum((w * axis for w, axis in zip(row, axes, strict=True) if w), offset)
            ).astype(int)
            for row, offset in zip(linear, offsets - low, strict=True)
        ]
        pairs = list(zip(indices, high - low, strict=True))
        inside = reduce(np.logical_and, ((at >= 0) & (at < n) for at, n in pairs))
        values = np.asarray(self._data[box])[
            tuple(at.clip(0, n - 1) for at, n in pairs)
        ]
        np.copyto(part, values, where=inside)
