"""The voxels that hold the organs. They cost memory only where something is written."""

import math
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from ..core.boxes import Box, overlap, whole

_BLOCK = 128
DENSE_VOXELS = 1 << 30  # Beyond this, even untouched zeros may exhaust the system.


class Canvas:
    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self._written: set[tuple[int, ...]] = set()
        self.array: Any
        if math.prod(shape) <= DENSE_VOXELS:
            self.array = np.zeros(shape, np.uint16)
        else:
            import zarr  # Slow to import, and seldom used.

            chunks = tuple(min(n, _BLOCK) for n in shape)
            self.array = zarr.create_array(
                {}, shape=shape, chunks=chunks, dtype="uint16"
            )

    def write(self, box: Box, mask: np.ndarray, values: Any) -> None:
        block = self.array[box]
        block[mask] = values
        if not isinstance(self.array, np.ndarray):
            self.array[box] = block
        # A new set, as a save in the background may be reading the old one.
        self._written = self._written.union(_blocks_in(box))

    def written_boxes(self) -> list[Box]:
        """Disjoint boxes, outside which every voxel is 0."""
        return [_part_of(block, whole(self.shape)) for block in sorted(self._written)]


def boxes_in(box: Box) -> Iterator[Box]:
    """A box in pieces small enough to copy."""
    return (_part_of(block, box) for block in _blocks_in(box))


def _blocks_in(box: Box) -> Iterator[tuple[int, ...]]:
    return product(*(range(s.start // _BLOCK, (s.stop - 1) // _BLOCK + 1) for s in box))


def _part_of(block: tuple[int, ...], box: Box) -> Box:
    return overlap(tuple(slice(i * _BLOCK, (i + 1) * _BLOCK) for i in block), box) or ()
