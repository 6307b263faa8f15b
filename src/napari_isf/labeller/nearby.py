"""What lies around an action: the organ's pieces, and earlier marks."""

import numpy as np
from scipy import ndimage

from ..support.boxes import Box, around, contains, overlap, whole
from .draft import Draft
from .view.grid import Grid
from .view.sampling import View

_SEARCH_REACH, _SEARCH_ACROSS = 24, 36
_TOUCHING = np.ones((3, 3, 3))


def count_marks(grid: Grid, box: Box, marks: np.ndarray) -> int:
    """About how many clicks and strokes lie in a box."""
    view = View.of(grid, box, _SEARCH_ACROSS)
    marked = np.zeros(view.shape, bool)
    marked[view.samples_at(marks[contains(box, marks)])] = True
    return int(ndimage.label(marked, _TOUCHING)[1])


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
