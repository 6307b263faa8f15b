"""A Gaussian filter bank, averaged over each supervoxel.

At each scale it measures the intensity, the gradient's magnitude, and two estimates of
the Hessian's extreme eigenvalues, which answer to thin bright and dark structures.
"""

from functools import partial
from itertools import product

import numpy as np

from .._utils.boxes import Box, slabs, whole, widened, within
from .._utils.compiling import fused_kernel
from .._utils.threads import Workers
from ..isf.image.features import UNIT, Features

SIGMAS = 0.7, 1.4, 3.0  # In sides of the finest axis.
INTENSITY, GRADIENT, VALLEY, RIDGE = range(4)
_REACH = 2.5  # Of a Gaussian, in sigmas.
_THICK = 2.5  # No derivative is taken across slices this much thicker.
_CACHED = 4096  # Values that stay in the cache for all of a filter's taps.


@fused_kernel
def _convolve(
    values: np.ndarray, taps: np.ndarray, stride: int, out: np.ndarray
) -> None:
    """Filter a flat, padded volume along the axis that has this stride."""
    reach = taps.size // 2 * stride
    for start in range(reach, values.size - reach, _CACHED):
        part = out[start : min(start + _CACHED, values.size - reach)]
        part[:] = 0
        for tap in range(taps.size):
            shifted, weight = values[start - reach + tap * stride :], taps[tap]
            for i in range(part.size):
                part[i] += weight * shifted[i]


@fused_kernel
def _add_responses(
    values: np.ndarray,
    row_starts: np.ndarray,
    strides: np.ndarray,
    slopes: np.ndarray,
    labels: np.ndarray,
    rows: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add the responses to their supervoxels. `slopes` is 1 / spacing, or else 0."""
    axes = np.float32(max(1, (slopes[0] > 0) + (slopes[1] > 0) + (slopes[2] > 0)))
    gradient, trace, squares = rows[0], rows[1], rows[2]
    for z in range(labels.shape[0]):
        for y in range(labels.shape[1]):
            at, rows[:] = row_starts[z, y], 0
            here = values[at:]
            for a in range(3):
                step, slope = strides[a], slopes[a]
                ahead, behind = values[at + step :], values[at - step :]
                for x in range(gradient.size * (slope > 0)):
                    first = (ahead[x] - behind[x]) * slope
                    second = (ahead[x] + behind[x] - here[x] - here[x]) * slope * slope
                    gradient[x] += first * first
                    trace[x] += second
                    squares[x] += second * second
                for b in range(a):
                    side, scale = strides[b], np.float32(0.25) * slope * slopes[b]
                    p, q = values[at + step + side :], values[at - step - side :]
                    r, s = values[at + step - side :], values[at - step + side :]
                    for x in range(gradient.size * (scale > 0)):
                        mixed = (p[x] + q[x] - r[x] - s[x]) * scale
                        squares[x] += (mixed + mixed) * mixed
            for x in range(gradient.size):
                trace[x] /= axes
                variance = abs(squares[x] / axes - trace[x] * trace[x])
                squares[x] = np.sqrt(variance * (axes - np.float32(1)))
                gradient[x] = np.sqrt(gradient[x])
            for x in range(gradient.size):
                label = np.uint32(labels[z, y, x])
                sums[label, INTENSITY] += here[x]
                sums[label, GRADIENT] += gradient[x]
                sums[label, VALLEY] += trace[x] + squares[x]
                sums[label, RIDGE] += trace[x] - squares[x]


def filter_sums(
    features: Features, labels: np.ndarray, count: int, zoom: float, workers: Workers
) -> np.ndarray:
    """Return the responses' sums, as (channel, sigma, supervoxel, response).

    `labels` has the lattice's shape. `zoom` widens all filters, for finer voxels.
    """
    shape, spacing = features.lattice.shape, features.lattice.spacing / zoom
    is_long = np.array(shape) > 1
    slopes = np.float32(is_long * (features.lattice.spacing < _THICK) / spacing)
    sums = np.zeros((features.channels, len(SIGMAS), count, 4), np.float32)

    def add(box: Box, own: np.ndarray, task: tuple[int, int]) -> None:
        widths = is_long * SIGMAS[task[1]] / spacing
        radii = np.rint(_REACH * widths).astype(int)
        margins = radii + (slopes > 0)
        wide = widened(box, margins, whole(shape))
        missing = [
            (margin - inner.start, margin - (outer.stop - span.stop))
            for margin, inner, outer, span in zip(
                margins, within(box, wide), wide, box, strict=True
            )
        ]
        padded = np.pad(features.volume[..., task[0]][wide], np.array(missing), "edge")
        strides = np.array([padded[0].size, padded.shape[2], 1])
        values = padded.astype(np.float32).ravel()
        spare = np.zeros_like(values)
        for axis in np.flatnonzero(radii):
            offsets = np.arange(-radii[axis], radii[axis] + 1) / widths[axis]
            taps = np.exp(-(offsets**2) / 2, dtype=np.float32)
            _convolve(values, taps / taps.sum(), strides[axis], spare)
            values, spare = spare, values
        z, y = np.ogrid[: own.shape[0], : own.shape[1]]
        starts = z * strides[0] + y * strides[1] + strides @ margins
        rows = np.empty((3, own.shape[2]), np.float32)
        steps = strides * (slopes > 0)
        _add_responses(values, starts, steps, slopes, own, rows, sums[task])

    tasks = list(product(range(features.channels), reversed(range(len(SIGMAS)))))
    for box in slabs(shape):
        workers.map(partial(add, box, np.ascontiguousarray(labels[box])), tasks)
    return sums / UNIT
