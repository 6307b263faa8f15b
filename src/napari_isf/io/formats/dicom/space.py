"""The size and the place of DICOM frames. What the tags leave open is said."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...scan import no_size_note
from ...space.geometry import LPS_TO_RAS, Geometry
from .frames import Frame

_UNEVEN = 0.05
_DRIFT = 0.25  # In pixels, over a whole stack. Less is rounding, and no tilt.
_CENTIMETRES = 3  # As an ultrasound region names its unit.
_TRUE_PLACES = (
    "Our sizes, tables and meshes follow their true positions, which only DICOM SEG "
    "passes on to other programs."
)


class PixelSize(NamedTuple):
    sides: tuple[float, ...]  # Between rows, then between columns.
    unit: str | None
    notes: tuple[str, ...] = ()


def pixel_size(frame: Frame) -> PixelSize:
    for keyword, notes in (
        ("PixelSpacing", ()),
        ("NominalScannedPixelSpacing", ()),
        (
            "ImagerPixelSpacing",
            ("Its pixel size is that at the detector, so the patient is magnified.",),
        ),
    ):
        sides = frame.numbers(keyword, "PixelMeasuresSequence", 2)
        if sides is not None and sides.min() > 0:
            return PixelSize(tuple(sides.tolist()), "mm", notes)
    regions = {
        (abs(10 * region.PhysicalDeltaY), abs(10 * region.PhysicalDeltaX))
        for region in frame.header.tags.get("SequenceOfUltrasoundRegions") or ()
        if {region.get(f"PhysicalUnits{a}Direction") for a in "XY"} == {_CENTIMETRES}
        and region.get("PhysicalDeltaX")
        and region.get("PhysicalDeltaY")
    }
    if len(regions) == 1:
        return PixelSize(regions.pop(), "mm")
    ratio = frame.numbers("PixelAspectRatio", count=2)
    height = ratio[0] / ratio[1] if ratio is not None and ratio.min() > 0 else 1
    return PixelSize((height, 1), None, (no_size_note("YX"),))


def geometry_of(
    slices: Sequence[Frame], is_solid: bool
) -> tuple[Geometry, tuple[str, ...]]:
    first = slices[0]
    sides, unit, notes = pixel_size(first)
    if first.position is not None:
        step, more = _step(slices, min(sides))
        geometry = stack_geometry(first, step, len(slices))
        if more and len(slices) > 1:
            geometry = replace(geometry, slice_offsets=_offsets(slices, geometry))
        if geometry.tilt > 0.05:
            more += (
                f"Its gantry was tilted by {geometry.tilt:.3g}°. The slices are shown "
                "one above the other; volumes and exports take the tilt into account.",
            )
        return geometry, notes + more
    notes += ("It gives no position in the patient, so no sides are named.",)
    if not is_solid:
        return Geometry(sides, unit), notes
    depth = abs(first.depth) if unit else 0
    notes += ("Its slices are in the order of their numbers.",)
    if not depth:
        notes += (no_size_note("Z"),)
    return Geometry((depth or min(sides), *sides), unit), notes


def stack_geometry(first: Frame, step: np.ndarray, count: int) -> Geometry:
    """Return the geometry of `count` slices, from a first one that has a position."""
    assert first.axes is not None
    assert first.position is not None
    (height, width), unit, _ = pixel_size(first)
    affine, tags = np.eye(4), first.header.tags
    affine[:3] = np.column_stack(
        [first.axes[0] * width, first.axes[1] * height, step, first.position]
    )
    shape = count, tags.Rows, tags.Columns
    return Geometry.of_patient(LPS_TO_RAS @ affine, shape, unit)


def are_even(gaps: np.ndarray) -> bool:
    return bool(np.ptp(gaps) <= _UNEVEN * np.median(gaps))


def _offsets(slices: Sequence[Frame], geometry: Geometry) -> list[list[float]]:
    to_indices = np.linalg.inv(LPS_TO_RAS @ geometry.file_affine())[2::-1]
    places = np.array([frame.position for frame in slices]) @ to_indices[:, :3].T
    places += to_indices[:, 3] - np.outer(range(len(slices)), (1, 0, 0))
    return places.round(9).tolist()


def _step(slices: Sequence[Frame], pixel: float) -> tuple[np.ndarray, tuple[str, ...]]:
    first = slices[0]
    assert first.axes is not None
    normal = first.axes[2]
    if len(slices) == 1:
        depth = abs(first.depth)
        return (normal * depth, ()) if depth else (normal, (no_size_note("Z"),))
    positions = np.array([frame.position for frame in slices])
    span, gaps = positions[-1] - positions[0], np.diff(positions @ normal)
    if np.linalg.norm(np.cross(span, normal)) < _DRIFT * pixel:
        span = normal * np.linalg.norm(span)
    notes: tuple[str, ...] = ()
    if not are_even(gaps):
        notes = (
            f"Its slices are from {gaps.min():.3g} to {gaps.max():.3g} mm apart, and "
            f"are shown evenly spaced. {_TRUE_PLACES} Add any missing slices.",
        )
    else:
        line = np.linspace(positions[0], positions[-1], len(slices))
        if (
            astray := np.linalg.norm(np.cross(positions - line, normal), axis=1).max()
        ) > pixel:
            notes = (
                f"Its slices are shifted sideways by up to {astray:.3g} mm, and are "
                f"shown in line. {_TRUE_PLACES}",
            )
    return span / (len(slices) - 1), notes
