"""Remove the specks and pinholes that an action made, and keep older ones."""

import numpy as np
from scipy import ndimage

from .components import Components, dilated

_PINHOLE, _FRAGMENT = 0.02, 0.2  # Of the organ's largest piece.
_THICK, _VOTES, _ISLAND = 3, 2, 0.05


def smoothed_in_slices(
    before: np.ndarray, after: np.ndarray, spacing: np.ndarray
) -> np.ndarray:
    """Smooth the new pixels of thick slices, by a majority filter within each slice.

    A frayed edge there, or a small island, would be tall spikes in 3D.
    """
    if (thickness := spacing.max() / np.median(spacing)) < _THICK:
        return after
    is_new = dilated(before != after)
    for _ in range(_VOTES):
        votes = after.view(np.uint8)
        for axis in np.argsort(spacing)[:2]:
            votes = ndimage.correlate1d(votes, [1, 1, 1], axis)
        after = np.where(is_new, votes > 4, after)
    in_slice = ndimage.generate_binary_structure(3, 1)
    in_slice.swapaxes(0, spacing.argmax())[[0, 2]] = False
    islands = ndimage.label(after, in_slice)[0]
    sizes = np.bincount(islands[after], minlength=1)
    is_kept = sizes >= min(thickness**2, _ISLAND * sizes.max())
    is_kept[islands[after & ~is_new]] = True
    return after & is_kept[islands]


def changes_at_marks(
    before: np.ndarray, after: np.ndarray, marks: np.ndarray, adds: bool
) -> np.ndarray:
    """Keep only the changes that touch the marks and go in their direction."""
    changed = (before != after) & (after == adds)
    pieces = Components.of(changed)
    return before ^ (changed & pieces.mask_of(pieces.holding(marks)))


def fragments_and_holes(
    before: np.ndarray, after: np.ndarray, marks: np.ndarray, is_open: np.ndarray
) -> np.ndarray:
    """The small, unmarked pieces and holes that a change has made or cut off.

    `is_open` says, for both ends of each axis, whether a piece may go on there.
    """
    changed, rim = before != after, np.zeros(after.shape, bool)
    for end, axis in np.argwhere(is_open):
        rim.swapaxes(0, axis)[-end] = True
    pieces = Components.of(after)
    is_organ, sizes = pieces.meeting(after), pieces.sizes
    largest = sizes[is_organ].max(initial=0)
    lost = np.count_nonzero(changed & before)
    # What a removal leaves of a leak counts as a fragment too.
    fragment = min(largest, max(_FRAGMENT * largest, 2 * lost))
    return pieces.mask_of(
        (sizes < np.where(is_organ, fragment, _PINHOLE * largest))
        & pieces.meeting(dilated(changed))
        & ~pieces.meeting(rim)
        & ~pieces.holding(marks)
    )
