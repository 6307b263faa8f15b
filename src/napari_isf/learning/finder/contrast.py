"""The network's input: intensities relative to the examples and their surroundings."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

CELL = 2  # The network works on cells of this many pixels across.
_USUAL_RADIUS = 9
_SAMPLES = 100_000
_WINDOW = 11  # Of the local mean and deviation. It is applied twice.
_FLAT = 0.03  # Deviations below this share of the examples' contrast are not magnified.


class Contrast(NamedTuple):
    """An affine map from any channels to two, of which the first shows the examples."""

    weights: np.ndarray  # (channel, 2)
    offsets: np.ndarray  # (2,)

    @classmethod
    def of(cls, inside: np.ndarray, around: np.ndarray) -> "Contrast":
        """Fit it to the colours of some pixels, as (pixel, channel)."""
        inside, around = inside.astype(float), around.astype(float)
        step = inside.mean(axis=0) - around.mean(axis=0)
        scatter = sum(np.atleast_2d(np.cov(x.T, bias=True)) for x in (inside, around))
        scatter = 2 * scatter + np.outer(step, step)
        first = step if step.any() else np.ones_like(step)
        first /= np.linalg.norm(first)
        across = np.eye(len(step)) - np.outer(first, first)
        second = across @ np.linalg.eigh(across @ scatter @ across)[1][:, -1]
        second *= np.sign(second[np.abs(second).argmax()])
        weights = np.column_stack([first, second]) / np.sqrt(np.trace(scatter) + 1)
        offsets = -np.median(around @ weights, axis=0)
        return cls(weights.astype(np.float32), offsets.astype(np.float32))

    def __call__(self, colors: np.ndarray) -> np.ndarray:
        return colors @ self.weights + self.offsets

    def hues(self, colors: np.ndarray) -> np.ndarray:
        """Return how far each colour lies off the line to the examples' colour.

        The line begins at the image's median, as stains differ between images.
        """
        first, some = self.weights[:, 0], colors.reshape(-1, colors.shape[-1])
        scale = np.linalg.norm(first)
        shifted = colors - np.median(some[:: len(some) // _SAMPLES + 1], axis=0)
        along = (shifted @ first)[..., None]
        return (scale * shifted - along * first / scale) / np.abs(along).clip(1)


def noise_of(values: np.ndarray) -> float:
    """Return the usual difference between near pixels in the first channel."""
    rows = values[..., 0].reshape(-1, values.shape[-2])
    rows = rows[:: rows.size // _SAMPLES + 1]
    return float(np.median(np.abs(rows - np.roll(rows, 2, axis=1))))


def network_input(values: np.ndarray, radius: float) -> np.ndarray:
    """Return the cells of some planes, given as (plane, row, column, 2).

    Objects may be many times as dim or as bright as the examples, so the intensity is
    compressed, and is also given relative to its neighbourhood.
    """
    inputs = np.empty((*values.shape[:3], 4), np.float32)
    np.arcsinh(2 * values, out=inputs[..., :2])
    detail = values[..., 0] - _local_mean(values[..., 0])
    inputs[..., 2] = detail / np.sqrt(_local_mean(detail**2).clip(0) + _FLAT**2)
    inputs[..., 3] = 2 * np.log(radius / _USUAL_RADIUS)
    return as_cells(inputs)


def as_cells(pixels: np.ndarray) -> np.ndarray:
    """Gather the channels of each square of pixels."""
    planes, rows, columns, channels = pixels.shape
    parts = pixels.reshape(planes, rows // CELL, CELL, columns // CELL, CELL * channels)
    return parts.swapaxes(2, 3).reshape(planes, rows // CELL, columns // CELL, -1)


def as_pixels(cells: np.ndarray) -> np.ndarray:
    planes, rows, columns, _ = cells.shape
    parts = cells.reshape(planes, rows, columns, CELL, -1)
    return parts.swapaxes(2, 3).reshape(planes, rows * CELL, columns * CELL, -1)


def _local_mean(planes: np.ndarray) -> np.ndarray:
    for _ in range(2):
        planes = ndimage.uniform_filter(planes, _WINDOW, axes=(1, 2))
    return planes
