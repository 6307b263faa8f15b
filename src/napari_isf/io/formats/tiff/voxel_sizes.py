"""What a TIFF's tags, ImageJ or a slide scanner say of its voxels."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...scan import no_size_note
from ...space.geometry import Geometry
from ...space.units import conversion, known_unit, unit_notes

RECORD_KEY = "napari_isf"
_RESOLUTION_UNITS = {3: "cm", 4: "mm", 5: "µm"}  # Inches are a printer's, not a scan's.
# ImageJ's curves from stored values to true ones, by their numbers.
_CURVES: dict[int, Callable[..., Any]] = {
    **dict.fromkeys(range(4), lambda x, *c: np.polynomial.polynomial.polyval(x, c)),
    4: lambda x, a, b: a * np.exp(b * x),
    5: lambda x, a, b: a * x**b,
    6: lambda x, a, b: a * np.log(b * np.maximum(x, 0.5)),
    7: lambda x, a, b, c, d: d + (a - d) / (1 + (x / c) ** b),
    21: lambda x: np.log10(255 / np.maximum(x, 0.5)),
}
_UNCALIBRATED = 20


class Described(NamedTuple):
    """A file's metadata, whichever program wrote it."""

    sizes: dict[str, tuple[float, str | None]]  # For each axis, with a unit.
    record: str | None = None  # The text that may hold ours.
    channel_names: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    origin: dict[str, tuple[float, str | None]] | None = None


def described(file: Any, index: int) -> Described:
    page, imagej = file.series[index].keyframe, file.imagej_metadata or {}
    if page.is_svs and (mpp := re.search(r"\|MPP *= *([\d.]+)", page.description)):
        return Described(dict.fromkeys("XY", (float(mpp[1]), "µm")))
    unit = known_unit(imagej.get("unit")) or _RESOLUTION_UNITS.get(page.resolutionunit)
    x, y = page.resolution
    sizes: dict[str, tuple[float, str | None]] = {}
    if x and y and (unit or x != y or (imagej and x != 1)):
        scale = 1 if unit or imagej else x
        sizes = {
            "X": (scale / x, unit),
            "Y": (scale / y, known_unit(imagej.get("yunit")) or unit),
        }
    if "spacing" in imagej:
        sizes["Z"] = (
            abs(float(imagej["spacing"])),
            known_unit(imagej.get("zunit")) or unit,
        )
    record = imagej.get("Info") or (file.shaped_metadata or [{}])[0].get(RECORD_KEY)
    return Described(sizes, record, notes=unit_notes(imagej.get("unit")))


def geometry_of(
    found: Described, axes: str, imagej: dict[str, Any] | None
) -> tuple[Geometry, tuple[str, ...]]:
    spatial = [axis for axis in "ZYX" if axis in axes]
    unit = found.sizes.get("X", (1, None))[1]
    known = {
        axis: size * conversion(own, unit)
        for axis, (size, own) in found.sizes.items()
        if 0 < size < np.inf
    }
    missing = "".join(axis for axis in spatial if axis not in known)
    notes = found.notes + ((no_size_note(missing),) if missing else ())
    # ImageJ leaves out a depth of one unit; elsewhere, cubes are the best guess.
    assumed = 1 if imagej else known.get("X", 1)
    geometry = Geometry(tuple(known.get(axis, assumed) for axis in spatial), unit)
    origin = [
        # ImageJ names the voxel that lies at 0.
        -side * float(imagej.get(f"{axis.lower()}origin", 0))
        if imagej
        else _in_unit((found.origin or {}).get(axis), unit)
        for axis, side in zip(spatial, geometry.spacing, strict=True)
    ]
    return geometry.starting_at(origin), notes


def _in_unit(place: tuple[float, str | None] | None, unit: str | None) -> float:
    """Convert a stage position to `unit`. One with no known unit counts as 0."""
    return place[0] * conversion(place[1], unit) if place and place[1] and unit else 0


def calibration(
    imagej: dict[str, Any] | None, dtype: np.dtype
) -> tuple[np.ndarray | None, tuple[str, ...]]:
    """Return a table of the calibrated value for each stored one, and any notes."""
    number = (imagej or {}).get("cf", _UNCALIBRATED)
    if not imagej or number == _UNCALIBRATED or dtype.name not in ("uint8", "uint16"):
        return None, ()
    if number not in _CURVES:
        return None, (
            f"Its ImageJ calibration (function {number}) is not applied. To have it, "
            "convert the image to 32-bit in ImageJ.",
        )
    terms = [float(imagej[f"c{n}"]) for n in range(5) if f"c{n}" in imagej]
    with np.errstate(all="ignore"):
        table = _CURVES[number](np.arange(np.iinfo(dtype).max + 1.0), *terms)
        kinds = (k for k in ("i2", "i4") if np.array_equal(table.astype(k), table))
        table = table.astype(next(kinds, "f4"))
    return table, ("Its ImageJ calibration is applied to its values.",)
