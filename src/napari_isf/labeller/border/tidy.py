"""No specks, pinholes or crumbs, without touching those that were there before."""

import numpy as np

from .pieces import Pieces, dilated

_PINHOLE, _CRUMB = 0.02, 0.2  # Of the organ's largest piece.


def strays(
    before: np.ndarray, after: np.ndarray, marks: np.ndarray, is_open: np.ndarray
) -> np.ndarray:
    """The small, unmarked pieces and holes that a change has made or cut off.

    `is_open` says, for both ends of each axis, whether a piece may go on there.
    """
    changed, rim = before != after, np.zeros(after.shape, bool)
    for end, axis in np.argwhere(is_open):
        rim.swapaxes(0, axis)[-end] = True
    pieces = Pieces.of(after)
    is_organ, sizes = pieces.meeting(after), pieces.sizes
    largest = sizes[is_organ].max(initial=0)
    lost = np.count_nonzero(changed & before)
    crumb = min(largest, max(_CRUMB * largest, 2 * lost))  # What is left of a leak.
    return pieces.mask_of(
        (sizes < np.where(is_organ, crumb, _PINHOLE * largest))
        & pieces.meeting(dilated(changed))
        & ~pieces.meeting(rim)
        & ~pieces.holding(marks)
    )
