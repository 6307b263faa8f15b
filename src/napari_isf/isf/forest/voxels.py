"""What the forest holds for each voxel: a cost and a node.

The node packs the label, whether the voxel waits in the queue, the walls that
it belongs to, and the arc by which its parent reached it. A free voxel costs
infinity; one outside the mask costs less than any path.
"""

from typing import NamedTuple

import numpy as np

from ..._utils.compiling import inlined

ARC = 0b0_000_11111  # One more than the arc's index; 0 for a root.
FIRST_WALL = 0b0_001_00000
WALLS = 0b0_111_00000
QUEUED = 0b1_000_00000
LABEL_SHIFT = 9
MAX_LABELS = (1 << 23) - 1
FREE = np.float32(np.inf)
OUTSIDE = np.float32(-1)
SPAN_SHIFT = 5  # A span is 32 voxels in a row.


class Voxels(NamedTuple):
    costs: np.ndarray
    nodes: np.ndarray
    is_dirty: np.ndarray  # For each span, whether the last pass may have changed it.

    @classmethod
    def holding(cls, costs: np.ndarray, nodes: np.ndarray) -> "Voxels":
        return cls(costs, nodes, np.zeros((nodes.size >> SPAN_SHIFT) + 1, bool))


@inlined
def free(voxels: Voxels, voxel: int) -> None:
    voxels.costs[voxel] = FREE
    voxels.nodes[voxel] &= WALLS


@inlined
def next_dirty(voxels: Voxels, start: int, first: int, length: int) -> tuple[int, int]:
    """Return the next run of changed columns from `first`, in the row at `start`."""
    span = (start + first) >> SPAN_SHIFT
    end = ((start + length - 1) >> SPAN_SHIFT) + 1
    while span < end and not voxels.is_dirty[np.uint64(span)]:
        span += 1
    first = max(first, (span << SPAN_SHIFT) - start)
    while span < end and voxels.is_dirty[np.uint64(span)]:
        span += 1
    return first, min(length, (span << SPAN_SHIFT) - start)


class Trees(NamedTuple):
    """The seeds and their trees. Each array has a row for each label; 0 is unused."""

    seeds: np.ndarray  # Lattice points.
    colors: np.ndarray  # What a voxel's colour is compared with.
    moved: np.ndarray  # Which trees must be grown again.
    pieces: np.ndarray  # The piece of the mask that each lies in.

    @classmethod
    def from_seeds(
        cls, seeds: np.ndarray, colors: np.ndarray, pieces: np.ndarray
    ) -> "Trees":
        """Make new trees from arrays that have no row 0 yet."""
        rows = np.arange(-1, len(seeds)).clip(0)
        return cls(seeds[rows], colors[rows], np.arange(rows.size) > 0, pieces[rows])

    @property
    def total(self) -> int:
        return len(self.seeds) - 1
