"""Reading a DICOM SEG as labels."""

from functools import partial
from typing import Any

import numpy as np
from skimage.color import lab2rgb

from .....annotation.organs import Organ, hex_color, overlap_notes
from ....masks.overlaps import Losses
from ....scan import Part, Scan, require_memory
from ..frames import Header, leniently
from ..pixels import stored_pixels
from .codes import terminology_of
from .layout import layout_of, segment_of, source_of


def part_of(header: Header) -> Part:
    tags = header.tags
    with leniently(header.path):
        name = " ".join(str(tags.get("SeriesDescription") or "segmentation").split())
        named = [source_of(frame) for frame in header.frames]
    frames = tuple(frame._replace(path=str(header.path)) for frame in named)
    shape = header.count, tags.Rows, tags.Columns
    return Part(name, shape, True, partial(_load, header), dicom_frames=frames)


def _load(header: Header) -> Scan:
    tags, frames, losses = header.tags, header.frames, Losses()
    with leniently(header.path):
        times, levels, geometry, notes = layout_of(frames)
        shape = max(times) + 1, max(levels) + 1, tags.Rows, tags.Columns
        require_memory((max(shape[0] * shape[1], header.count), *shape[2:]), 2)
        organs = tuple(_organ(s) for s in tags.SegmentSequence if s.SegmentNumber)
        highest = max(organ.value for organ in organs)
        data = np.zeros(shape, np.min_scalar_type(highest))
        sources = np.full(shape[:2], None)
        kind = tags.get("SegmentationType")
        half = tags.get("MaximumFractionalValue", 1) / 2
        for frame, *place, pixels in zip(
            frames, times, levels, stored_pixels(header), strict=True
        ):
            sources[*place] = source_of(frame)
            if kind == "LABELMAP":
                data[*place] = pixels
            else:
                losses.paint(data[*place], pixels > half, segment_of(frame) or highest)
    organs = losses.noted_in(organs)
    notes += ("Its fractions are cut at one half.",) * (kind == "FRACTIONAL")
    axes = "T" * (len(data) > 1) + "ZYX"[-geometry.ndim :]
    return Scan.from_stored(
        data.reshape(
            [n for n, axis in zip(shape, "TZYX", strict=True) if axis in axes]
        ),
        axes,
        geometry,
        notes=(*notes, *overlap_notes(organs)),
        organs=organs,
        refers_to=tuple(map(tuple, sources)),
    )


def _organ(segment: Any) -> Organ:
    value, name = int(segment.SegmentNumber), str(segment.get("SegmentLabel") or "")
    color = Organ.numbered(value).color
    if coded := segment.get("RecommendedDisplayCIELabValue"):
        lab = np.array(coded) / 65535 * (100, 255, 255) - (0, 128, 128)
        color = hex_color(*np.rint(255 * lab2rgb(lab)).astype(int).tolist())
    return Organ(value, name, color, terminology=terminology_of(segment))
