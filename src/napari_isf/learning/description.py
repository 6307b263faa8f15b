"""What the classifier knows of an image before any mark: its supervoxels' features.

A supervoxel's own features come from the filter bank. Its context is the mean of some
of those after a few steps of two random walks on the graph, one of which avoids edges.
"""

import math
from collections.abc import Collection, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._utils import memory
from .._utils.threads import Workers
from ..isf.graph.adjacency import Graph, as_nodes, build_graph
from ..isf.graph.merge_tree import MergeTree
from ..isf.grow import Grower
from ..isf.image.features import Features
from ..isf.image.lattice import long_axes
from .filters import GRADIENT, INTENSITY, RIDGE, VALLEY, filter_sums
from .pieces import small_supervoxels, suitable_count

_PLAIN_STEPS, _EDGE_STEPS, _SURROUND_STEPS = (2,), (2, 8, 24), (2, 8, 32)
_STAY = 0.25  # The weight of a step that stays, against all that leave.
_LEAK = 1e-3  # What crosses even the strongest edge.
_FLAT = 0.05  # Contrasts below this, as in padding, say nothing of the noise.
_PLACE_NODES = 3000
_SAMPLES = 4000
_VOXEL_BYTES, _CHANNEL_BYTES, _NODE_BYTES = 5, 250, 900


class Description:
    """An image's small supervoxels, which are the nodes of its graph. It never changes.

    Given supervoxels are the nodes if they are small, and are cut into pieces if not.
    `count` and `zoom` match the scale of another image. `tree` is the given
    supervoxels' hierarchy, if that is at hand.
    """

    def __init__(
        self,
        features: Features,
        workers: Workers,
        supervoxels: np.ndarray | None = None,
        count: int | None = None,
        zoom: float = 1,
        tree: MergeTree | None = None,
    ) -> None:
        lattice, self.features = features.lattice, features
        count = count or suitable_count(features.count, lattice.ndim)
        memory.require(
            _VOXEL_BYTES * lattice.size
            + count * (_NODE_BYTES + _CHANNEL_BYTES * features.channels),
            "Classifying this image",
            "Choose a region or fewer channels.",
        )
        if supervoxels is not None and features.inside is not None:
            inside = features.inside.reshape(lattice.image_shape)
            supervoxels, tree = supervoxels * inside, None
            if not supervoxels.any():
                raise ValueError(
                    "The supervoxels cover only voxels that are NaN or infinite. Make "
                    "them from this image."
                )
        self.parents: np.ndarray | None = None  # The given supervoxel of each piece.
        if supervoxels is not None and _are_small(supervoxels, count):
            labels = as_nodes(supervoxels)
        else:
            labels, tree = (
                small_supervoxels(features, count, workers, supervoxels),
                None,
            )
            if supervoxels is not None:
                parents = np.zeros(labels.max() + 1, supervoxels.dtype)
                parents[labels] = supervoxels
                parents[0] = 0
                self.parents = parents
        self.labels, self._tree = labels.reshape(lattice.shape), tree
        self.graph = graph = (
            tree.graph if tree else build_graph(features, labels, workers)
        )
        self.usual_contrast = _usual_contrast(graph)
        gentleness = np.exp(-graph.contrasts / self.usual_contrast) + _LEAK
        self.walk = _random_walk(graph, graph.areas * gentleness)
        self.table = self._table(zoom, workers)
        self.sample = self.nodes_by_size(graph.sizes, _SAMPLES)
        self.spreads = self.table[self.sample].std(axis=0) + np.float32(1e-3)

    @property
    def node_size(self) -> float:
        """The mean area or volume of a node, in the unit of the spacing."""
        return total_size(self.features) / (len(self.table) - 1)

    @cached_property
    def place(self) -> Grower:
        """The diffusion that tells how near two nodes are."""
        return Grower(self.graph, _PLACE_NODES, self._hierarchy)

    @cached_property
    def place_alone(self) -> Grower:
        """The same with no colour kernel, which would take an organ's distant twin."""
        return Grower(self.graph, _PLACE_NODES, self._hierarchy, color_weight=0)

    @cached_property
    def _hierarchy(self) -> MergeTree:
        return self._tree or MergeTree(self.graph)

    @staticmethod
    def nodes_by_size(sizes: np.ndarray, count: int) -> np.ndarray:
        """Return the nodes of some evenly spread voxels, so large ones may repeat."""
        ends = np.cumsum(sizes)
        return np.searchsorted(ends, (np.arange(count) + 0.5) * ends[-1] / count)

    def _table(self, zoom: float, workers: Workers) -> np.ndarray:
        """Return the features, as (node, feature). Saved classifiers rest on them."""
        graph = self.graph
        means = filter_sums(self.features, self.labels, graph.sizes.size, zoom, workers)
        means /= graph.sizes.clip(1)[:, None]
        fine, middle, coarse = means[..., INTENSITY].transpose(1, 2, 0)
        # The eye, and so the camera, resolves little detail in hue.
        textured = means[:1] if self.features.is_lab else means
        edges, valleys, ridges = (
            textured[..., kind].transpose(1, 2, 0) for kind in (GRADIENT, VALLEY, RIDGE)
        )
        colors = graph.colors.astype(np.float32)
        own = fine, middle, fine - middle, middle - coarse
        shapes = edges[0], edges[1], valleys[1], ridges[1]
        local = np.hstack([colors, edges[0], valleys[0], ridges[0]])
        plain = _random_walk(graph, graph.areas)
        context = workers.map(
            lambda walk: list(_walked(*walk)),
            [
                (self.walk, local, _EDGE_STEPS),
                (plain, colors, _SURROUND_STEPS),
                (plain, local, _PLAIN_STEPS),
            ],
        )
        contrasts = [colors - around for around in context[1]]
        return np.hstack([*own, *shapes, local, *context[0], *contrasts, *context[2]])


def total_size(features: Features) -> float:
    lattice = features.lattice
    return features.count * math.prod(
        long_axes(lattice.image_shape, lattice.image_spacing)
    )


def feature_count(channels: int, is_lab: bool) -> int:
    textured, walks = 1 if is_lab else channels, 1 + len(_EDGE_STEPS + _PLAIN_STEPS)
    return channels * (4 + walks + len(_SURROUND_STEPS)) + textured * (4 + 3 * walks)


def _are_small(supervoxels: np.ndarray, count: int) -> bool:
    """Whether they are about so many, and numbered with no gaps."""
    if not count / 2 <= (highest := int(supervoxels.max())) <= 2 * count:
        return False
    is_used = np.zeros(highest + 1, bool)
    is_used[supervoxels] = True
    return bool(is_used[1:].all())


def _usual_contrast(graph: Graph) -> float:
    contrasts = graph.contrasts[graph.contrasts > _FLAT]
    return float(np.median(contrasts)) if contrasts.size else _FLAT


def _random_walk(graph: Graph, weights: np.ndarray) -> Any:
    """Return the matrix that replaces a node's value by a mean around it."""
    flow = graph.matrix(weights.astype(np.float32))
    flow += sparse.diags_array(_STAY * flow.sum(axis=1) + np.float32(1e-9))
    flow.data /= np.repeat(flow.sum(axis=1), np.diff(flow.indptr))
    return flow


def _walked(
    walk: Any, values: np.ndarray, steps: Collection[int]
) -> Iterator[np.ndarray]:
    for step in range(1, max(steps) + 1):
        values = walk @ values
        if step in steps:
            yield values
