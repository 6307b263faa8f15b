"""Boxes of voxels, as tuples of slices with plain bounds."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .threads import split

Box = tuple[slice, ...]
_SLAB_VOXELS = 8_000_000


def whole(shape: tuple[int, ...]) -> Box:
    return tuple(slice(0, n) for n in shape)


def shape_of(box: Box) -> tuple[int, ...]:
    return tuple(span.stop - span.start for span in box)


def corner(box: Box) -> tuple[int, ...]:
    return tuple(span.start for span in box)


def box_at(start: Any, shape: Any) -> Box:
    return tuple(slice(int(a), int(a + n)) for a, n in zip(start, shape, strict=True))


def moved(box: Box, offset: Any) -> Box:
    return box_at(np.add(corner(box), offset), shape_of(box))


def size_of(box: Box) -> int:
    return math.prod(shape_of(box))


def contains(box: Box, points: np.ndarray) -> np.ndarray:
    offsets = points - corner(box)
    return ((offsets >= 0) & (offsets < shape_of(box))).all(axis=1)


def overlap(one: Box, other: Box) -> Box | None:
    box = tuple(
        slice(max(a.start, b.start), min(a.stop, b.stop))
        for a, b in zip(one, other, strict=True)
    )
    return box if min(shape_of(box)) > 0 else None


def within(box: Box, outer: Box) -> Box:
    """Return `box` in the indices of an array that holds `outer`."""
    return tuple(
        slice(a.start - b.start, a.stop - b.start)
        for a, b in zip(box, outer, strict=True)
    )


def around(boxes: list[Box]) -> Box:
    return tuple(
        slice(min(s.start for s in spans), max(s.stop for s in spans))
        for spans in zip(*boxes, strict=True)
    )


def widened(box: Box, margins: Any, limits: Box) -> Box:
    """Return a box with a margin on each side, as far as that lies within limits."""
    wide = box_at(np.subtract(corner(box), margins), np.add(shape_of(box), 2 * margins))
    return overlap(wide, limits) or box


def slabs(shape: tuple[int, ...]) -> Iterator[Box]:
    """Cut an image along its longest axis, into parts that take little memory."""
    box, axis = whole(shape), int(np.argmax(shape))
    for span in split(shape[axis], -(-math.prod(shape) // _SLAB_VOXELS)):
        yield (*box[:axis], slice(*span), *box[axis + 1 :])
