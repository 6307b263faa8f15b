"""Sorting frames into volumes, by their series and their positions."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...corrections import Correction
from ...space.dicom_frames import DicomFrames
from .frames import Frame, Header, leniently
from .space import pixel_size

_SAME_AXES = 2e-3  # Scanners round cosines to as few as three decimals.
_SAME_HEIGHT = 0.015  # In millimetres.


@dataclass(frozen=True, eq=False)
class Volume:
    """Frames by time point, and then from the lowest slice up."""

    time_points: list[list[Frame]]

    @property
    def frames(self) -> list[Frame]:
        return [frame for time_point in self.time_points for frame in time_point]

    @cached_property
    def named_frames(self) -> DicomFrames:
        with leniently(self.time_points[0][0].header.path):
            return tuple(
                tuple(
                    f.named(f.header.uid, f.index, str(f.header.path)) for f in slices
                )
                for slices in self.time_points
            )

    @property
    def is_slice(self) -> bool:
        return len(self.frames) == 1 and self.frames[0].position is not None

    @property
    def axes(self) -> str:
        """A picture with no place in the patient is flat."""
        slices = self.time_points[0]
        is_solid = len(slices) > 1 or slices[0].position is not None
        return "T" * (len(self.time_points) > 1) + "Z" * is_solid + "YX"

    @property
    def shape(self) -> tuple[int, ...]:
        tags = self.time_points[0][0].header.tags
        sides = len(self.time_points), len(self.time_points[0]), tags.Rows, tags.Columns
        return tuple(n for n, a in zip(sides, "TZYX", strict=True) if a in self.axes)

    @property
    def name(self) -> str:
        first = self.time_points[0][0]
        with leniently(first.header.path):
            echo = first.text("EchoNumbers")
            words = first.text("SeriesDescription")
        return " ".join(f"{words} {echo and f'echo {echo}'}".split())

    @property
    def details(self) -> str:
        first = self.time_points[0][0]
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
    joins = Correction.DICOM_CINE_STACKS.is_enabled
    return _with_loops_joined(volumes) if joins else volumes


def by_height(frames: list[Frame]) -> list[list[Frame]]:
    """Group parallel frames by position, from the lowest up, in stable order."""
    assert frames[0].axes is not None
    heights = np.array([frame.position for frame in frames]) @ frames[0].axes[2]
    order = np.argsort(heights, kind="stable")
    ends = np.flatnonzero(np.diff(heights[order]) > _SAME_HEIGHT) + 1
    return [[frames[i] for i in sorted(part)] for part in np.split(order, ends)]


def _with_loops_joined(volumes: list[Volume]) -> list[Volume]:
    """Join the slices of a cine stack, which some scanners keep in a file each."""
    groups: defaultdict[Any, list[Volume]] = defaultdict(list)
    for volume in volumes:
        first, *others = volume.time_points[0]
        series, *key, _, is_unplaced = _series_of(first)
        is_loop = series and len(volume.time_points) > 1 and not (others or is_unplaced)
        groups[(series, *key, volume.shape) if is_loop else volume].append(volume)
    return [volume for loops in groups.values() for volume in _joined(loops)]


def _joined(loops: list[Volume]) -> list[Volume]:
    starts = {loop.time_points[0][0]: loop for loop in loops}
    first, *others = starts
    with leniently(first.header.path):
        if not (others and all(_are_parallel(first, other) for other in others)):
            return loops
    places = by_height(list(starts))
    if len(places) < len(loops):
        return loops
    slices = (starts[frame].frames for (frame,) in places)
    return [Volume(list(map(list, zip(*slices, strict=True))))]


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
    """Sort frames into volumes or time points, one for each repeat of a position."""
    first = frames[0]
    if first.header.is_cine:
        return [Volume([[frame] for frame in frames])]
    frames.sort(key=lambda frame: (frame.number("InstanceNumber"), frame.index))
    if first.position is None or first.axes is None:
        return [Volume([frames])]
    places = by_height(frames)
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
    if is_timed and len(counts) == 1:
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
        frame.number(
            "NominalPercentageOfCardiacPhase", "CardiacSynchronizationSequence"
        ),
    )
