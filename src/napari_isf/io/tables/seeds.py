"""Seeds from a list, from a spreadsheet, or from napari's CSV of a Points layer."""

import csv
import re
from pathlib import Path

import numpy as np

from ..errors import Refusal, reading
from ..scan import Scan
from .text import read_text

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
# What a spreadsheet shows where a formula failed, in several languages.
_FAILURE = re.compile(
    r"#N[/.]?[AVDB]|#[¡¿]?[^\W\da-z_][^\sa-z]*[!?]|#NAME|N/A|NaN|nan|Err:\d+"
)
_AXIS = re.compile(r"(?:(?:pos(?:ition)?|seed|centroid)[ _.-]*)?([xyz])(?:\W.*|_.*)?")
_NAPARI_AXIS = re.compile(r"axis-\d+")
_PIXELS = re.compile(r"\W*(px|pixels?|vox(els?)?|index)?\W*")

Row = tuple[int, list[str]]  # A line's number, and its cells.


def read_seeds(path: Path, scan: Scan) -> np.ndarray:
    """Voxel indices of the scan as it is shown.

    napari saves those. Any other list is on the file's own grid.
    """
    geometry, shape = scan.geometry, np.array(scan.spatial_shape)
    with reading(path, "a list of seeds"):
        lines = read_text(path, "latin-1").split("\n")
        header, rows = _table(lines, geometry.ndim)
        columns = _columns(header, geometry.ndim)
        is_shown = any(map(_NAPARI_AXIS.fullmatch, header))
        sides = (
            shape if is_shown else np.array(geometry.stored_shape(scan.spatial_shape))
        )
        # Where semicolons part the cells, points may part the thousands.
        marks = ",." if any(";" in lines[number - 1] for number, _ in rows) else ","
        points = np.array([_seed(row, columns, sides, marks) for row in rows])
    if is_shown:
        return points
    points = points[:, geometry.order]
    return np.where(geometry.flips, shape - 1 - points, points)


def _table(lines: list[str], ndim: int) -> tuple[list[str], list[Row]]:
    """The header, which is the last row of words, and the rows of numbers."""
    header: list[str] = []
    rows: list[Row] = []
    separator = None
    for number, line in enumerate(lines, 1):
        if named := re.fullmatch(r'"?sep=(.)"?[,;]*', line.strip(" "), re.IGNORECASE):
            separator = named[1]
            continue
        cells = _cells(line, separator, ndim)
        if not any(cells) or _is_comment(cells) or (rows and cells[0] == "#"):
            continue
        if rows or _is_data(cells) or (_is_header(header) and header[0] != "#"):
            rows.append((number, cells))
        elif not header or _is_header(cells) or not _is_header(header):
            header = [cell.lower() for cell in cells]
    if not rows:
        raise Refusal("it holds no seeds. Give one on each line, as [z] y x.")
    is_comment = header[:1] == ["#"] and len(rows[0][1]) < len(header)
    return [] if is_comment else header, rows


def _cells(line: str, separator: str | None, ndim: int) -> list[str]:
    """A comma parts cells only where it cannot be a decimal mark."""
    if re.fullmatch(r'"[^"]+"', line.strip()):  # A row that was pasted into one cell.
        line = line.strip()[1:-1]
    separator = separator or next((mark for mark in "\t;|" if mark in line), None)
    words = line.split()
    is_spaced = len(words) >= ndim and all(map(_NUMBER.fullmatch, words))
    if separator is None and (is_spaced or "," not in line):
        return [word.strip('",') for word in words]
    cells = next(csv.reader([line], delimiter=separator or ",", skipinitialspace=True))
    return [cell.strip().replace("−", "-") for cell in cells]


def _is_comment(cells: list[str]) -> bool:
    first = next(filter(None, cells))
    is_too_wide = set(first) == {"#"} and len(first) > 2 and _is_data(cells[1:])
    is_column = first == "#" and _is_header(cells)
    return first[0] == "#" and not (
        _FAILURE.fullmatch(first) or is_too_wide or is_column
    )


def _is_data(cells: list[str]) -> bool:
    """A title may hold a number, but is mostly words."""
    filled = list(filter(None, cells))
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in filled)
    has_typo = numbers and all(re.match(r"\d", cell) for cell in filled)
    has_failure = any(map(_FAILURE.fullmatch, filled))
    return bool(has_failure or has_typo or numbers >= max(2, len(filled) / 2))


def _is_header(cells: list[str]) -> bool:
    names = [cell.lower() for cell in cells]
    return sum(bool(_AXIS.fullmatch(n) or _NAPARI_AXIS.fullmatch(n)) for n in names) > 1


def _columns(header: list[str], ndim: int) -> list[int] | None:
    """Those of z, y and x; None if the header does not name them."""
    if not _is_header(header):
        return None
    found = [i for i, name in enumerate(header) if _NAPARI_AXIS.fullmatch(name)]
    if len(found) < ndim:
        named = {m[1]: i for i, n in enumerate(header) if (m := _AXIS.fullmatch(n))}
        found = [named[axis] for axis in "zyx" if axis in named]
    if len(found) < ndim:
        raise Refusal(
            f"its header names {len(found)} axes, but the image has {ndim}. Name the "
            f"columns {', '.join('zyx'[-ndim:])}."
        )
    for name in (header[index] for index in found):
        if (unit := re.search(r"[(\[].*", name)) and not _PIXELS.fullmatch(unit[0]):
            raise Refusal(f'its column "{name}" is not in voxels. Give voxel indices.')
    return found[-ndim:]  # Any before them are time or channels.


def _seed(
    row: Row, columns: list[int] | None, sides: np.ndarray, marks: str
) -> list[int]:
    number, cells = row
    if columns is None:
        cells = list(filter(None, cells))
    else:
        cells = [cells[i] if i < len(cells) else "" for i in columns]
    if wrong := next(
        (cell or "an empty cell" for cell in cells if not _NUMBER.fullmatch(cell)), None
    ):
        raise Refusal(
            f"line {number} holds {wrong[:40]} where a number belongs. Mend it, or "
            "delete the line."
        )
    if len(cells) != len(sides):
        raise Refusal(
            f"line {number} is not {len(sides)} numbers. Mend it, start it with #, or "
            f"name the columns {', '.join('zyx'[-len(sides) :])} in a header."
        )
    for cell, side in zip(cells, sides, strict=True):
        grouped = re.fullmatch(rf"([1-9]\d?)[{marks}](\d{{3}})", cell)
        if grouped and int(grouped[1] + grouped[2]) < side:
            raise Refusal(
                f"in line {number}, {cell} may be thousands or a decimal. Save the "
                "numbers without a thousands separator, and with fewer decimals."
            )
    point = np.floor(np.array([c.replace(",", ".") for c in cells], float) + 0.5)
    if not ((point >= 0) & (point < sides)).all():
        raise Refusal(
            f"the seed in line {number} lies outside the image of shape "
            f"{tuple(sides.tolist())}. Give voxel indices, counted from 0."
        )
    return point.astype(int).tolist()
