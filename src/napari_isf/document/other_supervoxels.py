"""Turning another program's labels into supervoxels that every tool can use."""

from typing import Any

import numpy as np
from scipy import ndimage
from skimage.measure import label as connected_pieces

from ..isf.forest.voxels import MAX_LABELS

VOXEL_BYTES = 32  # The peak, beside the labels themselves.


def as_supervoxels(
    labels: np.ndarray, name: str = "It"
) -> tuple[np.ndarray, list[str]]:
    """Number each connected piece, from 1 without gaps, and say what that changed.

    0 and less stand for no supervoxel. But a 0 in the first corner that is the size of
    a supervoxel is one, and lines of 0 between the supervoxels are closed.
    """
    labels, notes = labels.clip(0).astype(np.int64), []
    if _counts_from_zero(labels):
        labels += 1
        notes.append("They were numbered from 0, and now are from 1.")
    if not labels.any():
        raise ValueError(f"{name} has no labels here. Choose another layer.")
    if _close_lines(labels):
        notes.append("The lines between them are closed.")
    pieces: Any = connected_pieces(labels)
    sizes = np.bincount(pieces.ravel())
    if (count := len(sizes) - 1) > MAX_LABELS:
        raise ValueError(
            f"{name} has {count:,} separate pieces, and {MAX_LABELS:,} is the limit. "
            "Choose a layer of supervoxels, or a region."
        )
    values = np.zeros(count + 1, np.int64)
    values[pieces] = labels
    # A label's largest piece keeps its place in the order, and the others come last.
    order = np.lexsort((-sizes, values))
    is_further = np.append(False, np.diff(values[order]) == 0)
    order = order[np.argsort(is_further, kind="stable")]
    numbers = np.argsort(order).astype(np.uint16 if count < 1 << 16 else np.uint32)
    if further := int(is_further.sum()):
        notes.append(f"Stray pieces that became supervoxels of their own: {further:,}.")
    if values.max() != count - further:
        notes.append("They are numbered anew, in the same order.")
    if sizes[0]:
        notes.append(f"{sizes[0] / labels.size:.1%} of the voxels lie in none.")
    return numbers[pieces], notes


def _counts_from_zero(labels: np.ndarray) -> bool:
    if labels.flat[0] or not labels.any():
        return False
    values, sizes = np.unique(labels, return_counts=True)
    is_small = sizes[0] <= sizes[1:].max() and values[1] == 1 and len(values) > 2
    return bool(is_small and np.max(connected_pieces(labels == 0)) == 1)


def _close_lines(labels: np.ndarray) -> bool:
    """Give lines of 0 to a neighbour, in place, if they make up most of the borders."""
    if labels.all():
        return False
    touching = 0
    for axis in range(labels.ndim):
        along = np.moveaxis(labels, axis, 0)
        before, after = along[:-1], along[1:]
        touching += int(np.sum((before != after) & (before > 0) & (after > 0)))
    highest = ndimage.maximum_filter(labels, 3)
    lowest = ndimage.minimum_filter(np.where(labels > 0, labels, highest.max()), 3)
    lines = (labels == 0) & (lowest < highest)
    if np.count_nonzero(lines) <= touching:
        return False
    labels[lines] = highest[lines]
    return True
