"""Writing labels as a DICOM SEG of the series that they were drawn on.

highdicom takes only whole files whose frames have unique positions and the very same
orientation. Many series that we open are not so, so this uses pydicom alone.
"""

import warnings
from pathlib import Path

import numpy as np

from .....document.organs import Organ
from ....errors import Refusal
from ....scan import Scan

_MOST_SEGMENTS = 65535


def notes(scan: Scan) -> list[str]:
    values = [organ.value for organ in scan.organs or ()]
    if values == list(range(1, len(values) + 1)):
        return []
    return ["DICOM SEG numbers its segments from 1 with no gaps, so ours are changed."]


def check(count: int, has_iterations: bool = False) -> None:
    """Refuse what is known to be impossible, with no file read."""
    if has_iterations:
        raise Refusal("DICOM SEG has no axis for iterations. Use .nii.gz or .ome.tif.")
    if not 0 < count <= _MOST_SEGMENTS:
        raise Refusal(f"DICOM SEG holds 1 to {_MOST_SEGMENTS} labels. Use .nii.gz.")


def write(path: Path, scan: Scan) -> None:
    from .header import header_of  # pydicom is slow to import.
    from .planes import set_planes
    from .source import on_source

    volume, labels = on_source(scan)
    named = {organ.value: organ for organ in scan.organs or ()}
    values = np.union1d(np.unique(labels), [0, *named]).astype(int)
    organs = [named.get(v) or Organ.numbered(v) for v in values[1:].tolist()]
    check(len(organs))
    numbers = np.empty(labels.shape, np.min_scalar_type(len(organs)))
    for place in np.ndindex(labels.shape[:2]):
        numbers[place] = np.searchsorted(values, labels[place])
    with warnings.catch_warnings(action="ignore"):
        seg = header_of(volume.frames[0], organs, scan.made_by.get("content", "labels"))
        set_planes(seg, volume, numbers)
        seg.save_as(path, enforce_file_format=True)
