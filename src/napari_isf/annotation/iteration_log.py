"""The iterations of one run, within a memory budget, and how each differs."""

from typing import Any, NamedTuple

import numpy as np

from ..core.iteration import Step

BUDGET = 500_000_000


class Progress(NamedTuple):
    total_cost: float
    changed: float
    converged: bool
    moving_seeds: float
    explained_variation: float
    # For each label, the one that held its seed before. Some methods number anew.
    ancestors: np.ndarray
    seed_moves: np.ndarray  # (seed that has moved, before or now, axis)


class IterationLog:
    """The newest steps of a run, and the progress of all.

    The worker adds while the window reads, so `steps` is replaced, never changed.
    """

    def __init__(self, budget: int = BUDGET) -> None:
        self._budget = budget
        self.steps: dict[int, Step] = {}  # The newest that fit, and always the last.
        self.progress: list[Progress] = []

    def add(self, step: Step, moving_seeds: float, explained_variation: float) -> None:
        room = max(1, self._budget // (step.labels.nbytes + step.seeds.nbytes))
        before = self.steps.get(step.index - 1, step)
        ancestors = before.labels[tuple(step.seeds.T)]
        moves = np.stack([before.seeds[ancestors - 1], step.seeds], axis=1)
        self.progress.append(
            Progress(
                step.total_cost,
                step.changed,
                step.converged,
                moving_seeds,
                explained_variation,
                np.insert(ancestors, 0, 0),
                moves[np.diff(moves, axis=1).any(axis=(1, 2))],
            )
        )
        self.steps = dict([*self.steps.items(), (step.index, step)][-room:])

    def seed_trails(self, index: int) -> np.ndarray:
        """Every move of a seed up to an iteration, as the two ends of a line."""
        return np.concatenate([p.seed_moves for p in self.progress[: index + 1]])

    def changed_voxels(self, index: int) -> "ChangedVoxels | None":
        """None for the first iteration that is kept."""
        steps, ancestors = self.steps, self.progress[index].ancestors
        if not {index - 1, index} <= steps.keys():
            return None
        return ChangedVoxels(steps[index - 1].labels, steps[index].labels, ancestors)


class ChangedVoxels(NamedTuple):
    before: np.ndarray
    after: np.ndarray
    ancestors: np.ndarray

    def at(self, key: Any) -> np.ndarray:
        return self.ancestors[self.after[key]] != self.before[key]
