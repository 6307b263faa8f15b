"""SLIC's local k-means (Achanta et al. 2012), on a coarse copy of an image.

scikit-image's SLIC gives neither its centres nor an exact count, and cannot be
cancelled.
"""

from typing import NamedTuple

import numpy as np

from ...._utils.compiling import inner, kernel
from ...._utils.simd import RUN, either, only, read_run, write_run
from ...._utils.threads import Workers, split
from ...image.features import UNIT, Features
from .grid import grid_seeds

_BAND_SAMPLES, _MAX_BANDS = 40_000, 4
_ITERATIONS = 10
_COMPACTNESS = 10
_SAMPLES_ACROSS = 3  # Only the centres are kept, and so few samples fix them.


class _Samples(NamedTuple):
    """The coarse image, with rows padded so that a SIMD read may start anywhere."""

    colors: np.ndarray  # (channel, z, y, x)
    channels: tuple[int, ...]
    scale: np.ndarray
    columns: np.ndarray  # 0, 1, 2 and so on.
    distances: np.ndarray  # To the nearest centre; 0 outside the mask.
    owners: np.ndarray  # As floats, to share the distances' lanes.


@kernel
def _assign(
    samples: _Samples, centres: np.ndarray, reaches: np.ndarray, planes: tuple[int, int]
) -> None:
    """Give each sample of some planes to the nearest centre that reaches it."""
    colors, channels, scale, columns, distances, owners = samples
    _, height, width = owners.shape
    for owner in range(len(centres)):
        centre, reach = centres[owner], reaches[owner]
        side, middle, number = scale[1], centre[1], np.float32(owner)
        zs = _window(centre[0], reach, scale[0], planes)
        ys = _window(centre[1], reach, scale[1], (0, height))
        first, stop = _window(centre[2], reach, scale[2], (0, width - RUN))
        for x in range(first, stop, RUN):
            along = read_run(columns, x) * scale[2] - centre[2]
            along = only(along * along, read_run(columns, x) < stop)
            for z in range(*zs):
                above = np.float32(z) * scale[0] - centre[0]
                for y in range(*ys):
                    aside = np.float32(y) * side - middle
                    distance = above * above + aside * aside + along
                    at = (z * height + y) * width + x
                    for c in range(len(channels)):
                        delta = read_run(colors, c * owners.size + at) - centre[3 + c]
                        distance = distance + delta * delta
                    best, owned = read_run(distances, at), read_run(owners, at)
                    # A plain choice becomes a masked store, which AMD is slow at.
                    change = either(distance < best, number - owned, 0)
                    write_run(owners, at, owned + change)
                    write_run(distances, at, min(distance, best))


@inner
def _window(
    centre: float, reach: float, scale: float, span: tuple[int, int]
) -> tuple[int, int]:
    low, high = np.ceil((centre - reach) / scale), (centre + reach) / scale + 1
    return max(span[0], int(low)), min(span[1], int(high))


@kernel
def _sum_up(
    samples: _Samples,
    planes: tuple[int, int],
    sums: np.ndarray,
    least: np.ndarray,
    typical: np.ndarray,
) -> None:
    """Sum each cluster's places, colours and size, and find its nearest member."""
    colors, channels, scale, _, distances, owners = samples
    height, width = owners.shape[1], owners.shape[2] - RUN
    for z in range(*planes):
        for y in range(height):
            for x in range(width):
                owner, distance = np.uint32(owners[z, y, x]), distances[z, y, x]
                for axis, at in enumerate((z, y, x)):
                    sums[owner, axis] += np.float32(at) * scale[axis]
                for c in range(len(channels)):
                    sums[owner, 3 + c] += colors[c, z, y, x]
                sums[owner, 3 + len(channels)] += 1
                index = (z * height + y) * width + x
                typical[owner] = index if distance < least[owner] else typical[owner]
                least[owner] = min(least[owner], distance)


def cluster(
    colors: np.ndarray,
    inside: np.ndarray | None,
    scale: np.ndarray,
    centres: np.ndarray,
    reaches: np.ndarray,
    iterations: int,
    workers: Workers,
) -> np.ndarray:
    """Move `centres`, which are rows of place and colour, to their clusters' means.

    `scale` is the distance between samples along each axis, in units of colour.
    Returns the flat index of each cluster's most typical member, or -1 if it has none.
    """
    count, (*rows, width, channels) = len(centres), colors.shape
    planar = np.zeros((channels + 3, *rows, width + RUN), np.float32)
    planar[:channels, ..., :width] = np.moveaxis(colors, -1, 0)
    limits, distances, owners = planar[channels:]
    np.copyto(limits[..., :width], np.inf, where=True if inside is None else inside)
    columns = np.arange(width + RUN, dtype=np.float32)
    samples = _Samples(
        planar, tuple(range(channels)), scale, columns, distances, owners
    )

    def assign_band(planes: tuple[int, int]) -> tuple[np.ndarray, ...]:
        band = slice(*planes)
        distances[band], owners[band] = limits[band], count
        _assign(samples, centres, reaches, planes)
        sums = np.zeros((count + 1, centres.shape[1] + 1))
        least, typical = np.full(count + 1, np.inf, np.float32), np.full(count + 1, -1)
        _sum_up(samples, planes, sums, least, typical)
        return sums[:count], least[:count], typical[:count]

    # Fixed bands, as the order of a floating-point sum changes its value.
    bands = split(rows[0], min(_MAX_BANDS, owners.size // _BAND_SAMPLES))
    for _ in range(iterations):
        parts, least, typical = zip(*workers.map(assign_band, bands), strict=True)
        sums = np.sum(parts, axis=0)
        np.divide(sums[:, :-1], sums[:, -1:], out=centres, where=sums[:, -1:] > 0)
    return np.choose(np.argmin(least, axis=0), typical)


def slic_seeds(features: Features, count: int, workers: Workers) -> np.ndarray:
    lattice = features.lattice
    start = grid_seeds(features, count, workers)
    step = lattice.step(max(1, count * lattice.size // features.count))
    strides = np.maximum(1, step / lattice.spacing // _SAMPLES_ACROSS).astype(int)
    firsts = np.minimum(strides, lattice.shape) // 2
    picked = tuple(slice(a, None, b) for a, b in zip(firsts, strides, strict=True))
    color_unit = np.float32(1 / (UNIT * _COMPACTNESS))
    scale = (strides * lattice.spacing / step).astype(np.float32)
    colors = features.volume[picked] * color_unit
    inside = None if features.inside is None else features.inside[picked]
    centres = np.hstack(
        [(start - firsts) / strides * scale, features.colors_at(start) * color_unit]
    ).astype(np.float32)
    reaches = np.ones(count)
    typical = cluster(colors, inside, scale, centres, reaches, _ITERATIONS, workers)

    # A cluster's seed is its most typical member; an empty one gets a grid point.
    members = np.unravel_index(typical[typical >= 0], colors.shape[:3])
    seeds = np.column_stack(members) * strides + firsts
    spare = start[~np.isin(lattice.flatten(start), lattice.flatten(seeds))]
    return np.vstack([seeds, spare])[:count]
