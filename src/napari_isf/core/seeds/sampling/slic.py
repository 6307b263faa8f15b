"""Seeds placed by SLIC's local k-means (Achanta et al. 2012).

scikit-image's SLIC gives neither its centres nor an exact count, and cannot be
cancelled.
"""

import numpy as np

from ....support.compiling import inner, kernel
from ....support.threads import Workers
from ...image.features import UNIT, Features
from .grid import grid_seeds

_ITERATIONS = 10
_COMPACTNESS = 10
_SAMPLES_ACROSS = 3  # Only the centres are kept, and so few samples fix them.


@kernel
def _assign(
    colors: np.ndarray,
    channels: tuple[int, ...],
    scale: np.ndarray,
    centres: np.ndarray,
    distances: np.ndarray,
    owners: np.ndarray,
) -> None:
    """Give each sample to the nearest centre within one grid step."""
    depth, height, width = owners.shape
    for owner in range(len(centres)):
        centre = centres[owner]
        for z in range(*_window(centre[0], scale[0], depth)):
            for y in range(*_window(centre[1], scale[1], height)):
                apart = (np.float32(z) * scale[0] - centre[0]) ** 2
                apart += (np.float32(y) * scale[1] - centre[1]) ** 2
                row, best, owned = colors[z, y], distances[z, y], owners[z, y]
                for column in range(*_window(centre[2], scale[2], width)):
                    x = np.uint32(column)
                    distance = apart + (np.float32(x) * scale[2] - centre[2]) ** 2
                    for channel in range(len(channels)):
                        distance += (row[x, channel] - centre[3 + channel]) ** 2
                    owned[x] = owner if distance < best[x] else owned[x]
                    best[x] = min(distance, best[x])


@inner
def _window(centre: float, scale: float, length: int) -> tuple[int, int]:
    low, high = np.ceil((centre - 1) / scale), (centre + 1) / scale + 1
    return max(0, int(low)), min(length, int(high))


def slic_seeds(features: Features, count: int, workers: Workers) -> np.ndarray:
    lattice = features.lattice
    start = grid_seeds(features, count, workers)
    step = lattice.step(max(1, count * lattice.size // features.count))
    strides = np.maximum(1, step / lattice.spacing // _SAMPLES_ACROSS).astype(int)
    firsts = np.minimum(strides, lattice.shape) // 2
    picked = tuple(slice(a, None, b) for a, b in zip(firsts, strides, strict=True))
    # In these units, SLIC's distance is the Euclidean one.
    color_unit = np.float32(1 / (UNIT * _COMPACTNESS))
    scale = (strides * lattice.spacing / step).astype(np.float32)
    colors = features.volume[picked] * color_unit
    shape = colors.shape[:3]
    places = np.indices(shape, np.float32).reshape(3, -1) * scale[:, None]
    columns = [*places, *colors.reshape(places.shape[1], -1).T]
    centres = np.hstack(
        [(start - firsts) / strides * scale, features.colors_at(start) * color_unit]
    ).astype(np.float32)
    for _ in range(_ITERATIONS):
        workers.check()
        distances = np.full(shape, np.inf, np.float32)
        if features.inside is not None:
            distances[~features.inside[picked]] = -1
        owners = np.full(shape, count)
        _assign(colors, features.channels, scale, centres, distances, owners)
        sizes = np.bincount(owners.ravel(), minlength=count)[:count]
        for index, column in enumerate(columns):
            sums = np.bincount(owners.ravel(), column, count)[:count]
            np.divide(sums, sizes, out=centres[:, index], where=sizes > 0)

    # A cluster's seed is its most typical member; an empty one gets a grid point.
    least = np.full(count + 1, np.inf, np.float32)
    np.minimum.at(least, owners.ravel(), distances.ravel())
    typical = np.flatnonzero((distances == least[owners]) & (owners < count))
    typical = typical[np.unique(owners.ravel()[typical], return_index=True)[1]]
    seeds = np.column_stack(np.unravel_index(typical, shape)) * strides + firsts
    spare = start[~np.isin(lattice.flatten(start), lattice.flatten(seeds))]
    return np.vstack([seeds, spare])[:count]
