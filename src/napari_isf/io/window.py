"""The range of intensities in which an image opens."""

from typing import Any, NamedTuple

import numpy as np

from ..isf.image.features import Range, white_of
from ..isf.image.intensity import default_range

SOFT_TISSUE = (-160.0, 240.0)
CT_WINDOWS = {
    "soft tissue": SOFT_TISSUE,
    "lung": (-1350.0, 150.0),
    "bone": (-450.0, 1050.0),
    "brain": (0.0, 80.0),
}
_SAMPLES = 100_000
_LAZY_SIDE = 1024
_HU_EDGES = -np.inf, -600, -200, 200, np.inf  # Air, little, soft tissue, bone.


class Window(NamedTuple):
    """An image's opening contrast, in plain fields that layer metadata can hold."""

    limits: Range
    full: Range
    is_ct: bool


def window_of(data: Any, ct_window: Range | None = None) -> Window | None:
    """Choose a grey image's contrast, given any `ct_window` that its file names."""
    if data.dtype.kind not in "iuf":
        return None
    values = data if isinstance(data, np.ndarray) else middle_of(data)
    full, finite = (values.min(), values.max()), None
    if not np.isfinite(full).all():
        if not (finite := np.isfinite(values)).any():
            return None
        full = values[finite].min(), values[finite].max()
    if full[0] == full[1] and not ct_window:
        return None
    ct_window = ct_window or (
        SOFT_TISSUE if _looks_like_ct(values, float(full[0])) else None
    )
    limits = ct_window or default_range(values, finite)
    low, high = map(float, full if full[0] < full[1] else limits)
    return Window(limits, (low, high), ct_window is not None)


def white_in(colors: Any) -> float:
    """Return the white level of an RGB image, whose camera may fill only some bits."""
    parts = (colors[..., channel] for channel in range(3))
    most = max((x if isinstance(x, np.ndarray) else middle_of(x)).max() for x in parts)
    return float(max(255, white_of(most)))


def middle_of(data: Any) -> np.ndarray:
    """Read the middle of the middle plane. More would delay opening a lazy image."""
    starts = (max(0, (n - _LAZY_SIDE) // 2) for n in data.shape[-2:])
    key = (
        *(n // 2 for n in data.shape[:-2]),
        *(slice(a, a + _LAZY_SIDE) for a in starts),
    )
    return np.asarray(data[key])


def _looks_like_ct(values: np.ndarray, least: float) -> bool:
    """Whether the values peak at air and at water, as Hounsfield units do."""
    stride = max(1, int((values.size / _SAMPLES) ** (1 / values.ndim)))
    sample = values[(slice(None, None, stride),) * values.ndim].astype(float)
    air, between, tissue, bone = np.histogram(sample, _HU_EDGES)[0] / sample.size
    if abs(least + 1000) < 100 and tissue > 0.6 and bone > 2 * between:
        return True  # Cropped from inside the body, with a trace of gas.
    true_air = np.mean(np.abs(sample + 950) < 200)
    thinner = np.mean((sample < -1150) & (sample > least))  # Padding aside.
    has_air = true_air > max(0.002, thinner)
    return bool(has_air and between < 2 * air and max(between, bone) < tissue)
