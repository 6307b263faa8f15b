"""The voxel grid as the kernels see it: three axes, padded, and flat."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

MAX_VOXELS = 2_000_000_000  # Flat indices are 32 bits wide.


def long_axes(shape: Sequence[int], values: Iterable[Any] | None = None) -> list[Any]:
    """The lengths of the axes that are longer than one, or their `values`."""
    pairs = zip(shape, shape if values is None else values, strict=True)
    return [value for n, value in pairs if n > 1]


@dataclass(frozen=True)
class Lattice:
    """The grid of an image, always with three axes and a border of one voxel.

    Axes of length one are moved to the front. The border replaces bounds tests.
    """

    image_shape: tuple[int, ...]
    image_spacing: tuple[float, ...]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return (1, 1, 1, *long_axes(self.image_shape))[-3:]

    @cached_property
    def ndim(self) -> int:
        return len(long_axes(self.shape))

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def spacing(self) -> np.ndarray:
        """The voxel's sides, with the finest as 1."""
        sides = long_axes(self.image_shape, self.image_spacing) or [1.0]
        # Rounded, so that a change of units cannot change the labels.
        ratios = np.round(np.array(sides) / min(sides), 5)
        return np.concatenate([np.ones(3), ratios])[-3:]

    @cached_property
    def border(self) -> tuple[int, int, int]:
        return int(self.shape[0] > 1), int(self.shape[1] > 1), 1

    @cached_property
    def padded_shape(self) -> tuple[int, ...]:
        return tuple(n + 2 * b for n, b in zip(self.shape, self.border, strict=True))

    @cached_property
    def padded_size(self) -> int:
        return math.prod(self.padded_shape)

    @cached_property
    def strides(self) -> np.ndarray:
        _, height, width = self.padded_shape
        return np.array([height * width, width, 1])

    @cached_property
    def row_starts(self) -> np.ndarray:
        """The flat index of each row's first voxel, with shape (depth, height)."""
        z, y = np.ogrid[: self.shape[0], : self.shape[1]]
        return z * self.strides[0] + y * self.strides[1] + self.strides @ self.border

    def interior(self, flat: np.ndarray) -> np.ndarray:
        """A view of a flat, padded array in the lattice's shape."""
        pairs = zip(self.shape, self.border, strict=True)
        inner = tuple(slice(b, b + n) for n, b in pairs)
        return flat.reshape(*self.padded_shape, *flat.shape[1:])[inner]

    def flatten(self, points: np.ndarray) -> np.ndarray:
        return self.row_starts[points[:, 0], points[:, 1]] + points[:, 2]

    def unflatten(self, voxels: np.ndarray) -> np.ndarray:
        points = np.column_stack(np.unravel_index(voxels, self.padded_shape))
        return points - self.border

    def to_image(self, points: np.ndarray) -> np.ndarray:
        return _reshape_points(points, self.shape, self.image_shape)

    def from_image(self, points: np.ndarray) -> np.ndarray:
        return _reshape_points(points, self.image_shape, self.shape)

    def step(self, count: int) -> float:
        """The side of a supervoxel if `count` cubes shared the lattice."""
        extents = np.sort(self.shape * self.spacing * (np.array(self.shape) > 1))
        for thin in range(3):
            side = float(extents[thin:].prod() / count) ** (1 / (3 - thin))
            if 0 < side <= extents[thin]:
                return side
        return max(side, 1.0)

    def moves(self, diagonals: bool) -> np.ndarray:
        """The step to each neighbour. Arc k is the reverse of arc -1 - k."""
        moves = np.array(list(product(*(range(-b, b + 1) for b in self.border))))
        axes_moved = np.abs(moves).sum(axis=1)
        return moves[axes_moved > 0 if diagonals else axes_moved == 1]

    def arcs(self, diagonals: bool) -> tuple[tuple[int, ...], np.ndarray]:
        """The moves' flat offsets, and their lengths."""
        moves = self.moves(diagonals)
        lengths = np.linalg.norm(moves * self.spacing, axis=1)
        return tuple((moves @ self.strides).tolist()), lengths.astype(np.float32)


def _reshape_points(
    points: np.ndarray, old: tuple[int, ...], new: tuple[int, ...]
) -> np.ndarray:
    flat = np.ravel_multi_index(tuple(points.T), old)
    return np.column_stack(np.unravel_index(flat, new))
