"""The part of a many-axis image that one run covers."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._utils.boxes import Box, box_at, corner, shape_of, whole, within
from ..interactive.pixels import Grid
from ..isf.image.lattice import long_axes


@dataclass(frozen=True, eq=False)
class Crop:
    """One time point, or a region of it. *Local* means its spatial axes alone."""

    box: Box  # One voxel thick along every axis that is not spatial.
    space: tuple[int, ...]

    @classmethod
    def time_point(
        cls, voxel: Any, shape: tuple[int, ...], space: tuple[int, ...]
    ) -> "Crop":
        """All of the one that a voxel lies in."""
        box = tuple(
            slice(0, n) if axis in space else slice(int(at), int(at) + 1)
            for axis, (at, n) in enumerate(zip(voxel, shape, strict=True))
        )
        return cls(box, space)

    @classmethod
    def time_points(
        cls, shape: tuple[int, ...], space: tuple[int, ...]
    ) -> list["Crop"]:
        counts = [1 if axis in space else n for axis, n in enumerate(shape)]
        return [cls.time_point(voxel, shape, space) for voxel in np.ndindex(*counts)]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.local(shape_of(self.box))

    @cached_property
    def grid(self) -> Grid:
        """The crop's voxels, on the labeller's three axes."""
        return Grid(shape_of(self.box), (1,) * len(self.box))

    def to_grid(self, box: Box) -> Box:
        spans = long_axes(shape_of(self.box), within(box, self.box))
        return (*whole((1, 1, 1)), *spans)[-3:]

    def from_grid(self, box: Box) -> Box:
        key = self.grid.image_key(box)
        return box_at(np.add(corner(key), corner(self.box)), shape_of(key))

    def points_on_grid(self, voxels: np.ndarray) -> np.ndarray:
        return self.grid.from_image(voxels - corner(self.box))

    def local(self, values: Any) -> tuple[Any, ...]:
        return tuple(values[axis] for axis in self.space)

    def to_local(self, voxel: Any) -> tuple[int, ...] | None:
        offsets = np.subtract(voxel, corner(self.box))
        inside = ((offsets >= 0) & (offsets < shape_of(self.box))).all()
        return self.local(offsets.tolist()) if inside else None

    def expand(self, array: np.ndarray) -> np.ndarray:
        """Give a local array the other axes."""
        others = tuple(a for a in range(len(self.box)) if a not in self.space)
        return np.expand_dims(array, others) if others else array

    def to_full(self, points: Any) -> np.ndarray:
        full = np.tile(corner(self.box), (*np.shape(points)[:-1], 1))
        full[..., self.space] += points
        return full

    def place(self, box: Box, array: np.ndarray) -> tuple[Box, np.ndarray]:
        array = self.expand(array)
        return box_at(self.to_full(corner(box)), array.shape), array

    def read(self, data: Any) -> np.ndarray:
        return np.asarray(data[self.box]).reshape(self.shape)
