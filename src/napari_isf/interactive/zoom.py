"""Where to look after an action: at the object's scale, then at the mistake's."""

import math
from collections.abc import Callable

import numpy as np
from scipy import ndimage

from .._utils.boxes import Box, around, shape_of, whole
from .border.change import BorderChange, without_leap
from .model.input import Guess
from .pixels import Grid
from .prompt import Question

# Scores a box at a share of the usual detail, knowing what an earlier look found.
Ask = Callable[[Box, float, Guess | None], BorderChange]

_SCALES = {False: 3, True: 4}  # That a first click tries, in 3D and in 2D.
_LARGEST_SIDE = {False: 340, True: 1000}  # A larger volume, or plane, counts as this.
_GOOD_PROMISE = 0.85
_SCALE_COST = 0.03  # Too small an answer takes fewer clicks to mend than a flood.
_MARGIN, _ADD_MARGIN = 0.35, 0.6  # In sides of the object.
_BOX_MARGINS = 0.15, 1.4  # In its plane, and across it.
_LEAST_MARGIN = 7  # In voxels.
_GLANCE, _MOST_LOOKS = 0.8, 3
SIGMA = 2.0  # In voxels. It lowers white noise to a seventh in a plane.
_DOUBTED = 0.8  # A predicted Dice.
_SIGNAL_SHARE = 0.3  # In real scans, smoothing leaves over 0.4 of the variance.
# The most of the image that an answer may take, by its predicted Dice.
_LOW_DICE, _MOST_SHARES = (0.55, _DOUBTED), (0.03, 0.25)
_STEEPNESS = 8


def zoomed(ask: Ask, grid: Grid, question: Question, piece: Box | None) -> BorderChange:
    """A first look finds what changes, and later ones frame that.

    `piece` holds the organ's nearby voxels.
    """
    place = question.place
    if piece is not None:
        margin = _ADD_MARGIN if question.adds and not question.snapped else _MARGIN
        change = ask(framing(grid, around([piece, place]), margin), _GLANCE, None)
    elif question.radius:
        change = ask(grid.widened(place, 2 * question.radius + _LEAST_MARGIN), 1, None)
    elif question.newest.size:
        change = _best_scale(ask, grid, place)
    else:
        change = ask(_around_box(grid, place), 1, None)
    size = change.look.view.count(change.look.mine)
    for _ in range(_MOST_LOOKS):
        box = _beyond_rim(change, framing(grid, around([change.box, place])))
        change = ask(box, 1, change.guess)
        if not is_cut(change).any():
            break
    return without_leap(change, size) if size and question.newest.size else change


def framing(grid: Grid, box: Box, margin: float = _MARGIN) -> Box:
    return grid.widened(box, margin * grid.side(box) + _LEAST_MARGIN)


def radii(grid: Grid) -> list[float]:
    """Those that an object may have: each twice the last, up to the image's own."""
    radius = min(grid.side(whole(grid.shape)), _LARGEST_SIDE[grid.is_flat]) / 2
    count = 1 + int(math.log2(max(1, 2 * radius / _LEAST_MARGIN)))
    return [radius / 2**halvings for halvings in reversed(range(count))]


def _best_scale(ask: Ask, grid: Grid, place: Box) -> BorderChange:
    """A click says nothing of size, so try several, and trust the scorer's promise."""
    changes, merits, guess = [], [], None
    largest = radii(grid)[-1]
    for halvings in reversed(range(_SCALES[grid.is_flat])):
        reach = largest / 2**halvings + 4
        box = around([grid.widened(place, reach), framing(grid, place)])
        changes.append(change := ask(box, 1, guess))
        if change.promise > _GOOD_PROMISE and not is_cut(change).any():
            return change
        merits.append(change.promise + halvings * _SCALE_COST)
        guess = changes[np.argmax(merits)].guess
    return changes[np.argmax(merits)]


def _around_box(grid: Grid, box: Box) -> Box:
    """An object is about as deep as a flat box is wide."""
    is_wide = np.array(shape_of(box)) > 1
    side = np.diff(grid.ends(box), axis=0)[0, is_wide].mean()
    return grid.widened(box, np.where(is_wide, *_BOX_MARGINS) * side + 3)


def is_cut(change: BorderChange) -> np.ndarray:
    """For both ends of each axis, whether the view ends before the change does."""
    view = change.look.view
    ends = [
        change.core.swapaxes(0, axis)[[0, -1]].any(axis=(1, 2)) for axis in range(3)
    ]
    return np.transpose(ends) & view.grid.goes_beyond(view.box)


def _beyond_rim(change: BorderChange, box: Box) -> Box:
    """A box, lengthened wherever the change was cut short."""
    grid = change.look.view.grid
    ends = grid.ends(change.box)
    margins = is_cut(change) * (ends[1] - ends[0]) * [[-0.6], [0.6]]
    return around([box, grid.box_around(*(ends + margins))])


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
