"""The table of supervoxels, and the graph of their neighbours."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._utils.compiling import kernel
from .._utils.threads import Workers, split
from .graph.from_labels import checked_labels
from .image.features import check_real, checked_spacing, spatial_shape
from .image.lattice import long_axes
from .image.uneven_slices import UnevenSlices

# Columns of the sums. For each channel follow its origin, its sum and its squares.
_VOXELS, _SIZE, _FINITE, _PLACE, _CHANNELS = 0, 1, 2, 3, 6
Columns = dict[str, np.ndarray]
_BLOCK_VOXELS = 1 << 17
_READ_VOXELS = 1 << 24  # Thin slabs would read each chunk of a lazy image many times.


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
    """Add a block to the sums, relative to each region's first value for precision."""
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
    """Yield blocks with weights. Uneven slices come singly, at their true places."""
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
    """Measure an image block by block, so that memory does not grow with it."""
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
    """Count, for each label and axis, the straight runs that begin in this plane."""
    for y in range(plane.shape[0]):
        for x in range(plane.shape[1]):
            label = plane[y, x]
            runs[label, 0] += label != before[y, x]
            runs[label, 1] += y == 0 or label != plane[y - 1, x]
            runs[label, 2] += x == 0 or label != plane[y, x - 1]


def isoperimetric_quotients(
    labels: np.ndarray, values: np.ndarray, voxels: np.ndarray, spacing: Sequence[float]
) -> np.ndarray:
    """Return the compactness of some regions, with outlines made of voxel faces.

    `values` are their labels, from 1 and ascending, and `voxels` their counts.
    """
    runs, ndim = np.zeros((values[-1] + 1, 3), np.int64), labels.ndim
    before = np.zeros(labels.shape[-2:], np.uint32)
    for plane in labels.reshape(-1, *before.shape):
        _count_runs(before, before := plane.astype(np.uint32, order="C"), runs)
    volume = math.prod(spacing)
    surfaces = 2 * (runs[values, -ndim:] * np.divide(volume, spacing)).sum(axis=1)
    ball = 4 * math.pi if ndim == 2 else 36 * math.pi
    return ball * (voxels * volume) ** (ndim - 1) / surfaces**ndim


def compactness_of(
    found: Measurements, labels: np.ndarray, spacing: Sequence[float]
) -> np.ndarray:
    """Return each region's compactness. One slice of a volume counts as a 2D image."""
    if len(long_axes(labels.shape)) == 2:
        labels, spacing = labels.squeeze(), long_axes(labels.shape, spacing)
    return isoperimetric_quotients(labels, found.values, found.voxels, spacing)


def shared_faces(
    labels: np.ndarray, spacing: Sequence[float]
) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of labels above 0 that touch, lower first, and areas by axis."""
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
    totals = np.zeros((len(pairs), len(spacing)))
    axes = np.repeat(range(len(spacing)), list(map(len, keys)))
    totals[pair, axes] = np.concatenate(areas)
    return np.column_stack(np.divmod(pairs, width)), totals


def measure(
    image: ArrayLike,
    labels: ArrayLike,
    spacing: Sequence[float] | None = None,
    channel_axis: int | None = None,
) -> tuple[Columns, Columns]:
    """Measure each supervoxel, and each pair of neighbours.

    Both results are dicts of columns, which `pandas.DataFrame` takes.

    Parameters
    ----------
    image : array, shape ([planes,] rows, columns), with an optional channel axis
        Voxels that are NaN or infinite count for the size, but not for the mean.
    labels : array of int, with the image's spatial shape
        From `segment`, or any others. 0 is not measured.
    spacing : sequence of float, optional
        The voxel size along each spatial axis. It is the unit of the results.
    channel_axis : int, optional
        The axis that holds colours or channels. None means a grey image.

    Returns
    -------
    table : dict of ndarray
        A row for each label, in order: ``label``; ``voxels``; ``size``, its volume
        or area; ``centroid-0`` and so on, from the first voxel's centre; the
        intensities' ``mean`` and ``std``, or with several channels ``mean-0``,
        ``std-0`` and so on; and ``compactness``, as `evaluation.compactness`
        defines it.
    edges : dict of ndarray
        A row for each pair that shares a face: ``label_a``, the lower; ``label_b``;
        the ``area`` that they share (in 2D, a length); and ``contrast``, the
        distance between their means.

    Examples
    --------
    >>> table, edges = measure([[0, 2, 9]], [[1, 1, 2]], spacing=(3, 1))
    >>> table["size"], table["mean"]
    (array([6., 3.]), array([1., 9.]))
    >>> edges["area"], edges["contrast"]
    (array([3.]), array([8.]))
    """
    shape = spatial_shape(image, channel_axis)
    sides, pixels = checked_spacing(spacing, len(shape)), np.asarray(image)
    check_real(pixels.dtype)
    pixels = (
        pixels[..., None]
        if channel_axis is None
        else np.moveaxis(pixels, channel_axis, -1)
    )
    regions = checked_labels("labels", labels, shape)
    if not regions.any():
        raise ValueError("labels is 0 everywhere. Pass the result of segment().")
    numbers = np.arange(min(int(regions.max()), regions.size) + 1)
    if regions.max() > regions.size:  # Such numbers would make the sums too long.
        numbers = np.union1d(regions, np.zeros(1, regions.dtype))
        regions = np.searchsorted(numbers, regions)
    found = measure_regions(pixels, regions)
    table, edges = columns_of(found, regions, sides), edges_of(found, regions, sides)
    table["label"] = numbers[table["label"]]
    return table, edges | {end: numbers[edges[end]] for end in ("label_a", "label_b")}


def measure_regions(
    pixels: Any,
    labels: np.ndarray,
    workers: Workers | None = None,
    slices: UnevenSlices | None = None,
    origin: Any = 0,
) -> Measurements:
    """Measure labels on `pixels`, which has its channels last and may be lazy.

    Both arrays begin at `origin` in their image. `workers` can cancel it.
    """
    others = (slice(None),) * labels.ndim

    def blocks() -> Iterator[Block]:
        for first, end in split(len(labels), labels.size // _READ_VOXELS):
            slab = np.asarray(pixels[(slice(first, end), *others)])
            for low, high in split(
                end - first, labels[first:end].size // _BLOCK_VOXELS
            ):
                if workers is not None:
                    workers.check()
                start = tuple(np.add((first + low, 0, 0)[: labels.ndim], origin))
                yield Block(start, labels[first + low : first + high], slab[low:high])

    return measure_blocks(blocks(), int(labels.max()), slices)


def columns_of(
    found: Measurements,
    labels: np.ndarray,
    spacing: Sequence[float],
    channel_names: Sequence[str] = (),
) -> Columns:
    table = {
        "label": found.values,
        "voxels": found.voxels,
        "size": found.sizes * math.prod(spacing),
    }
    for axis, side in enumerate(spacing):
        table[f"centroid-{axis}"] = found.centroids[:, axis] * side
    count = found.means.shape[1]
    for channel, name in enumerate(channel_names or map(str, range(count))):
        ending = f"-{name}" * (count > 1)
        table[f"mean{ending}"] = found.means[:, channel]
        table[f"std{ending}"] = found.deviations[:, channel]
    return table | {"compactness": compactness_of(found, labels, spacing)}


def edges_of(
    found: Measurements, labels: np.ndarray, spacing: Sequence[float]
) -> Columns:
    pairs, areas = shared_faces(labels, spacing)
    one, other = found.means[np.searchsorted(found.values, pairs.T)]
    return {
        "label_a": pairs[:, 0],
        "label_b": pairs[:, 1],
        "area": areas.sum(axis=1),
        "contrast": np.linalg.norm(one - other, axis=1),
    }
