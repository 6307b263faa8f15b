"""The order in which neighbouring regions merge, cheapest pair first."""

import heapq

import numpy as np

from ...support.compiling import allocating_kernel, inlined, kernel
from ...support.threads import Workers, split
from .graph import Graph
from .neighbours import compacted, listed, renew

# Squared contrasts. They keep flat areas merging in order of size.
_FAINT_CONTRAST, _FAINT_IN_FINE = 10.0, 150.0
_CONTRAST_POWER = 1.4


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
    """Grows with size and contrast, and where little of the smaller one is shared."""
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
    """Up to `limit` merges in order, as rows of the kept and the absorbed node.

    Each node has one live heap entry: its cheapest merge when it last looked.
    It looks again if that partner has changed since.
    """
    count = sizes.size
    parents = np.arange(count).astype(np.uint32)
    stamps, seen = np.zeros(count, np.int64), np.zeros(count, np.int64)
    lists, end = listed(count, edges, areas), edges.size
    spans, others, shared = lists
    partners, looked = np.arange(count), np.full(count, -1)
    heap = [(0.0, node) for node in range(count)]
    merges = np.empty((count, 2), np.int64)
    done = 0
    while heap and done < limit:
        node = heapq.heappop(heap)[1]
        if parents[node] != node:
            continue
        partner, absorbed = partners[node], node
        if looked[node] == stamps[partner] and partner != node:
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
        first, end = end, renew(lists, parents, seen, (node, absorbed), end)
        best = np.inf
        for place in range(end - 1, first - 1, -1):
            other, area = others[np.uint64(place)], shared[np.uint64(place)]
            cost = _merge_cost(sizes, colors, node, other, area, ndim, is_fine)
            if cost < best:
                best, partners[node], looked[node] = cost, other, stamps[other]
        if best < np.inf:
            heapq.heappush(heap, (best, node))
    return merges[:done]


@kernel
def _look_up(table: np.ndarray, labels: np.ndarray, out: np.ndarray) -> None:
    for i in range(labels.size):
        out[i] = table[np.uint32(labels[i])]


def relabel(
    labels: np.ndarray, table: np.ndarray, workers: Workers | None = None
) -> np.ndarray:
    """`table[labels]`, several times faster."""
    flat, out = labels.ravel(), np.empty(labels.size, table.dtype)
    spans = [slice(*span) for span in split(flat.size, flat.size >> 20)]
    (workers or Workers()).map(
        lambda span: _look_up(table, flat[span], out[span]), spans
    )
    return out.reshape(labels.shape)


class MergeTree:
    """The order in which supervoxels merge, from which any cut follows."""

    def __init__(self, graph: Graph, is_fine: bool = False, fewest: int = 1) -> None:
        self._present = graph.sizes > 0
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
