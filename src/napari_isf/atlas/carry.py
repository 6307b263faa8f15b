"""`carry`: propagating one frame's labels through time, by registration."""

import operator
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from .._utils.threads import Workers
from ..interactive.checks import checked_labels, checked_pixels
from .intensities import IntensityImage
from .registration import Registration, Schedule, register_whole_scan
from .samples import Samples, Warp, blurred
from .segmentation import Voter, edits_of, fuse_organs
from .template import OrganTemplate, Template, template_of

NO_ORGAN = "That frame has no organ to carry. Label one in it first."
_SCHEDULE: Schedule = (20_000, (3, 2)), (70_000, (2, 2))
_DRIFT_BLOCKS = 3  # Of the last step's motion, only the smooth part moves the first.
_MATCHED = 0.6  # An organ this alike is held in place by the anatomy around it.
_CLEAR, _FADED = 0.25, 0.4  # A correlation, and a share of the first frame's.


def carry(
    series: Any,
    labels: Any,
    start: int,
    spacing: Sequence[float] | None = None,
    channel_axis: int | None = None,
) -> Iterator[tuple[int, np.ndarray]]:
    """Follow the organs of one frame through the frames after it.

    Each frame is aligned to the one before and to the first. Correct a frame that has
    gone wrong, and carry on from there. A cell that divides keeps one number. The
    label of an object that no longer stands out from its surroundings ends.

    Parameters
    ----------
    series : array, shape (time, [planes,] rows, columns), with an optional channel axis
        Of a lazy array, one frame is read at a time.
    labels : array of int, with a frame's spatial shape
        The organs of frame `start`, at most 300; 0 elsewhere.
    start : int
        The index of that frame.
    spacing : sequence of float, optional
        The voxel size along each spatial axis.
    channel_axis : int, optional
        The axis of `series` that holds colours or channels.

    Yields
    ------
    frame : int
        Each index after `start`, in order.
    labels : ndarray
        The organs in that frame.

    Examples
    --------
    >>> frames, rows, columns = np.indices((3, 50, 70))
    >>> discs = np.hypot(rows - 25, columns - 25 - 4 * frames) < 12
    >>> [(t, int(found[25].argmax())) for t, found in carry(discs, discs[0], 0)]
    [(1, 18), (2, 22)]
    """
    series = series if hasattr(series, "shape") else np.asarray(series)
    count, ndim = (*series.shape, 0)[0], len(series.shape)
    if not 0 <= (start := operator.index(start)) < count:
        raise ValueError(
            f"start must be a frame from 0 to {count - 1}, not {start}. Time is the "
            "first axis of the series."
        )
    if channel_axis is not None:
        if not 0 < abs(channel_axis) < ndim:
            raise ValueError(
                f"channel_axis={channel_axis} must be an axis after the first, which "
                "is time. Use None for a grey series."
            )
        channel_axis = channel_axis % ndim - 1

    def frame(index: int) -> IntensityImage:
        return IntensityImage(
            checked_pixels(series[index], spacing, channel_axis, None)
        )

    first, later = frame(start), range(start + 1, count)
    grid = first.pixels.grid
    given = checked_labels(labels, grid).reshape(grid.image_shape)
    if not given.any():
        raise ValueError(NO_ORGAN)
    found = carried(first, given, map(frame, later), Workers())
    return zip(later, map(np.copy, found), strict=True)


def carried(
    first: IntensityImage,
    labels: np.ndarray,
    frames: Iterable[IntensityImage],
    workers: Workers,
) -> Iterator[np.ndarray]:
    """The labels in each further frame.

    The frame before tells where an organ has gone, and the first keeps its shape from
    drifting. Both vote.
    """
    given = before = template_of(first, labels)
    first_contrasts = (
        {v: _contrasts(o) for v, o in given.organs.items()} if given else {}
    )
    dtype = np.promote_types(np.uint16, labels.dtype)
    for frame in frames:
        organs, similarity = np.zeros(frame.grid.shape, dtype), {}
        if given and before:
            fused_organs = fuse_organs(
                frame, _voters(frame, given, before, workers), workers
            )
            similarity = {
                value: fused.similarity for value, fused in fused_organs.items()
            }
            for edit in edits_of(frame, fused_organs, workers):
                np.copyto(organs[edit.box], edit.organ, where=edit.mask_in(edit.box))
        organs = organs.reshape(labels.shape)
        before = template_of(frame, organs)
        gone = [
            value
            for value, organ in (before.organs if before else {}).items()
            if similarity[value] < _MATCHED
            and _has_faded(first_contrasts[value], organ)
        ]
        if gone:
            organs[np.isin(organs, gone)] = 0
            before = template_of(frame, organs)
        yield organs


def _contrasts(organ: OrganTemplate) -> np.ndarray:
    """How well a mask correlates with the grey around it, and with its roughness."""
    intensities = organ.intensities.values
    is_near = organ.weight_map.at(organ.intensities.grid.points) > 0.3
    roughness = blurred(np.abs(intensities - blurred(intensities, 2)), 2)
    mask, *appearances = (
        values[is_near] - values[is_near].mean()
        for values in (organ.mask.values, intensities, roughness)
    )
    norms = np.linalg.norm(mask) * np.linalg.norm(appearances, axis=1)
    return appearances @ mask / (norms + 1e-3)


def _has_faded(first: np.ndarray, organ: OrganTemplate) -> bool:
    """Whether an object has lost all that made it stand out in the first frame."""
    is_clear = np.abs(first) >= max(_CLEAR, 0.6 * np.abs(first).max())
    then, now = np.abs(first[is_clear]), (_contrasts(organ) * np.sign(first))[is_clear]
    is_lost = (now < _FADED * then) & (then - now > _CLEAR)
    return bool(is_clear.any() and is_lost.all())


def _voters(
    frame: IntensityImage, given: Template, before: Template, workers: Workers
) -> dict[int, list[Voter]]:
    still = Registration(1, before, Warp(np.eye(3), np.zeros(3)))
    warp = register_whole_scan(frame.overview, _SCHEDULE, workers, still).warp
    assert warp.displacements is not None
    drift = Samples(
        warp.displacements.grid, blurred(warp.displacements.values, _DRIFT_BLOCKS)
    )
    voters = {value: [Voter(organ, warp, 1)] for value, organ in before.organs.items()}
    for value in voters if given is not before else ():
        first, last = given.organs[value], before.organs[value]
        way = first.inside.mean(axis=0) - last.inside.mean(axis=0)
        voters[value].append(Voter(first, Warp(np.eye(3), way, drift), 1))
    return voters
