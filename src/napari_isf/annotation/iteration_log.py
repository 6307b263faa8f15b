"""The iterations of one run, within a memory budget."""

from typing import NamedTuple

from ..core.iteration import Step

BUDGET = 500_000_000


class Progress(NamedTuple):
    total_cost: float
    changed: float
    converged: bool


class IterationLog:
    """The newest steps of a run, and the progress of all.

    The worker adds while the window reads, so `steps` is replaced, never changed.
    """

    def __init__(self, budget: int = BUDGET) -> None:
        self._budget = budget
        self.steps: dict[int, Step] = {}  # The newest that fit, and always the last.
        self.progress: list[Progress] = []

    def add(self, step: Step) -> None:
        room = max(1, self._budget // (step.labels.nbytes + step.seeds.nbytes))
        self.progress.append(Progress(step.total_cost, step.changed, step.converged))
        self.steps = dict([*self.steps.items(), (step.index, step)][-room:])
