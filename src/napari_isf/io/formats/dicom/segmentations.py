"""Reading a DICOM SEG as labels."""

from functools import partial
from typing import Any

import numpy as np
from skimage.color import lab2rgb

from ....annotation.organs import Organ, hex_color
from ...errors import Refusal
from ...scan import Part, Scan, require_memory
from ...space.geometry import Geometry
from .frames import Frame, Header, leniently
from .pixels import stored_pixels
from .space import geometry_of, stack_geometry

_OFF_GRID = 0.1  # In slices.


def part_of(header: Header) -> Part:
    tags = header.tags
    with leniently(header.path):
        name = " ".join(str(tags.get("SeriesDescription") or "segmentation").split())
    return Part(
        name, (header.count, tags.Rows, tags.Columns), True, partial(_load, header)
    )


def _load(header: Header) -> Scan:
    tags, frames = header.tags, header.frames
    with leniently(header.path):
        planes, geometry, notes = _layout(frames)
        shape = int(planes.max()) + 1, tags.Rows, tags.Columns
        require_memory((max(shape[0], header.count), *shape[1:]), 2)
        organs = tuple(_organ(s) for s in tags.SegmentSequence if s.SegmentNumber)
        highest = max(organ.value for organ in organs)
        data, overlaps = np.zeros(shape, np.min_scalar_type(highest)), False
        kind = tags.get("SegmentationType")
        half = tags.get("MaximumFractionalValue", 1) / 2
        for frame, plane, pixels in zip(
            frames, planes, stored_pixels(header), strict=True
        ):
            if kind == "LABELMAP":
                data[plane] = pixels
                continue
            inside = pixels > half
            overlaps |= bool(data[plane][inside].any())
            data[plane][inside] = frame.number(
                "ReferencedSegmentNumber", "SegmentIdentificationSequence", highest
            )
    notes += ("Where its segments overlap, the later one is shown.",) * overlaps
    notes += ("Its fractions are cut at one half.",) * (kind == "FRACTIONAL")
    if geometry.ndim == 3:
        return Scan.from_stored(data, "ZYX", geometry, notes=notes, organs=organs)
    data = data if len(data) > 1 else data[0]
    return Scan.from_stored(
        data, "TYX"[-data.ndim :], geometry, notes=notes, organs=organs
    )


def _layout(frames: list[Frame]) -> tuple[np.ndarray, Geometry, tuple[str, ...]]:
    """Each frame's plane. Empty ones are often left out, so gaps are filled."""
    first = frames[0]
    if first.position is None or first.axes is None:
        return np.array(list(map(_source_frame, frames))), *geometry_of([first], False)
    positions = np.array([frame.position for frame in frames])
    heights = positions @ first.axes[2]
    heights -= heights.min()
    gaps = np.diff(np.unique(heights.round(2)))
    for depth in filter(None, (abs(first.depth), gaps.min() if gaps.size else 1)):
        planes = np.rint(heights / depth).astype(int)
        if np.abs(heights / depth - planes).max() < _OFF_GRID:
            break
    else:
        raise Refusal(
            "its slices are not evenly spaced. Convert it to NIfTI with 3D Slicer."
        )
    lowest, highest = heights.argmin(), heights.argmax()
    step = first.axes[2] * depth
    if planes.max():
        step = (positions[highest] - positions[lowest]) / planes.max()
    geometry = stack_geometry(frames[lowest], step, 0)
    return planes, geometry, ()


def _source_frame(frame: Frame) -> int:
    sources = frame.get("SourceImageSequence", "DerivationImageSequence")
    return int(sources[0].get("ReferencedFrameNumber") or 1) - 1 if sources else 0


def _organ(segment: Any) -> Organ:
    value, name = int(segment.SegmentNumber), str(segment.get("SegmentLabel") or "")
    if not (coded := segment.get("RecommendedDisplayCIELabValue")):
        return Organ.numbered(value, name)
    lab = np.array(coded) / 65535 * (100, 255, 255) - (0, 128, 128)
    return Organ(
        value, name, hex_color(*np.rint(255 * lab2rgb(lab)).astype(int).tolist())
    )
