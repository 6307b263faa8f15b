"""Telling other programs' labels from images, and finding their names."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..annotation.organs import Organ, hex_color
from .errors import FileError
from .names import table_beside
from .scan import Scan
from .tables.label_table import read_table
from .window import middle_of

_NAME = re.compile("label|mask|seg|truth", re.IGNORECASE)
_SAMPLES = 1_000_000
_FLAT = 0.7  # The share of labelled voxels that equal the next one, at least.
_SMALL_NUMBER = 64
_NEIGHBOURS = 10  # Few labels touch each label. Grey levels touch many.
_MAX_COLORS = 256
_GUESSED = (
    "Its values are those of labels. If it is an image, choose Convert to Image in "
    "the layer's menu."
)


def is_named_as_labels(path: Path) -> bool:
    return bool(_NAME.search(path.name))


def recognised(scan: Scan, path: Path) -> Scan:
    """As labels, if its header, a table beside it, or its values show that."""
    if "S" in scan.axes:
        return _from_colors(scan) if is_named_as_labels(path) else scan
    table = table_beside(path)
    has_table = table.is_file() and scan.made_by.get("content") != "supervoxels"
    is_guess = scan.organs is None and not has_table
    if is_guess and not look_like_labels(scan.data, is_named_as_labels(path)):
        return scan
    if (labels := _in_whole_numbers(scan)) is None:
        return replace(scan, organs=None)
    labels = _as_on_a_volume(labels).noting(*[_GUESSED] * is_guess)
    own = labels.organs or ()
    try:
        return replace(labels, organs=(has_table and read_table(table, own)) or own)
    except FileError as error:  # The labels are worth more than their names.
        return replace(labels, organs=own).noting(str(error))


def _as_on_a_volume(scan: Scan) -> Scan:
    """A mask that was cropped to one plane is not to be shown as a slice of its own."""
    geometry = scan.geometry
    if scan.made_by or not geometry.in_patient or 1 not in scan.spatial_shape:
        return scan
    return scan.facing(None)


def look_like_labels(data: Any, is_likely: bool = False) -> bool:
    """Whether these are whole numbers in flat patches, with no order among them."""
    is_lazy = not isinstance(data, np.ndarray)
    data = middle_of(data) if is_lazy else data
    rows = _marked_rows(data)
    if (rows == rows[:, :1]).all():  # Bands have their borders across the rows.
        rows = _marked_rows(data.swapaxes(-1, -2))
    if not rows.size:
        return is_likely or not is_lazy
    if rows.min() < 0 or not _are_whole(rows):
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
    """Of the ranks on both sides of each border. Smooth images step one by one."""
    pairs = np.unique(np.minimum(left, right) * count + np.maximum(left, right))
    is_smooth = np.mean(np.abs(left - right) == 1) > 0.8 and count > 8
    return bool(len(pairs) <= _NEIGHBOURS * count and not is_smooth)


def _marked_rows(data: np.ndarray) -> np.ndarray:
    """A sample of the rows that are not all 0."""
    rows = data.reshape(-1, data.shape[-1])
    marked = np.flatnonzero(rows.any(axis=1))
    return rows[marked[:: max(1, marked.size * rows.shape[1] // _SAMPLES) | 1]]


def _are_whole(values: np.ndarray) -> bool:
    """Nearly, as a NIfTI's scaling leaves 0.99999."""
    if values.dtype.kind != "f":
        return values.dtype.kind in "biu"
    if not np.isfinite(values).all():
        return False
    rounded = np.rint(values)
    return bool(np.abs(values - rounded).max() <= 1e-3 * min(1, rounded.max()))


def _in_whole_numbers(scan: Scan) -> Scan | None:
    data = scan.data
    if data.dtype.kind in "iu":
        return scan
    dtype = np.dtype(np.uint32)
    if isinstance(data, np.ndarray):
        if not _are_whole(data):
            return None
        dtype = np.result_type(
            *(np.min_scalar_type(int(x)) for x in (data.min(), data.max() + 0.5))
        )
    first, *coarser = (
        (level.round() if level.dtype.kind == "f" else level).astype(dtype)
        for level in (data, *scan.coarser)
    )
    return replace(
        scan, data=first, coarser=tuple(coarser), uncorrected=lambda: scan.stored
    )


def _from_colors(scan: Scan) -> Scan:
    """Each colour becomes an organ. Greys keep their values."""
    if not isinstance(scan.data, np.ndarray) or scan.data.dtype != np.uint8:
        return scan
    if scan.data.shape[-1] < 3 or scan.coarser:
        return scan
    coded = replace(scan.as_labels(), uncorrected=lambda: scan.stored)
    if not look_like_labels(coded.data, is_likely=True):
        return scan
    if (scan.data[..., 1:3] == scan.data[..., :1]).all():
        return replace(coded, data=scan.data[..., 0].copy(), organs=()).noting(_GUESSED)
    codes = np.union1d(coded.data, [0])
    if len(codes) > _MAX_COLORS:
        return scan
    organs = tuple(
        Organ(value, "", hex_color(code >> 32, code >> 16 & 255, code & 255))
        for value, code in enumerate(codes[1:].tolist(), 1)
    )
    data = np.searchsorted(codes, coded.data).astype(np.uint8)
    return replace(coded, data=data, organs=organs).noting(
        "Its name and flat colours are those of labels, so each colour is numbered. "
        "To open it as a picture, rename it or use napari's own reader."
    )
