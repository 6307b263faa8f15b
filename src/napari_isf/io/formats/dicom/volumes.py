"""Sorting frames into volumes, by their series and their positions."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from .frames import Frame, Header, leniently
from .space import pixel_size

_SAME_AXES = 2e-3  # Scanners round cosines to as few as three decimals.
_SAME_HEIGHT = 0.015  # In millimetres.


@dataclass(frozen=True, eq=False)
class Volume:
    """Frames by time point, and then from the lowest slice up."""

    moments: list[list[Frame]]

    @property
    def frames(self) -> list[Frame]:
        return [frame for moment in self.moments for frame in moment]

    @property
    def is_slice(self) -> bool:
        return len(self.frames) == 1 and self.frames[0].position is not None

    @property
    def axes(self) -> str:
        """A picture with no place in the patient is flat."""
        slices = self.moments[0]
        is_solid = len(slices) > 1 or slices[0].position is not None
        return "T" * (len(self.moments) > 1) + "Z" * is_solid + "YX"

    @property
    def shape(self) -> tuple[int, ...]:
        tags = self.moments[0][0].header.tags
        sides = len(self.moments), len(self.moments[0]), tags.Rows, tags.Columns
        return tuple(n for n, a in zip(sides, "TZYX", strict=True) if a in self.axes)

    @property
    def name(self) -> str:
        first = self.moments[0][0]
        with leniently(first.header.path):
            echo = first.text("EchoNumbers")
            words = first.text("SeriesDescription")
        return " ".join(f"{words} {echo and f'echo {echo}'}".split())

    @property
    def details(self) -> str:
        first = self.moments[0][0]
        with leniently(first.header.path):
            number, date = first.text("SeriesNumber"), first.text("StudyDate")
            day = date and f"{date[:4]}-{date[4:6]}-{date[6:]}"
            words = first.text("Modality"), number and f"series {number}", day
        return ", ".join(filter(None, words))


def volumes_of(headers: list[Header]) -> list[Volume]:
    series: defaultdict[Any, list[list[Frame]]] = defaultdict(list)
    for header in headers:
        with leniently(header.path):
            for frame in header.frames:
                stacks = series[_series_of(frame)]
                stack = next((s for s in stacks if _are_parallel(s[0], frame)), None)
                if stack is None:
                    stacks.append(stack := [])
                stack.append(frame)
    volumes = []
    for stack in (stack for stacks in series.values() for stack in stacks):
        with leniently(stack[0].header.path):
            volumes += _split(stack)
    return volumes


def _series_of(frame: Frame) -> tuple[Any, ...]:
    header = frame.header
    keywords = "SeriesInstanceUID SeriesNumber EchoNumbers Rows Columns SamplesPerPixel"
    key = tuple(str(header.tags.get(keyword) or "") for keyword in keywords.split())
    # With no series id, only the folder tells two series apart.
    home = header.path if header.count > 1 else None if key[0] else header.path.parent
    return (*key, home, frame.position is None)


def _are_parallel(one: Frame, other: Frame) -> bool:
    sides, other_sides = pixel_size(one).sides, pixel_size(other).sides
    if np.abs(np.divide(sides, other_sides) - 1).max() > _SAME_AXES:
        return False
    if one.axes is None or other.axes is None:
        return one.axes is other.axes
    return bool(np.abs(one.axes - other.axes).max() < _SAME_AXES)


def _split(frames: list[Frame]) -> list[Volume]:
    """Where positions repeat, each repeat is a further volume or time point."""
    first = frames[0]
    if first.header.is_cine:
        return [Volume([[frame] for frame in frames])]
    frames.sort(key=lambda frame: (frame.number("InstanceNumber"), frame.index))
    if first.position is None or first.axes is None:
        return [Volume([frames])]
    heights = np.array([frame.position for frame in frames]) @ first.axes[2]
    order = np.argsort(heights, kind="stable")
    ends = np.flatnonzero(np.diff(heights[order]) > _SAME_HEIGHT) + 1
    places = [[frames[i] for i in sorted(part)] for part in np.split(order, ends)]
    if len(places) == len(frames):
        return [Volume([[frame for (frame,) in places]])]
    contrasts: defaultdict[Any, list[list[Frame]]] = defaultdict(list)
    for place in places:
        alike = defaultdict(list)
        for frame in sorted(place, key=_time):
            alike[_contrast(frame)].append(frame)
        for contrast, repeats in alike.items():
            contrasts[contrast].append(repeats)
    return [volume for same in contrasts.values() for volume in _repeats(same)]


def _repeats(places: list[list[Frame]]) -> list[Volume]:
    counts = set(map(len, places))
    repeats = [
        [place[number] for place in places if number < len(place)]
        for number in range(max(counts))
    ]
    is_timed = len({_time(frame) for frame in places[0]}) == len(repeats)
    is_one_loop = len(places) == 1 or places[0][0].header.count > 1
    if is_timed and is_one_loop and len(counts) == 1:
        return [Volume(repeats)]
    return [Volume([repeat]) for repeat in repeats]


def _contrast(frame: Frame) -> tuple[Any, ...]:
    """What sets frames at one place apart, other than time."""
    return (
        frame.number("EffectiveEchoTime", "MREchoSequence"),
        frame.text("ComplexImageComponent", "MRImageFrameTypeSequence"),
        frame.text("StackID", "FrameContentSequence"),
    )


def _time(frame: Frame) -> tuple[float, ...]:
    return (
        frame.number("TemporalPositionIndex", "FrameContentSequence"),
        frame.number("TemporalPositionIdentifier"),
        frame.number(
            "NominalCardiacTriggerDelayTime", "CardiacSynchronizationSequence"
        ),
        frame.number("TriggerTime"),
    )
