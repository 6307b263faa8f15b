"""Writing labels as a DICOM SEG of the series that they were drawn on.

highdicom takes only whole files whose frames have unique positions and the very same
orientation. Many series that we open are not so, so this uses pydicom alone.
"""

import warnings
from itertools import combinations
from pathlib import Path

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

    placed = [(layer, *on_source(layer)) for layer in scan.label_layers]
    segments = sorted(
        (
            segment
            for place, (layer, _, labels) in enumerate(placed)
            for segment in _segments(layer, labels, place)
        ),
        key=lambda segment: segment[0],
    )
    check(len(segments))
    volume, shape = placed[0][1], placed[0][2].shape
    numbers = np.empty((len(placed), *shape), np.min_scalar_type(len(segments)))
    for place, (*_, labels) in enumerate(placed):
        own = {o.value: n for n, (_, at, o) in enumerate(segments, 1) if at == place}
        old, new = np.array([0, *own]), np.array([0, *own.values()])
        for plane in np.ndindex(shape[:2]):
            numbers[place][plane] = new[np.searchsorted(old, labels[plane])]
    overlap = any(
        (numbers[a].astype(bool) & numbers[b].astype(bool)).any()
        for a, b in combinations(range(len(placed)), 2)
    )
    with warnings.catch_warnings(action="ignore"):
        organs, content = (
            [organ for *_, organ in segments],
            scan.made_by.get("content", "labels"),
        )
        seg = header_of(volume.frames[0], organs, content, overlap)
        set_planes(seg, volume, numbers)
        seg.save_as(path, enforce_file_format=True)


def _segments(
    layer: Scan, labels: np.ndarray, place: int
) -> list[tuple[tuple[int, int], int, Organ]]:
    """Return each segment's rank, layer and organ. Objects rank after all organs."""
    named = {organ.value: organ for organ in layer.organs or ()}
    values = np.unique(labels[labels > 0]).tolist()
    if layer.is_objects:
        check(len(values) or 1)
        (row,) = named.values()
        return [((1 + place, o.value), place, o) for o in each_object(row, values)]
    return [
        ((0, v), place, named.get(v) or Organ.numbered(v)) for v in {*values, *named}
    ]
