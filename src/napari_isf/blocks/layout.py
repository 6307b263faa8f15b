"""How blocks overlap, and in which order they run.

A block's *window* is its core and a halo. Along each axis the window has three
*cells*: one that it shares with the block before, its own, and one that it shares
with the block after. Even blocks run before odd ones, so overlapping windows never
run at once. The last block to see a cell must leave none of it unlabelled.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial.transform import Rotation

from .._utils.boxes import Box, contains
from ..isf.image.lattice import long_axes

Index = tuple[int, ...]
_HALO = 1.25  # In supervoxels. A block sees twice this far beyond what it must label.
# A lattice parallel to the axes would put borders along whole planes in flat areas,
# and those look like seams.
_TILT = Rotation.from_euler("xyz", (0.31, 0.23, 0.17)).as_matrix()
_TURN = Rotation.from_euler("x", 0.31).as_matrix()[1:, 1:]


@dataclass(frozen=True)
class Layout:
    """The division of a volume into blocks, with their halos and seeds."""

    shape: tuple[int, ...]
    block: int
    steps: tuple[float, ...]  # A supervoxel's side along each axis, in voxels.

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(math.ceil(n / self.block) for n in self.shape)

    def indices(self) -> Iterator[Index]:
        return product(*map(range, self.counts))

    def phases(self) -> list[list[Index]]:
        """Return the groups of blocks that may run at once, in order."""
        return [
            list(
                product(
                    *(range(p, n, 2) for p, n in zip(parity, self.counts, strict=True))
                )
            )
            for parity in product((0, 1), repeat=len(self.shape))
        ]

    def neighbours(self, index: Index) -> list[Index]:
        """The block and those around it, in the order that they run."""
        spans = (
            range(max(0, i - 1), min(n, i + 2))
            for i, n in zip(index, self.counts, strict=True)
        )
        return sorted(product(*spans), key=lambda other: [i % 2 for i in other])

    def core(self, index: Index) -> Box:
        return tuple(
            slice(i * self.block, min(n, (i + 1) * self.block))
            for i, n in zip(index, self.shape, strict=True)
        )

    def window(self, index: Index) -> Box:
        return tuple(slice(edges[0], edges[3]) for edges in self._edges(index))

    def must_label(self, index: Index) -> Box:
        """The part of the window that no later block sees."""
        return tuple(
            slice(
                edges[0 if i % 2 or i == 0 else 1],
                edges[3 if i % 2 or i == n - 1 else 2],
            )
            for edges, i, n in zip(self._edges(index), index, self.counts, strict=True)
        )

    def cells(self, index: Index) -> list[Box]:
        spans = (
            [slice(*e[k : k + 2]) for k in range(3) if e[k] < e[k + 1]]
            for e in self._edges(index)
        )
        return list(product(*spans))

    def _edges(self, index: Index) -> list[list[int]]:
        edges = []
        for i, n, step in zip(index, self.shape, self.steps, strict=True):
            halo = min(max(2, math.ceil(_HALO * step)), self.block // 2 - 1)
            faces = (i * self.block, (i + 1) * self.block)
            edges.append(
                [min(n, max(0, f + side)) for f in faces for side in (-halo, halo)]
            )
        return edges

    def seeds_in(self, box: Box) -> np.ndarray:
        """The voxels of a box that are points of one tilted lattice over the volume."""
        axes = long_axes(self.shape, range(len(self.shape)))
        turn = {3: _TILT, 2: _TURN}.get(len(axes), np.eye(len(axes)))
        basis = turn * np.array(self.steps)[axes]
        corners = np.array(list(product(*((box[a].start, box[a].stop) for a in axes))))
        reach = corners @ np.linalg.inv(basis)
        low, high = np.floor(reach.min(axis=0)) - 1, np.ceil(reach.max(axis=0)) + 1
        lattice = np.indices(tuple((high - low).astype(int))).reshape(len(axes), -1).T
        points = np.zeros((len(lattice), len(box)), int)
        # Term by term: a matrix product may round differently for another box.
        terms = (lattice + low + 0.5)[:, :, None] * basis
        points[:, axes] = np.floor(sum(np.moveaxis(terms, 1, 0)))
        return np.unique(points[contains(box, points)], axis=0)
