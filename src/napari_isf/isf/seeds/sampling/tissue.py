"""Tissue sampling: seeds go where there is detail, and few to the background.

The image is averaged into coarse cells, each weighted by its local contrast. A median
cut divides the cells into boxes of equal weight, one for each seed. A few rounds of
SLIC's k-means then move the seeds inside the structures.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from ...._utils.compiling import inner, kernel
from ...._utils.threads import Workers, split
from ...image.features import UNIT, Features
from .grid import evenly, grid_seeds
from .slic import cluster

_BAND_VOXELS = 400_000
NO_MASK = np.ones((0, 0, 0), bool)  # Of a mask's type, so that one kernel serves both.
_CELLS_ACROSS = 4  # Across a supervoxel of the mean size.
_LEAST_VOXELS = 4  # Smaller cells would take more memory than the forest.
_COMPACTNESS = 4.0  # The contrast that counts as much as a supervoxel's width.
_ITERATIONS = 4
# Contrasts, on the scale of 0 to 100.
_FULL_DETAIL = 16.0
_SAME_COLOR, _NEAR_COLOR = 1.5, 5.0
_EXTREME = 10.0  # From black or white.
# Of the image's outermost cells, that a background must fill. One of a middle grey
# must fill more, as it may be the soft tissue of a cropped CT.
_RIM_SHARE, _MIDDLE_RIM_SHARE = 0.3, 0.6
_RIM_SAMPLES = 200
# Weights, against 1 for full detail.
_FLAT, _BACKGROUND = 0.06, 0.015
# A cell is its weight in the upper bits and 1 in the lower, so one sum gives both.
_SHIFT = 32
_SIZE = (1 << _SHIFT) - 1
_STEPS = 255


class Cells(NamedTuple):
    colors: np.ndarray  # (z, y, x, channel), on the scale of 0 to 100.
    inside: np.ndarray  # Whether any of its voxels is in the mask.
    sides: np.ndarray  # In voxels.


@kernel
def _average(
    values: np.ndarray,
    channels: int,
    row_starts: np.ndarray,
    inside: np.ndarray,
    cells: Cells,
    rows: tuple[int, int],
    sums: np.ndarray,
    sizes: np.ndarray,
) -> None:
    """Average the voxels of each cell. Whole rows are added first, which is faster."""
    (depth, height), width, count = row_starts.shape, sizes.size, channels
    thick, high, wide = cells.sides
    for row in range(*rows):
        k, j = divmod(row, cells.inside.shape[1])
        sums[:], sizes[:] = 0, 0
        for z in range(k * thick, min(depth, (k + 1) * thick)):
            for y in range(j * high, min(height, (j + 1) * high)):
                line = values[row_starts[z, y] * count :]
                if inside.size:
                    for x in range(width):
                        sizes[x] += inside[z, y, x]
                        for at in range(x * count, (x + 1) * count):
                            sums[at] += line[at] * inside[z, y, x]
                    continue
                for x in range(width):
                    sizes[x] += 1
                for at in range(sums.size):
                    sums[at] += line[at]
        for i in range(cells.inside.shape[2]):
            for channel in range(count):
                total = size = 0
                for x in range(i * wide, min(width, (i + 1) * wide)):
                    total += sums[np.uint64(x * count + channel)]
                    size += sizes[np.uint64(x)]
                cells.colors[k, j, i, channel] = total / (max(size, 1) * UNIT)
                cells.inside[k, j, i] = size > 0


def cells_of(features: Features, sides: np.ndarray, workers: Workers) -> Cells:
    lattice, count = features.lattice, features.channels
    shape = -(-np.array(lattice.shape) // sides)
    cells = Cells(np.empty((*shape, count), np.float32), np.empty(shape, bool), sides)
    width = lattice.shape[2]
    workers.map(
        lambda rows: _average(
            features.values.ravel(),
            features.channels,
            lattice.row_starts,
            NO_MASK if features.inside is None else features.inside,
            cells,
            rows,
            np.empty(width * count, np.int64),
            np.empty(width, np.int32),
        ),
        split(int(shape[0] * shape[1]), lattice.size // _BAND_VOXELS),
    )
    return cells


@kernel
def _typical_voxels(
    values: np.ndarray,
    channels: int,
    row_starts: np.ndarray,
    inside: np.ndarray,
    shape: tuple[int, int, int],
    sides: np.ndarray,
    colors: np.ndarray,
    points: np.ndarray,
) -> None:
    """Move each point from its cell's corner to the voxel nearest to its colour."""
    for i in range(len(points)):
        best, (k, j, h) = np.inf, points[i]
        for z in range(k, min(shape[0], k + sides[0])):
            for y in range(j, min(shape[1], j + sides[1])):
                for x in range(h, min(shape[2], h + sides[2])):
                    voxel, square = np.uint32(row_starts[z, y] + x), 0.0
                    for c in range(channels):
                        square += (values[voxel, c] - colors[i, c]) ** 2
                    if square < best and (inside.size == 0 or inside[z, y, x]):
                        best = square
                        points[i, 0], points[i, 1], points[i, 2] = z, y, x


def _cell_sides(features: Features, count: int, step: float) -> np.ndarray:
    lattice = features.lattice
    widths = np.minimum(step / lattice.spacing, lattice.shape)
    sides = np.rint(step / lattice.spacing / _CELLS_ACROSS).clip(1, lattice.shape)
    for axis in np.argsort(-widths, kind="stable"):
        if sides.prod() < _LEAST_VOXELS and widths[axis] >= 3:
            sides[axis] = max(2, sides[axis])
    while sides.prod() * count > features.count:  # Each seed needs a cell.
        sides[sides.argmax()] -= 1
    return sides.astype(np.int64)


def _refine_by_kmeans(
    cells: Cells, lengths: np.ndarray, is_lab: bool, count: int, workers: Workers
) -> tuple[np.ndarray, np.ndarray]:
    """Return a cell and a colour for each seed."""
    shape = cells.inside.shape
    start, sizes = equal_shares(weights_of(cells, is_lab), lengths, count)
    is_long = np.array(shape) > 1
    widths = (sizes * lengths[is_long].prod()) ** (1 / max(1, int(is_long.sum())))
    unit = _COMPACTNESS / np.median(widths)
    scale = (lengths * unit).astype(np.float32)
    colors = cells.colors.reshape(cells.inside.size, -1)
    places = np.column_stack(np.unravel_index(start, shape)) * scale
    centres = np.hstack([places, colors[start]]).astype(np.float32)
    reaches = widths * unit
    chosen = cluster(
        cells.colors, cells.inside, scale, centres, reaches, _ITERATIONS, workers
    )
    if (is_empty := chosen < 0).any():
        spare = np.concatenate([start[is_empty], start[~is_empty]])
        chosen[is_empty] = spare[~np.isin(spare, chosen)][: is_empty.sum()]
    return np.column_stack(np.unravel_index(chosen, shape)), centres[:, 3:]


def tissue_seeds(features: Features, count: int, workers: Workers) -> np.ndarray:
    lattice = features.lattice
    step = lattice.step(max(1, count * lattice.size // features.count))
    sides = _cell_sides(features, count, step)
    if sides.prod() < _LEAST_VOXELS:
        return grid_seeds(features, count, workers)
    cells = cells_of(features, sides, workers)
    chosen, colors = _refine_by_kmeans(
        cells, sides * lattice.spacing, features.is_lab, count, workers
    )
    points = chosen * sides
    _typical_voxels(
        features.values,
        features.channels,
        lattice.row_starts,
        NO_MASK if features.inside is None else features.inside,
        lattice.shape,
        sides,
        colors * UNIT,
        points,
    )
    return points


@kernel
def _contrasts(cells: Cells, channels: int, detail: np.ndarray) -> None:
    """Each cell's greatest squared contrast with a neighbour."""
    colors, inside, _ = cells
    depth, height, width = inside.shape
    for dz, dy, dx in ((1, 0, 0), (0, 1, 0), (0, 0, 1)):
        for z in range(depth - dz):
            for y in range(height - dy):
                for x in range(width - dx):
                    here, there = (z, y, x), (z + dz, y + dy, x + dx)
                    square = np.float32(0)
                    for c in range(channels):
                        square += (colors[(*here, c)] - colors[(*there, c)]) ** 2
                    square *= inside[here] & inside[there]
                    detail[here] = max(detail[here], square)
                    detail[there] = max(detail[there], square)


def _rim(shape: tuple[int, ...]) -> np.ndarray:
    rim = np.ones(shape, bool)
    rim[tuple(slice(1, -1) if n > 1 else slice(None) for n in shape)] = False
    return np.flatnonzero(rim)


def _is_within(limit: float, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    squares = ((one[..., c] - other[..., c]) ** 2 for c in range(one.shape[-1]))
    return reduce(np.add, squares) < limit**2


def background(cells: Cells, is_lab: bool) -> np.ndarray:
    """The cells of one even colour that surround the rest; often there are none.

    That colour may be any. An organ of the same colour is enclosed, and stays.
    """
    # CT padding lies below the range, and must count as the air beside it.
    colors = cells.colors if is_lab else cells.colors.clip(0, 100)
    rim = _rim(cells.inside.shape)
    picked = rim[evenly(rim.size, min(rim.size, _RIM_SAMPLES))]
    seen = colors.reshape(cells.inside.size, -1)[picked[cells.inside.flat[picked]]]
    alike = _is_within(_SAME_COLOR, seen[:, None], seen).sum(axis=1)
    is_extreme = np.abs(seen[:, 0] - 50) > 50 - _EXTREME
    excess = alike / picked.size - np.where(is_extreme, _RIM_SHARE, _MIDDLE_RIM_SHARE)
    if excess.max(initial=0) <= 0:
        return np.zeros_like(cells.inside)
    from scipy import ndimage  # Slow to import.

    near = _is_within(_NEAR_COLOR, colors, seen[excess.argmax()])
    pieces, count = ndimage.label(near & cells.inside)
    reaches_rim = np.zeros(count + 1, bool)
    reaches_rim[pieces.ravel()[rim]], reaches_rim[0] = True, False
    return reaches_rim.take(pieces)


def weights_of(cells: Cells, is_lab: bool) -> np.ndarray:
    """Return each cell's weight: 0 outside the mask, and 1 for full detail."""
    detail = np.zeros(cells.inside.shape, np.float32)
    _contrasts(cells, cells.colors.shape[3], detail)
    weights = _FLAT + (1 - _FLAT) * np.minimum(np.sqrt(detail) / _FULL_DETAIL, 1)
    weights[background(cells, is_lab)] = _BACKGROUND
    return weights * cells.inside


@inner
def _sum_planes(cells: np.ndarray, box: np.ndarray, planes: np.ndarray) -> int:
    """Sum the box's planes along each axis, and return its total."""
    for axis in range(3):
        planes[axis, box[axis, 0] : box[axis, 1]] = 0
    columns, total = planes[2, box[2, 0] : box[2, 1]], 0
    for z in range(box[0, 0], box[0, 1]):
        for y in range(box[1, 0], box[1, 1]):
            row, in_row = cells[z, y, box[2, 0] : box[2, 1]], 0
            for x in range(row.size):
                columns[x] += row[x]
                in_row += row[x]
            planes[0, z] += in_row
            planes[1, y] += in_row
            total += in_row
    return total


@inner
def _moments(planes: np.ndarray, first: int, stop: int) -> tuple[float, float]:
    """The mean and the variance of the weights' places."""
    total = places = squares = 0.0
    for at in range(first, stop):
        weight = planes[at] >> _SHIFT
        total += weight
        places += weight * at
    for at in range(first, stop):
        squares += (planes[at] >> _SHIFT) * (at - places / total) ** 2
    return places / total, squares / total


@inner
def _cut(
    planes: np.ndarray, first: int, stop: int, total: int, count: int
) -> tuple[int, int]:
    """Return where to cut, and the first part's count, leaving a cell to each seed."""
    best, cut, share, before = np.inf, first, 0, 0
    for at in range(first + 1, stop):
        before += planes[at - 1]
        due = count * (before >> _SHIFT) / (total >> _SHIFT)
        if 0 < before < total and abs(due - count // 2) < best:
            best, cut = abs(due - count // 2), at
            fewest = max(1, count - ((total - before) & _SIZE))
            share = max(fewest, min(int(due + 0.5), count - 1, before & _SIZE))
    return cut, share


@inner
def _nearest(
    cells: np.ndarray, box: np.ndarray, centre: np.ndarray, sides: np.ndarray
) -> int:
    best, found = np.inf, 0
    for z in range(box[0, 0], box[0, 1]):
        for y in range(box[1, 0], box[1, 1]):
            aside = ((z - centre[0]) * sides[0]) ** 2
            aside += ((y - centre[1]) * sides[1]) ** 2
            for x in range(box[2, 0], box[2, 1]):
                distance = aside + ((x - centre[2]) * sides[2]) ** 2
                if distance < best and cells[z, y, x]:
                    best = distance
                    found = (z * cells.shape[1] + y) * cells.shape[2] + x
    return found


@kernel
def _median_cut(
    cells: np.ndarray,
    sides: np.ndarray,
    boxes: np.ndarray,
    planes: np.ndarray,
    centre: np.ndarray,
    counts: np.ndarray,
    middles: np.ndarray,
) -> None:
    """Divide box i into boxes i to i + counts[i], and leave their sizes in `counts`."""
    for i in range(len(boxes)):
        box = boxes[i]
        while True:
            total, widest, across = _sum_planes(cells, box, planes), -1.0, 0
            for axis in range(3):
                centre[axis], spread = _moments(
                    planes[axis], box[axis, 0], box[axis, 1]
                )
                if spread * sides[axis] ** 2 > widest:
                    widest, across = spread * sides[axis] ** 2, axis
            if counts[i] == 1:
                break
            first, stop = box[across, 0], box[across, 1]
            cut, share = _cut(planes[across], first, stop, total, counts[i])
            other = boxes[i + share]
            for axis in range(3):
                other[axis, 0], other[axis, 1] = box[axis, 0], box[axis, 1]
            box[across, 1] = other[across, 0] = cut
            counts[i], counts[i + share] = share, counts[i] - share
        middles[i], counts[i] = _nearest(cells, box, centre, sides), total & _SIZE


def equal_shares(
    weights: np.ndarray, sides: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The flat index of each box's middle cell, and its number of cells.

    Only cells with a weight count, and there must be at least `count` of them.
    """
    steps = min(_STEPS, (_SIZE >> 1) // weights.size)  # The total must not overflow.
    cells = np.ceil(weights * steps).astype(np.int64)
    cells <<= _SHIFT
    cells |= weights > 0
    boxes = np.zeros((count, 3, 2), np.int64)
    boxes[0, :, 1] = cells.shape
    planes = np.empty((3, max(cells.shape)), np.int64)
    sizes, middles = np.full(count, count), np.empty(count, np.int64)
    _median_cut(cells, sides, boxes, planes, np.empty(3), sizes, middles)
    return middles, sizes
