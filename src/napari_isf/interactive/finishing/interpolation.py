"""Filling the slices between labelled ones, along the image's edges.

Shape-based interpolation of signed distances (Raya and Udupa, 1990) places the outline.
Each voxel then shifts it by the log-likelihood ratio of organ to background.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import ndimage

from .morphology import Spacing

REACH = 16  # In pixels: how much of the organ's surroundings is needed.
_NEAR = 4.0  # In pixels: the reach of the local intensity models.
_NOISE_BLUR = 0.7
_LEAST_VARIANCE = 0.02  # Where the intensities by the outline span about 1.
_MOST_EVIDENCE = 12.0
_PULL = 0.4  # Pixels for a unit of evidence, at a gap of one pixel.


def filled_between(
    mask: np.ndarray, spacing: Spacing, pixels: np.ndarray
) -> np.ndarray:
    """Fill the empty slices between labelled ones, which stay as they are.

    `pixels` has its channels last.
    """
    axis = _sparse_axis(mask)
    sides = np.array(spacing, float)
    sides = np.r_[sides[axis], np.delete(sides, axis)] / np.delete(sides, axis).min()
    filled = mask.copy()
    planes, images = np.moveaxis(filled, axis, 0), np.moveaxis(pixels, axis, 0)
    for first, last in pairwise(np.flatnonzero(planes.any(axis=(1, 2)))):
        if last > first + 1:
            _fill(planes[first : last + 1], images[first : last + 1], sides)
    return filled


def _sparse_axis(mask: np.ndarray) -> int:
    """The one along which most of the organ's length is empty."""
    if mask.ndim != 3:
        raise ValueError("Filling between slices needs a 3D image.")
    used = [
        np.flatnonzero(mask.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))
    ]
    empty = [1 - slices.size / (np.ptp(slices) + 1) for slices in used]
    if not max(empty):
        raise ValueError(
            "The organ has no empty slices between labelled ones. Label every few "
            "slices first, with this slice only or with napari's brush."
        )
    # Two slices far apart also leave gaps along other axes, if they do not overlap.
    return max(range(3), key=lambda a: (empty[a] > 0, -used[a].size))


def _fill(planes: np.ndarray, pixels: np.ndarray, sides: np.ndarray) -> None:
    """Fill, in place, the planes between the first and the last."""
    distances = np.array(
        [_signed_distance(plane, sides[1:]) for plane in planes[[0, -1]]]
    )
    blur = partial(_blurred, sides[1:])
    intensities = blur(
        _intensities(pixels, np.abs(distances) < 1.5 * _NEAR), _NOISE_BLUR
    )
    ends, closeness = intensities[[0, -1]], np.exp(-np.abs(distances) / _NEAR)
    inside, outside = (
        _negative_log_likelihood(ends, closeness * side, blur)
        for side in (distances > 0, distances < 0)
    )
    steps = len(planes) - 1
    pull = _PULL * np.sqrt(steps * sides[0])
    for step in range(1, steps):
        evidence = outside(intensities[step]) - inside(intensities[step])
        evidence = blur(evidence.clip(-_MOST_EVIDENCE, _MOST_EVIDENCE), _NOISE_BLUR)
        expected = distances[0] + (distances[1] - distances[0]) * step / steps
        planes[step] = expected + pull * evidence > 0


def _signed_distance(plane: np.ndarray, sides: np.ndarray) -> np.ndarray:
    if plane.all():
        return np.full(plane.shape, REACH, np.float32)
    depth, gap = (ndimage.distance_transform_edt(x, sides) for x in (plane, ~plane))
    return (depth - gap).astype(np.float32)


def _intensities(pixels: np.ndarray, by_outline: np.ndarray) -> np.ndarray:
    """Scale pixels by those near the outline, as (planes, channels, rows, columns)."""
    values = pixels.astype(np.float32)
    known = values[[0, -1]][by_outline]
    known = known[np.isfinite(known).all(axis=1)]
    low, high = np.percentile(known, (2, 98), axis=0) if known.size else (0, 0)
    intensities = (values - low) / np.where(high > low, high - low, np.inf)
    return np.moveaxis(np.nan_to_num(intensities).clip(-0.2, 1.2), -1, 1).astype(
        np.float32
    )


def _blurred(sides: np.ndarray, array: np.ndarray, sigma: float) -> np.ndarray:
    return ndimage.gaussian_filter(array, sigma / sides, axes=(-2, -1))


def _negative_log_likelihood(
    intensities: np.ndarray, weights: np.ndarray, blur: Callable[..., np.ndarray]
) -> Callable[[np.ndarray], np.ndarray]:
    """Fit local Gaussians to weighted pixels. Return the cost function for a plane."""
    weights = weights[:, None] + np.float32(1e-9)
    total, first, second = (
        blur((weights * intensities**power).sum(axis=0), _NEAR) for power in range(3)
    )
    mean = first / total
    variance = (second / total - mean**2).clip(0) + _LEAST_VARIANCE
    return lambda plane: ((plane - mean) ** 2 / variance + np.log(variance)).sum(0) / 2
