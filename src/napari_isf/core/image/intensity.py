"""The default intensity range of a grey image."""

import numpy as np

_SAMPLES = 200_000
_SHARES = np.array([0.5, 99.5]) / 100
_PADDING_GAP = 0.4  # Of the range of all other values.
_NOISE_SPAN = 8  # Pure noise spans 4.6 mean differences between near voxels.
_QUIET_SPAN = 60  # At this span, noise is too faint to shape supervoxels.


def default_range(
    image: np.ndarray, inside: np.ndarray | None = None
) -> tuple[float, float]:
    """A range that ignores hot pixels and padding, yet does not magnify noise."""
    values, neighbours = _sample_pairs(image, inside)
    kept = _without_padding(np.sort(values))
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
) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spread values, each with one from two voxels further on."""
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
        return values.ravel(), neighbours.ravel()
    neighbours[~inside[there]] = np.nan
    if not inside[here].any():
        return (image[inside].astype(float),) * 2
    return values[inside[here]], neighbours[inside[here]]


def _percentiles(ordered: np.ndarray) -> tuple[float, float]:
    low, high = ordered[np.rint((ordered.size - 1) * _SHARES).astype(int)]
    return float(low), float(high)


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
