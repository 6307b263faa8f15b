"""Growing a few marks into whole organs, by kernel interpolation on the graph.

The similarity of two supervoxels is a diffusion (heat) kernel, plus a small colour
kernel. Each class's score interpolates 1 at its marks and 0 at the others. With one
diffusion alone this is the random walker (Grady 2006), whose scores are flat but for a
spike at each mark; a second, short diffusion blunts the spikes.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import splu

from .graph.adjacency import Graph
from .graph.from_labels import checked_labels, graph_of
from .graph.merge_tree import MergeTree, relabel
from .image.features import Range

# Contrasts are on the features' scale of 0 to 100.
_CONTRAST = 1.5  # The flow falls by e for each such step.
_STEP_SHARE = 0.85  # Of the contrast across the face, against that between the means.
_VALLEY = 3.3  # The same for a dark line between two supervoxels, as in a fissure.
_LEAK = 4e-3  # What flows across even the strongest edge.
_LONG_LOSS, _SHORT_LOSS = 4e-4, 1.4  # The heat lost in each of the two diffusions.
_MASS_POWER = 0.3  # A supervoxel holds more heat the more flows through it.
_COLOR_WEIGHT, _COLOR_WIDTH = 0.15, 50.0
_VOTES, _VOTE_WEIGHT = 2, 0.04  # Neighbours settle the close calls.
_MAX_WEIGHT, _SLACK_ROUNDS = 6.0, 6
_MAX_NODES = 12_000  # A finer graph is merged first, as its factors grow quickly.
_CACHED_MARKS = 512


class Grower:
    """The factorised diffusions of a graph. A new mark costs two sparse solves."""

    def __init__(
        self,
        graph: Graph,
        max_nodes: int = _MAX_NODES,
        tree: MergeTree | None = None,
        color_weight: float = _COLOR_WEIGHT,
    ) -> None:
        self._present, self._color_weight = graph.sizes > 0, color_weight
        self._groups = np.arange(graph.sizes.size)
        if graph.sizes.size > max_nodes:
            tree = tree or MergeTree(graph)
            self._groups = tree.table(tree.nearest(max_nodes))
            graph = graph.contracted(self._groups)
        self._colors = graph.colors
        shared = graph.matrix(graph.areas)
        self._neighbours = sparse.diags_array(1 / (shared.sum(axis=1) + 1e-9)) @ shared
        flow = graph.matrix(_conductances(graph))
        degrees = flow.sum(axis=1)
        self._masses = (degrees + 1e-3) ** _MASS_POWER
        self._masses /= self._masses.mean()
        self._long, self._short = (
            _factorised(sparse.diags_array(degrees + loss * self._masses) - flow)
            for loss in (_LONG_LOSS, _SHORT_LOSS)
        )
        self._columns: dict[int, np.ndarray] = {}

    def classes(self, marked: ArrayLike, marks: ArrayLike) -> np.ndarray:
        """Each supervoxel's class, given each mark's supervoxel and class."""
        values, owners = np.unique(marks, return_inverse=True)
        scores = self._scores(np.asarray(marked), owners)
        choices = np.eye(values.size)
        for _ in range(_VOTES):
            scores += _VOTE_WEIGHT * (self._neighbours @ choices[scores.argmax(axis=1)])
        classes = values[scores.argmax(axis=1)][self._groups]
        nodes, shares = _shares(np.asarray(marked), owners)
        classes[nodes] = values[shares.argmax(axis=1)]
        return classes * self._present

    def scores(
        self, marked: np.ndarray, classes: np.ndarray, at: Any = slice(None)
    ) -> np.ndarray:
        """Return the scores `at` some supervoxels, for classes that count from 0."""
        scores = self._scores(marked, classes).astype(np.float32)
        return scores[self._groups[at]]

    def _scores(self, marked: np.ndarray, classes: np.ndarray) -> np.ndarray:
        nodes, targets = _shares(self._groups[marked], classes)
        if len(self._columns) > _CACHED_MARKS:
            self._columns = {
                n: self._columns[n] for n in self._columns.keys() & set(nodes)
            }
        similarity = np.array([self._similarity(node) for node in nodes])
        return similarity.T @ _bounded_weights(similarity[:, nodes].T, targets)

    def _similarity(self, node: int) -> np.ndarray:
        if node not in self._columns:
            heat = np.zeros(self._masses.size)
            heat[node] = _SHORT_LOSS
            heat = self._long.solve(self._short.solve(heat) * self._masses)
            squares = ((self._colors - self._colors[node]) ** 2).sum(axis=1)
            self._columns[node] = heat + self._color_weight * np.exp(
                -squares / _COLOR_WIDTH**2
            )
        return self._columns[node]


def _shares(nodes: np.ndarray, owners: np.ndarray) -> tuple[list[int], np.ndarray]:
    """The distinct nodes, and each class's share of the marks in each."""
    distinct, rows = np.unique(nodes, return_inverse=True)
    counts = np.zeros((distinct.size, owners.max() + 1))
    np.add.at(counts, (rows, owners), 1)
    return distinct.tolist(), counts / counts.sum(axis=1, keepdims=True)


def _bounded_weights(similarity: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Return the interpolation weights, regularised so that none is too large.

    A mark on the wrong side of a supervoxel that straddles two organs would otherwise
    drag a whole lobe with it. It gets slack until its weight is in bounds.
    """
    slack = np.zeros(len(targets))
    for _ in range(_SLACK_ROUNDS):
        inverse = np.linalg.inv(similarity + np.diag(slack))
        weights = inverse @ targets
        excess = np.abs(weights).max(axis=1) / _MAX_WEIGHT - 1
        slack = (slack + excess / inverse.diagonal()).clip(0)
        if not slack.any():
            break
    return weights


def _conductances(graph: Graph) -> np.ndarray:
    if not graph.edges.size:
        return np.zeros(0)
    contrast = _STEP_SHARE * graph.steps + (1 - _STEP_SHARE) * graph.contrasts
    valley = (graph.colors[graph.edges, 0].min(axis=1) - graph.levels).clip(0)
    weights = graph.areas * (np.exp(-contrast / _CONTRAST - valley / _VALLEY) + _LEAK)
    return weights / weights.mean()


def _factorised(matrix: Any) -> Any:
    return splu(
        matrix.tocsc(),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )


def grow(
    image: ArrayLike,
    supervoxels: ArrayLike,
    marks: ArrayLike,
    *,
    spacing: Sequence[float] | None = None,
    channel_axis: int | None = None,
    intensity_range: Range | None = None,
) -> np.ndarray:
    """Spread marks on a few supervoxels over the whole image.

    Parameters
    ----------
    image : array, shape ([planes,] rows, columns), with an optional channel axis
    supervoxels : array of int, with the image's spatial shape
        From `segment`; about 5000 suit a scan.
    marks : array of int, with the image's spatial shape
        A class where marked, and 0 elsewhere. The background is a class like any
        other, so give it a number too. A supervoxel with marks of several classes
        takes the one with the most voxels.
    spacing, channel_axis, intensity_range
        As for `segment`.

    Returns
    -------
    organs : ndarray, with the shape and dtype of `marks`
        Each voxel's class; 0 where `supervoxels` is 0. To mend a mistake, add a
        mark deep inside it and grow again.

    Examples
    --------
    >>> grow([[0, 1, 2, 50, 51]], [[1, 2, 3, 4, 5]], [[7, 0, 0, 0, 9]])
    array([[7, 7, 7, 9, 9]])
    """
    graph, labels = graph_of(image, supervoxels, spacing, channel_axis, intensity_range)
    marked = checked_labels("marks", marks, labels.shape)
    where = np.nonzero(marked)
    where = tuple(index[labels[where] > 0] for index in where)
    if not where[0].size:
        raise ValueError(
            "No supervoxel is marked. Mark each organ and the background, each with a "
            "number of its own from 1 up."
        )
    classes = Grower(graph).classes(labels[where].astype(int), marked[where])
    return relabel(labels, classes)
