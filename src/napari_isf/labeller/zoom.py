"""Where to look after an action: at the object's scale, then at the mistake's."""

import math
from collections.abc import Callable

import numpy as np

from ..support.boxes import Box, around, shape_of, whole
from .border.change import BorderChange
from .border.leaps import without_leap
from .view.grid import Grid
from .view.look import Guess
from .view.question import Question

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
