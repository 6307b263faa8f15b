"""A scan as registration reads it: one channel, at points in its physical unit."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._utils.boxes import Box, whole
from ..interactive.pixels import Pixels
from ..interactive.view import View
from ..isf.image.lattice import long_axes
from .samples import SampleGrid, Samples

_OVERVIEW_SAMPLES, _COARSE_SAMPLES = 250_000, 2000
_SLAB_VOXELS = 1 << 21


class IntensityImage:
    """A scan as one normalised channel, read only where and as finely as asked."""

    def __init__(self, pixels: Pixels, axes: np.ndarray | None = None) -> None:
        """Wrap pixels, with each axis's patient direction as a column of `axes`."""
        grid = pixels.grid
        if grid.ndim < 2:
            raise ValueError(
                f"An image of shape {grid.image_shape} is a line, and cannot be "
                "aligned. Label it with marks."
            )
        sides = long_axes(grid.image_shape, grid.image_spacing)
        extent = np.multiply([min(sides), *sides][-3:], grid.shape)
        self.pixels, self.grid = pixels, SampleGrid(np.zeros(3), extent, grid.shape)
        # Each of the grid's axes, as a direction in the patient.
        self.in_patient = None
        if axes is not None:
            axes = axes[:, np.greater(grid.image_shape, 1)]
            self.in_patient = np.zeros((3, 3))
            self.in_patient[:, -grid.ndim :] = axes / np.linalg.norm(axes, axis=0)

    @cached_property
    def overview(self) -> Samples:
        return self.read(whole(self.grid.shape), _OVERVIEW_SAMPLES)

    @cached_property
    def signature(self) -> np.ndarray:
        """A few numbers, which are close for scans of one kind and quick to find."""
        intensities = self._coarse_sample.clip(*self._range)
        shades = np.quantile(intensities, np.linspace(0.1, 0.9, 9)) - self._range[0]
        sides = np.log(np.sort(self.grid.high[self.grid.is_long]))
        return np.concatenate([shades / np.ptp(self._range), sides])

    def view(self, box: Box, count: float) -> tuple[View, SampleGrid]:
        grid = self.grid.part(box).with_at_most(count)
        return View(self.pixels.grid, box, grid.shape), grid

    def read(self, box: Box, count: float) -> Samples:
        """Read a box as at most about `count` samples, most of them between 0 and 1."""
        (view, grid), (low, high) = self.view(box, count), self._range
        values = np.nan_to_num(
            (self._intensity(view.strided) - low) / (high - low), False
        )
        values = view.averaged(values.clip(-0.2, 1.2).astype(np.float32)[..., None])
        return Samples(grid, values[0, ..., None])

    def has_values(self, box: Box) -> np.ndarray | bool:
        if np.dtype(self.pixels.image.dtype).kind != "f":
            return True
        return np.isfinite(self.pixels.raw(box)).all(axis=-1)

    def slabs(self, box: Box) -> Iterator[Box]:
        """A box in parts that take little memory."""
        axis = int(self.pixels.grid.is_flat)
        shape, span = self.grid.part(box).shape, box[axis]
        depth = max(1, _SLAB_VOXELS * shape[axis] // int(np.prod(shape)))
        for start in range(span.start, span.stop, depth):
            part = slice(start, min(start + depth, span.stop))
            yield (*box[:axis], part, *box[axis + 1 :])

    @cached_property
    def _coarse_sample(self) -> np.ndarray:
        counts = self.grid.with_at_most(_COARSE_SAMPLES).shape
        pairs = zip(self.grid.shape, counts, strict=True)
        intensities = self._intensity(
            tuple(slice(n // k // 2, n, n // k) for n, k in pairs)
        )
        return (
            intensities[finite]
            if (finite := np.isfinite(intensities)).any()
            else np.zeros(1)
        )

    @cached_property
    def _range(self) -> tuple[float, float]:
        low, high = self.pixels.intensity_range or np.percentile(
            self._coarse_sample, (1, 99.5)
        )
        return float(low), float(high if high > low else low + max(1, abs(low)))

    def _intensity(self, box: Box) -> np.ndarray:
        block = self.pixels.raw(box)
        is_rgba = block.shape[-1] == 4 and block.dtype == np.uint8
        wide = np.promote_types(block.dtype, np.float32)
        with np.errstate(invalid="ignore"):
            return (block[..., :3] if is_rgba else block).mean(axis=-1, dtype=wide)
