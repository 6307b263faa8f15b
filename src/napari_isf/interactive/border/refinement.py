"""Refining the border at the image's full resolution.

The model gives each cell the *coefficients* of a linear classifier: a constant, a
weight for the intensity's magnitude, one for each intensity channel, and an *inertia*
that favours a voxel's present label. They are interpolated and applied to each voxel,
as in a guided filter (He et al., 2010). Where the image has no edge, the smooth
constant decides; where the inertia is high, the old border stays.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._utils.boxes import Box, corner, shape_of
from ..._utils.compiling import inlined, kernel
from ..._utils.threads import Workers, split
from ..model.input import ModelInput
from ..model.network import COEFFICIENTS

KEEP, OUT, IN, BORDER = range(4)  # What becomes of the voxels of a sample.
INERTIA = COEFFICIENTS - 1
_THREADED_VOXELS = 200_000
_SHARP_STEPS, _SHARP_GAINS, _SHARP_CELLS = (1, 3), (0, 2.5), 0.6
_SHARP_CONFIDENCE = 0.7, 0.9


class _Image(NamedTuple):
    values: np.ndarray  # (z, y, x, channels)
    blur: np.ndarray  # The weight of the two neighbours along each axis.
    centre: np.ndarray
    axes: np.ndarray


def sample_scores(inputs: ModelInput, coefficients: np.ndarray) -> np.ndarray:
    """The score of each of the view's samples: the log odds of the organ."""
    intensities = inputs.intensities
    spread = inputs.view.spread(
        coefficients.take([*range(2 + len(intensities)), INERTIA], axis=-1)
    )
    size = np.sqrt((intensities * intensities).sum(axis=0))
    held = np.where(inputs.current_mask, spread[-1], -spread[-1])
    return (
        spread[0] + spread[1] * size + (spread[2:-1] * intensities).sum(axis=0) + held
    )


def sharpened(
    inputs: ModelInput, coefficients: np.ndarray, predicted_dice: float
) -> np.ndarray:
    """Return coefficients with more weight on how a voxel differs from its cell.

    A coarse view hides folds such as sulci, and the model then smooths over them.
    An unsure answer is left smooth, as it would only fray.
    """
    trust = np.interp(predicted_dice, _SHARP_CONFIDENCE, (0, 1))
    gain = np.float32(np.interp(inputs.view.step, _SHARP_STEPS, _SHARP_GAINS) * trust)
    factors = np.stack(
        [np.linalg.norm(inputs.intensities, axis=0), *inputs.intensities]
    )
    usual = ndimage.gaussian_filter(
        inputs.view.pooled(factors), (0, *[_SHARP_CELLS] * 3)
    )
    weights, sharp = coefficients[..., 1 : 1 + len(usual)], coefficients * (1 + gain)
    sharp[..., 0] = coefficients[..., 0] - gain * np.einsum(
        "zyxf,fzyx->zyx", weights, usual
    )
    sharp[..., INERTIA] = coefficients[..., INERTIA]
    return sharp


def factors_at(
    inputs: ModelInput, values: np.ndarray, voxels: np.ndarray
) -> np.ndarray:
    """Return the factors of all coefficients but the inertia, at some voxels."""
    factors = np.zeros((len(voxels), INERTIA), np.float32)
    _list_factors(_image(inputs, values), np.ascontiguousarray(voxels), factors)
    return factors


def refine_border(
    inputs: ModelInput,
    coefficients: np.ndarray,
    zones: np.ndarray,
    box: Box,
    values: np.ndarray,
    before: np.ndarray,
    workers: Workers,
) -> np.ndarray:
    """Return the organ's new mask in a box, with each border voxel classified."""
    view, image, after = inputs.view, _image(inputs, values), before.copy()
    along = np.arange(max(shape_of(box)))[:, None] + corner(box)
    samples = np.array(view.samples_at(along))
    places = view.in_cells(along).clip(0, np.subtract(view.cells, 1)).T
    places = np.ascontiguousarray(places, np.float32)
    table = np.ascontiguousarray(coefficients, np.float32)

    def work(rows: tuple[int, int]) -> None:
        line = np.empty((view.cells[2] + 1, COEFFICIENTS), np.float32)
        factors = np.zeros(COEFFICIENTS, np.float32)
        _refine(image, table, zones, samples, places, rows, line, factors, after)

    parts = 1 + after.size // _THREADED_VOXELS
    workers.map(work, split(after.shape[0] * after.shape[1], min(parts, 8)))
    return after


def _image(inputs: ModelInput, values: np.ndarray) -> _Image:
    grid = inputs.view.grid
    blur = (np.array(grid.shape) > 1) * 0.7 / grid.spacing**2
    return _Image(values, blur.astype(np.float32), *inputs.contrast)


@inlined
def _factors(image: _Image, z: int, y: int, x: int, factors: np.ndarray) -> None:
    """Compute a voxel's factors, blurred with its neighbours so noise counts less."""
    values, blur, centre, axes = image
    depth, height, width, channels = values.shape
    z0, y0, x0 = max(z - 1, 0), max(y - 1, 0), max(x - 1, 0)
    z1, y1, x1 = min(z + 1, depth - 1), min(y + 1, height - 1), min(x + 1, width - 1)
    share = np.float32(1) / np.float32(1 + 2 * (blur[0] + blur[1] + blur[2]))
    for component in range(len(axes)):
        factors[2 + component] = 0
    for c in range(channels):
        value = values[z, y, x, c]
        value += blur[0] * (values[z0, y, x, c] + values[z1, y, x, c])
        value += blur[1] * (values[z, y0, x, c] + values[z, y1, x, c])
        value += blur[2] * (values[z, y, x0, c] + values[z, y, x1, c])
        for component in range(len(axes)):
            factors[2 + component] += axes[component, c] * (value * share - centre[c])
    square = np.float32(1e-6)
    for component in range(len(axes)):
        square += factors[2 + component] * factors[2 + component]
    length = np.sqrt(square)
    size = np.log(length + np.sqrt(square + np.float32(1)))
    factors[0], factors[1] = 1, size
    for component in range(len(axes)):
        factors[2 + component] *= size / length


@kernel
def _list_factors(image: _Image, voxels: np.ndarray, factors: np.ndarray) -> None:
    for i in range(len(voxels)):
        _factors(image, voxels[i, 0], voxels[i, 1], voxels[i, 2], factors[i])


@inlined
def _interpolate(table: np.ndarray, z: float, y: float, line: np.ndarray) -> None:
    z0, y0 = int(z), int(y)
    z1, y1 = min(z0 + 1, table.shape[0] - 1), min(y0 + 1, table.shape[1] - 1)
    dz, dy = z - np.float32(z0), y - np.float32(y0)
    for i in range(len(line)):
        x = min(i, table.shape[2] - 1)
        for k in range(COEFFICIENTS):
            near = table[z0, y0, x, k] + dy * (
                table[z0, y1, x, k] - table[z0, y0, x, k]
            )
            far = table[z1, y0, x, k] + dy * (table[z1, y1, x, k] - table[z1, y0, x, k])
            line[i, k] = near + dz * (far - near)


@kernel
def _refine(
    image: _Image,
    table: np.ndarray,
    zones: np.ndarray,
    samples: np.ndarray,
    places: np.ndarray,
    rows: tuple[int, int],
    line: np.ndarray,
    factors: np.ndarray,
    mask: np.ndarray,
) -> None:
    for row in range(*rows):
        z, y = divmod(row, mask.shape[1])
        zone_row, mask_row = zones[samples[0, z], samples[1, y]], mask[z, y]
        has_line = False
        for x in range(len(mask_row)):
            zone = zone_row[np.uint64(samples[2, x])]
            if zone != BORDER:
                mask_row[x] = (zone == IN) | ((zone == KEEP) & mask_row[x])
                continue
            if not has_line:
                _interpolate(table, places[0, z], places[1, y], line)
                has_line = True
            _factors(image, z, y, x, factors)
            i = np.uint64(places[2, x])
            dx, j = places[2, x] - np.float32(i), i + np.uint64(1)
            factors[INERTIA] = 1 if mask_row[x] else -1
            score = np.float32(0)
            for k in range(COEFFICIENTS):
                score += factors[k] * (line[i, k] + dx * (line[j, k] - line[i, k]))
            mask_row[x] = score > 0
