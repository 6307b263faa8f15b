"""Seeds from a list, a spreadsheet, another program's table, or Slicer's markups."""

import csv
import json
import re
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import Refusal, reading
from ..scan import Scan
from ..space.geometry import LPS_TO_RAS
from ..space.units import conversion, known_unit
from .text import delimiters_in, read_text

_SYNONYMS = {
    **{"plane": "z", "slice": "z", "row": "y", "column": "x", "col": "x"},
    **{"i": "x", "j": "y", "k": "z"},  # As nibabel and 3D Slicer count.
}
_NUMBERED = re.compile(r"(axis|centroid|centroid_weighted)-\d+")
_IN_VOXELS = re.compile("px|pixels?|vox(els?)?|index")
# Of several sets of coordinates in one table, the first of these counts.
_PREFERRED = "", "axis", "location center", "centroid", "position", "center", "mass"
_FIJIS_TITLES = {"Slice", "Area", "Mean", "XM"}
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
# What a spreadsheet shows where a formula failed, in several languages.
_FAILURE = re.compile(
    r"#N[/.]?[AVDB]|#[¡¿]?[^\W\da-z_][^\sa-z]*[!?]|#NAME|N/A|NaN|nan|Err:\d+"
)

Row = tuple[int, list[str]]  # A line's number, and its cells.
_SYSTEMS = {"RAS": "RAS", "0": "RAS", "LPS": "LPS", "1": "LPS"}


class Columns(NamedTuple):
    places: list[int] | None  # Those of the coordinates; None with no header.
    to_shown: Callable[[np.ndarray], np.ndarray]  # From them to the shown indices.


class _Title(NamedTuple):
    group: str  # What the columns of one point have in common, such as "centroid".
    axis: str
    unit: str


def is_header(cells: list[str]) -> bool:
    return any(len(group) > 1 for group in _groups(cells).values())


def axes_in(cells: list[str]) -> list[str]:
    return [t.axis for t in map(_title, cells) if t and t.axis in "xyz"]


def columns_of(header: list[str], scan: Scan) -> Columns:
    """Find the columns of the coordinates. Raise Refusal if the header is ambiguous."""
    ndim, stored = scan.geometry.ndim, partial(_from_stored, scan)
    if not header:
        return Columns(None, stored)
    group, places = _chosen(header, ndim)
    titles = [_title(header[place]) or _Title("", "", "") for place in places]
    units = {title.unit for title in titles}
    names = ", ".join(header[place] for place in places)
    if group == "axis":  # napari saves the voxels as they are shown.
        return Columns(places, np.asarray)
    if group in ("lps", "ras"):
        return Columns(places, _in_patient(scan, group, units.pop() or "mm"))
    if titles[0].axis.isdecimal() and scan.geometry.in_patient:
        raise Refusal(
            f"{names} may begin with x, as in nibabel, or with z, as in SimpleITK. "
            "Name the columns x, y and z."
        )
    sides = np.array(
        [
            _voxel_side(scan, title.unit, header[place], axis)
            for axis, (title, place) in enumerate(zip(titles, places, strict=True))
        ]
    )
    words = {cell.split("(")[0].strip() for cell in header}
    if not (words & {"X", "XM"} and words & _FIJIS_TITLES):
        return Columns(places, lambda point: stored(point / sides))
    if not titles[-1].unit and (unit := scan.geometry.unit):
        raise Refusal(
            f"Fiji gives {names} in {unit} if it knows the image's scale, and else in "
            f'pixels. Add "({unit})" or "(px)" to the names of its x and y columns.'
        )
    # Fiji counts slices from 1, and measures from a pixel's corner.
    starts = [1 if header[place] == "Slice" else 0.5 for place in places]
    return Columns(places, lambda point: stored(point / sides + 1e-6 - starts))


def _title(cell: str) -> _Title | None:
    text = cell.strip().lower()
    if numbered := _NUMBERED.fullmatch(text):
        return _Title(numbered[1], text.rpartition("-")[2], "")
    if re.fullmatch(r"[xyz]m\b.*", text):  # Fiji's centre of mass.
        text = f"mass {text[0]}{text[2:]}"
    name, *bracketed = re.split(r"[(\[]", text, maxsplit=1)
    words, unit = re.findall(r"[^\W_]+", name), "".join(bracketed).strip(")] ")
    if len(words) > 1 and (_IN_VOXELS.fullmatch(words[-1]) or _is_length(words[-1])):
        unit = words.pop()
    words = [_SYNONYMS.get(word, word) for word in words]
    if len(axes := [word for word in words if word in [*"xyzlpsra"]]) != 1:
        return None
    return _Title(" ".join(w for w in words if w not in axes), axes[0], unit)


def _is_length(word: str) -> bool:
    """Whether a word names a length. A lone "a" is an axis, and not the ångström."""
    return word in ("world", "physical") or (word != "a" and bool(known_unit(word)))


def _groups(header: list[str]) -> dict[str, dict[str, int]]:
    """Return, for each set of coordinates, the column of each axis."""
    groups: dict[str, dict[str, int]] = defaultdict(dict)
    for place, title in enumerate(map(_title, header)):
        if title:
            groups[title.group].setdefault(title.axis, place)
    return groups


def _chosen(header: list[str], ndim: int) -> tuple[str, list[int]]:
    """The set of coordinates that gives the seeds, and its columns, slowest first."""
    groups, found = _groups(header), {}
    plane = {axis: at for axis, at in groups.get("", {}).items() if axis == "z"}
    for group, axes in groups.items():
        if system := next((s for s in ("lps", "ras") if set(s) <= set(axes)), None):
            return system, [axes[axis] for axis in system][:ndim]
        numbered = sorted(filter(str.isdecimal, axes), key=int)
        named = [axis for axis in "zyx" if axis in plane | axes]
        found[group] = [(plane | axes)[axis] for axis in numbered or named]
    whole = {group: places for group, places in found.items() if len(places) >= ndim}
    is_matrix = ndim == 2 and {"i", "j"} <= {cell.lower() for cell in header}
    best = [group for group in _PREFERRED if group in whole][:1] or list(whole)
    if len(best) == 1 and not is_matrix:
        return best[0], whole[best[0]][-ndim:]  # Any before them are time or channels.
    count = max(map(len, found.values()), default=0)
    fault = f"does not say which of its columns are the axes ({', '.join(header)[:80]})"
    if 1 < count < ndim:
        fault = f"names {count} axes, but the image has {ndim}"
    raise Refusal(f"its header {fault}. Name the columns {', '.join('zyx'[-ndim:])}.")


def _voxel_side(scan: Scan, unit: str, title: str, axis: int) -> float:
    """A voxel's side along a stored axis, in a column's unit."""
    geometry = scan.geometry
    if not unit or _IN_VOXELS.fullmatch(unit):
        return 1
    if not (known_unit(unit) and geometry.unit):
        raise Refusal(
            f'its column "{title}" is not in voxels, and cannot be converted without a '
            "known unit and voxel size. Give voxel indices."
        )
    if geometry.in_patient or geometry.is_moved:
        raise Refusal(
            f'its column "{title}" is not in voxels, and does not say from where it '
            "measures. Name the columns L, P, S or R, A, S, or give voxel indices."
        )
    return geometry.stored_spacing[axis] * conversion(geometry.unit, known_unit(unit))


def _from_stored(scan: Scan, point: np.ndarray) -> np.ndarray:
    geometry = scan.geometry
    voxel = np.floor(point + 0.5)[list(geometry.order)]
    return np.where(geometry.flips, np.subtract(scan.spatial_shape, 1) - voxel, voxel)


def _in_patient(
    scan: Scan, system: str, unit: str
) -> Callable[[np.ndarray], np.ndarray]:
    geometry, ndim = scan.geometry, scan.geometry.ndim
    if not (geometry.has_position and known_unit(unit)):
        raise Refusal(
            f"its points are {system.upper()} coordinates in {unit}, by which this "
            "image has no position. Give voxel indices."
        )
    affine = geometry.in_unit(known_unit(unit)).itk_affine(scan.spatial_shape)
    slices = geometry.uneven_slices
    inverse = np.linalg.inv(LPS_TO_RAS @ affine if system == "ras" else affine)

    def to_shown(point: np.ndarray) -> np.ndarray:
        even = inverse[:ndim, :ndim] @ point + inverse[:ndim, 3]
        return slices.shown_indices(even) if slices else even

    return to_shown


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
    """Return the header, which may be empty, and the rows of numbers."""
    header: list[str] = []
    comment: list[str] = []  # The last that names axes, as np.savetxt writes it.
    rows: list[Row] = []
    uncommented = (line for line in lines if not line.startswith("# "))
    separator = next(delimiters_in(uncommented, "\t;|"), None)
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
    """Split a line into cells, but not at a comma that may be a decimal mark."""
    if re.fullmatch(r'"[^"]+"', line.strip()):  # A row that was pasted into one cell.
        line = line.strip()[1:-1]
    if separator and separator not in line:
        separator = None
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
    """Whether a row is mostly numbers. A title may hold one too."""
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


def as_table(text: str) -> str:
    """Rewrite markups under a header such as L, P, S. Other text is left as it is."""
    if text.lstrip().startswith("{"):
        return _from_json(text)
    if not text.startswith("# Markups"):
        return text
    system = re.search(r"^# CoordinateSystem *= *(\w+)", text, re.MULTILINE)
    lines = [line for line in text.split("\n") if not line.startswith("#")]
    points = [row[1:4] for row in csv.reader(lines) if row]
    return _as_csv(system[1] if system else "RAS", "mm", points)


def _from_json(text: str) -> str:
    markups = json.loads(text)["markups"]
    spaces = {
        (one.get("coordinateSystem", "LPS"), one.get("coordinateUnits", "mm"))
        for one in markups
    }
    if len(spaces) != 1:
        raise Refusal("it must hold points in one space. Save one point list alone.")
    points = [
        point["position"]
        for one in markups
        for point in one.get("controlPoints", ())
        if point.get("positionStatus", "defined") == "defined"
    ]
    return _as_csv(*spaces.pop(), points)


def _as_csv(system: str, unit: str, points: list[list]) -> str:
    if system not in _SYSTEMS:
        raise Refusal("its points are not in LPS or RAS. Save them again in 3D Slicer.")
    header = [f"{axis} ({unit})" for axis in _SYSTEMS[system]]
    return "\n".join(",".join(map(str, row)) for row in (header, *points))
