"""The grid on which the network sees an image, with objects of a size that it knows."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

from ..._utils import memory
from ..._utils.boxes import Box
from ..._utils.compiling import kernel
from ..._utils.threads import Workers, split
from ...isf.image.lattice import Lattice

_LEAST_RADIUS, _MOST_RADIUS = 4.5, 17  # Of the examples, in the grid's pixels.
_KEPT_RADIUS = {2: 9.0, 3: 6.5}  # By the count of axes. Larger objects are shrunk,
_KEPT_POWER = 0.3  # but not in full, as their walls are thin.
_MOST_ZOOM = 2.5
_QUICK_VOXELS, _QUICK_SHARE = 1_500_000, 0.375  # A large volume is shrunk further.
_SAME = 0.12  # A smaller change of scale is not worth its blur.
_THICK = 3  # Slices this many pixels apart show nothing in a view across them.
_FEWEST_SLICES = 8
_SLAB_VOXELS = 1 << 20
_VOXEL_BYTES, _GRID_BYTES, _CHANNEL_BYTES = 16, 100, 16  # Estimates.


class Shape(NamedTuple):
    """One object: a mask, in a box of a volume."""

    box: Box
    mask: np.ndarray


def radius_of(example: Shape, lattice: Lattice) -> float:
    """Return the radius of the disc that fits its largest section, in finest sides."""
    axis = _slice_axis(lattice)
    sections = np.moveaxis(example.mask, axis, 0)
    largest = sections[np.count_nonzero(sections, axis=(1, 2)).argmax()]
    sides = np.delete(lattice.spacing, axis)
    return float(ndimage.distance_transform_edt(np.pad(largest, 1), sides).max())


def step_for(radius: float, lattice: Lattice) -> float:
    """Return the side of the grid's pixels, for objects of this radius."""
    kept = _KEPT_RADIUS[max(lattice.ndim, 2)]
    wanted = min(radius, kept * (radius / kept) ** _KEPT_POWER, _MOST_RADIUS)
    step = max(radius / max(wanted, _LEAST_RADIUS), 1 / _MOST_ZOOM)
    if not Grid(lattice, step).is_sliced:
        most = max(_QUICK_VOXELS, _QUICK_SHARE * lattice.size)
        quick = np.cbrt(lattice.size * lattice.spacing.prod() / most)
        step = max(step, min(float(quick), radius / _LEAST_RADIUS))
    return 1.0 if abs(step - 1) < _SAME else step


def _slice_axis(lattice: Lattice) -> int:
    return int(lattice.spacing.argmax()) if lattice.ndim == 3 else 0


class Grid:
    """Cubic voxels of one side, or else square pixels in each thick slice."""

    def __init__(self, lattice: Lattice, step: float) -> None:
        self.full_shape, axis = lattice.shape, _slice_axis(lattice)
        shape = (
            np.rint(np.multiply(lattice.shape, lattice.spacing) / step)
            .astype(int)
            .clip(1)
        )
        is_thick = lattice.spacing[axis] > _THICK * step
        self.is_sliced = lattice.ndim < 3 or is_thick or shape[axis] < _FEWEST_SLICES
        if self.is_sliced:
            shape[axis] = lattice.shape[axis]
        self.shape: tuple[int, ...] = tuple(shape.tolist())
        self.axes = (axis,) if self.is_sliced else (0, 1, 2)  # Across the planes seen.
        self.linked_axes = [a for a in range(3) if not self.is_sliced or a != axis]
        self._shrink = list(map(_resampling, lattice.shape, self.shape))

    def resampled(self, volume: np.ndarray) -> np.ndarray:
        """Bring a volume onto the grid, if all the work fits. Its channels are last."""
        own = _GRID_BYTES + _CHANNEL_BYTES * volume.shape[-1]
        memory.require(
            _VOXEL_BYTES * volume.size + own * math.prod(self.shape),
            "Finding these objects",
            "Search in a region, or crop the image.",
        )
        return _mapped(volume, self._shrink)

    def shape_on(self, given: Shape) -> Shape:
        """Bring a mask onto the grid. Even a speck keeps a voxel."""
        columns = [m[:, span] for m, span in zip(self._shrink, given.box, strict=True)]
        reached = [matrix.nonzero()[0] for matrix in columns]
        box = tuple(slice(int(rows.min()), int(rows.max()) + 1) for rows in reached)
        cover = _mapped(given.mask, [m[s] for m, s in zip(columns, box, strict=True)])
        return Shape(box, cover >= min(0.5, cover.max()))

    def picked(self, volume: np.ndarray) -> np.ndarray:
        """Return a volume's nearest voxels to those of the grid."""
        places = map(_places, self.full_shape, self.shape)
        return volume[np.ix_(*((axis + 0.5).astype(int) for axis in places))]

    def enlarged(
        self, labels: np.ndarray, chances: np.ndarray, workers: Workers
    ) -> np.ndarray:
        """Return labels on the image's grid, with borders where chances are even."""
        if self.shape == self.full_shape:
            return labels
        out = np.empty(self.full_shape, labels.dtype)
        z, y, x = (
            _places(m, n).clip(0, m - 1).astype(np.float32)
            for m, n in zip(self.shape, self.full_shape, strict=True)
        )
        spans = [slice(*s) for s in split(len(y), out.size // _SLAB_VOXELS + 2)]
        workers.map(
            lambda span: _enlarge(labels, chances, z, y, x, span.start, span.stop, out),
            spans,
        )
        return out


def _places(source: int, target: int) -> np.ndarray:
    """Where each voxel of the target lies along an axis of the source."""
    return (np.arange(target) + 0.5) * source / target - 0.5


def _resampling(source: int, target: int) -> sparse.csr_array:
    """Return the matrix of a tent filter, which is wider where it shrinks."""
    places, reach = _places(source, target)[:, None], max(1, 0.8 * source / target)
    near = np.floor(places) + np.arange(-int(reach), int(reach) + 2)
    weights = (1 - np.abs(near - places) / reach).clip(0).astype(np.float32)
    weights /= weights.sum(axis=1, keepdims=True)
    rows, taps = weights.nonzero()
    columns = near[rows, taps].clip(0, source - 1).astype(int)
    return sparse.csr_array((weights[rows, taps], (rows, columns)), (target, source))


def _mapped(volume: np.ndarray, matrices: Sequence[sparse.csr_array]) -> np.ndarray:
    values = volume.astype(np.float32)
    for axis, matrix in enumerate(matrices):
        lines = np.moveaxis(values, axis, 0)
        mixed = matrix @ lines.reshape(len(lines), -1)
        values = np.moveaxis(mixed.reshape(-1, *lines.shape[1:]), 0, axis)
    return values


@kernel
def _enlarge(
    labels: np.ndarray,
    chances: np.ndarray,
    zs: np.ndarray,
    ys: np.ndarray,
    xs: np.ndarray,
    first: int,
    stop: int,
    out: np.ndarray,
) -> None:
    """Fill some rows. A voxel takes the object that weighs most among its corners."""
    for z in range(zs.size):
        z0 = int(zs[z])
        z1, dz = z0 + (zs[z] > z0), zs[z] - z0
        for y in range(first, stop):
            y0 = int(ys[y])
            y1, dy = y0 + (ys[y] > y0), ys[y] - y0
            for x in range(xs.size):
                x0 = int(xs[x])
                x1, dx = x0 + (xs[x] > x0), xs[x] - x0
                label, is_plain = labels[z0, y0, x0], True
                for n in range(1, 8):
                    at = z1 if n & 4 else z0, y1 if n & 2 else y0, x1 if n & 1 else x0
                    is_plain &= labels[at] == label
                chance, best, lead = 0.0, label, 0.0
                for n in range(0 if is_plain else 8):
                    at = z1 if n & 4 else z0, y1 if n & 2 else y0, x1 if n & 1 else x0
                    weight = dz if n & 4 else 1 - dz
                    weight *= (dy if n & 2 else 1 - dy) * (dx if n & 1 else 1 - dx)
                    if labels[at]:
                        chance += weight * max(chances[at], 0.5)
                        if weight > lead:
                            best, lead = labels[at], weight
                    elif chances[at] < 0.5:
                        chance += weight * chances[at]
                out[z, y, x] = label if is_plain else best * (chance >= 0.5)
