"""The measures, for 2D and 3D. Every value of `labels` is a region, 0 too."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, sparse

from ..isf.image.features import checked_spacing
from ..isf.measure import isoperimetric_quotients

_TOLERANCE = 2


def boundary_recall(
    labels: ArrayLike, truth: ArrayLike, *, tolerance: int = _TOLERANCE
) -> float:
    """The share of true boundary voxels near a supervoxel boundary. Higher is better.

    A voxel is on a boundary if its next neighbour along some axis has another
    label. "Near" is within `tolerance` along each axis: 5 x 5 pixels by default.
    The result is 1 if the truth has no boundary.

    >>> boundary_recall([[1, 1, 2, 2]], [[1, 2, 2, 2]], tolerance=1)
    1.0
    """
    true = np.count_nonzero(boundaries(_pair(labels, truth)[1]))
    missed = np.count_nonzero(missed_boundaries(labels, truth, tolerance))
    return float(1 - missed / true) if true else 1.0


def undersegmentation_error(labels: ArrayLike, truth: ArrayLike) -> float:
    """The leak across true boundaries (Neubert and Protzel 2012). Lower is better.

    For each true segment and each supervoxel that meets it, the smaller of the
    supervoxel's parts inside and outside; summed, as a share of all voxels.

    >>> undersegmentation_error([[1, 1, 1, 1]], [[1, 2, 2, 2]])
    0.5
    """
    regions, _, shared = _overlaps(*_pair(labels, truth))
    sizes = np.bincount(regions, shared)
    return float(np.minimum(shared, sizes[regions] - shared).sum() / shared.sum())


def majority_dice(labels: ArrayLike, truth: ArrayLike) -> float:
    """The mean Dice of the objects, when built from supervoxels. Higher is better.

    A supervoxel joins the object that holds more than half of it. In `truth`, 0
    is the background, which is not scored.

    >>> majority_dice([[1, 1, 1, 2]], [[0, 1, 1, 0]])
    0.8
    """
    labels, truth = _pair(labels, truth)
    if not truth.any():
        raise ValueError("The truth has no object, only 0. Label at least one voxel.")
    regions, objects, shared = _overlaps(labels, truth)
    sizes = np.bincount(regions, shared)[regions]
    joins = 2 * shared > sizes
    true, found, both = (
        np.bincount(objects, weights)[1:]
        for weights in (shared, sizes * joins, shared * joins)
    )
    return float((2 * both[true > 0] / (true + found)[true > 0]).mean())


def compactness(labels: ArrayLike, *, spacing: Sequence[float] | None = None) -> float:
    """The size-weighted mean isoperimetric quotient (Schick et al. 2012).

    It is 4 pi A / P**2 in 2D and 36 pi V**2 / S**3 in 3D, where the outline is made
    of voxel faces. So a square scores pi / 4, a cube pi / 6, and all else less.

    >>> round(compactness(np.ones((3, 3), int)), 3)
    0.785
    """
    regions = _numbered(_checked("labels", labels)) + 1
    sides = checked_spacing(spacing, regions.ndim)
    values = np.flatnonzero(voxels := np.bincount(regions.ravel()))
    quotients = isoperimetric_quotients(regions, values, voxels[values], sides)
    return float(np.average(quotients, weights=voxels[values]))


def explained_variation(
    labels: ArrayLike, image: ArrayLike, *, channel_axis: int | None = None
) -> float:
    """The share of the image's variance that the supervoxels' means retain.

    Voxels that are not finite are left out. A constant image scores 1.

    >>> explained_variation([[1, 1, 2, 2]], [[0, 2, 2, 4]])
    0.5
    """
    regions, pixels = _numbered(_checked("labels", labels)), np.asarray(image)
    channels = (
        pixels[None] if channel_axis is None else np.moveaxis(pixels, channel_axis, 0)
    )
    _check_shapes(regions, channels[0], "image")
    finite = np.isfinite(channels).all(axis=0)
    regions = regions[finite]
    sizes = np.maximum(np.bincount(regions), 1)
    between = total = 0.0
    for channel in channels:
        values = channel[finite].astype(float)
        values -= values.mean()
        between += (np.bincount(regions, values) ** 2 / sizes).sum()
        total += values @ values
    return float(between / total) if total else 1.0


def boundaries(labels: np.ndarray) -> np.ndarray:
    found = np.zeros(labels.shape, bool)
    for axis in range(labels.ndim):
        along = np.moveaxis(labels, axis, 0)
        np.moveaxis(found, axis, 0)[:-1] |= along[:-1] != along[1:]
    return found


def missed_boundaries(
    labels: ArrayLike, truth: ArrayLike, tolerance: int = _TOLERANCE
) -> np.ndarray:
    labels, truth = _pair(labels, truth)
    if tolerance < 0:
        raise ValueError(f"tolerance must be 0 or more, not {tolerance}.")
    near = ndimage.maximum_filter(boundaries(labels), 2 * tolerance + 1)
    return boundaries(truth) & ~near


def _pair(labels: ArrayLike, truth: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    labels, truth = _checked("labels", labels), _checked("truth", truth)
    _check_shapes(labels, truth, "truth")
    return labels, truth


def _check_shapes(labels: np.ndarray, other: np.ndarray, name: str) -> None:
    if labels.shape != other.shape:
        raise ValueError(
            f"The labels have shape {labels.shape} but the {name} has {other.shape}. "
            "Both must lie on one grid."
        )


def _checked(name: str, labels: ArrayLike) -> np.ndarray:
    array = np.asarray(labels)
    if array.ndim not in (2, 3) or not array.size:
        raise ValueError(f"The {name} must be 2D or 3D, not of shape {array.shape}.")
    if array.dtype.kind == "f" and not (
        np.isfinite(array).all() and (array % 1 == 0).all()
    ):
        raise ValueError(f"The {name} must hold whole numbers. Is it an image?")
    return array


def _numbered(labels: np.ndarray) -> np.ndarray:
    """Renumber the regions so that their labels can index arrays. 0 stays 0."""
    if labels.min() >= 0 and labels.max() <= labels.size:
        return labels.astype(np.intp, copy=False)
    numbers = np.unique(labels, return_inverse=True)[1].reshape(labels.shape)
    return np.where(labels == 0, 0, numbers + 1)


def _overlaps(
    labels: np.ndarray, truth: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each supervoxel and true segment that meet, and the voxels that they share."""
    pairs = (_numbered(labels).ravel(), _numbered(truth).ravel())
    width = int(pairs[1].max()) + 1
    if (
        int(pairs[0].max()) + 1
    ) * width <= labels.size:  # A dense table is far quicker.
        counts = np.bincount(pairs[0] * width + pairs[1])
        found = np.flatnonzero(counts)
        return found // width, found % width, counts[found]
    table = sparse.coo_array((np.ones(labels.size, int), pairs)).tocsr().tocoo()
    return table.row, table.col, table.data
