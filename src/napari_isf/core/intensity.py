"""The default intensity range of a grey image."""

import numpy as np

_SAMPLES = 200_000
_PERCENTILES = (0.5, 99.5)
_PADDING_GAP = 0.4  # Of the range of all other values.
_NOISE_SPAN = 8  # Pure noise spans 4.6 mean differences between near voxels.
_QUIET_SPAN = 60  # At this span, noise is too faint to shape supervoxels.


def default_range(
    image: np.ndarray, inside: np.ndarray | None = None
) -> tuple[float, float]:
    """A range that ignores hot pixels and padding, yet does not magnify noise."""
    values, neighbours = _sample_pairs(image, inside)
    kept_low, kept_high = _without_padding(np.sort(values))
    kept = (values >= kept_low) & (values <= kept_high)
    low, high = _percentiles(values[kept])

    pairs = kept & (neighbours >= kept_low) & (neighbours <= kept_high)
    differences = np.clip(values[pairs], low, high) - np.clip(
        neighbours[pairs], low, high
    )
    noise = float(np.abs(differences).mean()) if pairs.any() else 0.0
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
    grid = [np.arange(0, n, stride) for n in image.shape]
    here = np.ix_(*grid)
    grid[axis] = np.minimum(grid[axis] + 2, image.shape[axis] - 1)
    there = np.ix_(*grid)
    values, neighbours = image[here].astype(float), image[there].astype(float)
    if inside is None:
        return values.ravel(), neighbours.ravel()
    neighbours[~inside[there]] = np.nan
    if not inside[here].any():
        return (image[inside].astype(float),) * 2
    return values[inside[here]], neighbours[inside[here]]


def _percentiles(values: np.ndarray) -> tuple[float, float]:
    low, high = np.percentile(values, _PERCENTILES, method="nearest")
    return float(low), float(high)


def _without_padding(ordered: np.ndarray) -> tuple[float, float]:
    """Drop an extreme value that a wide gap parts from all the others."""
    least, most = ordered[0], ordered[-1]
    others = ordered[(ordered > least) & (ordered < most)]
    if others.size == 0:
        return least, most
    low, high = _percentiles(others)
    gap = _PADDING_GAP * (high - low)
    if gap == 0:
        return least, most
    return (
        others[0] if low - least > gap else least,
        others[-1] if most - high > gap else most,
    )
