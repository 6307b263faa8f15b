"""Each region's neighbours while regions merge, as lists in one pool."""

from typing import NamedTuple

import numpy as np

from ...support.compiling import allocating_inner, inlined


class Lists(NamedTuple):
    """A list is written anew at the pool's end, as a chain would miss the cache."""

    spans: np.ndarray  # For each node, where its list starts and stops.
    others: np.ndarray  # They may since have been absorbed.
    areas: np.ndarray


@inlined
def root_of(parents: np.ndarray, node: int) -> np.uint32:
    """The head of a node's set. The way there is halved."""
    at = np.uint32(node)
    while parents[at] != at:
        parents[at] = parents[np.uint32(parents[at])]
        at = np.uint32(parents[at])
    return at


@allocating_inner
def listed(count: int, edges: np.ndarray, areas: np.ndarray) -> Lists:
    """The lists take two places for each edge, at the start of a larger pool."""
    ends, spans = edges.ravel(), np.zeros((count, 2), np.int64)
    for node in ends:
        spans[node, 1] += 1
    used = 0
    for node in range(count):
        spans[node, 0], spans[node, 1], used = used, used, used + spans[node, 1]
    lists = Lists(spans, np.empty(2 * used, np.uint32), np.empty(2 * used))
    for half in range(ends.size):
        place = spans[ends[half ^ 1], 1]
        lists.others[place], lists.areas[place] = ends[half], areas[half // 2]
        spans[ends[half ^ 1], 1] += 1
    return lists


@allocating_inner
def compacted(lists: Lists) -> int:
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
def renew(
    lists: Lists, parents: np.ndarray, seen: np.ndarray, pair: tuple[int, int], end: int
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
