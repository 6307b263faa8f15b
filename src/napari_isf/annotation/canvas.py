"""The voxels that hold the organs. They cost memory only where something is written."""

import math
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from scipy import ndimage

from ..support.boxes import (
    Box,
    around,
    corner,
    moved,
    overlap,
    shape_of,
    size_of,
    whole,
    within,
)

_BLOCK = 128
DENSE_VOXELS = 1 << 28  # The most that napari is given to slice and to draw in 3D.


class Canvas:
    """A large one is kept compressed, and only a part of it, the `view`, is shown."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self._written: set[tuple[int, ...]] = set()
        self.array: Any
        if math.prod(shape) <= DENSE_VOXELS:
            self.array = self.view = np.zeros(shape, np.uint16)
        else:
            import zarr  # Slow to import, and seldom used.

            chunks = tuple(min(n, _BLOCK) for n in shape)
            self.array = zarr.create_array(
                {}, shape=shape, chunks=chunks, dtype="uint16"
            )
            self.view = np.zeros((1,) * len(shape), np.uint16)
        self.view_box = whole(self.view.shape)

    @property
    def shows_all(self) -> bool:
        for box in self.written_boxes():
            if (shared := overlap(box, self.view_box)) != box:
                shown = np.count_nonzero(self.array[shared]) if shared else 0
                if np.count_nonzero(self.array[box]) > shown:
                    return False
        return True

    def look_at(self, box: Box) -> bool:
        """Bring a box into view, and all that is written if it fits. True if moved."""
        if overlap(box, self.view_box) == box:
            return False
        both = around([box, *self.written_boxes()])
        self.view_box = both if size_of(both) <= DENSE_VOXELS else box
        self.view = np.zeros(shape_of(self.view_box), np.uint16)
        for written in self.written_boxes():
            if shared := overlap(written, self.view_box):
                self.view[within(shared, self.view_box)] = self.array[shared]
        return True

    def write(self, box: Box, mask: np.ndarray, values: Any) -> None:
        block = self.array[box]
        block[mask] = values
        if self.array is self.view:
            return
        self.array[box] = block
        if shared := overlap(box, self.view_box):
            self.view[within(shared, self.view_box)] = block[within(shared, box)]
        # A new set, as a save in the background may be reading the old one.
        self._written = self._written.union(_blocks_in(box))

    def box_of(self, organ: int, limits: Box) -> Box | None:
        """The smallest box that holds an organ's voxels within some limits."""
        found = []
        for written in self.written_boxes():
            if (box := overlap(written, limits)) and (
                mask := self.array[box] == organ
            ).any():
                (inner,) = ndimage.find_objects(mask.view(np.uint8))
                found.append(moved(inner, corner(box)))
        return around(found) if found else None

    def written_boxes(self) -> list[Box]:
        """Disjoint boxes, outside which every voxel is 0."""
        if self.array is self.view:  # The user's own code may have written anywhere.
            return list(boxes_in(self.view_box))
        return [_part_of(block, whole(self.shape)) for block in sorted(self._written)]


def boxes_in(box: Box) -> Iterator[Box]:
    """A box in pieces small enough to copy."""
    return (_part_of(block, box) for block in _blocks_in(box))


def _blocks_in(box: Box) -> Iterator[tuple[int, ...]]:
    return product(*(range(s.start // _BLOCK, (s.stop - 1) // _BLOCK + 1) for s in box))


def _part_of(block: tuple[int, ...], box: Box) -> Box:
    return overlap(tuple(slice(i * _BLOCK, (i + 1) * _BLOCK) for i in block), box) or ()
