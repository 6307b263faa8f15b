"""The voxels that hold the organs. They cost memory only where something is written."""

import math
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

Box = tuple[slice, ...]
_BLOCK = 128
DENSE_VOXELS = 1 << 30  # Beyond this, even untouched zeros may exhaust the system.


class Canvas:
    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self._blocks: set[tuple[int, ...]] = set()
        self.array: Any
        if math.prod(shape) <= DENSE_VOXELS:
            self.array = np.zeros(shape, np.uint16)
        else:
            import zarr  # Slow to import, and seldom used.

            chunks = tuple(min(n, _BLOCK // 2) for n in shape)
            self.array = zarr.create_array({}, shape=shape, chunks=chunks, dtype="uint16")

    def write(self, box: Box, mask: np.ndarray, values: Any) -> None:
        block = self.array[box]
        block[mask] = values
        if not isinstance(self.array, np.ndarray):
            self.array[box] = block
        self.touch(box)

    def touch(self, box: Box) -> None:
        # A new set, as a save in the background may be reading the old one.
        self._blocks = self._blocks.union(_blocks_in(box))

    def written_boxes(self) -> list[Box]:
        """Disjoint boxes, outside which every voxel is 0."""
        return [self._box_of(block) for block in sorted(self._blocks)]

    def all_boxes(self) -> Iterator[Box]:
        return map(self._box_of, _blocks_in(whole(self.shape)))

    def _box_of(self, block: tuple[int, ...]) -> Box:
        pairs = zip(block, self.shape, strict=True)
        return tuple(slice(i * _BLOCK, min(n, (i + 1) * _BLOCK)) for i, n in pairs)


def _blocks_in(box: Box) -> Iterator[tuple[int, ...]]:
    return product(*(range(s.start // _BLOCK, (s.stop - 1) // _BLOCK + 1) for s in box))


def whole(shape: tuple[int, ...]) -> Box:
    return tuple(slice(0, n) for n in shape)


def shape_of(box: Box) -> tuple[int, ...]:
    return tuple(span.stop - span.start for span in box)


def corner(box: Box) -> tuple[int, ...]:
    return tuple(span.start for span in box)


def box_at(start: Any, shape: Any) -> Box:
    return tuple(slice(int(a), int(a + n)) for a, n in zip(start, shape, strict=True))
