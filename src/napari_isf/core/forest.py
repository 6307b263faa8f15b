"""A spanning forest that is kept from one iteration to the next."""

from functools import partial
from itertools import starmap
from typing import Any

import numpy as np

from .features import Features
from .paths import Confined, Paths, RunningMean, is_additive
from .queue import new_queue
from .tiles import plan
from .transform import (
    ARC,
    FREE,
    LABEL_SHIFT,
    MAX_LABELS,
    OUTSIDE,
    WALLS,
    Voxels,
    regrow,
    uproot,
)
from .trees import Trees
from .workers import Workers

_SPARE = 4096  # Room for the doubts that one batch can raise.


class Forest:
    """Each voxel's tree and path cost, mended as seeds move."""

    def __init__(
        self,
        features: Features,
        rule: Any,
        diagonals: bool,
        count: int,
        workers: Workers,
    ) -> None:
        self._lattice = lattice = features.lattice
        self._workers = workers
        # Where a path costs its highest arc, ties are the rule. Only one queue over
        # the whole image, with all trees starting anew, settles them fairly.
        self._differential = is_additive(rule)
        self._stages = plan(lattice, count if self._differential else 1)
        self._total = 0
        offsets, lengths = lattice.arcs(diagonals)
        self.steps = np.array(offsets)
        self._paths = Paths(
            offsets,
            self.steps,
            lengths,
            features.channels,
            features.values.ravel(),
            np.empty(0, np.float32),
            rule,
        )
        self.voxels = Voxels(
            np.full(lattice.padded_size, OUTSIDE),
            np.zeros(lattice.padded_size, np.int32),
        )
        inside = True if features.inside is None else features.inside
        np.copyto(lattice.interior(self.voxels.costs), FREE, where=inside)
        for stage in self._stages[:-1]:
            lattice.interior(self.voxels.nodes)[stage.wall_rows] |= stage.bit
        first = self._stages[0]
        lattice.interior(self.voxels.nodes)[..., list(first.cuts)] |= first.bit
        self._walls, self._tiles = first.runs()

    def grow(self, trees: Trees) -> None:
        """Bring the forest up to date by growing the moved trees again."""
        self._grow(trees, self._paths.rule, afresh=not self._differential)

    def grow_within(self, trees: Trees, regions: np.ndarray) -> None:
        """Grow each tree only inside the region that has its label."""
        self._grow(trees, Confined(self._paths.rule, regions), afresh=True)

    def labels(self, voxels: np.ndarray | slice = slice(None)) -> np.ndarray:
        return self.voxels.nodes[voxels] >> LABEL_SHIFT

    def parents(self, voxels: np.ndarray) -> np.ndarray:
        """Each voxel's predecessor on its path. A root is its own."""
        return voxels - np.append(0, self.steps)[self.voxels.nodes[voxels] & ARC]

    def total_cost(self) -> float:
        costs = self.voxels.costs
        return float(costs.sum(dtype=float)) + int(np.count_nonzero(costs < 0))

    def _grow(self, trees: Trees, rule: Any, afresh: bool) -> None:
        if trees.total > MAX_LABELS:
            raise ValueError(
                f"One run can have {MAX_LABELS:,} seeds, but this one has "
                f"{trees.total:,}. Ask for fewer supervoxels, or crop the image."
            )
        moved = trees.moved
        if afresh or trees.total < self._total:
            moved = np.arange(max(trees.total, self._total) + 1) > 0
        self._total = trees.total
        seeds = np.zeros(moved.size, np.int64)  # Voxel 0 is padding, and never a root.
        seeds[: trees.total + 1] = self._lattice.flatten(trees.seeds)
        labels = np.flatnonzero(moved[: trees.total + 1])
        nodes = self.voxels.nodes
        nodes[seeds[labels]] = nodes[seeds[labels]] & WALLS | labels << LABEL_SHIFT
        colors = trees.colors.flatten()
        if isinstance(rule, RunningMean):
            rule = rule.restarted(moved.size, nodes.size)
        paths = self._paths._replace(colors=colors, rule=rule)

        def uprooted(starts: np.ndarray, width: int) -> tuple[np.ndarray, int]:
            freed = np.empty(starts.size * width + _SPARE, np.int32)
            return freed, uproot(self.voxels, starts, width, moved, seeds, freed)

        def mend(bit: int, doubts: np.ndarray, count: int | None = None) -> np.ndarray:
            count = doubts.size if count is None else count
            stop = self._workers.stop
            return regrow(self.voxels, paths, new_queue(), bit, doubts, count, stop)

        first, *later = self._stages
        waiting = np.concatenate(
            [freed[:count] for freed, count in starmap(uprooted, self._walls)]
        )
        deferred = self._workers.map(
            lambda runs: mend(first.bit, *uprooted(*runs)), self._tiles
        )
        for stage in later:
            waiting, groups = stage.group(np.concatenate([waiting, *deferred]))
            deferred = self._workers.map(partial(mend, stage.bit), groups)
