"""Reading a part of the image, and no more of it, as comparable numbers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from .._utils.boxes import Box, box_at, corner, whole
from ..isf.image.features import UNIT, Range, Scaling, scaling_of
from ..isf.image.lab import to_lab
from ..isf.image.lattice import Lattice

_SAMPLE_REACH, _SAMPLES_ACROSS = 48, 24
_LIMIT = 1e4  # Times the range. Squares of this still fit a float32.


@dataclass(frozen=True)
class Grid(Lattice):
    """Lengths are in sides of the finest axis, measured from the image's corner."""

    @property
    def is_flat(self) -> bool:
        return self.ndim < 3

    def image_key(self, box: Box) -> Box:
        """Convert a box to an index of the image's own axes."""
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
        """Return the side of a cube, or a square, of the box's size."""
        sides = np.diff(self.ends(box), axis=0)[0, self.is_flat :]
        return float(sides.prod() ** (1 / sides.size))

    def widened(self, box: Box, margin: Any) -> Box:
        low, high = self.ends(box)
        return self.box_around(low - margin, high + margin)

    def goes_beyond(self, box: Box) -> np.ndarray:
        """Return, for both ends of each axis, if the image goes on beyond a box."""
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


@dataclass(frozen=True, eq=False)
class Pixels:
    """An image in memory or on disk, which is only ever sliced."""

    image: Any
    grid: Grid
    channel_axis: int | None = None
    intensity_range: Range | None = None
    sigma: float = 0  # Of a Gaussian that `read` smooths by, in the finest voxels.

    def raw(self, box: Box) -> np.ndarray:
        """Read a box, which may have steps, with shape (z, y, x, channels)."""
        key = list(self.grid.image_key(box))
        if self.channel_axis is not None:
            key.insert(self.channel_axis, slice(None))
        block = np.asarray(self.image[tuple(key)])
        if self.channel_axis is not None:
            block = np.moveaxis(block, self.channel_axis, -1)
        return block.reshape(*(len(range(*s.indices(s.stop))) for s in box), -1)

    def are_finite(self, voxels: np.ndarray) -> np.ndarray:
        if np.dtype(self.image.dtype).kind != "f":
            return np.ones(len(voxels), bool)
        box = bounds(voxels)
        return np.isfinite(self.raw(box)[tuple((voxels - corner(box)).T)]).all(axis=-1)

    def any_finite(self, box: Box) -> bool:
        return bool(np.isfinite(self.raw(box)).all(axis=-1).any())

    def scaling_near(self, box: Box) -> Scaling:
        near = self.grid.widened(box, _SAMPLE_REACH)
        steps = (-((s.start - s.stop) // _SAMPLES_ACROSS) for s in near)
        sample = self.raw(
            tuple(slice(s.start, s.stop, n) for s, n in zip(near, steps, strict=True))
        )
        if not np.isfinite(sample).all(axis=-1).any():  # The steps missed an island.
            sample = self.raw(box)
        return scaling_of(sample, self.intensity_range, None)

    def read(self, box: Box, scaling: Scaling) -> tuple[np.ndarray, np.ndarray | None]:
        """Return a box as Lab or scaled to about 100, and its non-finite voxels."""
        block, missing = self.raw(box), None
        if block.dtype.kind == "f" and not (finite := np.isfinite(block)).all():
            missing = ~finite.all(axis=-1)
        if scaling.is_lab:
            lab = to_lab(block[..., :3], *scaling.ranges[0], UNIT)
            values = np.multiply(lab, 1 / UNIT, dtype=np.float32)
        else:
            values = _scaled(block, scaling)
        if missing is not None:
            values[missing] = 0
        if self.sigma:
            steps = self.grid.spacing * [span.step or 1 for span in box]
            values = ndimage.gaussian_filter(values, [*(self.sigma / steps), 0])
        return values, missing


def _scaled(block: np.ndarray, scaling: Scaling) -> np.ndarray:
    is_short = block.dtype.kind != "f" and block.itemsize <= 2
    low, high = np.array(scaling.ranges, np.float32 if is_short else float).T
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.subtract(block, low, dtype=low.dtype, order="C")
        values *= 100 / (high - low)
    if scaling.clips:
        values.clip(0, 100, out=values)
    elif not is_short:
        values.clip(-100 * _LIMIT, 100 * _LIMIT, out=values)
    return values.astype(np.float32, copy=False)
