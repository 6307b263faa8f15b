"""Tiles that threads can work on at once, parted by walls one voxel thick.

Each stage's walls avoid the earlier ones', and the last stage has none, so
every seam is mended. The plan depends on the image and the count alone, which
keeps the labels the same for any number of threads.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from .lattice import Lattice
from .transform import FIRST_WALL

_SUPERVOXELS_ACROSS = 4  # Narrower tiles spend too long on their seams.
_MIN_VOXELS = 60_000  # Smaller tiles cost more to hand out than they save.
_SHORTEST_ROW = 32
_CACHED_VOXELS = 100_000  # In a larger tile, a pass mostly waits for memory.

Runs = tuple[np.ndarray, int]  # Where some pieces of rows start, and their length.


@dataclass(frozen=True)
class Stage:
    """One set of walls, and the tiles between them."""

    lattice: Lattice
    bit: int
    walls: tuple[list[int], list[int]]  # Planes on the first two axes.
    cuts: tuple[int, ...] = ()  # And on the last, which only the first stage has.

    @cached_property
    def wall_rows(self) -> np.ndarray:
        rows = np.zeros(self.lattice.shape[:2], bool)
        rows[self.walls[0]] = rows[:, self.walls[1]] = True
        return rows

    @cached_property
    def _row_tiles(self) -> np.ndarray:
        """The tile of each padded row, counted from 1; 0 for a wall."""
        z, y = (
            np.searchsorted(planes, np.arange(length))
            for planes, length in zip(self.walls, self.lattice.shape, strict=False)
        )
        tiles = np.where(self.wall_rows, 0, z[:, None] * (y[-1] + 1) + y + 1)
        compact = tiles.astype(np.min_scalar_type(tiles.max()))  # Sorts in linear time.
        return np.pad(compact, [(b, b) for b in self.lattice.border[:2]]).ravel()

    def runs(self) -> tuple[list[Runs], list[Runs]]:
        """All voxels: those in walls, and those of each tile."""
        width = self.lattice.shape[2]
        in_walls, groups = self.group(self.lattice.row_starts.ravel())
        walls = [(in_walls, width)]
        walls += [(np.concatenate(groups) + cut, 1) for cut in self.cuts]
        # Tiles that are worked on at once then share no row, and so no cache line.
        return walls, [
            (starts + before + 1, after - before - 1)
            for before, after in pairwise((-1, *self.cuts, width))
            for starts in groups
        ]

    def group(self, voxels: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """The voxels that lie in a wall, and those of each tile that has any."""
        if not self.bit:
            return voxels[:0], [voxels] if voxels.size else []
        tiles = self._row_tiles[voxels // self.lattice.padded_shape[2]]
        ordered = voxels[np.argsort(tiles, kind="stable")]
        in_walls, *groups = np.split(ordered, np.cumsum(np.bincount(tiles))[:-1])
        return in_walls, [group for group in groups if group.size]


def plan(lattice: Lattice, count: int) -> list[Stage]:
    """The stages for a forest of `count` trees."""
    widths = lattice.step(count) * _SUPERVOXELS_ACROSS / lattice.spacing
    parts = [max(1, int(lattice.shape[a] / max(widths[a], 8))) for a in (0, 1)]
    while parts[0] * parts[1] > max(1, lattice.size // _MIN_VOXELS):
        parts[int(np.argmax(parts))] -= 1
    if (parts[0] * parts[1]) % 2 and max(parts) > 1:
        parts[int(np.argmax(parts))] -= 1  # An even number keeps two cores busy.
    z, y = (
        [length * part // n for part in range(1, n)]
        for length, n in zip(lattice.shape, parts, strict=False)
    )
    layouts = [(z, y), (z, _between(y)), (_between(z), [])]
    distinct = [
        walls
        for index, walls in enumerate(layouts)
        if any(walls) and walls not in layouts[:index]
    ]
    stages = [Stage(lattice, FIRST_WALL << i, w) for i, w in enumerate(distinct)]
    if stages:
        width, voxels = lattice.shape[2], lattice.size // (parts[0] * parts[1])
        n = min(int(width / max(widths[2], _SHORTEST_ROW)), voxels // _CACHED_VOXELS)
        stages[0] = replace(stages[0], cuts=tuple(width * k // n for k in range(1, n)))
    return [*stages, Stage(lattice, 0, ([], []))]


def _between(planes: list[int]) -> list[int]:
    return [(a + b) // 2 for a, b in pairwise(planes)]
