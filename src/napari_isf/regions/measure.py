"""The table of supervoxels, and the graph of their neighbours."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.image.features import check_real, checked_spacing, spatial_shape
from ..support.threads import Workers, split
from .graph import checked_labels
from .slices import UnevenSlices
from .statistics import (
    Block,
    Measurements,
    compactness_of,
    measure_blocks,
    shared_faces,
)

Columns = dict[str, np.ndarray]
_BLOCK_VOXELS = 1 << 17
_READ_VOXELS = 1 << 24  # Thin slabs would read each chunk of a lazy image many times.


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
    """`pixels` has its channels last, and may be lazy. `workers` can cancel it.

    Both arrays begin at `origin` in their image.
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
        "area": areas,
        "contrast": np.linalg.norm(one - other, axis=1),
    }
