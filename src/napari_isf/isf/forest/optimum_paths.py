"""One iteration's forest on the image's own grid: path costs and predecessors."""

from dataclasses import dataclass

import numpy as np

from ..image.lattice import Lattice
from .voxels import ARC, Voxels


@dataclass(frozen=True, eq=False)
class OptimumPaths:
    """A copy of a forest, in five bytes a voxel. Voxels are flat image indices."""

    costs: np.ndarray  # 0 outside the mask.
    arcs: np.ndarray  # By which each voxel was reached: an index into `offsets`.
    offsets: np.ndarray  # From a parent to its child. First a root's, last outside's.

    @classmethod
    def of(cls, voxels: Voxels, lattice: Lattice, moves: np.ndarray) -> "OptimumPaths":
        costs, shape = lattice.interior(voxels.costs), lattice.image_shape
        _, height, width = lattice.shape
        offsets = np.pad(moves @ (height * width, width, 1), 1)
        arcs = lattice.interior(voxels.nodes).astype(np.uint8, order="C") & ARC
        arcs[costs < 0] = offsets.size - 1
        return cls(costs.clip(0).reshape(shape), arcs.reshape(shape), offsets)

    def parents(self) -> np.ndarray:
        """Each voxel's predecessor. A seed is its own; -1 outside the mask."""
        parents = np.arange(self.arcs.size, dtype=np.int32).reshape(self.arcs.shape)
        parents -= self.offsets.astype(np.int32)[self.arcs]
        parents[self.arcs == self.offsets.size - 1] = -1
        return parents

    def is_inside(self, point: tuple[int, ...]) -> bool:
        return bool(self.arcs[point] != self.offsets.size - 1)

    def parents_of(self, voxels: np.ndarray) -> np.ndarray:
        return voxels - self.offsets[self.arcs.ravel()[voxels]]

    def path_from(self, voxel: int) -> np.ndarray:
        """The voxels from this one to its seed."""
        arcs, offsets, path = self.arcs.ravel().data, self.offsets.tolist(), [voxel]
        while offset := offsets[arcs[path[-1]]]:
            path.append(path[-1] - offset)
        return np.array(path)

    def tree_of(self, root: int, most: int) -> np.ndarray:
        """Return a tree's voxels breadth first, until there are `most` or more."""
        arcs, numbers = self.arcs.ravel(), np.arange(1, self.offsets.size - 1)
        levels, count = [np.array([root])], 1
        while levels[-1].size and count < most:
            near = levels[-1][:, None] + self.offsets[numbers]
            is_child = arcs.take(near, mode="clip") == numbers
            levels.append(near[is_child & (near >= 0) & (near < arcs.size)])
            count += levels[-1].size
        return np.concatenate(levels)

    def points(self, voxels: np.ndarray) -> np.ndarray:
        return np.stack(np.unravel_index(voxels, self.arcs.shape), axis=-1)
