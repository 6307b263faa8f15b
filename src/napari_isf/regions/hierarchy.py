"""Nested regions at every granularity, by merging neighbours, cheapest pair first."""

import heapq
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..core.compiled import allocating_kernel, inlined, kernel
from ..core.features import Range
from ..core.settings import whole_number
from ..core.workers import Workers, split
from .graph import Graph, graph_of

_FAINT_CONTRAST = 10.0  # Squared. Keeps flat areas merging in order of size.
_CONTRAST_POWER = 1.4


@inlined
def _merge_cost(
    sizes: np.ndarray, colors: np.ndarray, one: int, other: int, area: float, ndim: int
) -> float:
    """Grows with size and contrast, and where little of the smaller one is shared."""
    square = _FAINT_CONTRAST
    for channel in range(colors.shape[1]):
        square += (colors[one, channel] - colors[other, channel]) ** 2
    smaller = min(sizes[one], sizes[other])
    outline = np.cbrt(smaller) ** 2 if ndim == 3 else np.sqrt(smaller)
    ward = sizes[one] * sizes[other] / (sizes[one] + sizes[other])
    return ward * ward * square**_CONTRAST_POWER * outline / area


@inlined
def _root(parents: np.ndarray, node: int) -> int:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


@allocating_kernel
def _agglomerate(
    sizes: np.ndarray,
    colors: np.ndarray,
    edges: np.ndarray,
    areas: np.ndarray,
    ndim: int,
) -> np.ndarray:
    """The merges in order, as rows of the kept and the absorbed node.

    Each node has a chain of half-edges, and one live heap entry: its cheapest merge
    when it last looked. It looks again if that partner has changed since.
    """
    count = sizes.size
    parents, stamps = np.arange(count), np.zeros(count, np.int64)
    firsts, seen = np.full(count, -1), np.full(count, -1)
    ends = edges.ravel()
    following, shared = np.empty(ends.size, np.int64), np.empty(ends.size)
    for half in range(ends.size):
        shared[half] = areas[half // 2]
        following[half], firsts[ends[half ^ 1]] = firsts[ends[half ^ 1]], half
    partners, looked = np.arange(count), np.full(count, -1)
    heap = [(0.0, node) for node in range(count)]
    merges = np.empty((count, 2), np.int64)
    done = 0
    while heap:
        node = heapq.heappop(heap)[1]
        if parents[node] != node:
            continue
        partner, extra = partners[node], -1
        if looked[node] == stamps[partner] and partner != node:
            total = sizes[node] + sizes[partner]
            for c in range(colors.shape[1]):
                colors[node, c] += (
                    (colors[partner, c] - colors[node, c]) * sizes[partner] / total
                )
            sizes[node], parents[partner], extra = total, node, firsts[partner]
            stamps[node] += 1
            stamps[partner] += 1
            merges[done, 0], merges[done, 1] = node, partner
            done += 1
        # Rebuild the chain with one half-edge for each neighbour.
        chains, firsts[node] = (firsts[node], extra), -1
        for half in chains:
            while half >= 0:
                this, half = half, following[half]
                other = _root(parents, ends[this])
                if other != node and seen[other] >= 0:
                    shared[seen[other]] += shared[this]
                elif other != node:
                    seen[other] = this
                    following[this], firsts[node] = firsts[node], this
        best, half = np.inf, firsts[node]
        while half >= 0:
            other = _root(parents, ends[half])
            seen[other] = -1
            cost = _merge_cost(sizes, colors, node, other, shared[half], ndim)
            if cost < best:
                best, partners[node], looked[node] = cost, other, stamps[other]
            half = following[half]
        if best < np.inf:
            heapq.heappush(heap, (best, node))
    return merges[:done]


@kernel
def _look_up(table: np.ndarray, labels: np.ndarray, out: np.ndarray) -> None:
    for i in range(labels.size):
        out[i] = table[np.uint32(labels[i])]


def relabel(labels: np.ndarray, table: np.ndarray) -> np.ndarray:
    """`table[labels]`, several times faster."""
    flat, out = labels.ravel(), np.empty(labels.size, table.dtype)
    spans = [slice(*span) for span in split(flat.size, flat.size >> 20)]
    Workers().map(lambda span: _look_up(table, flat[span], out[span]), spans)
    return out.reshape(labels.shape)


class MergeTree:
    """The order in which supervoxels merge, from which any cut follows."""

    def __init__(self, graph: Graph) -> None:
        self._present = graph.sizes > 0
        self._merges = _agglomerate(
            graph.sizes.copy(),
            graph.colors.copy(),
            graph.edges,
            graph.areas,
            graph.ndim,
        )
        self.most = int(np.count_nonzero(self._present))
        self.fewest = self.most - len(self._merges)

    def nearest(self, count: int) -> int:
        """The count closest to this one that a cut can have."""
        return min(max(count, self.fewest), self.most)

    def table(self, count: int) -> np.ndarray:
        """Each supervoxel's region when there are `count` regions."""
        kept, absorbed = self._merges[: self.most - count].T
        roots = np.arange(self._present.size)
        roots[absorbed] = kept
        while not np.array_equal(higher := roots[roots], roots):
            roots = higher
        numbers = np.cumsum(self._present & (roots == np.arange(roots.size)))
        return (numbers[roots] * self._present).astype(np.int32)


class Hierarchy:
    """The result of `hierarchy`."""

    def __init__(self, tree: MergeTree, supervoxels: np.ndarray) -> None:
        self._tree, self._supervoxels = tree, supervoxels

    def cut(self, n: int) -> np.ndarray:
        """Exactly `n` connected regions, as int32 labels from 1; 0 stays 0.

        Each region of a cut lies whole in one region of any coarser cut.
        """
        tree, n = self._tree, whole_number("n", n)
        if not tree.fewest <= n <= tree.most:
            raise ValueError(
                f"n must be from {tree.fewest} (the separate pieces) to {tree.most} "
                f"(the supervoxels), not {n}."
            )
        return relabel(self._supervoxels, tree.table(n))


def hierarchy(
    image: ArrayLike,
    supervoxels: ArrayLike,
    *,
    spacing: Sequence[float] | None = None,
    channel_axis: int | None = None,
    intensity_range: Range | None = None,
) -> Hierarchy:
    """Merge supervoxels into nested regions, which `cut(n)` gives at any count.

    Parameters
    ----------
    image : array, shape ([planes,] rows, columns), with an optional channel axis
    supervoxels : array of int, with the image's spatial shape
        From `segment`. Start from 15 to 20 times the count that you will cut at.
    spacing, channel_axis, intensity_range
        As for `segment`.

    Examples
    --------
    >>> tree = hierarchy([[0, 1, 9, 10]], [[1, 2, 3, 4]])
    >>> tree.cut(2)
    array([[1, 1, 2, 2]], dtype=int32)
    """
    graph, labels = graph_of(image, supervoxels, spacing, channel_axis, intensity_range)
    return Hierarchy(MergeTree(graph), labels.astype(np.int32))
