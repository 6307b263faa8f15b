"""Agglomerative clustering on the region adjacency graph, by a Ward-like cost.

It gives the hierarchy of supervoxels, and the last step of the method "merged".
"""

import heapq
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._utils.compiling import allocating_inner, allocating_kernel, inlined, kernel
from ..._utils.threads import Workers, split
from ..forest.spanning_forest import Forest
from ..forest.voxels import Trees
from ..seeds.tree_statistics import TreeStatistics
from .adjacency import Graph, build_graph

# Squared contrasts. They keep flat areas merging in order of size.
_FAINT_CONTRAST, _FAINT_IN_FINE = 10.0, 150.0
_CONTRAST_POWER = 1.4
_AIR = 7  # On the scale of 0 to 100. Nobody labels what is darker.
_AIR_WEIGHT = 0.05  # So supervoxels in air grow about twenty times as large.


@inlined
def _merge_cost(
    sizes: np.ndarray,
    colors: np.ndarray,
    one: int,
    other: int,
    area: float,
    ndim: int,
    is_fine: bool,
) -> float:
    """Return a cost that grows with size and contrast, and falls with shared area."""
    square = _FAINT_IN_FINE if is_fine else _FAINT_CONTRAST
    for channel in range(colors.shape[1]):
        square += (colors[one, channel] - colors[other, channel]) ** 2
    smaller = min(sizes[one], sizes[other])
    ward = sizes[one] * sizes[other] / (sizes[one] + sizes[other])
    if is_fine:  # Tiny trees are noisy, and many: whole powers are far quicker.
        cubed_outline = smaller * (smaller if ndim == 3 else np.sqrt(smaller))
        return ward**4 * square**6 * cubed_outline / area**3
    outline = np.cbrt(smaller) ** 2 if ndim == 3 else np.sqrt(smaller)
    return ward * ward * square**_CONTRAST_POWER * outline / area


@allocating_kernel
def _agglomerate(
    sizes: np.ndarray,
    colors: np.ndarray,
    edges: np.ndarray,
    areas: np.ndarray,
    ndim: int,
    is_fine: bool,
    limit: int,
) -> np.ndarray:
    """Return up to `limit` merges in order, as rows of kept and absorbed node.

    Each node has one live heap entry: its cheapest merge when it was last examined. It
    is examined again if that partner has changed since.
    """
    count = sizes.size
    parents = np.arange(count).astype(np.uint32)
    stamps, seen = np.zeros(count, np.int64), np.zeros(count, np.int64)
    lists, end = adjacency_lists(count, edges, areas), edges.size
    spans, others, shared = lists
    partners, partner_stamps = np.arange(count), np.full(count, -1)
    heap = [(0.0, node) for node in range(count)]
    merges = np.empty((count, 2), np.int64)
    done = 0
    while heap and done < limit:
        node = heapq.heappop(heap)[1]
        if parents[node] != node:
            continue
        partner, absorbed = partners[node], node
        if partner_stamps[node] == stamps[partner] and partner != node:
            total = sizes[node] + sizes[partner]
            for c in range(colors.shape[1]):
                colors[node, c] += (
                    (colors[partner, c] - colors[node, c]) * sizes[partner] / total
                )
            sizes[node], parents[partner], absorbed = total, node, partner
            stamps[node] += 1
            stamps[partner] += 1
            merges[done, 0], merges[done, 1] = node, partner
            done += 1
        longest = spans[node, 1] - spans[node, 0]
        if absorbed != node:
            longest += spans[absorbed, 1] - spans[absorbed, 0]
        if end + longest > others.size:
            end = compacted(lists)
        first, end = end, rebuild_list(lists, parents, seen, (node, absorbed), end)
        best = np.inf
        for place in range(end - 1, first - 1, -1):
            other, area = others[np.uint64(place)], shared[np.uint64(place)]
            cost = _merge_cost(sizes, colors, node, other, area, ndim, is_fine)
            if cost < best:
                best, partners[node], partner_stamps[node] = cost, other, stamps[other]
        if best < np.inf:
            heapq.heappush(heap, (best, node))
    return merges[:done]


@kernel
def _look_up(table: np.ndarray, labels: np.ndarray, out: np.ndarray) -> None:
    for i in range(labels.size):
        out[i] = table[np.uint32(labels[i])]


def relabel(
    labels: np.ndarray,
    table: np.ndarray,
    workers: Workers | None = None,
    overwrite: bool = False,
) -> np.ndarray:
    """Return `table[labels]`, several times faster than numpy does."""
    flat, is_reused = labels.ravel(), overwrite and labels.dtype == table.dtype
    out = flat if is_reused else np.empty(labels.size, table.dtype)
    spans = [slice(*span) for span in split(flat.size, flat.size >> 20)]
    (workers or Workers()).map(
        lambda span: _look_up(table, flat[span], out[span]), spans
    )
    return out.reshape(labels.shape)


class MergeTree:
    """The order in which supervoxels merge, from which any cut follows."""

    def __init__(self, graph: Graph, is_fine: bool = False, fewest: int = 1) -> None:
        self.graph, self._present = graph, graph.sizes > 0
        self.most = int(np.count_nonzero(self._present))
        self._merges = _agglomerate(
            graph.sizes.copy(),
            graph.colors.copy(),
            graph.edges,
            graph.areas,
            graph.ndim,
            is_fine,
            self.most - fewest,
        )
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


class AdjacencyLists(NamedTuple):
    """Each node's neighbours, in one pool: linked lists would miss the cache."""

    spans: np.ndarray  # For each node, where its list starts and stops.
    others: np.ndarray  # They may since have been absorbed.
    areas: np.ndarray


@inlined
def root_of(parents: np.ndarray, node: int) -> np.uint32:
    """Find the root of a node's set (union-find, with path halving)."""
    at = np.uint32(node)
    while parents[at] != at:
        parents[at] = parents[np.uint32(parents[at])]
        at = np.uint32(parents[at])
    return at


@allocating_inner
def adjacency_lists(count: int, edges: np.ndarray, areas: np.ndarray) -> AdjacencyLists:
    """Build the lists, with two places for each edge, in a pool twice that size."""
    ends, spans = edges.ravel(), np.zeros((count, 2), np.int64)
    for node in ends:
        spans[node, 1] += 1
    used = 0
    for node in range(count):
        spans[node, 0], spans[node, 1], used = used, used, used + spans[node, 1]
    lists = AdjacencyLists(spans, np.empty(2 * used, np.uint32), np.empty(2 * used))
    for half in range(ends.size):
        place = spans[ends[half ^ 1], 1]
        lists.others[place], lists.areas[place] = ends[half], areas[half // 2]
        spans[ends[half ^ 1], 1] += 1
    return lists


@allocating_inner
def compacted(lists: AdjacencyLists) -> int:
    """Move the live lists to the start of the pool, and return where they stop."""
    spans, others, areas = lists
    old_others, old_areas, used = others.copy(), areas.copy(), 0
    for node in range(len(spans)):
        first = used
        for place in range(spans[node, 0], spans[node, 1]):
            others[used], areas[used] = old_others[place], old_areas[place]
            used += 1
        spans[node, 0], spans[node, 1] = first, used
    return used


@inlined
def rebuild_list(
    lists: AdjacencyLists,
    parents: np.ndarray,
    seen: np.ndarray,
    pair: tuple[int, int],
    end: int,
) -> int:
    """Give a node one entry for each neighbour of it, and of one that it absorbed.

    The list starts at `end`; returns its stop. `seen` is zero before and after.
    """
    spans, others, areas = lists
    node, stop = pair[0], end
    for source in pair:
        for place in range(spans[source, 1] - 1, spans[source, 0] - 1, -1):
            other = root_of(parents, others[np.uint64(place)])
            if seen[other]:
                areas[np.uint64(seen[other] - 1)] += areas[np.uint64(place)]
            elif other != node:
                others[np.uint64(stop)] = other
                areas[np.uint64(stop)] = areas[np.uint64(place)]
                stop += 1
                seen[other] = stop
        spans[source, 1] = spans[source, 0]
    spans[node, 0], spans[node, 1] = end, stop
    for place in range(end, stop):
        seen[others[np.uint64(place)]] = 0
    return stop


class Merged(NamedTuple):
    labels: np.ndarray
    seeds: np.ndarray  # For each label, that of its largest tree.
    table: np.ndarray  # Each tree's label.


def merged(
    trees: Trees, statistics: TreeStatistics, forest: Forest, count: int
) -> Merged:
    features, workers = statistics.features, statistics.workers
    graph = build_graph(features, statistics.labels, workers)
    is_air = (graph.colors < _AIR).all(axis=1) & (not features.is_lab)
    weighed = replace(graph, sizes=graph.sizes * np.where(is_air, _AIR_WEIGHT, 1))
    tree = MergeTree(weighed, is_fine=True, fewest=count)
    if tree.fewest > count:
        tree = MergeTree(_with_corners(weighed, forest), is_fine=True, fewest=count)
    table = tree.table(count)
    by_size = np.argsort(-graph.sizes[1:], kind="stable") + 1
    largest = by_size[np.unique(table[by_size], return_index=True)[1]]
    labels = relabel(statistics.labels, table, workers)
    return Merged(labels, trees.seeds[largest], table)


def _with_corners(graph: Graph, forest: Forest) -> Graph:
    """Add edges between trees that touch only diagonally, as parts of a mask may."""
    labels, edges = forest.labels(), [graph.edges]
    for step in forest.steps[forest.steps > 0]:
        one, other = labels[:-step], labels[step:]
        touch = (one != other) & (one > 0) & (other > 0)
        edges.append(np.unique(np.column_stack([one[touch], other[touch]]), axis=0))
    joined = np.concatenate(edges)
    areas = np.append(graph.areas, np.full(len(joined) - len(graph.edges), 1e-3))
    return replace(graph, edges=joined, areas=areas)
