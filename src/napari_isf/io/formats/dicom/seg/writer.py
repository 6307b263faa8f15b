"""Writing labels as a DICOM SEG of the series that they were drawn on.

highdicom takes only whole files whose frames have unique positions and the very same
orientation. Many series that we open are not so, so this uses pydicom alone.
"""

import warnings
from collections.abc import Iterator
from itertools import chain, combinations, count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .....document.organs import Organ, each_object
from ....errors import Refusal
from ....scan import Scan

_MOST_SEGMENTS = 65535


def notes(scan: Scan) -> list[str]:
    if any(organ.is_objects for organ in scan.organs or ()):
        return ["In DICOM SEG, each object is a segment, with its number in its name."]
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

    layers = scan.label_layers
    volumes, labels = zip(*map(on_source, layers), strict=True)
    segments = sorted(chain(*map(_segments, count(), layers, labels)))
    check(len(segments))
    numbers = np.empty(
        (len(layers), *labels[0].shape), np.min_scalar_type(len(segments))
    )
    for layer, own in enumerate(labels):
        table = {s.value: n for n, s in enumerate(segments, 1) if s.layer == layer}
        old, new = np.array([0, *table]), np.array([0, *table.values()])
        for plane in np.ndindex(own.shape[:2]):
            numbers[layer][plane] = new[np.searchsorted(old, own[plane])]
    overlap = any(np.logical_and(*pair).any() for pair in combinations(numbers, 2))
    organs, content = [s.organ for s in segments], scan.made_by.get("content", "labels")
    with warnings.catch_warnings(action="ignore"):
        seg = header_of(volumes[0].frames[0], organs, content, overlap)
        set_planes(seg, volumes[0], numbers)
        seg.save_as(path, enforce_file_format=True)


class _Segment(NamedTuple):
    """Segments sort by value, but objects come after all organs, layer by layer."""

    group: int
    value: int
    layer: int
    organ: Organ


def _segments(layer: int, scan: Scan, labels: np.ndarray) -> Iterator[_Segment]:
    named = {organ.value: organ for organ in scan.organs or ()}
    values = np.unique(labels[labels > 0]).tolist()
    if scan.is_objects:
        check(len(values) or 1)
        (row,) = named.values()
        return (
            _Segment(1 + layer, o.value, layer, o) for o in each_object(row, values)
        )
    organs = (named.get(v) or Organ.numbered(v) for v in {*values, *named})
    return (_Segment(0, organ.value, layer, organ) for organ in organs)
