"""The classifier's answer to some marks: scores for nodes, and classes for voxels."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from .._utils.boxes import Box, whole
from .._utils.threads import Workers
from ..isf.graph.merge_tree import relabel
from .borders import voxel_classes
from .description import Description
from .examples import NO_MARKS, Examples, Marks
from .looks import one_thread
from .weighing import combined, looks_of, place_shares

Cue = Literal["both", "looks", "place"]
CUES: tuple[Cue, ...] = get_args(Cue)
_SMOOTHING_STEPS = 2
# Strokes say nothing of how common a class is, so a rare one would take far too much.
_RARITY, _RAREST = 0.06, 1e-3
_MARK_LEAD = 0.3  # Of a marked node's class over the next.
_DISSENT = 0.15  # The lead with which a piece differs from its supervoxel.
_SURE_LEAD = 0.6


@dataclass(frozen=True, eq=False)
class Classification:
    """Each node's scores for the classes."""

    description: Description
    values: np.ndarray  # The label of each class.
    scores: np.ndarray  # (node, class)
    is_whole: np.ndarray  # The nodes that are not settled voxel by voxel.
    marks: Marks = NO_MARKS

    @cached_property
    def classes(self) -> np.ndarray:
        return self.scores.argmax(axis=1)

    @cached_property
    def uncertainty(self) -> np.ndarray:
        """For each node: 1 where two classes tie, and 0 where one leads clearly."""
        ordered = np.sort(self.scores, axis=1)
        leads = ordered[:, -1] - (ordered[:, -2] if len(self.values) > 1 else -np.inf)
        is_node = self.description.graph.sizes > 0
        return (1 - leads / np.float32(_SURE_LEAD)).clip(0, 1) * is_node

    def labels(self, workers: Workers, box: Box | None = None) -> np.ndarray:
        """Return the labels in a box of the lattice, in the smallest type that fits."""
        description = self.description
        one, other = edges = description.graph.edges.T
        is_unsure = np.zeros(len(self.scores), bool)
        is_unsure[edges[:, self.classes[one] != self.classes[other]]] = True
        is_unsure &= ~self.is_whole
        box = box or whole(description.labels.shape)
        classes = voxel_classes(description, self.scores, is_unsure, box, workers)
        table = np.append(0, self.values).astype(np.min_scalar_type(self.values[-1]))
        return relabel(classes, table, workers, overwrite=True)


@one_thread()
def classify(
    description: Description,
    marks: Marks,
    cue: Cue,
    parents: np.ndarray | None,
    workers: Workers,
) -> Classification:
    """Classify all nodes. `parents` are the user's supervoxels that they lie in."""
    examples = Examples.of(description, marks)
    if cue == "place":
        scores = description.place_alone.scores(examples.nodes, examples.classes)
    else:
        scores = looks_of(description, examples).scores(description.table, workers)
    if cue == "both":
        by_place = description.place.scores(examples.nodes, examples.classes)
        scores = combined(scores, by_place, place_shares(description, examples))
    scores = smoothed(description, scores)
    scores += log_priors(description, scores)
    _keep_marks(scores, marks.nodes, np.searchsorted(examples.values, marks.labels))
    is_whole = np.zeros(len(scores), bool)
    if parents is not None:
        scores, is_whole = _pooled(scores, description.graph.sizes, parents)
    return Classification(description, examples.values, scores, is_whole, marks)


def smoothed(description: Description, scores: np.ndarray) -> np.ndarray:
    for _ in range(_SMOOTHING_STEPS):
        scores = description.walk @ scores
    return scores


def log_priors(description: Description, scores: np.ndarray) -> np.ndarray:
    """Return what to add to each class's score, for its share of the image."""
    classes = scores[description.sample].argmax(axis=1)
    shares = np.bincount(classes, minlength=scores.shape[1]) / len(classes)
    return _RARITY * np.log(shares + _RAREST, dtype=np.float32)


def _keep_marks(scores: np.ndarray, nodes: np.ndarray, classes: np.ndarray) -> None:
    """Give the lead to a node's marked classes. If it has two, they tie."""
    rivals = scores[nodes]
    rivals[np.arange(len(nodes)), classes] = -np.inf
    least = rivals.max(axis=1) + _MARK_LEAD
    scores[nodes, classes] = np.maximum(scores[nodes, classes], least)


def _pooled(
    scores: np.ndarray, sizes: np.ndarray, parents: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give each supervoxel one class, unless a piece of it clearly differs."""
    sums = np.transpose([np.bincount(parents, column * sizes) for column in scores.T])
    means = (sums / np.bincount(parents, sizes).clip(1)[:, None]).astype(np.float32)
    usual = scores[np.arange(len(scores)), means.argmax(axis=1)[parents]]
    dissents = np.bincount(parents, scores.max(axis=1) - usual > _DISSENT)
    is_whole = dissents[parents] == 0
    return np.where(is_whole[:, None], means[parents], scores), is_whole
