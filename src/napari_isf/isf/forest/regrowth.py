"""The differential image foresting transform, between some walls.

A voxel is *doubtful* when its path may no longer hold. Its subtree is then
released and grown again. Walls are read but never written, so a doubtful wall
voxel is handed back to the caller for a later stage.
"""

import numpy as np

from ..._utils.compiling import allocating_kernel, inner, kernel
from ..._utils.simd import around, least, only, pick
from .flood import flood, new_scratch
from .paths import Paths, extend
from .queue import BUCKETS, Queue, enlarged, lowest_bucket, push, with_room
from .voxels import ARC, LABEL_SHIFT, QUEUED, WALLS, Voxels, free

NEW_SEED = np.float32(-2)  # The cost of a new seed, until a scan has passed it.


@inner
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


@inner
def _invite(
    voxels: Voxels, paths: Paths, queue: Queue, rim: np.ndarray, count: int
) -> None:
    """Queue each voxel of a gap's rim with the best offer of the standing trees."""
    costs, nodes, _ = voxels
    for i in range(count):
        voxel = np.uint32(rim[i])
        parents = around(voxel, paths.offsets, -1)
        labels = pick(nodes, parents) >> LABEL_SHIFT
        offers = extend(paths.rule, paths, pick(costs, parents), labels, voxel)
        best, lane = least(only(offers, labels != 0))
        nodes[voxel] |= (lane + 1) * (best < costs[voxel])
        costs[voxel] = min(best, costs[voxel])
    # Labels come last, so that no voxel builds on a mere offer.
    for i in range(count):
        voxel = np.uint32(rim[i])
        arc = nodes[voxel] & ARC
        if arc:
            parent = np.uint32(voxel - paths.offsets[arc - 1])
            nodes[voxel] |= nodes[parent] & ~(ARC | WALLS)
        nodes[voxel] |= QUEUED
        push(queue, voxel, costs[voxel])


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
    scratch = new_scratch(len(offsets))
    size = scratch.offers.size
    doubts = enlarged(doubts, 2 * size)
    deferred = np.empty(size, np.int32)
    waiting = np.int64(0)
    while not stop[0] and (count > 0 or lowest_bucket(queue) < BUCKETS):
        doubts, count = release(voxels, offsets, wall, doubts, count)
        deferred = enlarged(deferred, waiting + count)
        count, more = _sort_out(
            voxels, offsets, wall, doubts, count, deferred[waiting:]
        )
        waiting += more
        queue = with_room(queue, count + size)
        _invite(voxels, paths, queue, doubts, count)
        count = flood(voxels, paths, queue, scratch, wall, doubts, stop)
    return deferred[:waiting]


@kernel
def scan_rows(
    voxels: Voxels, starts: np.ndarray, length: int, moved: np.ndarray, out: np.ndarray
) -> int:
    """Free the moved trees' voxels in some rows, and list them and their seeds."""
    costs, nodes, _ = voxels
    count = 0
    for start in starts:
        done = count
        for position in range(start, start + length):
            out[np.uint32(count)] = position
            count += moved[np.uint32(nodes[np.uint32(position)] >> LABEL_SHIFT)]
        for i in range(done, count):
            voxel = np.uint32(out[np.uint32(i)])
            if costs[voxel] == NEW_SEED:
                costs[voxel] = 0
            else:
                free(voxels, voxel)
    return count


@inner
def _release_some(
    voxels: Voxels,
    offsets: tuple[int, ...],
    wall: int,
    doubts: np.ndarray,
    done: int,
    count: int,
) -> tuple[int, int]:
    nodes = voxels.nodes
    while done < count <= doubts.size - len(offsets):
        voxel = np.uint32(doubts[done])
        done += 1
        if nodes[voxel] & wall or not nodes[voxel] & ARC:
            continue
        free(voxels, voxel)
        for arc in range(len(offsets)):
            child = np.uint32(voxel + offsets[arc])
            doubts[np.uint32(count)] = child
            count += nodes[child] & ARC == arc + 1
    return done, count


@allocating_kernel
def release(
    voxels: Voxels, offsets: tuple[int, ...], wall: int, doubts: np.ndarray, count: int
) -> tuple[np.ndarray, int]:
    """Free the first `count` doubts' subtrees, and add those to the list.

    Roots and wall voxels stand.
    """
    done = np.int64(0)
    while done < count:
        doubts = enlarged(doubts, count + len(offsets))
        done, count = _release_some(voxels, offsets, wall, doubts, done, count)
    return doubts, count


def remove_trees(
    voxels: Voxels, offsets: tuple[int, ...], roots: np.ndarray
) -> np.ndarray:
    """Free whole trees, and list their voxels. For a few, this beats a scan."""
    voxels.nodes[roots] |= ARC  # No arc has this number, but they are roots no more.
    freed, count = release(voxels, offsets, 0, roots.astype(np.int32), roots.size)
    return freed[:count]
