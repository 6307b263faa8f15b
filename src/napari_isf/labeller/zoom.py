"""Where to look after an action: at the object's scale, then at the mistake's."""

import math
from collections.abc import Callable

import numpy as np
from scipy import ndimage

from ..core.boxes import Box, around, contains, overlap, shape_of, whole
from .border.change import Change
from .draft import Draft
from .view.grid import Grid
from .view.question import Question
from .view.sampling import View

Ask = Callable[[Box, float], Change]  # Scores a box, at a share of the usual detail.

_REACHES = 0.12, 0.24, 0.5  # Of a first click's looks, in sides of the image.
_LARGEST_SIDE = {False: 340, True: 1000}  # A larger volume, or plane, counts as this.
_GOOD_PROMISE, _REFIT_SLACK = 0.85, 0.1
_MARGIN, _ADD_MARGIN, _CUT_MARGIN = 0.35, 0.55, 0.25  # In sides of the object.
_GLANCE, _MOST_GLANCES = 0.8, 3
_CLOSE_MARGIN, _CLOSE_VOXELS, _CLOSE_GROWTH = 0.5, 12, 1.5
_LEAST_SHARE = 0.3
_CLICK_VOXELS = 6  # An unsteady click marks a few.
_SEARCH_REACH, _SEARCH_ACROSS = 24, 36
_TOUCHING = np.ones((3, 3, 3))


def zoomed(ask: Ask, grid: Grid, question: Question, piece: Box | None) -> Change:
    """The answer at the best scale. `piece` holds the organ's nearby voxels."""
    if piece is not None:
        return _correction(ask, grid, question, piece)
    if question.newest.size:
        change = _best_scale(ask, grid, question.place)
    else:
        change = ask(_around_box(grid, question.place), 1)
    box = _beyond_rim(change, framing(grid, around([change.box, question.place])))
    fitted = ask(box, 1)
    return fitted if fitted.promise > change.promise - _REFIT_SLACK else change


def framing(grid: Grid, box: Box, margin: float = _MARGIN) -> Box:
    return grid.widened(box, margin * grid.side(box) + 3)


def _best_scale(ask: Ask, grid: Grid, place: Box) -> Change:
    """A click says nothing of size, so try several, and trust the scorer's promise."""
    side = min(grid.side(whole(grid.shape)), _LARGEST_SIDE[grid.is_flat])
    changes = []
    for reach in _REACHES:
        box = around([grid.widened(place, reach * side + 4), framing(grid, place)])
        changes.append(change := ask(box, 1))
        if change.promise > _GOOD_PROMISE and not _is_cut(change).any():
            break
    return max(changes, key=lambda change: change.promise)


def _around_box(grid: Grid, box: Box) -> Box:
    """An object is about as deep as a flat box is wide."""
    is_wide = np.array(shape_of(box)) > 1
    side = np.diff(grid.ends(box), axis=0)[0, is_wide].mean()
    return grid.widened(box, np.where(is_wide, 0.3, 0.9) * side + 3)


def _correction(ask: Ask, grid: Grid, question: Question, piece: Box) -> Change:
    """A glance at the whole organ finds what changes, and a close look settles it."""
    near = grid.widened(question.place, 0.1 * grid.side(piece) + 3)
    inside, outside = (
        _groups(grid, framing(grid, around([piece, near]), 0.1), marks)
        for marks in (question.inside, question.outside)
    )
    # While the user only adds, the answer so far may be a small part of the organ.
    haste = 0 if outside else min(max(inside - 3, 0), 3)
    margin = _ADD_MARGIN * (1 + haste / 2) if question.adds else _CUT_MARGIN
    box = framing(grid, around([piece, near]), margin)
    change = ask(box, _GLANCE)
    size = np.count_nonzero(change.look.mine) * change.look.view.scale.prod()
    # Otherwise, the more marks there are, the less one more click should change.
    most = math.inf
    if not haste and inside + outside > 2 and len(question.newest) < _CLICK_VOXELS:
        most = size * max(_LEAST_SHARE, 1 / (inside + outside - 2))
    change = change.at_most(most)
    for _ in range(_MOST_GLANCES - 1):
        if not _is_cut(change).any():
            break
        box = _beyond_rim(change, around([box, framing(grid, change.box)]))
        change = ask(box, _GLANCE).at_most(most)
    close = grid.widened(framing(grid, change.box, _CLOSE_MARGIN), _CLOSE_VOXELS)
    most = min(most, max(_CLOSE_GROWTH * change.size, 0.05 * size))
    return ask(overlap(close, box) or box, 1).at_most(most)


def _groups(grid: Grid, box: Box, marks: np.ndarray) -> int:
    """About how many clicks and strokes lie in a box."""
    view = View.of(grid, box, _SEARCH_ACROSS)
    marked = np.zeros(view.shape, bool)
    marked[view.samples_at(marks[contains(box, marks)])] = True
    return int(ndimage.label(marked, _TOUCHING)[1])


def _is_cut(change: Change) -> np.ndarray:
    """For both ends of each axis, whether the view ends before the change does."""
    view = change.look.view
    ends = [
        change.core.swapaxes(0, axis)[[0, -1]].any(axis=(1, 2)) for axis in range(3)
    ]
    return np.transpose(ends) & view.grid.goes_beyond(view.box)


def _beyond_rim(change: Change, box: Box) -> Box:
    """A box, lengthened wherever the change was cut short."""
    grid = change.look.view.grid
    ends = grid.ends(change.box)
    margins = _is_cut(change) * (ends[1] - ends[0]) * [[-0.6], [0.6]]
    return around([box, grid.box_around(*(ends + margins))])


def piece_near(draft: Draft, grid: Grid, organ: int, place: Box) -> Box | None:
    """The box of the organ's nearest pieces, if any is as near as it is large.

    The search widens from the action, so other pieces of the organ cost nothing.
    """
    box, everything = grid.widened(place, _SEARCH_REACH), whole(grid.shape)
    while True:
        view = View.of(grid, box, _SEARCH_ACROSS * (1 + 2 * grid.is_flat))
        mine = draft.pick(view.voxels) == organ
        found = [
            piece
            for samples in ndimage.find_objects(ndimage.label(mine, _TOUCHING)[0])
            if _is_near(grid, piece := view.box_of(samples), place)
        ]
        if found:
            piece = around(found)
            wanted = grid.widened(piece, 1.5 * view.step)
            if overlap(wanted, box) == wanted:
                return piece
            box = around([box, grid.widened(piece, 0.6 * grid.side(box))])
        elif box == everything:
            return None
        else:
            box = grid.widened(box, grid.side(box))


def _is_near(grid: Grid, piece: Box, place: Box) -> bool:
    length = np.diff(grid.ends(piece), axis=0).max()
    return overlap(grid.widened(piece, length + 8), place) is not None
