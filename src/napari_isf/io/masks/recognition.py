"""Telling other programs' labels from images, and finding their names."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..corrections import Correction
from ..errors import FileError
from ..scan import Scan
from ..tables.label_table import folders_table, own_table, read_table
from . import colors, jpeg
from .flatness import are_whole, look_like_labels

_NAME = re.compile("label|mask|seg|truth|(?<![a-z])gt(?![a-z])", re.IGNORECASE)
# A folder may be named for a whole project, so only its last word counts.
_FOLDER = re.compile(
    "(?<![a-z])(label|mask|seg|segmentation|annotation|(ground)?truth|gt)"
    "(s|sTr|sTs|class|object)?$",
    re.IGNORECASE,
)
GUESSED = (
    "Its values are those of labels. If it is an image, choose Convert to Image in "
    "the layer's menu."
)


def is_named_as_labels(path: Path) -> bool:
    return bool(_NAME.search(path.name))


def is_mask_folder(folder: Path) -> bool:
    return bool(_FOLDER.search(folder.name))


def is_likely_labels(path: Path) -> bool:
    return is_named_as_labels(path) or is_mask_folder(path.absolute().parent)


def recognised(scan: Scan, path: Path, is_meant: bool = False) -> Scan:
    """Return a scan as labels, if its header, a table beside it, or its values say so.

    `is_meant` says that the user has given it as labels.
    """
    if scan.is_objects or scan.label_layers[1:]:  # No table can describe these.
        return _as_on_a_volume(scan)
    table = None if scan.made_by.get("content") == "supervoxels" else own_table(path)
    is_likely = is_meant or bool(table) or is_likely_labels(path)
    if scan.is_lossy and scan.organs is None:
        if Correction.JPEG_LABELS.is_enabled:
            scan = jpeg.restored(scan, is_likely)
        if scan.is_lossy and not jpeg.has_small_numbers(scan):
            return scan  # Each value that compression has made would be an organ.
    if "S" in scan.axes:
        return from_colors(scan, path, is_likely)
    is_guess = scan.organs is None and not table
    if is_guess and not look_like_labels(scan.data, is_likely):
        return scan
    if (labels := _in_whole_numbers(scan)) is None:
        return replace(scan, organs=None)
    labels = _as_on_a_volume(labels.with_notes(GUESSED) if is_guess else labels)
    own = labels.organs or ()
    try:
        return replace(labels, organs=(table and read_table(table, own)) or own)
    except FileError as error:  # The labels are worth more than their names.
        return replace(labels, organs=own).with_notes(str(error))


def from_colors(scan: Scan, path: Path, is_likely: bool) -> Scan:
    """Convert colours to labels, numbered by any table for the file or its folder."""
    if not Correction.COLOR_LABELS.is_enabled:
        return scan
    try:
        table = own_table(path) or folders_table(path.parent)
        listed = read_table(table) if table else ()
    except FileError as error:  # Its colours would get other numbers than are meant.
        return scan.with_notes(f"It opens as a picture. {error}") if is_likely else scan
    return colors.as_labels(scan, listed, is_likely)


def _as_on_a_volume(scan: Scan) -> Scan:
    """Show a mask that was cropped to one plane on the usual axes of a volume."""
    geometry = scan.geometry
    if scan.made_by or not geometry.in_patient or 1 not in scan.spatial_shape:
        return scan
    return scan.facing(None)


def _in_whole_numbers(scan: Scan) -> Scan | None:
    data = scan.data
    if data.dtype.kind in "iu":
        return scan
    if not Correction.INTEGER_LABELS.is_enabled:
        return None
    dtype = np.dtype(np.uint32)
    if isinstance(data, np.ndarray):
        if not are_whole(data):
            return None
        dtype = np.result_type(
            *(np.min_scalar_type(int(x)) for x in (data.min(), data.max() + 0.5))
        )
    first, *coarser = (
        (level.round() if level.dtype.kind == "f" else level).astype(dtype)
        for level in (data, *scan.coarser)
    )
    return replace(scan, data=first, coarser=tuple(coarser))
