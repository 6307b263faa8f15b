"""A correction that changes much of an organ needs more reason than a small one."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from .change import BorderChange
from .pieces import dilated
from .terms import HOLD

_SMALL, _FIRST_GAIN = 0.08, 0.2  # In sizes of the organ.
_POOR_PROMISES, _LEAPS = (0.72, 0.8), (3, 8)  # The latter in sizes of a recent gain.
_MOST_DEPTHS = 2
_FIRMER_HOLDS = np.linspace(0.5, 5, 10)


def without_leap(change: BorderChange, size: float) -> BorderChange:
    """The change, or its surest part. `size` is the organ's, in voxels."""
    look, count = change.look, change.look.view.count
    if count(change.core) <= _SMALL * size:
        return change

    def fits_mark(core: np.ndarray, around: np.ndarray) -> bool:
        """A mark lies deep in its mistake, so one at a border means no thick part."""
        depths = _depths(around)[look.view.samples_at(look.question.newest)]
        return bool(_depths(core).max() <= _MOST_DEPTHS * depths.max(initial=1))

    if not look.question.adds:
        return _surest(change, lambda core: fits_mark(core, look.mine))
    if change.promise > _POOR_PROMISES[-1]:
        return change
    is_separate = not (dilated(change.core) & look.mine).any()  # A second kidney.
    if is_separate and fits_mark(change.core, change.core):
        return change
    # Large mistakes are mended first, so a doubted leap after small steps is a flood.
    leap = float(np.interp(change.promise, _POOR_PROMISES, _LEAPS))
    most = max(_SMALL * size, leap * (look.question.recent_gain or _FIRST_GAIN * size))
    return _surest(change, lambda core: count(core) <= most)


def _surest(
    change: BorderChange, is_modest: Callable[[np.ndarray], bool]
) -> BorderChange:
    held = change
    for hold in _FIRMER_HOLDS:
        if is_modest(held.core):
            break
        terms = change.terms.copy()
        terms[..., HOLD] += hold
        held = BorderChange.of(change.look, terms, change.promise)
    return held


def _depths(mask: np.ndarray) -> np.ndarray:
    """The view's own ends are no border."""
    if mask.all():
        return np.full(mask.shape, np.inf)
    return ndimage.distance_transform_edt(mask)
