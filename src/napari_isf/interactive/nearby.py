"""The connected components of an organ: those near an action, or all of them."""

import numpy as np
from scipy import ndimage

from .._utils import memory
from .._utils.boxes import (
    Box,
    around,
    box_at,
    corner,
    overlap,
    shape_of,
    size_of,
    whole,
)
from .border.components import TOUCHING
from .draft import Draft
from .pixels import Grid
from .view import View

_SEARCH_REACH, _SEARCH_ACROSS = 24, 36
_SPECK = 0.01  # Of the largest piece.
_BYTES_A_VOXEL = 16


def piece_near(draft: Draft, grid: Grid, organ: int, place: Box) -> Box | None:
    """The box of the organ's nearest pieces, if any is as near as it is large.

    The search widens from the action, so other pieces of the organ cost nothing.
    """
    box, everything = grid.widened(place, _SEARCH_REACH), whole(grid.shape)
    while True:
        view = View.of(grid, box, _SEARCH_ACROSS * (1 + 2 * grid.is_flat))
        current_mask = draft.pick(view.voxels) == organ
        found = [
            piece
            for samples in ndimage.find_objects(
                ndimage.label(current_mask, TOUCHING)[0]
            )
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


def pieces_in(draft: Draft, organ: int, box: Box) -> list[Box]:
    """The boxes of the organ's pieces, but for specks."""
    memory.require(
        _BYTES_A_VOXEL * size_of(box),
        f"An organ that spans {' × '.join(map(str, shape_of(box)))} voxels",
        "Use a coarser level of the image, or crop it.",
    )
    numbers = ndimage.label(draft.read(box) == organ, TOUCHING)[0]
    sizes = np.bincount(numbers[numbers > 0])[1:]
    return [
        box_at(np.add(corner(piece), corner(box)), shape_of(piece))
        for piece, size in zip(ndimage.find_objects(numbers), sizes, strict=True)
        if size >= _SPECK * sizes.max()
    ]


def _is_near(grid: Grid, piece: Box, place: Box) -> bool:
    length = np.diff(grid.ends(piece), axis=0).max()
    return overlap(grid.widened(piece, length + 8), place) is not None
