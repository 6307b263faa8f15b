"""Removing trees or subtrees from the forest, so that their voxels are free again."""

import numpy as np

from ...support.compiling import allocating_kernel, inner, kernel
from .queue import enlarged
from .voxels import ARC, LABEL_SHIFT, Voxels, free

NEW_SEED = np.float32(-2)  # The cost of a new seed, until a scan has passed it.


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
