"""A run, done again for its forests, which are too large to keep for every run."""

from collections.abc import Iterator

import numpy as np

from ..core.forest.optimum_paths import OptimumPaths
from ..core.image.features import Features
from ..core.iteration import Run
from ..core.settings import Settings
from ..support.threads import Workers

BUDGET = 250_000_000
_BYTES_A_VOXEL = 5


class Replay:
    """The same seeds and settings give the same forests. For one thread at a time."""

    def __init__(
        self, features: Features, settings: Settings, seeds: np.ndarray | None
    ) -> None:
        self._features, self._settings, self._seeds = features, settings, seeds
        self._workers = Workers(behind_window=True)
        self._room = max(1, BUDGET // (_BYTES_A_VOXEL * features.lattice.size))
        self._kept: dict[int, OptimumPaths] = {}
        self._passes: Iterator[Run] = iter(())
        self._next: float = np.inf  # The iteration that `_passes` gives next.

    def paths(self, index: int) -> OptimumPaths:
        if index not in self._kept and index < self._next:
            self._passes, self._next = self._start(), 0
        while index not in self._kept:
            run, done = next(self._passes), int(self._next)
            self._next += 1
            if index - done < self._room:
                newest = [*self._kept.items(), (done, run.forest.optimum_paths())]
                self._kept = dict(newest[-self._room :])
        return self._kept[index]

    def cancel(self) -> None:
        self._workers.cancel()

    def _start(self) -> Iterator[Run]:
        run = Run(self._features, self._settings, self._workers, self._seeds)
        return (run for _ in run.passes())
