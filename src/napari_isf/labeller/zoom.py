"""Where to look after an action: at the object's scale, then at the mistake's."""

import math
from collections.abc import Callable

import numpy as np

from ..support.boxes import Box, around, overlap, shape_of, whole
from .border.change import BorderChange
from .nearby import count_marks
from .restraint import Restraint
from .view.grid import Grid
from .view.question import Question

Ask = Callable[
    [Box, float], BorderChange
]  # Scores a box, at a share of the usual detail.

_REACHES = 0.12, 0.24, 0.5  # Of a first click's looks, in sides of the image.
_LARGEST_SIDE = {False: 340, True: 1000}  # A larger volume, or plane, counts as this.
_GOOD_PROMISE, _CLOSE_SLACK = 0.85, 0.15
_SCALE_COST = 0.03  # Too small an answer takes fewer clicks to mend than a flood.
_MARGIN, _ADD_MARGIN, _CUT_MARGIN = 0.35, 0.55, 0.25  # In sides of the object.
_GLANCE, _MOST_GLANCES = 0.8, 3
_CLOSE_MARGIN, _CLOSE_VOXELS, _CLOSE_GROWTH = 0.5, 12, 1.5
_FLOOD, _FLOOD_REACH = 3, 0.8  # In sizes, and in sides, of the most growth.
_LEAP, _LEAP_GAIN, _TIGHT_MARGIN = 2, 0.1, 0.2
_FIRST_SHARE, _GLANCE_SHARE = 0.5, 0.4  # An earlier look's say in the next one.
_BOX_MARGINS = 0.15, 1.4  # In its plane, and across it.
_CLICK_VOXELS = 6  # An unsteady click marks a few.


def zoomed(
    ask: Ask, grid: Grid, question: Question, piece: Box | None, refusals: np.ndarray
) -> BorderChange:
    """The answer at the best scale.

    `piece` holds the organ's nearby voxels, and `refusals` the background's marks.
    """
    if piece is not None:
        near = grid.widened(question.place, 0.1 * grid.side(piece) + 3)
        box = around([piece, near])
        counted = framing(grid, box, 0.1)
        restraint = Restraint(
            count_marks(grid, counted, question.inside),
            count_marks(grid, counted, refusals),
            is_click=len(question.newest) < _CLICK_VOXELS,
        )
        return _correction(ask, grid, question, box, restraint)
    if question.newest.size:
        return _refitted(ask, question.place, _best_scale(ask, grid, question.place))
    change = ask(_around_box(grid, question.place), 1)
    change = _refitted(ask, question.place, change)
    return _refitted(ask, question.place, change) if _is_cut(change).any() else change


def framing(grid: Grid, box: Box, margin: float = _MARGIN) -> Box:
    return grid.widened(box, margin * grid.side(box) + 3)


def _best_scale(ask: Ask, grid: Grid, place: Box) -> BorderChange:
    """A click says nothing of size, so try several, and trust the scorer's promise."""
    side = min(grid.side(whole(grid.shape)), _LARGEST_SIDE[grid.is_flat])
    changes = []
    for reach in _REACHES:
        box = around([grid.widened(place, reach * side + 4), framing(grid, place)])
        changes.append(change := ask(box, 1))
        if change.promise > _GOOD_PROMISE and not _is_cut(change).any():
            break
    merits = [change.promise - n * _SCALE_COST for n, change in enumerate(changes)]
    return changes[np.argmax(merits)]


def _refitted(ask: Ask, place: Box, change: BorderChange) -> BorderChange:
    """Look again, at the size of the first answer. Two looks err less than one."""
    grid, found = change.look.view.grid, around([change.box, place])
    fitted = ask(_beyond_rim(change, framing(grid, found)), 1)
    gain = fitted.promise - change.promise
    if fitted.size > _LEAP * change.size and gain < _LEAP_GAIN:
        # The wider view has lost a thin edge, such as a bone's.
        fitted = ask(framing(grid, found, _TIGHT_MARGIN), 1)
    return fitted.blended(change, _FIRST_SHARE)


def _around_box(grid: Grid, box: Box) -> Box:
    """An object is about as deep as a flat box is wide."""
    is_wide = np.array(shape_of(box)) > 1
    side = np.diff(grid.ends(box), axis=0)[0, is_wide].mean()
    return grid.widened(box, np.where(is_wide, *_BOX_MARGINS) * side + 3)


def _correction(
    ask: Ask, grid: Grid, question: Question, box: Box, restraint: Restraint
) -> BorderChange:
    """A glance at the whole organ finds what changes, and a close look settles it."""
    margin = _ADD_MARGIN * (1 + restraint.haste / 2) if question.adds else _CUT_MARGIN
    box = framing(grid, box, margin)
    change = ask(box, _GLANCE)
    size = max(np.count_nonzero(change.look.mine), 1) * change.look.view.scale.prod()
    growth = size * restraint.most_growth(change.promise) if question.adds else math.inf
    if change.size > _FLOOD * growth:  # Nothing of it can be used, so look nearby.
        reach = _FLOOD_REACH * growth ** (1 / (3 - grid.is_flat)) + _CLOSE_VOXELS / 2
        return ask(grid.widened(question.place, reach), 1).at_most(growth)
    most = min(size * restraint.most_change(), growth)
    change = change.at_most(most)
    for _ in range(_MOST_GLANCES - 1):
        if not _is_cut(change).any():
            break
        box = _beyond_rim(change, around([box, framing(grid, change.box)]))
        change = ask(box, _GLANCE).at_most(most)
    close = grid.widened(framing(grid, change.box, _CLOSE_MARGIN), _CLOSE_VOXELS)
    closer = ask(overlap(close, box) or box, 1)
    if change.promise > max(_GOOD_PROMISE, closer.promise + _CLOSE_SLACK):
        return change  # Deep in a large organ, a close look can lose its bearings.
    return closer.blended(change, _GLANCE_SHARE).at_most(
        min(most, max(_CLOSE_GROWTH * change.size, 0.05 * size))
    )


def _is_cut(change: BorderChange) -> np.ndarray:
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
    margins = _is_cut(change) * (ends[1] - ends[0]) * [[-0.6], [0.6]]
    return around([box, grid.box_around(*(ends + margins))])
