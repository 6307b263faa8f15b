"""The marked nodes that the classifier learns from."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.sparse.csgraph import connected_components

from .description import Description

MAX_CLASSES = 100
_MOST = 400  # The time of a fit grows with their cube.
_MOST_COUNT = 8  # More marked voxels in one node teach nothing new.
_SCATTER = 0x9E3779B1  # Fibonacci hashing.


class Marks(NamedTuple):
    """A row for each node and class that has marked voxels."""

    nodes: np.ndarray
    labels: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(
        cls, nodes: np.ndarray, labels: np.ndarray, counts: np.ndarray | None = None
    ) -> "Marks":
        """Gather repeated rows, and drop those outside the supervoxels."""
        pairs = (nodes.astype(np.int64) << 32 | labels.astype(np.int64))[nodes > 0]
        pairs, rows = np.unique(pairs, return_inverse=True)
        totals = np.bincount(rows, None if counts is None else counts[nodes > 0])
        return cls(pairs >> 32, pairs & 0xFFFFFFFF, totals)


NO_MARKS = Marks(*np.zeros((3, 0), int))


class Examples(NamedTuple):
    """A fair selection of the marks."""

    values: np.ndarray  # The label of each class.
    nodes: np.ndarray
    classes: np.ndarray
    counts: np.ndarray
    strokes: np.ndarray  # Which connected piece of its class each lies in, from 0.

    @classmethod
    def of(cls, description: Description, marks: Marks) -> "Examples":
        """Take nodes from each class in turn, and in it from each stroke in turn.

        So a small correction counts, beside a large organ that is labelled already.
        A node that a stroke only grazes counts less, as it is often of another class.
        """
        values, classes = np.unique(marks.labels, return_inverse=True)
        check_class_count(len(values))
        strokes = np.zeros(len(classes), int)
        for own in (classes == index for index in range(len(values))):
            touching = description.walk[marks.nodes[own]][:, marks.nodes[own]]
            strokes[own] = connected_components(touching, directed=False)[1]
        chance = marks.nodes * _SCATTER % (1 << 32)  # It stays as marks are added.
        groups = classes + len(values) * strokes
        in_stroke = _ranks(groups, chance)
        in_class = _ranks(classes, in_stroke << 32 | chance)
        kept = np.argsort(in_class, kind="stable")[:_MOST]
        counts = marks.counts.clip(0, _MOST_COUNT).astype(float)
        counts *= counts / ndimage.maximum(counts, groups, groups)
        return cls(values, *(x[kept] for x in (marks.nodes, classes, counts, strokes)))

    @property
    def targets(self) -> np.ndarray:
        return np.eye(len(self.values))[self.classes]

    def only(self, kept: np.ndarray) -> "Examples":
        return Examples(self.values, *(column[kept] for column in self[1:]))


def check_class_count(count: int) -> None:
    if count > MAX_CLASSES:
        raise ValueError(
            f"There are {count} classes, and the limit is {MAX_CLASSES}. Join some, or "
            "put them on another layer."
        )


def _ranks(groups: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Return each row's place in its group, in the order of the keys."""
    order, ranks = np.lexsort((keys, groups)), np.empty(len(groups), np.int64)
    ranks[order] = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return ranks
