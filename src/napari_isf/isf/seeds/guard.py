"""The convergence guard of the paper's supplement: the total cost never rises.

A seed moves only if its tree then costs less, and dummy seeds are planted where paths
still get dearer. The last iteration removes those, so only there may the cost rise.
"""

from collections.abc import Callable

import numpy as np

from ..forest.queue import TOLERANCE
from ..forest.spanning_forest import Forest
from ..forest.voxels import Trees
from ..image.features import Features


class Guard:
    """Keeps the total cost from rising between iterations."""

    def __init__(
        self, features: Features, new_forest: Callable[[], Forest], trees: Trees
    ) -> None:
        self._features = features
        self._trial = new_forest()
        self._real = trees.total
        self._bounds: np.ndarray | None = None
        self._total = np.inf

    def accept_moves(self, forest: Forest, old: Trees, new: Trees) -> Trees:
        """Let a seed move only if that makes its present voxels cheaper."""
        labels, costs = forest.labels(), forest.voxels.costs
        self._trial.grow_within(new, labels)
        trial = self._trial.voxels.costs
        before, after = (np.bincount(labels, c, old.total + 1) for c in (costs, trial))
        moved = new.moved & (after < before)
        moved[self._real + 1 :] = False
        self._bounds = np.where(moved[labels], trial, costs)
        self._total = forest.total_cost()
        return old._replace(
            seeds=np.where(moved[:, None], new.seeds, old.seeds),
            colors=np.where(moved[:, None], new.colors, old.colors),
            moved=moved,
        )

    def cover(self, forest: Forest, trees: Trees) -> Trees:
        """Plant dummy seeds where paths begin to cost more than they did."""
        while self._bounds is not None:
            slack = TOLERANCE if forest.total_cost() <= self._total else 0
            dearer = forest.voxels.costs > self._bounds.clip(0) * np.float64(1 + slack)
            voxels = np.flatnonzero(dearer)
            voxels = voxels[~dearer[forest.parents(voxels)]]
            if voxels.size == 0:
                break
            hosts = np.zeros_like(trees.moved)
            hosts[forest.labels(voxels)] = True
            points = self._features.lattice.unflatten(voxels)
            dummies = Trees(
                points,
                self._features.colors_at(points),
                np.ones(voxels.size, bool),
                np.zeros(voxels.size, int),
            )
            both = zip(trees._replace(moved=hosts), dummies, strict=True)
            trees = Trees(*(np.concatenate(pair) for pair in both))
            forest.grow(trees)
        # Every tree that was grown again needs new statistics.
        return trees._replace(moved=np.arange(trees.total + 1) > 0)

    def without_dummies(self, trees: Trees) -> Trees:
        self._bounds = None
        real = slice(1, self._real + 1)
        return Trees.from_seeds(
            trees.seeds[real], trees.colors[real], trees.pieces[real]
        )
