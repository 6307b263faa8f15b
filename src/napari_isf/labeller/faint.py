"""First answers that the scorer doubts: objects below the noise, and floods."""

import math

import numpy as np
from scipy import ndimage

from .border.change import BorderChange
from .view.question import Question
from .zoom import Ask, framing, is_cut, radii

SIGMA = 2.0  # In voxels. It lowers white noise to a seventh in a plane.
_DOUBTED = 0.8  # A predicted Dice.
_SIGNAL_SHARE = 0.3  # In real scans, smoothing leaves over 0.4 of the variance.
# The most of the image that an answer may take, by its predicted Dice.
_LOW_DICE, _MOST_SHARES = (0.55, _DOUBTED), (0.03, 0.25)
_STEEPNESS = 8


def is_flood(change: BorderChange) -> bool:
    """Whether a doubted answer has found no border, or is too large to risk."""
    view = change.look.view
    share = np.interp(change.promise, _LOW_DICE, _MOST_SHARES)
    is_large = view.count(change.core) > share * math.prod(view.grid.shape)
    has_no_end = change.core.mean() > 0.5 or is_cut(change).any()
    return change.promise < _DOUBTED and bool(is_large or has_no_end)


def is_drowned(change: BorderChange) -> bool:
    """Whether a doubted answer comes from a view that is mostly noise."""
    if change.promise >= _DOUBTED:
        return False
    view, tones = change.look.view, change.look.tones
    sigmas = SIGMA / (view.scale * view.grid.spacing)
    smooth = ndimage.gaussian_filter(tones, [0, *sigmas])
    return bool(
        smooth.var((1, 2, 3)).sum() < _SIGNAL_SHARE * tones.var((1, 2, 3)).sum()
    )


def merit(change: BorderChange) -> tuple[bool, float]:
    return not is_flood(change), change.promise


def near_marks(ask: Ask, flood: BorderChange, question: Question) -> BorderChange:
    """A small answer in place of a flood. Further clicks enlarge it."""
    grid = flood.look.view.grid
    sizes = radii(grid)
    radius = max(sizes[0], sizes[-1] / 16)
    change = ask(framing(grid, grid.widened(question.place, 2 * radius)), 1, None)
    view, terms = change.look.view, change.terms.copy()
    unmarked = np.ones(view.shape, bool)
    unmarked[view.samples_at(question.newest)] = False
    steps = view.scale * grid.spacing
    distances = view.pooled(ndimage.distance_transform_edt(unmarked, steps))
    terms[..., 0] -= _STEEPNESS * np.maximum(distances / radius - 0.75, 0)
    return BorderChange.of(change.look, terms, change.promise)
