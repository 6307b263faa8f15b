"""Algorithm 1: grow a forest, update the seeds, and do it again."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._utils.threads import Workers
from .forest.paths import POWER, RUNNING_MEAN
from .forest.spanning_forest import Forest
from .forest.voxels import LABEL_SHIFT, MAX_LABELS, Trees
from .graph.merge_tree import Merged, merged
from .image.features import Features
from .seeds.guard import Guard
from .seeds.relevance import keep_relevant
from .seeds.sampling.grid import grid_seeds
from .seeds.sampling.pieces import checked_seeds, cover_pieces
from .seeds.tree_statistics import TreeStatistics
from .seeds.updates import move_seeds
from .settings import Settings

# A small image has time for the paper's own rule, before that of "settle" tightens.
_QUICK_VOXELS, _LENIENT_PASSES = 2_000_000, 2


@dataclass(frozen=True, eq=False)
class Step:
    """One finished iteration. Its arrays are its own, and are never written again.

    Attributes
    ----------
    index : int
        Counts from 0.
    labels : ndarray of int32, with the image's spatial shape
        From 1 with no gaps; 0 outside the mask.
    seeds : ndarray of int, shape (count, ndim)
        Row ``i`` is the voxel that label ``i + 1`` grew from.
    total_cost : float
        The sum of all voxels' path costs.
    changed : float
        The share of voxels whose label changed; 1 in the first iteration.
    converged : bool
        True if no seed moves after this iteration. If it is false in the last
        step, the run ended at `max_num_iter`. A merge ends a run too.
    costs : ndarray of float32, with the image's spatial shape, or None
        Each voxel's path cost; 0 at seeds and outside the mask. None without
        ``forest=True``.
    parents : ndarray of int32, with the image's spatial shape, or None
        The flat index of each voxel's predecessor on its optimum path. A seed is its
        own, and -1 is outside the mask. None without ``forest=True``.

    Notes
    -----
    Merged supervoxels have no forest of their own. In the last step of "merged",
    `costs` and `parents` are those of the fine forest that was merged, so a
    supervoxel holds several trees, and a path may end at a root not in `seeds`.
    """

    index: int
    labels: np.ndarray
    seeds: np.ndarray
    total_cost: float
    changed: float
    converged: bool
    costs: np.ndarray | None = None
    parents: np.ndarray | None = None


class Run:
    """One segmentation, from its first seeds to its last iteration."""

    def __init__(
        self,
        features: Features,
        settings: Settings,
        workers: Workers,
        seeds: ArrayLike | None = None,
    ) -> None:
        self._features, self._settings = features, settings
        self.trees, self._goal, self.note = first_trees(
            features, settings, workers, seeds
        )
        diagonals = settings.choice("adjacency").diagonals(features.lattice.ndim)
        alpha = settings.alpha_for(features.lattice.ndim)
        rule = settings.choice("path_cost").rule(
            features, alpha, settings.exponent, workers
        )
        count = self._goal if self._can_tile(rule) else 1
        new_forest = partial(Forest, features, rule, diagonals, count, workers)
        self.forest = new_forest()
        # The guard adds seeds, and the merge wants int32 anyway.
        is_open = settings.convergence_guard or settings.merges
        most_trees = MAX_LABELS if is_open else self.trees.total
        self._statistics = TreeStatistics(features, workers, most_trees)
        self._guard = None
        if settings.convergence_guard:
            self._guard = Guard(features, new_forest, self.trees)
        self._converged = False
        self._following = self.trees
        self._merged: Merged | None = None

    def labels(self) -> np.ndarray:
        """Run to the end, without what only steps need. This uses up the forest."""
        for _ in self.passes(sums_up_last=self._settings.merges):
            pass
        lattice = self._features.lattice
        if self._merged:
            return self._merged.labels.reshape(lattice.image_shape)
        nodes = lattice.interior(self.forest.voxels.nodes)
        del self.forest, self._statistics  # The labels take their memory.
        return (nodes >> LABEL_SHIFT).view(np.int32).reshape(lattice.image_shape)

    def steps(
        self, dtype: type | None = np.int32, forest: bool = False
    ) -> Iterator[Step]:
        """Yield each iteration's result; with no `dtype`, in the smallest that fits."""
        lattice = self._features.lattice
        for index in self.passes():
            paths = self.forest.optimum_paths() if forest else None
            labels, seeds = self._result()
            compact = np.uint16 if len(seeds) < 1 << 16 else np.uint32
            yield Step(
                index,
                labels.astype(dtype or compact).reshape(lattice.image_shape),
                lattice.to_image(seeds),
                self.forest.total_cost(),
                self._statistics.changes / self._features.count,
                self._converged,
                *((paths.costs, paths.parents()) if paths else ()),
            )

    def moving_seeds(self) -> float:
        """The share that the last pass moves, gives a new colour, or drops."""
        old, new = self.trees, self._following
        if self._converged:
            return 0
        if new.total < old.total:
            return 1 - new.total / old.total
        return float(new.moved[1:].mean())

    def explained_variation(self) -> float:
        """The share of the features' variance that the supervoxels' means retain."""
        trees = np.arange(1, self.trees.total + 1)
        means = self._statistics.means_of(trees)
        regions = self._merged.table[trees] if self._merged else trees
        sizes = np.bincount(regions, means.sizes).clip(1)
        between, total = 0.0, self._features.sum_of_squares
        for colors in means.colors.T.astype(float):
            middle = np.average(colors, weights=means.sizes)
            sums = np.bincount(regions, (colors - middle) * means.sizes)
            between += (sums**2 / sizes).sum()
            total -= middle**2 * self._features.count
        return min(1.0, between / total) if between and total > 0 else 1.0

    def _can_tile(self, rule: Any) -> bool:
        """Whether the forest may be grown in tiles.

        Where a path costs its highest arc, ties are common, and borders would follow
        the tiles' walls. Only "dynamic" in a volume gains enough to accept that.
        """
        settings = self._settings
        return rule.formula == POWER or (
            rule.formula == RUNNING_MEAN
            and self._features.lattice.ndim == 3
            and settings.prunes
            and settings.passes > 1
            and self.trees.total >= 2 * self._goal
        )

    def _result(self) -> tuple[np.ndarray, np.ndarray]:
        if self._merged:
            return self._merged.labels, self._merged.seeds
        return self._statistics.labels, self.trees.seeds[1:]

    def passes(self, sums_up_last: bool = True) -> Iterator[int]:
        """Yield each iteration's index, while `forest` holds that iteration."""
        guard, last = self._guard, self._settings.passes - 1
        first_count = self.trees.total
        settled, merges = False, self._settings.merges
        for index in range(last + 1):
            self.forest.grow(self.trees)
            if guard:
                self.trees = guard.cover(self.forest, self.trees)
            if index == last and not sums_up_last:
                return
            self._statistics.update(self.forest.voxels, self.trees)
            if settled:
                following = self.trees
            elif self.trees.total > self._goal and not (guard or merges):
                following = self._pruned(first_count, index + 1)
            else:
                following = self._moved_seeds(index + 1)
                settled = not following.moved.any()
            has_dummies = guard is not None and self.trees.total > self._goal
            self._converged = settled and not has_dummies
            if merges and (settled or index == last) and self.trees.total > self._goal:
                self._merged = merged(
                    self.trees, self._statistics, self.forest, self._goal
                )
                self._converged = True
            self._following = following
            yield index
            if self._converged or index == last:
                return
            if guard and (settled or index + 1 == last):
                following = guard.without_dummies(following)
            self.trees = following

    def _pruned(self, first_count: int, passes: int) -> Trees:
        """Drop seeds by DISF's schedule; twice as fast in 3D, at no loss of fit."""
        larger_only = self._settings.name_of("seed_update") != "relevance"
        rate = 2 if larger_only and self._features.lattice.ndim == 3 else 1
        count = max(self._goal, round(first_count * math.exp(-rate * passes)))
        if passes + 1 >= self._settings.passes:
            count = self._goal
        return keep_relevant(
            self.trees, self._statistics, self.forest, count, larger_only
        )

    def _moved_seeds(self, passes: int) -> Trees:
        update = self._settings.choice("seed_update")
        if update.find is None:
            return self.trees._replace(moved=np.zeros_like(self.trees.moved))
        use_mean = self._settings.choice("path_cost").uses_mean
        lenient = _LENIENT_PASSES * (self._features.count < _QUICK_VOXELS)
        strictness = update.tightening ** max(0, passes - lenient)
        moved = move_seeds(
            self.trees, self._statistics, update.find, use_mean, strictness
        )
        return (
            self._guard.accept_moves(self.forest, self.trees, moved)
            if self._guard
            else moved
        )


def first_trees(
    features: Features, settings: Settings, workers: Workers, seeds: ArrayLike | None
) -> tuple[Trees, int, str | None]:
    """The trees, the final count, and the reason if that is not the one asked for."""
    _check_adjacency(settings, features)
    sampling, asked = settings.choice("sampling"), settings.n_segments
    prunes = settings.merges or (settings.prunes and settings.passes > 1)
    if seeds is not None:
        points = checked_seeds(seeds, features)
        asked = min(asked, len(points)) if prunes else len(points)
    elif asked > features.count:
        raise ValueError(
            f"n_segments={asked} is more than the {features.count} voxels to segment. "
            "Ask for fewer."
        )
    elif sampling.count == "more" and not prunes:
        points = grid_seeds(features, asked, workers)  # No later pass could drop any.
    else:
        points = sampling.place(features, asked, workers)

    keep = asked if seeds is None and not prunes else features.count
    diagonals = settings.choice("adjacency").diagonals(features.lattice.ndim)
    points, pieces = cover_pieces(points, features, diagonals, keep)
    count = len(points)
    if prunes:
        count = max(min(asked, count), np.unique(pieces).size)
    note = None
    if count != asked:
        note = f"There are {count} supervoxels, not {asked}: " + (
            "each separate piece of the mask needs one of its own."
            if count > asked
            else "seeds that share a regional minimum were merged."
        )
    return Trees.from_seeds(points, features.colors_at(points), pieces), count, note


def _check_adjacency(settings: Settings, features: Features) -> None:
    flat, solid = map(str, settings.choice("adjacency").neighbours)
    given, lattice = str(settings.adjacency), features.lattice
    if given == flat and lattice.ndim == 3:
        raise ValueError(f"adjacency={flat} is for 2D images. Use {solid} in 3D.")
    if given == solid and len(lattice.image_shape) == 2:
        raise ValueError(f"adjacency={solid} is for 3D images. Use {flat} in 2D.")
