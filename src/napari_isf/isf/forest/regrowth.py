"""The differential image foresting transform (DIFT), inside one tile.

After Falcão and Bergo 2004. The *frontier* lists the voxels whose paths may no longer
be optimal. Their subtrees are released and grown again. Walls are read but never
written, so a frontier voxel in a wall is left to a later stage.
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
def _filter_frontier(
    voxels: Voxels,
    offsets: tuple[int, ...],
    wall: int,
    frontier: np.ndarray,
    count: int,
    deferred: np.ndarray,
) -> tuple[int, int]:
    """Defer wall voxels. Keep the roots, and the voxels that touch a tree."""
    nodes = voxels.nodes
    kept = waiting = 0
    for i in range(count):
        voxel = np.uint32(frontier[i])
        near = nodes[voxel]
        if near & wall:
            deferred[waiting] = voxel
            waiting += 1
            continue
        for arc in range(len(offsets)):
            near |= nodes[np.uint32(voxel + offsets[arc])]
        frontier[np.uint32(kept)] = voxel
        kept += near >> LABEL_SHIFT != 0
    return kept, waiting


@inner
def _queue_frontier(
    voxels: Voxels, paths: Paths, queue: Queue, frontier: np.ndarray, count: int
) -> None:
    """Queue each frontier voxel with the best offer of the remaining trees."""
    costs, nodes, _ = voxels
    for i in range(count):
        voxel = np.uint32(frontier[i])
        parents = around(voxel, paths.offsets, -1)
        labels = pick(nodes, parents) >> LABEL_SHIFT
        offers = extend(paths.rule, paths, pick(costs, parents), labels, voxel)
        best, lane = least(only(offers, labels != 0))
        nodes[voxel] |= (lane + 1) * (best < costs[voxel])
        costs[voxel] = min(best, costs[voxel])
    # Labels come last, so that no voxel builds on a mere offer.
    for i in range(count):
        voxel = np.uint32(frontier[i])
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
    frontier: np.ndarray,
    count: int,
    stop: np.ndarray,
) -> np.ndarray:
    """Repair the forest around `count` frontier voxels; return those in walls."""
    offsets = paths.offsets
    scratch = new_scratch(len(offsets))
    size = scratch.offers.size
    frontier = enlarged(frontier, 2 * size)
    deferred = np.empty(size, np.int32)
    waiting = np.int64(0)
    while not stop[0] and (count > 0 or lowest_bucket(queue) < BUCKETS):
        frontier, count = release(voxels, offsets, wall, frontier, count)
        deferred = enlarged(deferred, waiting + count)
        count, more = _filter_frontier(
            voxels, offsets, wall, frontier, count, deferred[waiting:]
        )
        waiting += more
        queue = with_room(queue, count + size)
        _queue_frontier(voxels, paths, queue, frontier, count)
        count = flood(voxels, paths, queue, scratch, wall, frontier, stop)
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
    frontier: np.ndarray,
    done: int,
    count: int,
) -> tuple[int, int]:
    nodes = voxels.nodes
    while done < count <= frontier.size - len(offsets):
        voxel = np.uint32(frontier[done])
        done += 1
        if nodes[voxel] & wall or not nodes[voxel] & ARC:
            continue
        free(voxels, voxel)
        for arc in range(len(offsets)):
            child = np.uint32(voxel + offsets[arc])
            frontier[np.uint32(count)] = child
            count += nodes[child] & ARC == arc + 1
    return done, count


@allocating_kernel
def release(
    voxels: Voxels,
    offsets: tuple[int, ...],
    wall: int,
    frontier: np.ndarray,
    count: int,
) -> tuple[np.ndarray, int]:
    """Free the subtrees of `count` frontier voxels, and append them to the list.

    Roots and wall voxels are kept.
    """
    done = np.int64(0)
    while done < count:
        frontier = enlarged(frontier, count + len(offsets))
        done, count = _release_some(voxels, offsets, wall, frontier, done, count)
    return frontier, count


def remove_trees(
    voxels: Voxels, offsets: tuple[int, ...], roots: np.ndarray
) -> np.ndarray:
    """Free whole trees, and list their voxels. For a few, this beats a scan."""
    voxels.nodes[roots] |= ARC  # No arc has this number, but they are roots no more.
    freed, count = release(voxels, offsets, 0, roots.astype(np.int32), roots.size)
    return freed[:count]
