"""The differential image foresting transform, inside one tile.

A voxel has a cost and a node. The node packs its label, the walls that it
belongs to, and the arc by which its parent reached it. A free voxel costs
infinity; one outside the mask costs less than any path.

A voxel is *doubtful* when its path may no longer hold. Its subtree is then
released and grown again. Walls are read but never written, so a doubtful wall
voxel is handed back to the caller for a later stage.
"""

from typing import NamedTuple

import numpy as np

from .compiled import allocating_kernel, inlined, kernel
from .paths import Paths, absorb, extend
from .queue import (
    BUCKETS,
    Queue,
    enlarged,
    has_room,
    highest_cost_in,
    lowest_bucket,
    pop_batch,
    push,
    with_room,
)

ARC = 0b00011111  # One more than the arc's index; 0 for a root.
WALLS = 0b11100000
FIRST_WALL = 0b00100000
LABEL_SHIFT = 8
MAX_LABELS = (1 << 23) - 1
FREE = np.float32(np.inf)
OUTSIDE = np.float32(-1)
_BATCH = 128


class Voxels(NamedTuple):
    costs: np.ndarray
    nodes: np.ndarray


class _Scratch(NamedTuple):
    batch: np.ndarray
    arcs: np.ndarray
    offers: np.ndarray


@inlined
def _free(voxels: Voxels, voxel: int) -> None:
    voxels.costs[voxel] = FREE
    voxels.nodes[voxel] &= WALLS


@kernel
def uproot(
    voxels: Voxels,
    starts: np.ndarray,
    length: int,
    moved: np.ndarray,
    seeds: np.ndarray,
    freed: np.ndarray,
) -> int:
    """Free the moved trees' voxels in some rows, plant their seeds, and list both."""
    costs, nodes = voxels
    count = 0
    for start in starts:
        for position in range(start, start + length):
            freed[np.uint32(count)] = position
            count += moved[np.uint32(nodes[np.uint32(position)] >> LABEL_SHIFT)]
    for i in range(count):
        voxel = np.uint32(freed[i])
        if seeds[np.uint32(nodes[voxel] >> LABEL_SHIFT)] == voxel:
            costs[voxel] = 0
            nodes[voxel] &= ~ARC
        else:
            _free(voxels, voxel)
    return count


@kernel
def _release(
    voxels: Voxels,
    offsets: tuple[int, ...],
    wall: int,
    doubts: np.ndarray,
    done: int,
    count: int,
) -> tuple[int, int]:
    """Free doubtful voxels and list their children, for as long as there is room."""
    nodes = voxels.nodes
    while done < count <= doubts.size - len(offsets):
        voxel = np.uint32(doubts[done])
        done += 1
        if nodes[voxel] & wall or not nodes[voxel] & ARC:
            continue
        _free(voxels, voxel)
        for arc in range(len(offsets)):
            child = np.uint32(voxel + offsets[arc])
            doubts[np.uint32(count)] = child
            count += nodes[child] & ARC == arc + 1
    return done, count


@kernel
def _sort_out(
    voxels: Voxels,
    offsets: tuple[int, ...],
    wall: int,
    doubts: np.ndarray,
    count: int,
    deferred: np.ndarray,
) -> tuple[int, int]:
    """Defer wall voxels. Keep the roots, and the voxels that touch a tree."""
    nodes = voxels.nodes
    kept = waiting = 0
    for i in range(count):
        voxel = np.uint32(doubts[i])
        near = nodes[voxel]
        if near & wall:
            deferred[waiting] = voxel
            waiting += 1
            continue
        for arc in range(len(offsets)):
            near |= nodes[np.uint32(voxel + offsets[arc])]
        doubts[np.uint32(kept)] = voxel
        kept += near >> LABEL_SHIFT != 0
    return kept, waiting


@kernel
def _invite(
    voxels: Voxels, paths: Paths, queue: Queue, rim: np.ndarray, count: int
) -> None:
    """Queue each voxel of a gap's rim with the best offer of the standing trees."""
    costs, nodes = voxels
    offsets = paths.offsets
    for i in range(count):
        voxel = np.uint32(rim[i])
        best, best_arc = costs[voxel], nodes[voxel] & ARC
        for arc in range(len(offsets)):
            parent = np.uint32(voxel - offsets[arc])
            label = nodes[parent] >> LABEL_SHIFT
            offer = extend(paths.rule, paths, costs[parent], label, voxel, arc)
            better = (label != 0) & (offer < best)
            best_arc = arc + 1 if better else best_arc
            best = offer if better else best
        costs[voxel] = best
        nodes[voxel] |= best_arc
    # Labels come last, so that no voxel builds on a mere offer.
    for i in range(count):
        voxel = np.uint32(rim[i])
        arc = nodes[voxel] & ARC
        if arc:
            parent = np.uint32(voxel - offsets[arc - 1])
            nodes[voxel] |= nodes[parent] & ~(ARC | WALLS)
        push(queue, voxel, costs[voxel])


@inlined
def _is_orphan(node: int, offered: int) -> bool:
    """Whether an offer comes from a voxel's own parent, yet with another label."""
    difference = node ^ offered
    return (difference & ARC == 0) & (difference >> LABEL_SHIFT != 0)


@inlined
def _open_arcs(voxels: Voxels, paths: Paths, scratch: _Scratch, count: int) -> int:
    """List the arcs from a batch to dearer voxels: no others can change anything."""
    costs = voxels.costs
    found = 0
    for i in range(count):
        voxel = np.uint32(scratch.batch[i])
        cost = costs[voxel]
        absorb(paths.rule, paths, np.uint32(voxels.nodes[voxel] >> LABEL_SHIFT), voxel)
        for arc in range(len(paths.offsets)):
            scratch.arcs[np.uint64(found)] = np.int64(voxel) << LABEL_SHIFT | arc
            found += costs[np.uint64(voxel + paths.offsets[arc])] > cost
    return found


@inlined
def _make_offers(
    voxels: Voxels, paths: Paths, scratch: _Scratch, count: int, settled: float
) -> int:
    """Keep the arcs that offer less, or lead to a child with another label."""
    costs, nodes = voxels
    found = 0
    for i in range(count):
        voxel = np.uint64(scratch.arcs[i] >> LABEL_SHIFT)
        arc = np.uint8(scratch.arcs[i])
        target = np.uint32(np.int64(voxel) + paths.steps[arc])
        label = np.uint32(nodes[voxel]) >> LABEL_SHIFT
        offer = extend(paths.rule, paths, costs[voxel], label, target, arc)
        node = label << LABEL_SHIFT | arc + 1
        scratch.arcs[np.uint64(found)] = np.int64(node) << 32 | target
        scratch.offers[np.uint64(found)] = offer
        orphaned = _is_orphan(nodes[target], node)
        found += (max(offer, settled) < costs[target]) | orphaned
    return found


@kernel
def _flood(
    voxels: Voxels,
    paths: Paths,
    queue: Queue,
    scratch: _Scratch,
    wall: int,
    doubts: np.ndarray,
    stop: np.ndarray,
) -> int:
    """Algorithm 1's loop. Returns as soon as it has doubts to list, or needs room.

    A batch from one bucket passes two sieves that have no branch to mispredict.
    """
    costs, nodes = voxels
    doubtful = 0
    while doubtful == 0 and has_room(queue, scratch.arcs.size) and not stop[0]:
        bucket = lowest_bucket(queue)
        if bucket == BUCKETS:
            break
        settled = highest_cost_in(bucket)
        count = pop_batch(queue, bucket, costs, scratch.batch)
        count = _open_arcs(voxels, paths, scratch, count)
        for i in range(_make_offers(voxels, paths, scratch, count, settled)):
            target, node = np.uint32(scratch.arcs[i]), scratch.arcs[i] >> 32
            offer = scratch.offers[i]
            better = max(offer, settled) < costs[target]
            if better and not nodes[target] & wall:
                costs[target] = offer
                nodes[target] = node | nodes[target] & WALLS
                push(queue, target, offer)
            else:
                doubts[np.uint64(doubtful)] = target
                doubtful += better | _is_orphan(nodes[target], node)
    return doubtful


@allocating_kernel
def regrow(
    voxels: Voxels,
    paths: Paths,
    queue: Queue,
    wall: int,
    doubts: np.ndarray,
    count: int,
    stop: np.ndarray,
) -> np.ndarray:
    """Mend the forest around the first `count` doubts. Returns those in a wall."""
    offsets = paths.offsets
    size = _BATCH * len(offsets)
    scratch = _Scratch(
        np.empty(_BATCH, np.int32),
        np.empty(size, np.int64),
        np.empty(size, np.float32),
    )
    doubts = enlarged(doubts, size)
    deferred = np.empty(size, np.int32)
    waiting = np.int64(0)
    while not stop[0] and (count > 0 or lowest_bucket(queue) < BUCKETS):
        done = np.int64(0)
        while done < count:
            doubts = enlarged(doubts, count + size)
            done, count = _release(voxels, offsets, wall, doubts, done, count)
        deferred = enlarged(deferred, waiting + count)
        count, more = _sort_out(
            voxels, offsets, wall, doubts, count, deferred[waiting:]
        )
        waiting += more
        queue = with_room(queue, count + size)
        _invite(voxels, paths, queue, doubts, count)
        count = _flood(voxels, paths, queue, scratch, wall, doubts, stop)
    return deferred[:waiting]
