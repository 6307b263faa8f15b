"""What the header of a seed list says: which columns, which axes, and which unit."""

import re
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..errors import Refusal
from ..scan import Scan
from ..space.geometry import LPS_TO_RAS
from ..space.units import conversion, known_unit

_SYNONYMS = {
    **{"plane": "z", "slice": "z", "row": "y", "column": "x", "col": "x"},
    **{"i": "x", "j": "y", "k": "z"},  # As nibabel and 3D Slicer count.
}
_NUMBERED = re.compile(r"(axis|centroid|centroid_weighted)-\d+")
_IN_VOXELS = re.compile("px|pixels?|vox(els?)?|index")
# Of several sets of coordinates in one table, the first of these counts.
_PREFERRED = "", "axis", "location center", "centroid", "position", "center", "mass"
_FIJIS_TITLES = {"Slice", "Area", "Mean", "XM"}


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
    """Raises Refusal unless the header leaves no doubt."""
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
    """A lone "a" is more likely an axis than the ångström."""
    return word in ("world", "physical") or (word != "a" and bool(known_unit(word)))


def _groups(header: list[str]) -> dict[str, dict[str, int]]:
    """For each set of coordinates, the column of each axis."""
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
