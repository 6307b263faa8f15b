"""An organ's separate pieces, and its holes."""

import math

import numpy as np
from scipy import ndimage

from ..core.image.lattice import long_axes
from .outline import Spacing


def without_holes(
    mask: np.ndarray, spacing: Spacing, size: float, across: int
) -> np.ndarray:
    """Also narrow ones that are closed only in the slices `across` an axis.

    Wide ones stay, as they are usually meant: a vertebra's canal, or a heart's chamber.
    """
    plain = mask.reshape(long_axes(mask.shape))
    filled = (plain | (_holes(plain) > 0)).reshape(mask.shape)
    if plain.ndim == 3:
        most = math.pi * size**2 / np.delete(spacing, across).prod()
        for plane in np.moveaxis(filled, across, 0):
            holes = _holes(plane)
            plane |= (np.bincount(holes.ravel()) <= most)[holes] & (holes > 0)
    return filled


def largest_piece(mask: np.ndarray) -> np.ndarray:
    pieces, sizes = _pieces(mask)
    return pieces == sizes.argmax()


def without_small_pieces(
    mask: np.ndarray, spacing: Spacing, least: float
) -> np.ndarray:
    """`least` is a volume, or in 2D an area."""
    pieces, sizes = _pieces(mask)
    return mask & (sizes * math.prod(spacing) >= least)[pieces]


def _holes(mask: np.ndarray) -> np.ndarray:
    """Numbered. SciPy's own routine dilates until nothing changes, which is slow."""
    gaps = ndimage.label(np.pad(~mask, 1, constant_values=True))[0]
    gaps[gaps == gaps.flat[0]] = 0
    return gaps[(slice(1, -1),) * mask.ndim]


def _pieces(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Voxels that share only a corner lie in different pieces."""
    pieces = ndimage.label(mask)[0]
    return pieces, np.bincount(pieces[mask])
