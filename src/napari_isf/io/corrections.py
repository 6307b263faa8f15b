"""The named steps by which reading changes what a file stores.

Saved work and block jobs know their image by a checksum of its voxels. So they list
the corrections that were enabled, and read the image with those alone ever after. A
change to the voxels that a reader returns must be a new member of `Correction`.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from enum import StrEnum, auto


class Correction(StrEnum):
    """One step of reading. The names are stored in files, so they never change."""

    IMAGEJ_CALIBRATION = auto()
    PALETTE_LABELS = auto()
    INTEGER_LABELS = auto()  # Labels that were stored as floats.
    DICOM_VALUE_MAPPING = auto()
    DICOM_CINE_STACKS = auto()  # One volume from a loop for each slice.
    TIFF_PICTURES = auto()  # CMYK, the orientation tag, and a screen's resolution.
    COLOR_LABELS = auto()
    JPEG_LABELS = auto()
    SEGMENT_LAYERS = auto()  # Overlapping segments lie along a first axis.

    @property
    def is_enabled(self) -> bool:
        return self in _enabled.get()


Corrections = Sequence[str]
ALL: Corrections = tuple(correction.value for correction in Correction)
_enabled = ContextVar("corrections", default=ALL)


@contextmanager
def only(corrections: Corrections) -> Iterator[None]:
    """Disable all other corrections, for what this thread reads meanwhile."""
    token = _enabled.set(corrections)
    try:
        yield
    finally:
        _enabled.reset(token)
