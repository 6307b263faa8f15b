"""Seeds from a list, a spreadsheet, another program's table, or Slicer's markups."""

import csv
import re
from pathlib import Path

import numpy as np

from ..errors import Refusal, reading
from ..scan import Scan
from .markups import as_table
from .seed_columns import Columns, axes_in, columns_of, is_header
from .text import read_text

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
# What a spreadsheet shows where a formula failed, in several languages.
_FAILURE = re.compile(
    r"#N[/.]?[AVDB]|#[¡¿]?[^\W\da-z_][^\sa-z]*[!?]|#NAME|N/A|NaN|nan|Err:\d+"
)

Row = tuple[int, list[str]]  # A line's number, and its cells.


def read_seeds(path: Path, scan: Scan) -> np.ndarray:
    """Read seeds, as voxel indices of the scan as it is shown."""
    with reading(path, "a list of seeds"):
        lines = as_table(read_text(path, "replace")).split("\n")
        header, rows = _table(lines, scan.geometry.ndim)
        columns = columns_of(header, scan)
        # Where semicolons part the cells, points may part the thousands.
        marks = ",." if any(";" in lines[number - 1] for number, _ in rows) else ","
        return np.array([_seed(row, columns, scan, marks) for row in rows])


def _table(lines: list[str], ndim: int) -> tuple[list[str], list[Row]]:
    """The header, if there is one, and the rows of numbers."""
    header: list[str] = []
    comment: list[str] = []  # The last that names axes, as np.savetxt writes it.
    rows: list[Row] = []
    separator = None
    for number, line in enumerate(lines, 1):
        if named := re.fullmatch(r'"?sep=(.)"?[,;]*', line.strip(" "), re.IGNORECASE):
            separator = named[1]
            continue
        cells = _cells(line, separator, ndim)
        if not any(cells):
            continue
        if _is_comment(cells) or (cells[0] == "#" and (rows or "# " in line)):
            words = _cells(re.sub(r"^[^#]*#+(.*[:=])?", "", line), separator, ndim)
            comment = words if is_header(words) and not rows else comment
        elif rows or _is_data(cells) or is_header(header):
            rows.append((number, cells))
        else:
            header = cells
    if not rows:
        raise Refusal("it holds no seeds. Give one on each line, as [z] y x.")
    width = sum(map(bool, rows[0][1]))
    if is_header(header) or (not comment and sum(map(bool, header)) == width):
        return header, rows
    if sum(map(bool, comment)) == width:
        return comment, rows
    if (axes := axes_in(comment)) != sorted(axes, reverse=True):
        raise Refusal(
            f"a comment names the axes as {', '.join(axes)}, but is no header. Put "
            "one name above each column."
        )
    return [], rows


def _cells(line: str, separator: str | None, ndim: int) -> list[str]:
    """A comma parts cells only where it cannot be a decimal mark."""
    if re.fullmatch(r'"[^"]+"', line.strip()):  # A row that was pasted into one cell.
        line = line.strip()[1:-1]
    separator = separator or next((mark for mark in "\t;|" if mark in line), None)
    words = re.sub(r"\s+(?=[(\[])", "", line).split()  # A unit stays with its title.
    is_spaced = len(words) >= ndim and all(map(_NUMBER.fullmatch, words))
    if separator is None and (is_spaced or "," not in line):
        return [word.strip('",') for word in words]
    cells = next(csv.reader([line], delimiter=separator or ",", skipinitialspace=True))
    return [cell.strip().replace("−", "-") for cell in cells]


def _is_comment(cells: list[str]) -> bool:
    first = next(filter(None, cells))
    is_too_wide = set(first) == {"#"} and len(first) > 2 and _is_data(cells[1:])
    is_column = first == "#" and is_header(cells)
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


def _seed(row: Row, columns: Columns, scan: Scan, marks: str) -> list[int]:
    (number, cells), shape = row, scan.spatial_shape
    if columns.places is None:
        cells = list(filter(None, cells))
    else:
        cells = [cells[i] if i < len(cells) else "" for i in columns.places]
    if wrong := next(
        (cell or "an empty cell" for cell in cells if not _NUMBER.fullmatch(cell)), None
    ):
        raise Refusal(
            f"line {number} holds {wrong[:40]} where a number belongs. Mend it, or "
            "delete the line."
        )
    if len(cells) != len(shape):
        raise Refusal(
            f"line {number} is not {len(shape)} numbers. Mend it, start it with #, or "
            f"name the columns {', '.join('zyx'[-len(shape) :])} in a header."
        )

    def voxel_at(numbers: list[str]) -> list[int] | None:
        point = columns.to_shown(
            np.array([n.replace(",", ".") for n in numbers], float)
        )
        voxel = np.floor(point + 0.5)
        is_inside = ((voxel >= 0) & (voxel < shape)).all()
        return voxel.astype(int).tolist() if is_inside else None

    for place, cell in enumerate(cells):
        grouped = re.fullmatch(rf"([1-9]\d?)[{marks}](\d{{3}})", cell)
        others = cells[:place], cells[place + 1 :]
        if grouped and voxel_at([*others[0], grouped[1] + grouped[2], *others[1]]):
            raise Refusal(
                f"in line {number}, {cell} may be thousands or a decimal. Save the "
                "numbers without a thousands separator, and with fewer decimals."
            )
    if (voxel := voxel_at(cells)) is None:
        raise Refusal(
            f"the seed in line {number} lies outside the image of shape "
            f"{scan.stored_shape}. Check that the list is of this "
            "image. Voxel indices count from 0."
        )
    return voxel
