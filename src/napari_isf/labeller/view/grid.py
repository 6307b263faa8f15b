"""The image's grid as the other modules see it: three axes, the flat ones first."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.image.lattice import Lattice
from ...support.boxes import Box, box_at, whole


@dataclass(frozen=True)
class Grid(Lattice):
    """Lengths are in sides of the finest axis, measured from the image's corner."""

    @property
    def is_flat(self) -> bool:
        return self.ndim < 3

    def image_key(self, box: Box) -> Box:
        """The same voxels, as an index of the image's own axes."""
        spans = iter(box[3 - self.ndim :])
        return tuple(next(spans) if n > 1 else slice(0, 1) for n in self.image_shape)

    def box_around(self, low: Any, high: Any) -> Box:
        """The voxels between two positions, as far as the image reaches."""
        last = np.subtract(self.shape, 1)
        start = np.floor(np.divide(low, self.spacing)).clip(0, last)
        stop = np.ceil(np.divide(high, self.spacing)).clip(start + 1, self.shape)
        return box_at(start, stop - start)

    def ends(self, box: Box) -> np.ndarray:
        """A box's two opposite corners, as positions."""
        return np.array([(span.start, span.stop) for span in box]).T * self.spacing

    def side(self, box: Box) -> float:
        """That of a cube, or a square, of the box's size."""
        sides = np.diff(self.ends(box), axis=0)[0, self.is_flat :]
        return float(sides.prod() ** (1 / sides.size))

    def widened(self, box: Box, margin: Any) -> Box:
        low, high = self.ends(box)
        return self.box_around(low - margin, high + margin)

    def goes_beyond(self, box: Box) -> np.ndarray:
        """For both ends of each axis, whether the image goes on beyond a box."""
        return self.ends(box) != self.ends(whole(self.shape))


def bounds(points: np.ndarray) -> Box:
    low = points.min(axis=0)
    return box_at(low, points.max(axis=0) + 1 - low)


def occupied(mask: np.ndarray) -> Box | None:
    """The smallest box that holds a volume's true voxels."""
    rows, columns = np.asarray(mask.any(axis=2)), mask.any(axis=(0, 1))
    if not columns.any():
        return None
    spans = map(np.flatnonzero, (rows.any(axis=1), rows.any(axis=0), columns))
    return tuple(slice(int(span[0]), int(span[-1]) + 1) for span in spans)
