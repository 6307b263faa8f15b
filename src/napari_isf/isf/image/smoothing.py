"""A Gaussian blur that follows the spacing and the mask, on all threads."""

import numpy as np

from ..._utils.threads import Workers, bands
from .lattice import Lattice


def smoothed(
    values: np.ndarray,
    inside: np.ndarray | None,
    sigma: float,
    lattice: Lattice,
    workers: Workers,
) -> np.ndarray:
    """Blur by normalised convolution, so that voxels outside the mask add nothing."""
    from scipy.ndimage import gaussian_filter1d  # Slow to import, and seldom used.

    def blurred(source: np.ndarray) -> np.ndarray:
        volume = source.astype(np.float32)

        def blur(task: tuple[int, tuple[slice, ...]]) -> None:
            axis, band = task
            width = min(sigma / lattice.spacing[axis], lattice.shape[axis])
            if width > 0.1:
                volume[band] = gaussian_filter1d(volume[band], width, axis)

        for axis in range(3 - lattice.ndim, 3):
            workers.map(blur, [(axis, band) for band in bands(lattice.shape, axis)])
        return volume

    if inside is None:
        return blurred(values)
    return blurred(np.where(inside, values, 0)) / np.maximum(blurred(inside), 1e-12)
