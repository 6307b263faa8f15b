"""A correction that changes much of an organ needs more reason than a small one."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from .change import BorderChange
from .pieces import dilated
from .terms import HOLD

_SMALL = 0.08  # In sizes of the organ, as are the leaps.
_POOR_PROMISES, _LEAPS = (0.72, 0.8), (0.5, 2)
_FAST_GROWTH, _SECOND_LEAP = 0.2, 8
_MOST_DEPTHS = 2
_FIRMER_HOLDS = np.linspace(0.5, 5, 10)


def without_leap(change: BorderChange, size: float) -> BorderChange:
    """The change, or its surest part. `size` is the organ's, in voxels."""
    look, count = change.look, change.look.view.count
    if count(change.core) <= _SMALL * size:
        return change
    if not look.question.adds:
        # A mark lies deep in its mistake, so one at the border means no thick part.
        marked = look.view.samples_at(look.question.newest)
        thickest = _MOST_DEPTHS * _depths(look.mine)[marked].max(initial=1)
        return _surest(change, lambda core: bool(_depths(core).max() <= thickest))
    is_separate = not (dilated(change.core) & look.mine).any()  # A second kidney.
    if is_separate or change.promise > _POOR_PROMISES[-1]:
        return change
    # A leap that the scorer doubts is usually a flood.
    most = size * float(np.interp(change.promise, _POOR_PROMISES, _LEAPS))
    if look.question.last_gain > _FAST_GROWTH * size:  # The user asks for more again.
        most *= _SECOND_LEAP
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
