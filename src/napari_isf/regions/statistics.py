"""Each region's size, place, intensity and shape, and which regions touch."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..core.image.lattice import long_axes
from ..support.compiling import kernel
from .slices import UnevenSlices

# Columns of the sums. For each channel follow its origin, its sum and its squares.
_VOXELS, _SIZE, _FINITE, _PLACE, _CHANNELS = 0, 1, 2, 3, 6


class Block(NamedTuple):
    start: tuple[int, ...]
    labels: np.ndarray
    pixels: np.ndarray  # The labels' shape, and then channels.


class Measurements(NamedTuple):
    """A row for each label that has voxels."""

    values: np.ndarray
    voxels: np.ndarray
    sizes: np.ndarray  # In voxels of the even grid.
    centroids: np.ndarray  # In voxel indices.
    means: np.ndarray  # (region, channel), of the finite voxels.
    deviations: np.ndarray


@kernel
def _add_block(
    labels: np.ndarray,
    pixels: np.ndarray,
    start: np.ndarray,
    weight: float,
    sums: np.ndarray,
) -> None:
    """Squares lose digits far from zero, so each region's first value is its origin."""
    depth, height, width, channels = pixels.shape
    for row in range(depth * height):
        z, y = divmod(row, height)
        for x in range(width):
            label = labels[z, y, x]
            if label == 0:
                continue
            sums[label, _VOXELS] += 1
            sums[label, _SIZE] += weight
            for axis, index in enumerate((z, y, x)):
                sums[label, _PLACE + axis] += weight * (start[axis] + index)
            is_finite = True
            for channel in range(channels):
                is_finite &= np.isfinite(pixels[z, y, x, channel])
            for channel in range(channels * is_finite):
                value, origin = pixels[z, y, x, channel], _CHANNELS + 3 * channel
                if sums[label, _FINITE] == 0:
                    sums[label, origin] = value
                value -= sums[label, origin]
                sums[label, origin + 1] += value
                sums[label, origin + 2] += value * value
            sums[label, _FINITE] += is_finite


def _weighted(
    blocks: Iterable[Block], slices: UnevenSlices | None
) -> Iterator[tuple[Block, float]]:
    """Uneven slices come one by one, each at its true place and with its thickness."""
    if slices is None:
        yield from ((block, 1.0) for block in blocks)
        return
    axis, thickness = slices.axis, slices.thickness
    for start, labels, pixels in blocks:
        for index in range(labels.shape[axis]):
            corner = start + index * (np.arange(labels.ndim) == axis)
            planes = (array.take([index], axis) for array in (labels, pixels))
            place = tuple(slices.true_indices(corner))
            yield Block(place, *planes), thickness[corner[axis]]


def measure_blocks(
    blocks: Iterable[Block], highest: int, slices: UnevenSlices | None = None
) -> Measurements:
    """Takes an image in pieces, so that memory does not grow with it."""
    sums, ndim = np.zeros((0, _CHANNELS)), 0
    for (start, labels, pixels), weight in _weighted(blocks, slices):
        if not sums.size:
            sums = np.zeros((highest + 1, _CHANNELS + 3 * pixels.shape[-1]))
        ndim, shape = labels.ndim, (1, *labels.shape)[-3:]
        _add_block(  # On copies of one type, so that it is compiled once.
            labels.astype(np.uint32, order="C").reshape(shape),
            pixels.astype(float, order="C").reshape(*shape, -1),
            np.array((0, *start)[-3:], float),
            weight,
            sums,
        )
    values = np.flatnonzero(sums[:, _VOXELS])
    if not values.size:
        raise ValueError("There is nothing to measure. Label an organ first.")
    sums = sums[values]
    origins, totals, squares = (sums[:, _CHANNELS + i :: 3] for i in range(3))
    finite = np.where(sums[:, [_FINITE]], sums[:, [_FINITE]], np.nan)
    return Measurements(
        values,
        sums[:, _VOXELS].astype(int),
        sums[:, _SIZE],
        sums[:, _CHANNELS - ndim : _CHANNELS] / sums[:, [_SIZE]],
        origins + totals / finite,
        np.sqrt((squares / finite - (totals / finite) ** 2).clip(0)),
    )


@kernel
def _count_runs(before: np.ndarray, plane: np.ndarray, runs: np.ndarray) -> None:
    """For each label and axis, the voxels at which a straight run of it begins."""
    for y in range(plane.shape[0]):
        for x in range(plane.shape[1]):
            label = plane[y, x]
            runs[label, 0] += label != before[y, x]
            runs[label, 1] += y == 0 or label != plane[y - 1, x]
            runs[label, 2] += x == 0 or label != plane[y, x - 1]


def compactness_of(
    found: Measurements, labels: np.ndarray, spacing: Sequence[float]
) -> np.ndarray:
    """Each region's isoperimetric quotient, with an outline of voxel faces."""
    if len(long_axes(labels.shape)) == 2:  # One slice of a volume is a 2D image.
        labels, spacing = labels.squeeze(), long_axes(labels.shape, spacing)
    runs, ndim = np.zeros((found.values[-1] + 1, 3), np.int64), labels.ndim
    before = np.zeros(labels.shape[-2:], np.uint32)
    for plane in labels.reshape(-1, *before.shape):
        _count_runs(before, before := plane.astype(np.uint32, order="C"), runs)
    volume = math.prod(spacing)
    surfaces = 2 * (runs[found.values, -ndim:] * np.divide(volume, spacing)).sum(axis=1)
    ball = 4 * math.pi if ndim == 2 else 36 * math.pi
    return ball * (found.voxels * volume) ** (ndim - 1) / surfaces**ndim


def shared_faces(
    labels: np.ndarray, spacing: Sequence[float]
) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of labels above 0 that touch, the lower first, and the areas."""
    keys, areas, width = [], [], int(labels.max()) + 1
    for axis, side in enumerate(spacing):
        along = np.moveaxis(labels, axis, 0)
        differ = along[:-1] != along[1:]
        one, other = along[:-1][differ], along[1:][differ]
        low, high = np.minimum(one, other).astype(np.int64), np.maximum(one, other)
        found = np.unique_counts((low * width + high.astype(np.int64))[low > 0])
        keys.append(found.values)
        areas.append(found.counts * math.prod(spacing) / side)
    pairs, pair = np.unique(np.concatenate(keys), return_inverse=True)
    totals = np.bincount(pair, np.concatenate(areas)).astype(float)
    return np.column_stack(np.divmod(pairs, width)), totals
