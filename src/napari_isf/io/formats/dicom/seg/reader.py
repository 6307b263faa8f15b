"""Reading a DICOM SEG as labels."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from skimage.color import lab2rgb

from .....document.label_map import LabelMap
from .....document.organs import Organ, hex_color
from ....masks.layers import layered
from ....scan import Part, Scan, require_memory
from ....space.dicom_frames import DicomFrame
from ....space.geometry import Geometry
from ..frames import Frame, Header, leniently, values_of
from ..pixels import stored_pixels
from ..space import geometry_of, stack_geometry
from ..volumes import by_height
from .codes import terminology_of

_OFF_GRID = 0.1  # In slices.
_MEASURES, _CONTENT = "PixelMeasuresSequence", "FrameContentSequence"


def part_of(header: Header) -> Part:
    tags = header.tags
    with leniently(header.path):
        name = " ".join(str(tags.get("SeriesDescription") or "segmentation").split())
        named = [source_of(frame) for frame in header.frames]
    frames = tuple(frame._replace(path=str(header.path)) for frame in named)
    shape = header.count, tags.Rows, tags.Columns
    return Part(name, shape, True, partial(_load, header), dicom_frames=frames)


def _load(header: Header) -> Scan:
    tags, frames = header.tags, header.frames
    with leniently(header.path):
        times, levels, geometry, notes = layout_of(frames)
        shape = max(times) + 1, max(levels) + 1, tags.Rows, tags.Columns
        require_memory((max(shape[0] * shape[1], header.count), *shape[2:]), 2)
        organs = tuple(_organ(s) for s in tags.SegmentSequence if s.SegmentNumber)
        highest = max(organ.value for organ in organs)
        stack = [data := np.zeros(shape, np.min_scalar_type(highest))]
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
                _paint(stack, place, pixels > half, segment_of(frame) or highest)
    if kind == "FRACTIONAL":
        notes += ("Its fractions are cut at one half.",)
    axes = "T" * (len(data) > 1) + "ZYX"[-geometry.ndim :]
    kept = [n for n, axis in zip(shape, "TZYX", strict=True) if axis in axes]
    scan, *others = (
        Scan.from_stored(
            level.reshape(kept),
            axes,
            geometry,
            notes=notes,
            organs=organs,
            refers_to=tuple(map(tuple, sources)),
        )
        for level in stack
    )
    if not others:
        return scan
    return layered(scan, (LabelMap.of(one.data) for one in (scan, *others)), organs)


def _paint(
    stack: list[np.ndarray], place: list[int], mask: np.ndarray, value: int
) -> None:
    """Write each voxel to the lowest array in which no other segment has it."""
    for level in stack:
        is_free = mask & ((level[*place] == 0) | (level[*place] == value))
        level[*place][is_free], mask = value, mask & ~is_free
    if mask.any():
        require_memory((len(stack) + 1, *stack[0].shape), stack[0].itemsize)
        stack.append(np.zeros(stack[0].shape, stack[0].dtype))
        stack[-1][*place][mask] = value


def _organ(segment: Any) -> Organ:
    value, name = int(segment.SegmentNumber), str(segment.get("SegmentLabel") or "")
    color = Organ.numbered(value).color
    if coded := segment.get("RecommendedDisplayCIELabValue"):
        lab = np.array(coded) / 65535 * (100, 255, 255) - (0, 128, 128)
        color = hex_color(*np.rint(255 * lab2rgb(lab)).astype(int).tolist())
    return Organ(value, name, color, terminology=terminology_of(segment))


class SegLayout(NamedTuple):
    """The time point and the slice of each frame of a SEG, and their geometry."""

    times: list[int]
    levels: list[int]
    geometry: Geometry
    notes: tuple[str, ...]


def layout_of(frames: list[Frame]) -> SegLayout:
    times = _ranks([f.number("TemporalPositionIndex", _CONTENT) for f in frames])
    if frames[0].position is None:
        levels = _ranks([f.number("InStackPositionNumber", _CONTENT) for f in frames])
        if not any(times + levels):
            times = [source_of(frame).number for frame in frames]
        return SegLayout(times, levels, *geometry_of(frames[:1], any(levels)))
    places = by_height(frames)
    if not any(times):
        found = {frame: time for one in places for frame, time in _repeats(one).items()}
        times = [found[frame] for frame in frames]
    slices = [place[0] for place in places]
    is_whole = len(places) * (max(times) + 1) == _count_of_sources(frames[0])
    steps, notes = _steps(slices, is_whole)
    numbers = np.cumsum([0, *steps]).tolist()
    if numbers[-1] < len(slices):
        geometry, notes = geometry_of(slices, True)
    else:
        span = np.diff([one.position for one in (slices[0], slices[-1])], axis=0)[0]
        geometry = stack_geometry(slices[0], span / numbers[-1], 0)
    level_of = {f: n for place, n in zip(places, numbers, strict=True) for f in place}
    return SegLayout(times, [level_of[frame] for frame in frames], geometry, notes)


def source_of(frame: Frame) -> DicomFrame:
    """The frame that it names, with no id if it names none."""
    items = frame.items("DerivationImageSequence")
    source = ((items and items[0].get("SourceImageSequence")) or [{}])[0]
    number, *_ = values_of(source.get("ReferencedFrameNumber")) or [1]
    uid = source.get("ReferencedSOPInstanceUID") or ""
    return frame.named(str(uid), max(0, int(number) - 1))


def segment_of(frame: Frame) -> int:
    return int(frame.number("ReferencedSegmentNumber", "SegmentIdentificationSequence"))


def _ranks(values: Sequence[float]) -> list[int]:
    return np.unique(values, return_inverse=True)[1].tolist()


def _repeats(place: list[Frame]) -> dict[Frame, int]:
    """Number the time points of frames in one place, by the sources that they name."""
    if len(set(map(segment_of, place))) == len(place):
        return dict.fromkeys(place, 0)
    names = {frame: source_of(frame)[:2] for frame in place}
    order = sorted(dict.fromkeys(names.values()), key=lambda n: n[1])
    return {frame: order.index(name) for frame, name in names.items()}


def _count_of_sources(frame: Frame) -> int:
    sources: Any = frame.header.tags.get("SourceImageSequence") or ()
    return sum(len(values_of(s.get("ReferencedFrameNumber"))) or 1 for s in sources)


def _steps(slices: list[Frame], is_whole: bool) -> tuple[list[int], tuple[str, ...]]:
    """The number of slices from each to the next."""
    first = slices[0]
    assert first.axes is not None
    gaps = np.diff(np.array([frame.position for frame in slices]) @ first.axes[2])
    stated = abs(first.number("SpacingBetweenSlices", _MEASURES))
    if not gaps.size or (is_whole and not stated):
        return [1] * gaps.size, ()
    least = np.median(gaps[gaps < 1.1 * gaps.min()])
    thickness = abs(first.number("SliceThickness", _MEASURES))
    # Slices may overlap or lie apart, but one gap does not show how many it spans.
    guesses = (least, thickness) if gaps.size > 1 else (thickness, least)
    for depth in filter(None, (stated, *guesses)):
        steps = np.rint(gaps / depth)
        if steps.min() < 1 or np.abs(gaps / depth / steps - 1).max() > _OFF_GRID:
            continue
        heights = np.cumsum(gaps) * steps.sum() / gaps.sum()
        if np.abs(heights - np.cumsum(steps)).max() < _OFF_GRID:
            note = f"It gives no spacing of its slices, so {depth:.3g} mm was assumed."
            return steps.astype(int).tolist(), () if stated else (note,)
    return [1] * gaps.size, ()
