"""Segments that may overlap, as labels that cannot."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...document.organs import Organ


class Losses:
    """Counts the voxels that each segment loses to later ones."""

    def __init__(self) -> None:
        self._counts = Counter[int]()

    def paint(self, labels: np.ndarray, inside: np.ndarray, value: int) -> None:
        before = labels[inside]
        values, counts = np.unique(before[before != value], return_counts=True)
        self._counts.update(dict(zip(values.tolist(), counts.tolist(), strict=True)))
        labels[inside] = value

    def noted_in(self, organs: Iterable[Organ]) -> tuple[Organ, ...]:
        return tuple(replace(o, overlapped=self._counts[o.value]) for o in organs)
