"""Moving an organ's outline: smoothing it, and growing or shrinking it."""

import numpy as np
from scipy import ndimage

Spacing = tuple[float, ...]
_ROUNDING = 1e-6  # So that a margin of exactly one voxel's side takes that voxel.


def smoothed(mask: np.ndarray, spacing: Spacing, size: float) -> np.ndarray:
    """Without bumps and dents narrower than about `size`, and with the same volume."""
    sigmas = size / 2 / np.array(spacing)
    blurred = ndimage.gaussian_filter(mask.astype(np.float32), sigmas, mode="nearest")
    # Cutting at one half would shrink all that is round or thin.
    near = blurred[blurred > 0]
    lacking = near.size - np.count_nonzero(mask)
    below, level = np.partition(near, [lacking - 1, lacking])[[lacking - 1, lacking]]
    return blurred >= level if lacking > 0 and below < 1 else mask


def with_margin(mask: np.ndarray, spacing: Spacing, margin: float) -> np.ndarray:
    """Grown, or shrunk by a negative margin. The array's edge is no outline."""
    if margin < 0:
        return ~with_margin(~mask, spacing, -margin)
    if not mask.any():
        return mask
    distances = ndimage.distance_transform_edt(~mask, spacing)
    return distances <= margin * (1 + _ROUNDING)
