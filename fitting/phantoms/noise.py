"""Smooth random fields, cut from a few periodic ones that are made only once."""

from functools import cache

import numpy as np
from scipy import fft, ndimage

_WIDTHS = 0.6 * 1.5 ** np.arange(10)


@cache
def _bank(is_flat: bool, level: int) -> np.ndarray:
    shape = (1, 1024, 1024) if is_flat else (160,) * 3
    white = np.random.default_rng(level).standard_normal(shape, np.float32)
    spectrum = ndimage.fourier_gaussian(fft.rfftn(white), _WIDTHS[level], shape[-1])
    field = fft.irfftn(spectrum, shape)
    return ((field - field.mean()) / field.std()).astype(np.float32)


def periodic(is_flat: bool, width: float) -> np.ndarray:
    """A field of unit variance, blurred by about this many voxels."""
    return _bank(is_flat, int(np.abs(np.log(_WIDTHS / width)).argmin()))


def noise(
    rng: np.random.Generator,
    is_flat: bool,
    shape: tuple[int, ...],
    steps: np.ndarray,
    width: float,
) -> np.ndarray:
    """A random part of such a field, with whole steps between its voxels."""
    field = periodic(is_flat, width)
    z, y, x = (
        (rng.integers(period) + rng.choice([-1, 1]) * int(step) * np.arange(n)) % period
        for n, step, period in zip(shape, steps, field.shape, strict=True)
    )
    return field[z[:, None], y].take(x, axis=2)
