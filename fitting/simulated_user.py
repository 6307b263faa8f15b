"""A simulated user, who clicks, strokes and draws boxes with varying care."""

import edt
import numpy as np
from scipy import ndimage

from napari_isf._utils.boxes import Box, box_at, corner, shape_of, size_of
from napari_isf.interactive.pixels import Grid, occupied

_MOST_VOXELS = 120_000  # Depth in a larger mistake is measured on a coarser grid.


class SimulatedUser:
    """Finds what is most wrong, and marks it with this user's habits."""

    def __init__(self, rng: np.random.Generator, grid: Grid, truth: np.ndarray) -> None:
        self._rng, self._grid, self._truth = rng, grid, truth
        self._inner = rng.choice([0.8, 0.4, 0.1], p=[0.72, 0.23, 0.05])
        self._strokes = rng.random() < 0.1

    def correction(self, found: np.ndarray) -> np.ndarray | None:
        """Return a click or a stroke in the thickest error."""
        if (box := occupied(wrong := found != self._truth)) is None:
            return None
        spacing = self._grid.spacing
        stride = int(np.ceil((size_of(box) / _MOST_VOXELS) ** (1 / 3)))
        strides = np.rint(min(stride, 2) / spacing).clip(1).astype(int)
        part = tuple(
            slice(s.start, s.stop, n) for s, n in zip(box, strides, strict=True)
        )
        kinds = wrong[part].view(np.uint8) << self._truth[part].view(np.uint8)
        if not kinds.any():
            return None
        flat = int(self._grid.is_flat)
        depth = edt.edt(
            kinds.reshape(kinds.shape[flat:]), (spacing * strides)[flat:], True
        ).reshape(kinds.shape)
        deepest = depth.argmax()
        deep = (depth >= self._inner * depth.max()) & (kinds == kinds.flat[deepest])
        pieces = ndimage.label(deep)[0]
        choices = np.argwhere(pieces == pieces.flat[deepest]) * strides + corner(box)
        voxel = self._rng.choice(choices)
        if self._strokes and self._rng.random() < 0.7:
            return self._stroke(voxel, 3 * depth.max())
        return voxel[None]

    def confirmation(self, box: Box) -> np.ndarray:
        """A voxel of the organ's box, whether or not it is wrong."""
        return self._rng.integers(corner(box), np.add(corner(box), shape_of(box)))[None]

    def box(self, voxel: np.ndarray) -> Box:
        """Draw a loose box around the organ: in one slice, or sometimes in all."""
        rng, truth = self._rng, self._truth
        axis = 0 if self._grid.is_flat or rng.random() < 0.8 else rng.integers(3)
        if self._grid.is_flat or rng.random() < 0.85:
            index = (slice(None),) * axis + (slice(voxel[axis], voxel[axis] + 1),)
            pieces = np.zeros(truth.shape, np.int32)
            pieces[index] = ndimage.label(truth[index])[0]
            truth = pieces == pieces[tuple(voxel)]
        tight = occupied(truth) or ()
        sides = np.array(shape_of(tight))
        most = rng.choice([0.1, 0.3], p=[0.75, 0.25])
        slack = (np.rint(rng.uniform(0, most, (2, 3)) * sides) + 1) * (sides > 1)
        start = (corner(tight) - slack[0]).clip(0)
        stop = np.minimum(corner(tight) + sides + slack[1], truth.shape)
        return box_at(start, stop - start)

    def _stroke(self, start: np.ndarray, length: float) -> np.ndarray:
        rng, voxels = self._rng, [start]
        heading, bend = rng.uniform(0, 7), rng.normal(0, 1 / length)
        for way in (1, -1):
            place = start.astype(float)
            for step in range(int(length * rng.random())):
                angle = heading + way * bend * step
                place[1:] += way * np.sin(angle), way * np.cos(angle)
                voxel = (
                    np.rint(place).astype(int).clip(0, np.subtract(self._grid.shape, 1))
                )
                if self._truth[tuple(voxel)] != self._truth[tuple(start)]:
                    break
                voxels.append(voxel)
        return np.unique(voxels, axis=0)
