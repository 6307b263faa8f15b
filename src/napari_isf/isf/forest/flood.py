"""The main loop of the IFT (the paper's Algorithm 1), in batches from one bucket.

Each step over a batch is a loop with no branch to mispredict.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._utils.compiling import allocating_inner, inlined, inner
from ..._utils.simd import GROUP, append, around, is_any, lanes_of, pick
from .paths import Paths, absorb, extend
from .queue import (
    BUCKETS,
    Queue,
    has_room,
    highest_cost_in,
    lowest_bucket,
    pop_batch,
    push,
)
from .voxels import ARC, LABEL_SHIFT, QUEUED, SPAN_SHIFT, WALLS, Voxels

_BATCH = 128


class Scratch(NamedTuple):
    batch: np.ndarray
    conflicts: np.ndarray  # Those of the batch whose offers meet a wall or an orphan.
    targets: np.ndarray  # This and the next two have an item for each offer.
    nodes: np.ndarray
    offers: np.ndarray
    winners: np.ndarray


@allocating_inner
def new_scratch(arcs: int) -> Scratch:
    size = _BATCH * arcs + GROUP
    rows = np.empty((5, size), np.int32)
    offers = np.empty(size, np.float32)
    return Scratch(rows[0, :_BATCH], rows[1], rows[2], rows[3], offers, rows[4])


@inlined
def _keep_live(voxels: Voxels, paths: Paths, batch: np.ndarray, count: int) -> int:
    """Drop stale queue entries from the batch, and return how many are left."""
    nodes, live = voxels.nodes, 0
    for i in range(count):
        voxel = np.uint32(batch[i])
        node = nodes[voxel]
        nodes[voxel] = node & ~QUEUED
        batch[np.uint64(live)] = voxel
        live += node & QUEUED != 0
    for i in range(live):
        voxel = np.uint32(batch[i])
        absorb(paths.rule, paths, np.uint32(nodes[voxel] >> LABEL_SHIFT), voxel)
    return live


@inlined
def _offers_from(voxels: Voxels, paths: Paths, voxel: int, settled: float) -> Any:
    """Return each neighbour's offered cost, whether it wins, and both nodes."""
    costs, nodes, _ = voxels
    label = nodes[voxel] >> LABEL_SHIFT
    targets = around(voxel, paths.offsets, 1)
    offers = extend(paths.rule, paths, costs[voxel], label, targets)
    better = max(offers, settled) < pick(costs, targets)
    offered = lanes_of(paths.arcs) | (label << LABEL_SHIFT | QUEUED)
    return offers, better, offered, pick(nodes, targets)


@inlined
def _is_orphan(current: Any, offered: Any) -> Any:
    """Whether an offer comes from a voxel's own parent, yet with another label."""
    difference = current ^ offered
    return (difference & ARC == 0) & (difference >> LABEL_SHIFT != 0)


@inlined
def _make_offers(
    voxels: Voxels,
    paths: Paths,
    scratch: Scratch,
    count: int,
    settled: float,
    wall: int,
) -> tuple[int, int]:
    """List the winning offers and the voxels in conflict, and count both."""
    found = conflicts = 0
    for i in range(count):
        voxel = np.uint32(scratch.batch[i])
        voxels.is_dirty[np.uint64(voxel >> SPAN_SHIFT)] = True
        offers, better, offered, current = _offers_from(voxels, paths, voxel, settled)
        chosen = better & (current & wall == 0)
        scratch.conflicts[np.uint64(conflicts)] = voxel
        conflicts += is_any(better ^ chosen | _is_orphan(current, offered))
        append(scratch.targets, found, lanes_of(paths.offsets) + voxel, chosen)
        append(scratch.nodes, found, offered | current & WALLS, chosen)
        found = append(scratch.offers, found, offers, chosen)
    return found, conflicts


@inlined
def _accept(
    voxels: Voxels, queue: Queue, scratch: Scratch, count: int, settled: float
) -> None:
    """Apply the offers. Several may be for one voxel, so each is compared again."""
    costs, nodes, _ = voxels
    won = 0
    for i in range(count):
        target, offer = np.uint32(scratch.targets[i]), scratch.offers[i]
        cost = costs[target]
        better = max(offer, settled) < cost
        costs[target] = offer if better else cost
        scratch.winners[np.uint64(won)] = i
        won += better
    for i in range(won):
        winner = np.uint32(scratch.winners[i])
        target = np.uint32(scratch.targets[winner])
        nodes[target] = scratch.nodes[winner]
        push(queue, target, scratch.offers[winner])


@inner
def flood(
    voxels: Voxels,
    paths: Paths,
    queue: Queue,
    scratch: Scratch,
    wall: int,
    frontier: np.ndarray,
    stop: np.ndarray,
) -> int:
    """Propagate paths from the queue, and return the length of the new frontier.

    It stops early if a subtree inside the walls must be released, or room is short.
    `frontier` must hold the offers of two batches.
    """
    listed, must_release, room = 0, False, scratch.offers.size
    while listed < room and has_room(queue, room) and not (must_release or stop[0]):
        bucket = lowest_bucket(queue)
        if bucket == BUCKETS:
            break
        settled = highest_cost_in(bucket)
        count = pop_batch(queue, bucket, scratch.batch)
        count = _keep_live(voxels, paths, scratch.batch, count)
        count, conflicts = _make_offers(voxels, paths, scratch, count, settled, wall)
        _accept(voxels, queue, scratch, count, settled)
        for i in range(conflicts):
            voxel = np.uint32(scratch.conflicts[i])
            _, better, offered, current = _offers_from(voxels, paths, voxel, settled)
            chosen = better | _is_orphan(current, offered)
            listed = append(frontier, listed, lanes_of(paths.offsets) + voxel, chosen)
            must_release |= is_any(chosen & (current & wall == 0))
    return listed
