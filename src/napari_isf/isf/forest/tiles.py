"""Tiles that threads can work on at once, parted by walls one voxel thick.

Each stage's walls avoid the earlier ones', and the last stage has none, so every seam
is repaired. The plan depends on the image and the count alone, which keeps the labels
the same for any number of threads.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product

import numpy as np

from ..._utils.boxes import Box, corner, shape_of
from ..._utils.compiling import kernel
from ..image.lattice import Lattice
from .paths import Paths
from .voxels import FIRST_WALL, Voxels

_SUPERVOXELS_ACROSS = 4  # Narrower tiles spend too long on their seams.
_MIN_VOXELS = 60_000  # Smaller tiles cost more to hand out than they save.
_SHORTEST_ROW = 32
_LEAST_GROUP = 8192  # Frontier voxels that are worth a call of their own.
_CACHED_VOXELS = 100_000  # In a larger tile, a pass mostly waits for memory.


@kernel
def _sort_by_tile(
    voxels: np.ndarray,
    by_row: np.ndarray,
    by_column: np.ndarray,
    places: np.ndarray,
    ordered: np.ndarray,
) -> None:
    """A counting sort, with walls first. `places` is left with each group's end."""
    width = np.uint32(by_column.size)
    for voxel in voxels:
        row, column = divmod(np.uint32(voxel), width)
        places[np.uint64(max(0, by_row[row] + by_column[column] + 1))] += 1
    total = 0
    for tile in range(places.size):
        places[tile], total = total, total + places[tile]
    for voxel in voxels:
        row, column = divmod(np.uint32(voxel), width)
        group = np.uint64(max(0, by_row[row] + by_column[column] + 1))
        ordered[np.uint64(places[group])] = voxel
        places[group] += 1


@dataclass(frozen=True)
class Stage:
    """One set of walls, and the tiles between them."""

    lattice: Lattice
    bit: int
    walls: tuple[list[int], ...]  # The planes on each axis.

    @cached_property
    def tiles(self) -> list[Box]:
        spans = [
            [slice(a + 1, b) for a, b in pairwise((-1, *planes, length))]
            for planes, length in zip(self.walls, self.lattice.shape, strict=True)
        ]
        # Tiles that are worked on at once then share no row, and so no cache line.
        return [(z, y, x) for x, z, y in product(spans[2], *spans[:2])]

    def bits(self, axis: int) -> np.ndarray:
        """This stage's bit for each plane that is a wall."""
        bits = np.zeros(self.lattice.shape[axis], np.uint32)
        bits[self.walls[axis]] = self.bit
        return bits

    @cached_property
    def wall_runs(self) -> list[tuple[np.ndarray, int]]:
        """The walls' voxels, as where some pieces of rows start, and their length."""
        starts = self.lattice.row_starts
        is_wall = (self.bits(0)[:, None] | self.bits(1)) > 0
        across = [(starts[~is_wall] + plane, 1) for plane in self.walls[2]]
        return [(starts[is_wall], self.lattice.shape[2]), *across]

    def _parts(self, axis: int) -> np.ndarray:
        """Return the part that each padded plane lies in; negative for a wall."""
        border, walls = self.lattice.border[axis], self.walls[axis]
        planes = np.arange(-border, self.lattice.shape[axis] + border)
        parts = np.searchsorted(walls, planes)
        return np.where(np.isin(planes, walls), -len(self.tiles), parts)

    @cached_property
    def _numbers(self) -> tuple[np.ndarray, np.ndarray]:
        """Terms for each padded row and column, whose sum is a tile's number."""
        z, y, x = map(self._parts, range(3))
        rows = len(self.walls[1]) + 1
        return (z[:, None] * rows + y).ravel(), x * rows * (len(self.walls[0]) + 1)

    def group(self, voxels: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """The voxels in walls; and the others by tile, with small groups joined."""
        if not self.bit:
            return voxels[:0], [voxels] if voxels.size else []
        ends, ordered = np.zeros(len(self.tiles) + 1, int), np.empty_like(voxels)
        _sort_by_tile(voxels, *self._numbers, ends, ordered)
        share = min(_LEAST_GROUP, voxels.size // 4 + 1)
        is_last = np.diff((ends - ends[0]) // share, prepend=-1) > 0
        in_walls, *groups = np.split(ordered, ends[is_last])
        return in_walls, sorted(filter(len, groups), key=len, reverse=True)


def plan(lattice: Lattice, count: int) -> list[Stage]:
    """The stages for a forest of `count` trees."""
    widths = lattice.step(count) * _SUPERVOXELS_ACROSS / lattice.spacing
    parts = [max(1, int(lattice.shape[a] / max(widths[a], 8))) for a in (0, 1)]
    while math.prod(parts) > max(1, lattice.size // _MIN_VOXELS):
        parts[int(np.argmax(parts))] -= 1
    if math.prod(parts) % 2 and max(parts) > 1:
        parts[int(np.argmax(parts))] -= 1  # An even number keeps two cores busy.
    across = int(lattice.shape[2] / max(widths[2], _SHORTEST_ROW))
    parts.append(min(across, lattice.size // math.prod(parts) // _CACHED_VOXELS))
    walls = tuple(
        [length * part // n for part in range(1, n)]
        for length, n in zip(lattice.shape, parts, strict=True)
    )
    layouts = walls, _between(walls, 2), _between(walls, 4)
    stages = [
        Stage(lattice, FIRST_WALL << i, layout)
        for i, layout in enumerate(layouts)
        if any(layout)
    ]
    return [*stages, Stage(lattice, 0, ([], [], []))]


def _between(walls: tuple[list[int], ...], fraction: int) -> tuple[list[int], ...]:
    return tuple(
        [a + (b - a) // fraction for a, b in pairwise(planes)] for planes in walls
    )


class TileCopy:
    """A contiguous copy of a tile and its walls, used in place of the forest.

    In a wide volume, each row of a tile lies on another page of memory, which overflows
    the processor's address cache (TLB).
    """

    def __init__(
        self,
        lattice: Lattice,
        tile: Box,
        voxels: Voxels,
        paths: Paths,
        moves: np.ndarray,
    ) -> None:
        self._lattice, self._tile, self._whole = lattice, tile, voxels
        pairs = zip(tile, lattice.border, strict=True)
        box = tuple(slice(span.start, span.stop + 2 * b) for span, b in pairs)
        self._shape = _, height, width = shape_of(box)
        self._inner = tuple(slice(b, -b or None) for b in lattice.border)
        strides = np.array([height * width, width, 1])

        def cut(flat: np.ndarray) -> np.ndarray:
            return flat.reshape(*lattice.padded_shape, -1)[box].flatten()

        self.voxels = Voxels.holding(cut(voxels.costs), cut(voxels.nodes))
        self.paths = paths._replace(
            offsets=tuple((moves @ strides).tolist()), features=cut(paths.features)
        )
        rows = np.arange(0, self.voxels.nodes.size, width).reshape(-1, height)
        self.starts = rows[self._inner[:2]].ravel() + 1

    def put_back(self, deferred: np.ndarray) -> np.ndarray:
        """Write the tile to the forest, and return where `deferred` lie there."""
        for flat, copy in zip(self._whole[:2], self.voxels, strict=False):
            inner = copy.reshape(self._shape)[self._inner]
            self._lattice.interior(flat)[self._tile] = inner
        strides = self._lattice.strides
        points = np.unravel_index(deferred, self._shape)
        return (strides @ points + strides @ corner(self._tile)).astype(np.int32)
