"""Grid sampling, with exactly the count asked for."""

import math
from collections.abc import Callable

import numpy as np

from ...._utils.boxes import Box, shape_of, size_of
from ...._utils.threads import Workers
from ...forest.voxels import MAX_LABELS
from ...image.features import Features
from ...image.lattice import Lattice

_MAX_TRIES = 2_000_000
_FINER, _FEWEST_VOXELS = 12, 4
_FINE_COUNT, _FINE_VOXELS = 60_000, 64  # Even a few regions need fine borders.


def grid_seeds(features: Features, count: int, workers: Workers) -> np.ndarray:
    box = bounding_box(features)
    return fit_to_mask(features, count, box, lambda n: grid(features.lattice, box, n))


def fine_seeds(features: Features, count: int, workers: Workers) -> np.ndarray:
    """A much finer grid, whose trees are to be merged."""
    many = max(_FINER * count, min(_FINE_COUNT, features.count // _FINE_VOXELS))
    many = min(many, features.count // _FEWEST_VOXELS, MAX_LABELS // 2)
    return grid_seeds(features, max(count, many), workers)


def bounding_box(features: Features) -> Box:
    if features.inside is None:
        return tuple(slice(0, n) for n in features.lattice.shape)
    used = [
        np.flatnonzero(features.inside.any(axis=others))
        for others in ((1, 2), (0, 2), (0, 1))
    ]
    return tuple(slice(int(planes[0]), int(planes[-1]) + 1) for planes in used)


def grid(lattice: Lattice, box: Box, count: int) -> np.ndarray:
    """Share the points among planes, and those of a plane among its rows."""
    shape = shape_of(box)
    extents = lattice.spacing * shape
    sub = Lattice(shape, tuple(lattice.spacing))
    unit = float(
        lattice.spacing[np.array(shape) > 1].min(initial=lattice.spacing.max())
    )
    wanted = np.clip(extents / (sub.step(count) * unit), 1, shape)
    counts = np.array([count])
    points = np.empty((1, 0), int)
    for axis, length in enumerate(shape):
        open_axes = max(1, int(np.count_nonzero(wanted[axis:] > 1)))
        correction = (counts / wanted[axis:].prod()) ** (1 / open_axes)
        fewest = -(-counts // math.prod(shape[axis + 1 :]))
        parts = np.rint(wanted[axis] * correction).astype(int)
        parts = parts.clip(fewest, np.minimum(counts, length))
        owner = np.repeat(np.arange(parts.size), parts)
        index = np.arange(owner.size) - (np.cumsum(parts) - parts)[owner]
        counts, parts = counts[owner], parts[owner]
        first, last = counts * index // parts, counts * (index + 1) // parts
        # A part is as thick as its share, unless parts might then collide.
        centres = np.where(
            2 * parts <= length,
            (first + last) * length // (2 * counts),
            (2 * index + 1) * length // (2 * parts),
        )
        points = np.column_stack([points[owner], centres + box[axis].start])
        counts = last - first
    return points


def fit_to_mask(
    features: Features, count: int, box: Box, sample: Callable[[int], np.ndarray]
) -> np.ndarray:
    """Sample the box ever more densely, until `count` points lie in the mask."""
    if features.inside is None:
        return sample(count)
    room = size_of(box)
    asked = min(room, math.ceil(count * room / features.count))
    while asked <= max(_MAX_TRIES, features.count):
        points = sample(asked)
        points = points[features.inside[tuple(points.T)]]
        if len(points) >= count:
            return points[evenly(len(points), count)]
        shortfall = min(2, count / max(1, len(points)))
        asked = min(room, math.ceil(asked * shortfall * 1.01))
    # A mask this sparse is cheaper to list than to hit.
    return np.argwhere(features.inside)[evenly(features.count, count)]


def evenly(total: int, count: int) -> np.ndarray:
    """Return `count` indices, spread evenly over range(total)."""
    return (2 * np.arange(count) + 1) * total // max(1, 2 * count)
