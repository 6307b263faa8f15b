"""Whether an array's values are those of labels."""

from typing import Any

import numpy as np

from ...document.organs import UNLABELLED
from ..window import middle_of

_SAMPLES = 1_000_000
_FLAT = 0.7  # The share of labelled voxels that equal the next one, at least.
_SMALL_NUMBER = 64
_NEIGHBOURS = 10  # Few labels touch each label. Grey levels touch many.


def look_like_labels(data: Any, is_likely: bool = False) -> bool:
    """Whether these are whole numbers in flat patches, with no order among them."""
    is_lazy = not isinstance(data, np.ndarray)
    data = middle_of(data) if is_lazy else data
    rows = _marked_rows(data)
    if (rows == rows[:, :1]).all():  # Bands have their borders across the rows.
        rows = _marked_rows(data.swapaxes(-1, -2))
    if not rows.size:
        return is_likely or not is_lazy
    # Sparse ground truth has -1 where nobody has labelled.
    if rows.min() < (UNLABELLED if is_likely else 0) or not are_whole(rows):
        return False
    rows = np.rint(rows) if rows.dtype.kind == "f" else rows
    left, right = rows[:, :-1], rows[:, 1:]
    marked, equal = right != 0, left == right
    flat = (marked & equal).sum() / max(1, marked.sum())
    if rows.max() == 1 and (is_likely or not data.all()):
        return True
    if flat < _FLAT * (0.6 if _is_usual(rows.max()) else 1):
        return False
    if is_likely or equal.all() or rows.min() > 1:
        return is_likely
    values = np.unique(rows)
    if len(values) <= 3:  # Or else it may be a drawing in a few greys.
        return _is_usual(values[-1])
    before, after = (np.searchsorted(values, side[~equal]) for side in (left, right))
    return _have_no_order(before, after, len(values))


def _is_usual(highest: Any) -> bool:
    return bool(highest < _SMALL_NUMBER or highest in (255, 65535))


def _have_no_order(left: np.ndarray, right: np.ndarray, count: int) -> bool:
    """Whether values jump across borders, where a smooth image steps by one."""
    pairs = np.unique(np.minimum(left, right) * count + np.maximum(left, right))
    is_smooth = np.mean(np.abs(left - right) == 1) > 0.8 and count > 8
    return bool(len(pairs) <= _NEIGHBOURS * count and not is_smooth)


def _marked_rows(data: np.ndarray) -> np.ndarray:
    """A sample of the rows that are not all 0."""
    rows = data.reshape(-1, data.shape[-1])
    marked = np.flatnonzero(rows.any(axis=1))
    return rows[marked[:: max(1, marked.size * rows.shape[1] // _SAMPLES) | 1]]


def are_whole(values: np.ndarray) -> bool:
    """Whether the values are nearly integers, as a NIfTI's scaling leaves 0.99999."""
    if values.dtype.kind != "f":
        return values.dtype.kind in "biu"
    if not np.isfinite(values).all():
        return False
    rounded = np.rint(values)
    return bool(np.abs(values - rounded).max() <= 1e-3 * min(1, rounded.max()))
