"""A tile and its walls, copied to arrays of their own.

In a wide volume, each row of a tile lies on another page of memory: more pages
than the processor keeps the addresses of. The copy has few.
"""

import numpy as np

from ...support.boxes import Box, corner, shape_of
from ..image.lattice import Lattice
from .paths import Paths
from .voxels import Voxels


class TileCopy:
    """Its `voxels`, `paths` and `starts` stand in for those of the whole forest."""

    def __init__(
        self,
        lattice: Lattice,
        tile: Box,
        voxels: Voxels,
        paths: Paths,
        moves: np.ndarray,
    ) -> None:
        self._lattice, self._tile, self._whole = lattice, tile, voxels
        pairs = zip(tile, lattice.border, strict=True)
        box = tuple(slice(span.start, span.stop + 2 * b) for span, b in pairs)
        self._shape = _, height, width = shape_of(box)
        self._inner = tuple(slice(b, -b or None) for b in lattice.border)
        strides = np.array([height * width, width, 1])

        def cut(flat: np.ndarray) -> np.ndarray:
            return flat.reshape(*lattice.padded_shape, -1)[box].flatten()

        self.voxels = Voxels.holding(cut(voxels.costs), cut(voxels.nodes))
        self.paths = paths._replace(
            offsets=tuple((moves @ strides).tolist()), features=cut(paths.features)
        )
        rows = np.arange(0, self.voxels.nodes.size, width).reshape(-1, height)
        self.starts = rows[self._inner[:2]].ravel() + 1

    def put_back(self, deferred: np.ndarray) -> np.ndarray:
        """Write the tile to the forest, and return where `deferred` lie there."""
        for flat, copy in zip(self._whole[:2], self.voxels, strict=False):
            inner = copy.reshape(self._shape)[self._inner]
            self._lattice.interior(flat)[self._tile] = inner
        strides = self._lattice.strides
        points = np.unravel_index(deferred, self._shape)
        return (strides @ points + strides @ corner(self._tile)).astype(np.int32)
