"""A DICOM file's header, and what it says of each of its frames."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom import uid
from pydicom.multival import MultiValue

from ...errors import Refusal, check_claim, reading
from ...space.dicom_frames import DicomFrame

DIRECTORY = uid.MediaStorageDirectoryStorage.name
LABEL_MAP = "1.2.840.10008.5.1.4.1.1.66.7"
_SEGMENTATIONS = (uid.SegmentationStorage, LABEL_MAP)
_FRAME_TIMES = (0x00181063, 0x00181065)
_OVERLAYS = range(0x60003000, 0x60203000, 0x20000)


@contextmanager
def leniently(path: Path) -> Iterator[None]:
    """Read DICOM without pydicom's warnings, as most scanners break the standard."""
    with reading(path, "DICOM"), warnings.catch_warnings(action="ignore"):
        yield


def values_of(value: Any) -> list[Any]:
    if value is None or value == "":
        return []
    return list(value) if isinstance(value, MultiValue | list) else [value]


@dataclass(frozen=True, eq=False)
class Header:
    """One file, without its pixels."""

    path: Path
    tags: pydicom.Dataset
    has_pixels: bool
    count: int

    @cached_property
    def sop_class(self) -> str:
        meta = self.tags.file_meta
        return self.tags.get("SOPClassUID") or meta.get("MediaStorageSOPClassUID") or ""

    @property
    def kind(self) -> str:
        name = getattr(self.sop_class, "name", "")
        return name if name != self.sop_class else "an object with no pixels"

    @property
    def is_segmentation(self) -> bool:
        return self.sop_class in _SEGMENTATIONS

    @property
    def is_mosaic(self) -> bool:
        return "MOSAIC" in values_of(self.tags.get("ImageType"))

    @property
    def is_cine(self) -> bool:
        steps = values_of(self.tags.get("FrameIncrementPointer"))
        is_timed = any(tag in self.tags for tag in _FRAME_TIMES) and not steps
        return self.count > 1 and (is_timed or any(s in _FRAME_TIMES for s in steps))

    @property
    def uid(self) -> str:
        meta = self.tags.file_meta
        return str(
            self.tags.get("SOPInstanceUID")
            or meta.get("MediaStorageSOPInstanceUID")
            or ""
        )

    @property
    def has_overlay(self) -> bool:
        return any(tag in self.tags for tag in _OVERLAYS)

    @property
    def frames(self) -> list["Frame"]:
        return [Frame(self, index) for index in range(self.count)]


def read_header(path: Path) -> Header:
    with leniently(path), path.open("rb") as file:
        tags = pydicom.dcmread(file, stop_before_pixels=True, force=True)
        syntax = tags.file_meta.get("TransferSyntaxUID")
        goes_on = bool(file.read(1)) or syntax == uid.DeflatedExplicitVRLittleEndian
        header = Header(
            path,
            tags,
            goes_on and bool(tags.get("Rows")),
            max(1, int(tags.get("NumberOfFrames") or 1)),
        )
        check_claim(header.count, path)
        if not header.has_pixels and not header.sop_class:
            raise ValueError("no DICOM header")
        if tags.get("BitsAllocated") and not header.has_pixels:
            raise Refusal(
                "its pixels are missing, so it may be cut short. Copy it again."
            )
        return header


@dataclass(frozen=True, eq=False)
class Frame:
    """One picture in a file."""

    header: Header
    index: int

    def items(self, group: str) -> list[Any]:
        """Return a functional group's items: the frame's own, then the shared."""
        tags = self.header.tags
        return [
            item
            for groups, index in (
                (tags.get("PerFrameFunctionalGroupsSequence"), self.index),
                (tags.get("SharedFunctionalGroupsSequence"), 0),
            )
            if group and groups and index < len(groups)
            for item in groups[index].get(group) or ()
        ]

    def get(self, keyword: str, group: str = "") -> Any:
        """Return a tag's value from a functional group or else from the file's tags."""
        tags = self.header.tags
        detectors = tags.get("DetectorInformationSequence") or ()
        places = [*self.items(group), tags, *detectors]
        found = (place.get(keyword) for place in places)
        return next((value for value in found if values_of(value)), None)

    def numbers(self, keyword: str, group: str = "", count: int = 1) -> Any:
        """Return a tag's first `count` numbers, or None if too few are finite."""
        try:
            found = np.array(values_of(self.get(keyword, group))[:count], float)
        except (ValueError, TypeError):
            return None
        return found if len(found) == count and np.isfinite(found).all() else None

    def number(self, keyword: str, group: str = "", default: float = 0) -> float:
        found = self.numbers(keyword, group)
        return default if found is None else float(found[0])

    def text(self, keyword: str, group: str = "") -> str:
        return " ".join(map(str, values_of(self.get(keyword, group))))

    @cached_property
    def axes(self) -> np.ndarray | None:
        """The unit vectors along its rows, down its columns, and out of it, in LPS."""
        cosines = self.numbers("ImageOrientationPatient", "PlaneOrientationSequence", 6)
        if (
            cosines is None
            or np.linalg.norm(normal := np.cross(*cosines.reshape(2, 3))) < 0.5
        ):
            return None
        axes = np.array([cosines[:3], np.cross(normal, cosines[:3]), normal])
        return axes / np.linalg.norm(axes, axis=1, keepdims=True)

    @cached_property
    def position(self) -> np.ndarray | None:
        """The position of its first pixel. It is None without an orientation."""
        start = self.numbers("ImagePositionPatient", "PlanePositionSequence", 3)
        tags = self.header.tags
        if start is None or self.axes is None:
            return None
        if "PerFrameFunctionalGroupsSequence" in tags or self.header.is_cine:
            return start
        if offsets := values_of(tags.get("GridFrameOffsetVector")):  # A dose.
            return start + self.axes[2] * (offsets[self.index] - offsets[0])
        if self.header.count > 1 and not self.depth:
            return None
        return start + self.axes[2] * self.index * self.depth

    def named(self, uid: str, number: int, path: str = "") -> DicomFrame:
        """Some frame that lies where this one does."""
        place = None if self.position is None else tuple(self.position.tolist())
        return DicomFrame(uid, number, place, path)

    @property
    def depth(self) -> float:
        """The step to the next slice as its tags give it, or 0."""
        keywords = "SpacingBetweenSlices", "SliceThickness"
        steps = (self.number(keyword, "PixelMeasuresSequence") for keyword in keywords)
        return next(filter(None, steps), 0)
