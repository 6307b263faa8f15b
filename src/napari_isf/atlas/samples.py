"""Values on a regular grid in physical space, their interpolation, and warps."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage

from .._utils.boxes import Box, box_at, corner, shape_of
from .._utils.compiling import inlined, kernel


@dataclass(frozen=True, eq=False)
class SampleGrid:
    """Equal cells that fill a box, on three axes. In 2D the first is flat."""

    low: np.ndarray
    high: np.ndarray
    shape: tuple[int, ...]

    @property
    def is_long(self) -> np.ndarray:
        return np.greater(self.shape, 1)

    @property
    def steps(self) -> np.ndarray:
        return (self.high - self.low) / self.shape

    @property
    def points(self) -> np.ndarray:
        """The cells' centres, with shape (z, y, x, 3)."""
        points = np.empty((*self.shape, 3), np.float32)
        for axis, index in enumerate(np.indices(self.shape, sparse=True)):
            points[..., axis] = self.low[axis] + (index + 0.5) * self.steps[axis]
        return points

    def step_for(self, count: float) -> float:
        """The side of a cube, or a square, of which that many fill the box."""
        sides = (self.high - self.low)[self.is_long]
        return float((sides.prod() / count) ** (1 / max(sides.size, 1)))

    def with_at_most(self, count: float) -> Self:
        """Return a grid with about that many cells, and none finer than this grid's."""
        grid = self.with_step(np.maximum(step := self.step_for(count), self.steps))
        if (spare := count / np.prod(grid.shape)) > 1.2:  # Its slices are thick.
            grid = self.with_step(np.maximum(step / np.sqrt(spare), self.steps))
        return grid

    def with_step(self, step: float | np.ndarray) -> Self:
        """Return a grid on the same box at another step, keeping every long axis."""
        counts = np.rint((self.high - self.low) / step).clip(2)
        shape = np.where(self.is_long, counts, 1).astype(int)
        return replace(self, shape=tuple(shape.tolist()))

    def cells_around(self, low: np.ndarray, high: np.ndarray) -> Box:
        """The cells between two places; at least two along each long axis."""
        least = 1 + self.is_long
        start = np.floor((low - self.low) / self.steps + 1e-4)
        start = start.clip(0, self.shape - least)
        stop = np.ceil((high - self.low) / self.steps - 1e-4)
        return box_at(start, stop.clip(start + least, self.shape) - start)

    def part(self, cells: Box) -> "SampleGrid":
        low = self.low + corner(cells) * self.steps
        return SampleGrid(low, low + shape_of(cells) * self.steps, shape_of(cells))

    def holds(self, points: np.ndarray) -> np.ndarray:
        inside = np.ones(points.shape[:-1], bool)
        for axis in np.flatnonzero(self.is_long):
            low, high = float(self.low[axis]), float(self.high[axis])
            inside &= (points[..., axis] >= low) & (points[..., axis] <= high)
        return inside


@dataclass(frozen=True, eq=False)
class Samples:
    """Values, with shape (z, y, x, channels), at the centres of a grid's cells."""

    grid: SampleGrid
    values: np.ndarray

    def at(self, points: np.ndarray) -> np.ndarray:
        """Interpolate linearly at some points, clamping at the grid's edge."""
        rows = np.ascontiguousarray(points, np.float32).reshape(-1, 3)
        found = np.empty((len(rows), self.values.shape[-1]), np.float32)
        values = np.ascontiguousarray(self.values, np.float32)
        _interpolate(values, self.grid.low, 1 / self.grid.steps, rows, found)
        return found.reshape(*points.shape[:-1], -1)

    def resampled(self, step: float) -> "Samples":
        grid = self.grid.with_step(step)
        return Samples(grid, self.coarsened(step).at(grid.points))

    def coarsened(self, step: float) -> "Samples":
        """Blur and subsample, so that reading at that step does not alias."""
        ratios = step / self.grid.steps
        if ratios[self.grid.is_long].max(initial=0) < 1.2:
            return self
        if ratios.max() > 3:  # In halves, as a wide blur of many samples is slow.
            finer = self.coarsened(step / 2)
            if finer.grid.shape != self.grid.shape:
                return finer.coarsened(step)
        values = blurred(self.values, 0.45 * np.sqrt((ratios**2 - 1).clip(0)))
        grid = self.grid.with_step(np.maximum(step / 1.5, self.grid.steps))
        return Samples(grid, Samples(self.grid, values).at(grid.points))


def blurred(values: np.ndarray, sigma: float | np.ndarray) -> np.ndarray:
    """A Gaussian along the first three axes, with `sigma` in samples."""
    sigmas = np.where(np.greater(values.shape[:3], 1), sigma, 0)
    return ndimage.gaussian_filter(
        values, sigmas, output=np.float32, mode="nearest", truncate=2.5, axes=(0, 1, 2)
    )


@inlined
def _between(place: float, length: int) -> tuple[int, int, np.float32]:
    index = min(max(place - 0.5, 0.0), length - 1.0)
    first = int(index)
    return first, min(first + 1, length - 1), np.float32(index - first)


@kernel
def _interpolate(
    values: np.ndarray,
    low: np.ndarray,
    density: np.ndarray,
    points: np.ndarray,
    found: np.ndarray,
) -> None:
    depth, height, width, channels = values.shape
    for row in range(len(points)):
        z0, z1, z = _between((points[row, 0] - low[0]) * density[0], depth)
        y0, y1, y = _between((points[row, 1] - low[1]) * density[1], height)
        x0, x1, x = _between((points[row, 2] - low[2]) * density[2], width)
        for c in range(channels):
            a = _mix(values[z0, y0, x0, c], values[z0, y0, x1, c], x)
            b = _mix(values[z0, y1, x0, c], values[z0, y1, x1, c], x)
            near = _mix(a, b, y)
            a = _mix(values[z1, y0, x0, c], values[z1, y0, x1, c], x)
            b = _mix(values[z1, y1, x0, c], values[z1, y1, x1, c], x)
            found[row, c] = _mix(near, _mix(a, b, y), z)


@inlined
def _mix(first: float, second: float, share: float) -> float:
    return first + share * (second - first)


@dataclass(frozen=True, eq=False)
class Warp:
    """A map from fixed to moving points: a displacement field, then an affine map."""

    matrix: np.ndarray
    offset: np.ndarray
    displacements: Samples | None = None

    @property
    def scale(self) -> float:
        """The factor by which lengths grow from the fixed scan to the moving one."""
        return float(np.median(np.linalg.norm(self.matrix, axis=0)))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        rows = (points + self.displacements_at(points)).reshape(-1, 3)
        moved = rows @ self.matrix.T.astype(np.float32) + self.offset.astype(np.float32)
        return moved.reshape(points.shape)

    def displacements_at(self, points: np.ndarray) -> np.ndarray:
        return (
            np.zeros_like(points)
            if self.displacements is None
            else self.displacements.at(points)
        )

    def inverse(self, points: np.ndarray) -> np.ndarray:
        """Map points of the moving scan back, by fixed-point iteration."""
        found = straight = (points - self.offset) @ np.linalg.inv(self.matrix).T
        for _ in range(6):
            found = (found + straight - self.displacements_at(found)) / 2
        return found
