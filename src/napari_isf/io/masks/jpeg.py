"""Masks that were saved as JPEG, which scatters other values around each edge."""

from collections import Counter
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..scan import Scan

_PATCH = 5  # The side of a square that counts as flat,
_FLAT = 2  # and how much its values may differ.
_EXACT = 4  # Compression moves a flat colour by less,
_RIPPLE = 40  # and nearly all pixels by less than this.
_APART = {1: 8, 3: 32}  # Colours ripple farther from an edge than greys do.
_REACH = 17  # The side of a square that holds the blocks which an edge spoils.
_MOST_COLORS, _SAMPLES = 32, 100_000
_RESTORED = "The noise of its JPEG compression was removed. Its edges may be inexact."
_BLURRED = (
    "If it holds labels, JPEG compression has mixed them beyond repair. Save them as "
    "PNG."
)


def restored(scan: Scan, is_likely: bool) -> Scan:
    """Snap a mask's pixels to their nearest flat colours; leave other images."""
    pixels = scan.data if "S" in scan.axes else scan.data[..., np.newaxis]
    if not isinstance(pixels, np.ndarray) or pixels.dtype != np.uint8:
        return scan
    planes = pixels[..., :3].reshape(-1, *pixels.shape[-3:-1], min(3, pixels.shape[-1]))
    flat = planes.reshape(-1, planes.shape[-1])
    sample = flat[:: max(1, len(flat) // _SAMPLES) | 1].astype(np.int16)
    if planes.shape[-1] == 3 and np.ptp(sample, axis=1).max() <= _EXACT:
        planes, sample = planes[..., 1:2], sample[:, 1:2]
    if planes.shape[-1] not in _APART or not (is_likely or _is_binary(sample)):
        return scan
    palette = _palette(planes)
    if not _explains(palette, sample):
        return scan.with_notes(_BLURRED) if is_likely else scan
    data = np.stack([palette[_nearest(plane, palette)] for plane in planes])
    data = data.astype(np.uint8).reshape(*pixels.shape[:-1], -1)
    is_grey = data.shape[-1] == 1
    return replace(
        scan,
        data=data[..., 0] if is_grey else data,
        axes=scan.axes.rstrip("S") if is_grey else scan.axes,
        organs=() if is_grey else None,
        is_lossy=False,
    ).with_notes(_RESTORED)


def has_small_numbers(scan: Scan) -> bool:
    """Whether all values are small, like 0, 1 and 2, which JPEG hardly alters."""
    return isinstance(scan.data, np.ndarray) and scan.data.max() <= _APART[1]


def _is_binary(sample: np.ndarray) -> bool:
    is_extreme = np.minimum(sample, 255 - sample).max(axis=1) < _RIPPLE
    return bool(
        sample.shape[1] == 1 and is_extreme.mean() > 0.97 and np.ptp(sample) > 127
    )


def _palette(planes: np.ndarray) -> np.ndarray:
    """The colours of its flat patches, the commonest first."""
    counts, size = Counter[tuple[int, ...]](), (_PATCH, _PATCH, 1)
    for plane in planes:
        is_flat = ndimage.morphological_gradient(plane, size).max(axis=-1) <= _FLAT
        some = plane[is_flat][:: max(1, is_flat.sum() // _SAMPLES)]
        found, numbers = np.unique(some, axis=0, return_counts=True)
        counts.update(dict(zip(map(tuple, found.tolist()), numbers, strict=True)))
    palette = np.zeros((0, planes.shape[-1]), np.int16)
    for color, _ in counts.most_common():
        if (np.abs(palette - color).max(axis=1) > _APART[len(color)]).all():
            palette = np.vstack([palette, np.array(color, np.int16)])
            if len(palette) > _MOST_COLORS:
                break
    palette[palette <= _EXACT], palette[palette >= 255 - _EXACT] = 0, 255
    # Thin lines have no flat patch, and are nearly always white on black.
    if planes.shape[-1] == 1 and not palette.any() and planes.max() > 255 - _RIPPLE:
        return np.array([[0], [255]], np.int16)
    return palette


def _explains(palette: np.ndarray, sample: np.ndarray) -> bool:
    """Whether the values crowd at the palette's colours, as a photograph's do not."""
    if len(palette) < 2:
        return bool(len(palette) and np.ptp(sample, axis=0).max() == 0)
    distances = np.abs(sample[:, np.newaxis] - palette).max(axis=-1)
    errors = distances.min(axis=1)
    marked = errors[distances.argmin(axis=1) > 0]
    return bool(
        len(palette) <= _MOST_COLORS
        and np.mean(errors <= _EXACT) > 0.6
        and np.mean(errors <= _RIPPLE) > 0.9
        and np.sum(marked <= 1)
        > max(0.2 * marked.size, 0.55 * np.sum(marked <= _EXACT))
    )


def _nearest(plane: np.ndarray, palette: np.ndarray) -> np.ndarray:
    """Return each pixel's palette index, preferring colours that are certain nearby.

    An edge between two colours may pass through a third that lies elsewhere.
    """
    least, nearest = np.full(plane.shape[:2], np.inf), np.zeros(plane.shape[:2], int)
    for index, color in enumerate(palette):
        difference = (plane - color).astype(np.float32)
        distance = np.abs(difference).max(axis=-1)
        is_sure = ndimage.maximum_filter(distance, 3) <= _APART[len(color)]
        cost = distance
        if len(color) == 3:  # JPEG keeps brightness sharp, and blurs the hue.
            cost = np.abs(difference @ (0.299, 0.587, 0.114)) + distance / 4
        if len(palette) > 2:
            cost = cost + _RIPPLE * ~ndimage.maximum_filter(is_sure, _REACH)
        nearest[cost < least], least = index, np.minimum(least, cost)
    return nearest
