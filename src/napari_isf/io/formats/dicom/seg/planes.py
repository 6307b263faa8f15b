"""A SEG's frames as they are written: their pixels, places and references."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from pydicom import Dataset
from pydicom.datadict import dictionary_description
from pydicom.tag import Tag
from pydicom.uid import generate_uid

from ....._utils import memory
from ..frames import Frame, Header
from ..space import are_even, pixel_size
from ..volumes import Volume
from .codes import code, decimals, item

_Plane = tuple[int, int, int]  # A segment (0 for all of them), a time point, a slice.
_SEGMENT = "ReferencedSegmentNumber", "SegmentIdentificationSequence"
_TIME = "TemporalPositionIndex", "FrameContentSequence"
_POSITION = "ImagePositionPatient", "PlanePositionSequence"
_SLICE = "InStackPositionNumber", "FrameContentSequence"


def set_planes(seg: Dataset, volume: Volume, layers: np.ndarray) -> None:
    """Write a SEG's frames from segment numbers, by layer, time point and slice."""
    labels = np.moveaxis(layers, 0, 2)
    first, is_binary = volume.frames[0], seg.SegmentationType == "BINARY"
    is_placed = first.position is not None and pixel_size(first).unit is not None
    dimensions = [_SEGMENT] if is_binary else []
    if len(labels) > 1:
        dimensions.append(_TIME)
    dimensions.append(_POSITION if is_placed else _SLICE)
    planes = sorted(_planes(labels, is_binary))
    names = {frame.header: _name_of(frame.header) for frame in volume.frames}
    _set_sources(seg, volume, names)
    _set_dimensions(seg, dimensions)
    if is_placed:
        tags = first.header.tags
        seg.FrameOfReferenceUID = tags.get("FrameOfReferenceUID") or generate_uid(None)
        seg.PositionReferenceIndicator = tags.get("PositionReferenceIndicator")
    else:
        seg.PatientOrientation = None
    seg.SharedFunctionalGroupsSequence = _shared(volume.time_points[0], is_placed)
    seg.PerFrameFunctionalGroupsSequence = [
        _groups(plane, volume, names, dimensions) for plane in planes
    ]
    seg.NumberOfFrames, (seg.Rows, seg.Columns) = len(planes), labels.shape[3:]
    seg.PixelData = (
        _bits(labels, planes)
        if is_binary
        else layers.max(axis=0).astype("<u2").tobytes()
    )
    seg["PixelData"].VR = "OB" if is_binary else "OW"


def _planes(labels: np.ndarray, is_binary: bool) -> Iterator[_Plane]:
    """Yield a plane for each source frame, so that the SEG shows its grid."""
    for time, level in np.ndindex(labels.shape[:2]):
        if not is_binary:
            yield 0, time, level
            continue
        present = np.flatnonzero(np.bincount(labels[time, level].ravel())[1:]) + 1
        yield from ((number, time, level) for number in present.tolist() or [1])


def _bits(labels: np.ndarray, planes: list[_Plane]) -> bytes:
    """Pack binary frames with no padding between them. Eight end on a whole byte."""
    memory.require(
        len(planes) * labels[0, 0, 0].size // 4, "This SEG", "Use .seg.nrrd."
    )
    masks = ((labels[time, level] == n).any(axis=0) for n, time, level in planes)
    groups = iter(lambda: list(islice(masks, 8)), [])
    packed = b"".join(np.packbits(g, bitorder="little").tobytes() for g in groups)
    return packed + bytes(len(packed) % 2)


def _name_of(header: Header) -> dict[str, str]:
    """Return the UIDs that refer to a file, making any that are missing."""
    return {
        "ReferencedSOPClassUID": header.sop_class or generate_uid(None),
        "ReferencedSOPInstanceUID": header.uid or generate_uid(None),
    }


def _reference(names: dict[Header, Any], frames: list[Frame], **more: Any) -> Dataset:
    """Build a reference to some frames of one file."""
    (one,) = item(**names[frames[0].header], **more)
    if frames[0].header.count > 1:
        one.ReferencedFrameNumber = sorted(frame.index + 1 for frame in frames)
    return one


def _set_sources(seg: Dataset, volume: Volume, names: dict[Header, Any]) -> None:
    used: dict[Header, list[Frame]] = {header: [] for header in names}
    for frame in volume.frames:
        used[frame.header].append(frame)
    seg.SourceImageSequence = [_reference(names, frames) for frames in used.values()]
    series = volume.frames[0].header.tags.get("SeriesInstanceUID")
    seg.ReferencedSeriesSequence = item(
        SeriesInstanceUID=series or generate_uid(None),
        ReferencedInstanceSequence=[item(**name)[0] for name in names.values()],
    )


def _set_dimensions(seg: Dataset, dimensions: list[tuple[str, str]]) -> None:
    organization = {"DimensionOrganizationUID": generate_uid(None)}
    seg.DimensionOrganizationSequence = item(**organization)
    seg.DimensionIndexSequence = [
        item(
            **organization,
            DimensionIndexPointer=Tag(keyword),
            FunctionalGroupPointer=Tag(group),
            DimensionDescriptionLabel=dictionary_description(keyword),
        )[0]
        for keyword, group in dimensions
    ]


def _shared(slices: list[Frame], is_placed: bool) -> list[Dataset]:
    first, groups = slices[0], item()
    sides, unit, _ = pixel_size(first)
    if unit is None:
        return groups
    (measures,) = groups[0].PixelMeasuresSequence = item(PixelSpacing=decimals(sides))
    spacing = abs(first.depth)
    if is_placed and first.axes is not None:
        cosines = decimals(first.axes[:2].ravel())
        groups[0].PlaneOrientationSequence = item(ImageOrientationPatient=cosines)
        gaps = np.diff(np.array([frame.position for frame in slices]) @ first.axes[2])
        spacing = gaps.mean() if gaps.size else spacing or 1
        if not gaps.size or are_even(gaps):
            measures.SpacingBetweenSlices = decimals([spacing])
    if thickness := first.number("SliceThickness", "PixelMeasuresSequence") or spacing:
        measures.SliceThickness = decimals([abs(thickness)])
    return groups


def _groups(
    plane: _Plane,
    volume: Volume,
    names: dict[Header, Any],
    dimensions: list[tuple[str, str]],
) -> Dataset:
    number, time, level = plane
    frame = volume.time_points[time][level]
    purpose = code("DCM", "121322", "Source image for image processing operation")
    source = _reference(
        names,
        [frame],
        SpatialLocationsPreserved="YES",
        PurposeOfReferenceCodeSequence=purpose,
    )
    indices = {_SEGMENT: number, _TIME: time + 1}
    (content,) = item(
        DimensionIndexValues=[indices.get(one, level + 1) for one in dimensions],
        StackID="1",
        InStackPositionNumber=level + 1,
    )
    (groups,) = item(
        FrameContentSequence=[content],
        DerivationImageSequence=item(
            SourceImageSequence=[source],
            DerivationCodeSequence=code("DCM", "113076", "Segmentation"),
        ),
    )
    if _TIME in dimensions:
        content.TemporalPositionIndex = time + 1
    if _SEGMENT in dimensions:
        groups.SegmentIdentificationSequence = item(ReferencedSegmentNumber=number)
    if _POSITION in dimensions and frame.position is not None:
        place = decimals(frame.position)
        groups.PlanePositionSequence = item(ImagePositionPatient=place)
    return groups
