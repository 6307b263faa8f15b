"""A spanning forest that is kept from one iteration to the next."""

from functools import partial
from typing import Any

import numpy as np

from ..._utils.boxes import Box, shape_of
from ..._utils.threads import Workers, split
from ..image.features import Features
from .optimum_paths import OptimumPaths
from .paths import POWER, Confined, Paths, Rule, freeze_means, has_running_mean
from .queue import new_queue
from .regrowth import NEW_SEED, regrow, remove_trees, scan_rows
from .tiles import Stage, TileCopy, plan
from .voxels import ARC, FREE, LABEL_SHIFT, MAX_LABELS, OUTSIDE, WALLS, Trees, Voxels

_FEW_MOVED = 0.08  # Below this share of the trees, following them beats a scan.
_MANY_MOVED = 0.15  # Above this one, a tile is worth copying.
_QUICKLY_SCANNED = 400_000  # Voxels.
_SPARE = 32  # With no room for a voxel's children, a list would be copied.

Listed = tuple[np.ndarray, int]  # Some voxels at the start of a buffer.


class Forest:
    """Each voxel's tree and path cost, updated differentially as seeds move."""

    def __init__(
        self,
        features: Features,
        rule: Rule,
        diagonals: bool,
        count: int,
        workers: Workers,
    ) -> None:
        """Plan the tiles for `count` trees. A count of one gives a single queue."""
        self._lattice = lattice = features.lattice
        self._workers = workers
        self._differential = rule.formula == POWER
        self._stages = plan(lattice, count)
        self._roots = np.zeros(1, np.int64)
        self._moves = lattice.moves(diagonals)
        offsets, lengths = lattice.arcs(diagonals)
        self.steps = np.array(offsets)
        self._paths = Paths(
            offsets,
            tuple(lengths),
            tuple(range(1, len(offsets) + 1)),
            features.channels,
            features.values.ravel(),
            np.empty(0, np.float32),
            rule,
        )
        self.voxels = _free_voxels(features, self._stages, workers)

    def grow(self, trees: Trees) -> None:
        """Bring the forest up to date by growing the moved trees again."""
        self._grow(trees, self._paths.rule, from_scratch=not self._differential)

    def grow_within(self, trees: Trees, regions: np.ndarray) -> None:
        """Grow each tree only inside the region that has its label."""
        self._grow(trees, Confined(self._paths.rule, regions), from_scratch=True)

    def labels(self, voxels: np.ndarray | slice = slice(None)) -> np.ndarray:
        return (self.voxels.nodes[voxels] >> LABEL_SHIFT).view(np.int32)

    def parents(self, voxels: np.ndarray) -> np.ndarray:
        """Each voxel's predecessor on its path. A root is its own."""
        return voxels - np.append(0, self.steps)[self.voxels.nodes[voxels] & ARC]

    def optimum_paths(self) -> OptimumPaths:
        return OptimumPaths.of(self.voxels, self._lattice, self._moves)

    def total_cost(self) -> float:
        costs = self.voxels.costs
        return float(costs.sum(dtype=float)) + int(np.count_nonzero(costs < 0))

    def _grow(self, trees: Trees, rule: Any, from_scratch: bool) -> None:
        if trees.total > MAX_LABELS:
            raise ValueError(
                f"One run can have {MAX_LABELS:,} seeds, but this one has "
                f"{trees.total:,}. Ask for fewer supervoxels, or crop the image."
            )
        moved = trees.moved
        if from_scratch or moved.size < self._roots.size:
            moved = np.arange(max(moved.size, self._roots.size)) > 0
        if has_running_mean(rule):
            rule = rule._replace(sizes=np.zeros(moved.size, np.float32))
        paths = self._paths._replace(colors=trees.colors.flatten(), rule=rule)
        self.voxels.is_dirty[:] = False
        if moved.mean() < _FEW_MOVED and self._lattice.size > _QUICKLY_SCANNED:
            stages, frontier = self._stages, self._remove_trees(moved)
            self._plant(trees, moved, cost=0)
        else:
            self._plant(trees, moved, cost=NEW_SEED)
            stages, frontier = self._stages[1:], self._first_stage(paths, moved)
        freeze_means(rule, slice(None))  # Any tree may now span tiles.
        for stage in stages:
            frontier, groups = stage.group(frontier)
            repair = partial(self._repair_sorted, paths, stage.bit)
            frontier = np.concatenate([frontier, *self._workers.map(repair, groups)])

    def _plant(self, trees: Trees, moved: np.ndarray, cost: Any) -> None:
        self._roots = self._lattice.flatten(trees.seeds)
        labels = np.flatnonzero(moved[: trees.total + 1])
        (costs, nodes, _), seeds = self.voxels, self._roots[labels]
        nodes[seeds] = nodes[seeds] & WALLS | labels << LABEL_SHIFT
        costs[seeds] = cost

    def _remove_trees(self, moved: np.ndarray) -> np.ndarray:
        """Free the moved trees, and list their voxels."""
        roots = self._roots[moved[: self._roots.size]]
        parts = np.array_split(roots, self._workers.count)
        each = partial(remove_trees, self.voxels, self._paths.offsets)
        return np.concatenate(self._workers.map(each, parts))

    def _first_stage(self, paths: Paths, moved: np.ndarray) -> np.ndarray:
        """Regrow each tile's moved trees, and return the frontier in the walls."""
        lattice, stage = self._lattice, self._stages[0]
        copies = stage.walls[2] and moved.mean() > _MANY_MOVED
        copies = copies and not isinstance(paths.rule, Confined)

        def scan(voxels: Voxels, starts: np.ndarray, length: int) -> Listed:
            freed = np.empty(starts.size * length + _SPARE, np.int32)
            return freed, scan_rows(voxels, starts, length, moved, freed)

        def in_place(tile: Box) -> np.ndarray:
            starts = lattice.row_starts[tile[:2]].ravel() + tile[2].start
            freed = scan(self.voxels, starts, shape_of(tile)[2])
            return self._repair(self.voxels, paths, stage.bit, freed)

        def in_copy(tile: Box) -> np.ndarray:
            part = TileCopy(lattice, tile, self.voxels, paths, self._moves)
            freed = scan(part.voxels, part.starts, shape_of(tile)[2])
            return part.put_back(
                self._repair(part.voxels, part.paths, stage.bit, freed)
            )

        self.voxels.is_dirty[:] = bool(copies)
        in_walls = self.voxels.nodes[self._roots] & stage.bit
        freeze_means(paths.rule, np.flatnonzero(in_walls))
        each = self._workers.map
        walls = each(lambda runs: scan(self.voxels, *runs), stage.wall_runs)
        tiles = each(in_copy if copies else in_place, stage.tiles)
        return np.concatenate([*(freed[:count] for freed, count in walls), *tiles])

    def _repair_sorted(
        self, paths: Paths, wall: int, frontier: np.ndarray
    ) -> np.ndarray:
        frontier.sort()  # Their order settles ties, so it must not depend on threads.
        return self._repair(self.voxels, paths, wall, (frontier, frontier.size))

    def _repair(
        self, voxels: Voxels, paths: Paths, wall: int, frontier: Listed
    ) -> np.ndarray:
        deferred = regrow(
            voxels, paths, new_queue(), wall, *frontier, self._workers.stop
        )
        return deferred.copy()  # Without the room behind it.


def _free_voxels(features: Features, stages: list[Stage], workers: Workers) -> Voxels:
    """Allocate an empty forest, on all threads, as first touching memory is slow."""
    lattice, size = features.lattice, features.lattice.padded_size
    voxels = Voxels.holding(np.empty(size, np.float32), np.zeros(size, np.uint32))
    spans = [slice(*span) for span in split(size, size >> 20)]
    workers.map(lambda span: voxels.costs[span].fill(OUTSIDE), spans)
    costs, nodes = map(lattice.interior, voxels[:2])
    z, y, x = (np.bitwise_or.reduce([s.bits(a) for s in stages]) for a in range(3))

    def fill(span: tuple[int, int]) -> None:
        planes = slice(*span)
        inside = True if features.inside is None else features.inside[planes]
        np.copyto(costs[planes], FREE, where=inside)
        np.bitwise_or(z[planes, None, None], y[:, None] | x, out=nodes[planes])

    workers.map(fill, split(lattice.shape[0], size >> 20))
    return voxels
