"""Finding the frames of a DICOM image that the planes of a SEG name."""

from typing import NamedTuple

import numpy as np

_SAME_PLACE = 0.1  # In millimetres.


class DicomFrame(NamedTuple):
    """One picture of a series. A SEG names it, but knows no path."""

    uid: str
    number: int  # Within its file, from 0.
    position: tuple[float, ...] | None
    path: str = ""


# By time point, and then by stored slice. A SEG's blank planes name no frame.
DicomFrames = tuple[tuple[DicomFrame, ...], ...]
References = tuple[tuple[DicomFrame | None, ...], ...]


def files_of(frames: DicomFrames) -> tuple[str, ...]:
    return tuple(
        dict.fromkeys(frame.path for time_point in frames for frame in time_point)
    )


def places_of(references: References, frames: DicomFrames) -> dict[int, int] | None:
    """Map each plane to its frame, counted through time; None if one is missing."""
    flat = [frame for time_point in frames for frame in time_point]
    by_name = {(frame.uid, frame.number): place for place, frame in enumerate(flat)}
    places = {}
    for plane, named in enumerate(
        one for time_point in references for one in time_point
    ):
        if named is None:
            continue
        place = by_name.get((named.uid, named.number))
        if place is None or _lie_apart(named, flat[place]):
            return None
        places[plane] = place
    is_clear = len(by_name) == len(flat) and len(set(places.values())) == len(places)
    return places if is_clear and places else None


def _lie_apart(one: DicomFrame, other: DicomFrame) -> bool:
    if one.position is None or other.position is None:
        return False
    return bool(np.abs(np.subtract(one.position, other.position)).max() > _SAME_PLACE)
