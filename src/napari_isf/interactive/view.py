"""The zoomed view: a box of the image, resampled to a few nearly cubic samples.

A *sample* is a voxel of the view. A *cell* is two samples along each axis, and the
model has one output for each cell.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from .._utils.boxes import Box, box_at, corner, shape_of
from .pixels import Grid

_MULTIPLE = 8  # The U-Net halves the view several times.
_FINEST_STEP = 0.5  # At this, a cell is one voxel.
_MOST_ACROSS = 4  # Times the side of a cubic view.


@dataclass(frozen=True, eq=False)
class View:
    """Maps between a box's voxels and the samples that stand for them."""

    grid: Grid
    box: Box
    shape: tuple[int, ...]

    @classmethod
    def of(cls, grid: Grid, box: Box, across: float) -> "View":
        """Make a view with about as many samples as a cube of side `across`."""
        step = max(grid.side(box) / across, _FINEST_STEP)
        counts = (grid.spacing * shape_of(box) / step).clip(0, _MOST_ACROSS * across)
        shape = _MULTIPLE * np.rint(counts / _MULTIPLE).clip(1).astype(int)
        shape[: grid.is_flat] = 1
        return cls(grid, box, tuple(shape.tolist()))

    @cached_property
    def cells(self) -> tuple[int, ...]:
        return tuple(max(1, n // 2) for n in self.shape)

    @cached_property
    def scale(self) -> np.ndarray:
        """The voxels in one sample, along each axis."""
        return np.divide(shape_of(self.box), self.shape)

    @property
    def step(self) -> float:
        """The mean side of a sample, in sides of the finest voxel."""
        return float((self.scale * self.grid.spacing)[self.grid.is_flat :].mean())

    @cached_property
    def voxels(self) -> list[np.ndarray]:
        """The voxel at each sample's centre, along each axis."""
        axes = zip(self.box, self.shape, self.scale, strict=True)
        return [s.start + ((np.arange(n) + 0.5) * k).astype(int) for s, n, k in axes]

    @cached_property
    def strided(self) -> Box:
        """The voxels to read: two to four along each side of a sample."""
        strides = (self.scale // 2).clip(1).astype(int).tolist()
        pairs = zip(self.box, strides, strict=True)
        return tuple(slice(s.start + n // 2, s.stop, n) for s, n in pairs)

    def count(self, samples: np.ndarray) -> float:
        """The voxels that a mask of samples stands for."""
        return float(np.count_nonzero(samples) * self.scale.prod())

    def samples_at(self, voxels: np.ndarray) -> tuple[np.ndarray, ...]:
        """An index of the samples nearest to some voxels."""
        places = (voxels + 0.5 - corner(self.box)) / self.scale
        return tuple(places.astype(int).clip(0, np.subtract(self.shape, 1)).T)

    def in_cells(self, voxels: np.ndarray) -> np.ndarray:
        """Convert voxels to positions in cells, where the first cell's centre is 0."""
        return (voxels + 0.5 - corner(self.box)) * self.cells / shape_of(self.box) - 0.5

    def samples_in(self, box: Box, share: float = 1) -> Box:
        """Return at least one sample in a box of voxels, or in its middle `share`."""
        half = (np.array(shape_of(box)) - 1) / 2
        ends = corner(box) + half * [[1 - share], [1 + share]]
        return tuple(slice(low, high + 1) for low, high in self.samples_at(ends))

    def box_of(self, samples: Box) -> Box:
        """The voxels that a box of samples covers."""
        start = np.floor(corner(samples) * self.scale)
        stop = np.ceil(np.add(corner(samples), shape_of(samples)) * self.scale)
        stop = np.minimum(stop, shape_of(self.box))
        return box_at(start + corner(self.box), stop - start)

    def averaged(self, block: np.ndarray) -> np.ndarray:
        """The `strided` voxels, channels last, as samples, channels first."""
        for span, read, count in zip(self.box, self.strided, self.shape, strict=True):
            first, length = read.start - span.start, span.stop - span.start
            block = _rotated(block, _shares(length, count, first, read.step))
        return block

    def pooled(self, samples: np.ndarray) -> np.ndarray:
        """Each cell's mean, over the last three axes."""
        parts = self.parts(samples.astype(np.float32, copy=False))
        return sum(parts[1:], parts[0]) / np.float32(len(parts))

    def parts(self, samples: np.ndarray) -> list[np.ndarray]:
        """Each cell's first sample, each cell's second, and so on."""
        corners = np.ndindex(*(min(n, 2) for n in self.shape))
        return [samples[..., z::2, y::2, x::2] for z, y, x in corners]

    def spread(self, cells: np.ndarray) -> np.ndarray:
        """Interpolate cells, channels last, to samples, channels first."""
        for old, new in zip(self.cells, self.shape, strict=True):
            cells = _rotated(cells, _shares(old, new))
        return cells


def picked(array: np.ndarray, voxels: Sequence[np.ndarray]) -> np.ndarray:
    """Return `array[np.ix_(*voxels)]`, several times quicker."""
    z, y, x = voxels
    rows = array[z[:, None], y, x[0] : x[-1] + 1]
    return rows.take(x - x[0], axis=2)


def samples_within(
    voxels: Sequence[np.ndarray], box: Box
) -> tuple[Box, list[np.ndarray]] | None:
    """Which of some ascending indices lie in a box, and where in it."""
    pairs = list(zip(voxels, box, strict=True))
    part = tuple(slice(*axis.searchsorted((s.start, s.stop))) for axis, s in pairs)
    inner = [axis[p] - s.start for (axis, s), p in zip(pairs, part, strict=True)]
    return (part, inner) if min(shape_of(part)) else None


@lru_cache(256)
def _shares(
    length: int, count: int, first: int = 0, width: int = 1
) -> sparse.csr_array:
    """Return the weights by which old values are averaged into `count` equal spans.

    It takes no `range`, as two with unlike ends can be the same key to the cache.
    """
    places = np.arange(first, length, width) + 0.5
    centres, span = (np.arange(count) + 0.5) * length / count, length / count
    reach = (max(span, width) + width) / 2
    shares = (reach - np.abs(centres[:, None] - places.clip(0, length))).clip(0, width)
    shares[np.arange(count), np.abs(centres[:, None] - places).argmin(axis=1)] += 1e-6
    return sparse.csr_array(
        shares / shares.sum(axis=1, keepdims=True), dtype=np.float32
    )


def _rotated(block: np.ndarray, shares: sparse.csr_array) -> np.ndarray:
    """Resample the first axis, and make it the last."""
    rows = shares @ block.reshape(len(block), -1)
    return np.ascontiguousarray(rows.T).reshape(*block.shape[1:], shares.shape[0])
