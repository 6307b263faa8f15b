"""Morphology of one organ: smoothing, margins, holes and components."""

import math

import numpy as np
from scipy import ndimage

from ...isf.image.lattice import long_axes

Spacing = tuple[float, ...]
_ROUNDING = 1e-6  # So that a margin of exactly one voxel's side takes that voxel.


def smoothed(mask: np.ndarray, spacing: Spacing, size: float) -> np.ndarray:
    """Remove bumps and dents narrower than about `size`, and keep the volume."""
    sigmas = size / 2 / np.array(spacing)
    blurred = ndimage.gaussian_filter(mask.astype(np.float32), sigmas, mode="nearest")
    # Cutting at one half would shrink all that is round or thin.
    near = blurred[blurred > 0]
    lacking = near.size - np.count_nonzero(mask)
    below, level = np.partition(near, [lacking - 1, lacking])[[lacking - 1, lacking]]
    return blurred >= level if lacking > 0 and below < 1 else mask


def with_margin(mask: np.ndarray, spacing: Spacing, margin: float) -> np.ndarray:
    """Dilate by a distance, or erode by a negative one, but not from the edge."""
    if margin < 0:
        return ~with_margin(~mask, spacing, -margin)
    if not mask.any():
        return mask
    distances = ndimage.distance_transform_edt(~mask, spacing)
    return distances <= margin * (1 + _ROUNDING)


def without_holes(
    mask: np.ndarray, spacing: Spacing, size: float, across: int
) -> np.ndarray:
    """Fill the holes, and small ones closed only in the slices `across` an axis.

    Wide ones stay, as they are usually meant: a vertebra's canal, or a heart's chamber.
    """
    plain = mask.reshape(long_axes(mask.shape))
    filled = (plain | (holes_in(plain) > 0)).reshape(mask.shape)
    if plain.ndim == 3:
        most = math.pi * size**2 / np.delete(spacing, across).prod()
        for plane in np.moveaxis(filled, across, 0):
            holes = holes_in(plane)
            plane |= (np.bincount(holes.ravel()) <= most)[holes] & (holes > 0)
    return filled


def largest_piece(mask: np.ndarray) -> np.ndarray:
    pieces, sizes = _pieces(mask)
    return pieces == sizes.argmax()


def without_small_pieces(
    mask: np.ndarray, spacing: Spacing, least: float
) -> np.ndarray:
    """Remove the components below `least`, which is a volume, or in 2D an area."""
    pieces, sizes = _pieces(mask)
    return mask & (sizes * math.prod(spacing) >= least)[pieces]


def holes_in(mask: np.ndarray) -> np.ndarray:
    """Number the holes. SciPy's `binary_fill_holes` iterates, which is slow."""
    gaps = ndimage.label(np.pad(~mask, 1, constant_values=True))[0]
    gaps[gaps == gaps.flat[0]] = 0
    return gaps[(slice(1, -1),) * mask.ndim]


def _pieces(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the face-connected components and their sizes."""
    pieces = ndimage.label(mask)[0]
    return pieces, np.bincount(pieces[mask])
