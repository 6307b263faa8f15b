"""The default intensity range of a grey image."""

import math
from typing import Any

import numpy as np
from scipy import ndimage

_SAMPLES, _FEW_SAMPLES, _PROBES = 200_000, 50_000, 5000
_SHARES = np.array([0.5, 99.5]) / 100
_PADDING_GAP = 0.4  # Of the range of all other values.
_RINGING = 0.2  # Of the range. Splines overshoot by less,
_EXACT_SHARE = 0.3  # and leave this share of the padding as it was.
# How many voxels interpolation may spread padding, with the gap that must then remain.
# Air, or the zeros around a stripped brain, leave a gap of up to 0.65.
_RIMS = (9, 3.0), (4, 0.8)
_LEAST_GAIN = 1.3  # A rim that widens the range by less does no harm.
_NOISE_SPAN = 8  # Pure noise spans 4.6 mean differences between near voxels.
_QUIET_SPAN = 60  # At this span, noise is too faint to shape supervoxels.


def default_range(
    image: np.ndarray, inside: np.ndarray | None = None
) -> tuple[float, float]:
    """A range that ignores hot pixels and padding, yet does not magnify noise."""
    stride, values, neighbours, chosen = _sample_pairs(image, inside)
    kept = _without_padding(ordered := np.sort(values[chosen], axis=None))
    found = (_clear_of_padding(values, chosen, ordered, s, stride) for s in (1, -1))
    # Beside far padding, the image itself may pass for a heap. But it is the larger.
    clear = max((one for one in found if one is not None), key=len, default=kept)
    if _LEAST_GAIN * _span(clear) < _span(kept):
        kept = clear
    values, neighbours = values[chosen], neighbours[chosen]
    low, high = _percentiles(kept)
    pairs = np.minimum(values, neighbours) >= kept[0]
    pairs &= np.maximum(values, neighbours) <= kept[-1]
    differences = values.clip(low, high) - neighbours.clip(low, high)
    noise = float(np.abs(differences[pairs]).mean(dtype=float)) if pairs.any() else 0.0
    if high - low > _NOISE_SPAN * noise:
        return low, high

    # The percentiles hold only background, so the signal is in the tails.
    everything = image if inside is None else image[inside]
    least, most = float(everything.min()), float(everything.max())
    if noise > 0:
        reach = _QUIET_SPAN * noise
        least, most = max(least, high - reach), min(most, low + reach)
    return (least, most) if most > least else (least, least + max(1.0, abs(least)))


def _sample_pairs(
    image: np.ndarray, inside: np.ndarray | None
) -> tuple[int, np.ndarray, np.ndarray, Any]:
    """Return a stride, samples at it, their near neighbours, and which are valid."""
    count = image.size if inside is None else np.count_nonzero(inside)
    stride = max(1, int((count / _SAMPLES) ** (1 / 3)))
    axis = int(np.argmax(image.shape))
    here = (slice(None, None, stride),) * image.ndim
    further = np.minimum(
        np.arange(0, image.shape[axis], stride) + 2, image.shape[axis] - 1
    )
    there = (*here[:axis], further, *here[axis + 1 :])
    exact = np.float32 if image.dtype.itemsize <= 2 else np.float64
    values, neighbours = (image[at].astype(exact, order="C") for at in (here, there))
    if inside is None:
        return stride, values, neighbours, ...
    neighbours[~inside[there]] = np.nan
    if not inside[here].any():
        values = image[inside].astype(float)
        return stride, values, values, ...
    return stride, values, neighbours, inside[here]


def _percentiles(ordered: np.ndarray) -> tuple[float, float]:
    low, high = ordered[np.rint((ordered.size - 1) * _SHARES).astype(int)]
    return float(low), float(high)


def _span(ordered: np.ndarray) -> float:
    low, high = _percentiles(ordered)
    return high - low


def _without_padding(ordered: np.ndarray) -> np.ndarray:
    """Drop an extreme value that a wide gap parts from all the others."""
    least, most = ordered[0], ordered[-1]
    first, stop = ordered.searchsorted(least, "right"), ordered.searchsorted(most)
    if first >= stop:
        return ordered
    low, high = _percentiles(ordered[first:stop])
    gap = _PADDING_GAP * (high - low)
    if gap == 0:
        return ordered
    start = first if low - float(least) > gap else 0
    end = stop if float(most) - high > gap else None
    return ordered[start:end]


def _clear_of_padding(
    values: np.ndarray, chosen: Any, ordered: np.ndarray, sign: int, stride: int
) -> np.ndarray | None:
    """The ordered samples away from padding that resampling has blended into the image.

    It lies along the image's edge, mostly at one value: the lowest, or with a negative
    sign the highest. Its rim fills the gap, but thinly. None if there is no such thing.
    """
    some = sign * ordered[:: sign * (ordered.size // _PROBES + 1)]
    end, top = _percentiles(some)
    count = int(some.searchsorted(limit := end + _RINGING * (top - end)))
    padding = some[count // 2]
    exact = np.count_nonzero(np.abs(some - padding) <= 1e-3 * (top - end))
    if not count or exact < _EXACT_SHARE * count:
        return None
    is_chosen = np.zeros(values.shape, bool)
    is_chosen[chosen] = True
    step = 1 + (values.size > _FEW_SAMPLES)
    values, is_chosen = (x[(np.s_[::step],) * x.ndim] for x in (values, is_chosen))
    is_padding = is_chosen & (sign * values < limit)
    inner = tuple(slice(1, -1) if n > 2 else slice(None) for n in values.shape)
    if is_padding[inner].sum() == is_padding.sum():
        return None
    for reach, least_gap in _RIMS:
        size = 2 * math.ceil(reach / (stride * step)) + 1
        clear = values[is_chosen & ~ndimage.maximum_filter(is_padding, size)]
        if 4 * clear.size <= is_chosen.sum() - is_padding.sum():
            continue
        low, high = _percentiles(np.sort(sign * clear))
        rim = some.searchsorted(low - 0.1 * (low - padding)) - count
        if some[count * 3 // 5] - some[count * 2 // 5] >= high - low:
            return None  # What is left is flatter still.
        if rim < count and low - padding > least_gap * (high - low):
            return _without_padding(np.sort(clear))
    return None
