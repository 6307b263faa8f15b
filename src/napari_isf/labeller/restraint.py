"""How much one correction may change, so that nothing floods or collapses."""

import math
from typing import NamedTuple

import numpy as np

_CALM_MARKS, _MOST_HASTE = 3, 3
_LEAST_SHARE = 0.3
_PROMISES, _GROWTHS = (0.55, 0.8), (2, 10)


class Restraint(NamedTuple):
    """From the marks near the organ. Its answers are in sizes of the organ."""

    additions: int
    refusals: int
    is_click: bool  # A stroke says more, and is not held back.

    @property
    def haste(self) -> int:
        """While the user only adds, the labels may be a small part of the organ."""
        beyond = self.additions - _CALM_MARKS
        return 0 if self.refusals else min(max(beyond, 0), _MOST_HASTE)

    def most_change(self) -> float:
        """The more marks there are, the less one more click should change."""
        marks = self.additions + self.refusals
        if self.haste or marks <= 2 or not self.is_click:
            return math.inf
        return max(_LEAST_SHARE, 1 / (marks - 2))

    def most_growth(self, promise: float) -> float:
        """A leap that the scorer doubts is usually a flood."""
        if not self.is_click:
            return math.inf
        return float(np.interp(promise, _PROMISES, _GROWTHS)) * 2**self.haste
