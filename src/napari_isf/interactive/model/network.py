"""A small U-Net (Ronneberger et al., 2015), and its layers in numba.

Training runs the same `unet` function on PyTorch layers.
"""

from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from ..._utils.compiling import fused_kernel
from ..._utils.simd import RUN, pick, read_run, write_run
from .input import INTENSITY_CHANNELS

COEFFICIENTS = 3 + INTENSITY_CHANNELS  # See `border.coefficients`.
_SOLID_WIDTHS, _FLAT_WIDTHS = (16, 48, 64, 64), (24, 40, 56, 64, 64)
_CELLS = 6  # Whose sums fit in the registers together.


class Layers(Protocol):
    """The U-Net's operations. Each call that takes a width uses the next weights."""

    def conv1x1(self, cells: Any, width: int, relu: bool = False) -> Any:
        """Apply a pointwise convolution."""

    def conv3x3(self, cells: Any, width: int) -> Any:
        """Apply a ReLU, and then a convolution three cells wide."""

    def downsample(self, cells: Any, width: int) -> Any:
        """Apply a convolution with a stride of two."""

    def upsample(self, cells: Any, like: Any) -> Any:
        """Repeat each cell, to the shape of `like`."""


def unet(
    layers: Layers,
    features: Any,
    is_flat: bool,
    levels: tuple[int, ...] = (),
    outputs: int = COEFFICIENTS + 1,
) -> Any:
    """Run a U-Net whose levels have these widths.

    By default it is the labeller's, for coefficients and a predicted Dice's logit.
    """
    top, *widths = levels or (_FLAT_WIDTHS if is_flat else _SOLID_WIDTHS)
    read = layers.conv1x1(features, 2 * top, relu=True)
    cells = layers.conv1x1(read, top)
    cells = cells + layers.conv3x3(cells, top)
    skipped = []
    for finer_width, width in pairwise([top, *widths]):
        skipped.append((cells, finer_width))
        cells = layers.downsample(cells, width)
        cells = cells + layers.conv3x3(layers.conv3x3(cells, width), width)
    for finer, width in reversed(skipped):
        cells = finer + layers.upsample(layers.conv1x1(cells, width), finer)
        if not is_flat and width != top:  # A volume's shapes need more steps to follow.
            cells = cells + layers.conv3x3(layers.conv3x3(cells, width), width)
        cells = cells + layers.conv3x3(cells, width)
    return layers.conv1x1(layers.conv1x1(cells, 2 * top, relu=True) + read, outputs)


class Weights:
    """A network's weights, with each layer arranged for the kernel when first used."""

    def __init__(self, values: np.ndarray) -> None:
        self._values, self._layers = values, dict[int, np.ndarray]()

    def layer(self, start: int, width: int, inputs: int) -> np.ndarray:
        """Return a layer's weights.

        Each `RUN` of outputs has a row per input, then biases.
        """
        if start not in self._layers:
            values = self._values[start:][: width * (inputs + 1)]
            rows = np.zeros((width + -width % RUN, inputs + 1), np.float32)
            rows[:width, :-1] = values[:-width].reshape(width, inputs)
            rows[:width, -1] = values[-width:]
            self._layers[start] = rows.reshape(-1, RUN, inputs + 1).mT.copy()
        return self._layers[start]


class FittedLayers:
    """One pass through the weights. Cells have the shape (z, y, x, channels).

    A flat network takes each plane by itself.
    """

    def __init__(self, weights: Weights, is_flat: bool, used: int = 0) -> None:
        self._weights, self.used, self._deep = weights, used, int(not is_flat)

    def conv1x1(self, cells: np.ndarray, width: int, relu: bool = False) -> np.ndarray:
        mixed = self._convolved(cells, width, (1, 1, 1))
        return np.maximum(mixed, 0, out=mixed) if relu else mixed

    def conv3x3(self, cells: np.ndarray, width: int) -> np.ndarray:
        (depth, height, length, channels), deep = cells.shape, self._deep
        padded = np.zeros((depth + 2 * deep, height + 2, length + 2, channels), "f4")
        np.maximum(cells, 0, out=padded[deep : deep + depth, 1:-1, 1:-1])
        return self._convolved(padded, width, (1 + 2 * deep, 3, 3))

    def downsample(self, cells: np.ndarray, width: int) -> np.ndarray:
        sides = 1 + self._deep, 2, 2
        odd = [(0, n % k) for n, k in zip(cells.shape, (*sides, 1), strict=True)]
        cells = np.pad(cells, odd) if np.any(odd) else cells
        return self._convolved(cells, width, sides, step=2)

    def upsample(self, cells: np.ndarray, like: np.ndarray) -> np.ndarray:
        for axis in (2, 1, 0)[: 2 + self._deep]:
            cells = cells.take(np.arange(like.shape[axis]) // 2, axis)
        return cells

    def _convolved(
        self, cells: np.ndarray, width: int, sides: tuple[int, ...], step: int = 1
    ) -> np.ndarray:
        """The next layer, on each window of these sides that lies within the cells."""
        channels = cells.shape[3]
        places = np.arange(0, cells.size, channels).reshape(cells.shape[:3])
        z, y, x = np.subtract(places.shape, sides) + 1
        windows = places[: z : step**self._deep, :y:step, :x:step]
        rows = places[*map(slice, sides)]
        inputs = rows.size * channels
        weights = self._weights.layer(self.used, width, inputs)
        self.used += width * (inputs + 1)
        starts = np.append(windows, np.zeros(-windows.size % _CELLS, int))
        sums = np.empty((starts.size, len(weights) * RUN), np.float32)
        _convolve(cells.ravel(), starts, rows[..., 0].flatten(), weights, sums)
        return sums[: windows.size, :width].reshape(*windows.shape, width)


@fused_kernel
def _convolve(
    values: np.ndarray,
    starts: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Convolve at each start. A window's values lie in contiguous `rows` from there."""
    inputs, width = weights.shape[1] - 1, sums.shape[1]
    length = inputs // len(rows)
    for run in range(len(weights)):
        own = weights[run]
        for first in range(0, len(starts), _CELLS):
            a = b = c = d = e = f = read_run(own, inputs * RUN)
            u, v, w, x, y, z = starts[first : first + _CELLS]
            for row in range(len(rows)):
                for i in range(length):
                    weight, at = read_run(own, (row * length + i) * RUN), rows[row] + i
                    a = a + weight * pick(values, u + at)
                    b = b + weight * pick(values, v + at)
                    c = c + weight * pick(values, w + at)
                    d = d + weight * pick(values, x + at)
                    e = e + weight * pick(values, y + at)
                    f = f + weight * pick(values, z + at)
            for cell, found in enumerate((a, b, c, d, e, f), first):
                write_run(sums, cell * width + run * RUN, found)
