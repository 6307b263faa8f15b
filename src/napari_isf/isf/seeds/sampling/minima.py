"""Samplers that move grid seeds to where the gradient is low."""

import numpy as np

from ...._utils.compiling import kernel
from ...._utils.threads import Workers
from ...forest.gradient import gradient_image
from ...image.features import Features
from .grid import grid_seeds

_MINIMA_SIGMA = 1.0  # Or the closest minimum is mostly a dent made by noise.
_OVERSAMPLED_STEP = 4.39  # Gives 8000 seeds on 481 x 321 pixels.
_MIN_OVERSAMPLING = 4


@kernel
def _label_minima(
    gradient: np.ndarray,
    offsets: tuple[int, ...],
    minima: np.ndarray,
    plateau: np.ndarray,
    is_edge: np.ndarray,
) -> None:
    """Number the plateaus that have no lower neighbour, and mark their edges."""
    for start in range(gradient.size):
        level = gradient[start]
        if minima[start] or level == np.inf:
            continue
        lowest = level
        for offset in offsets:
            lowest = min(lowest, gradient[np.uint32(start + offset)])
        if lowest < level:
            continue
        plateau[0], minima[start] = start, start
        done, size = 0, 1
        while done < size:
            voxel = plateau[done]
            done += 1
            for offset in offsets:
                other = np.uint32(voxel + offset)
                lowest = min(lowest, gradient[other])
                if gradient[other] != level:
                    is_edge[voxel] = True
                elif not minima[other]:
                    plateau[size], minima[other] = other, start
                    size += 1
        if lowest < level:
            for i in range(size):
                minima[plateau[i]], is_edge[plateau[i]] = -1, False


def regional_minima_seeds(
    features: Features, count: int, workers: Workers
) -> np.ndarray:
    """Move each grid seed to the closest minimum. Those that share one merge."""
    from scipy.spatial import KDTree  # Slow to import, and seldom used.

    lattice = features.lattice
    gradient = gradient_image(features, workers, _MINIMA_SIGMA)
    minima = np.zeros(gradient.size, np.int32)
    is_edge = np.zeros(gradient.size, bool)
    offsets, _ = lattice.arcs(diagonals=False)
    _label_minima(gradient, offsets, minima, np.empty_like(minima), is_edge)
    seeds = lattice.flatten(grid_seeds(features, count, workers))
    off_minimum = minima[seeds] <= 0
    targets = np.flatnonzero(is_edge)
    tree = KDTree(
        lattice.unflatten(targets) * lattice.spacing,
        balanced_tree=False,
        compact_nodes=False,
    )
    _, nearest = tree.query(lattice.unflatten(seeds[off_minimum]) * lattice.spacing)
    seeds[off_minimum] = targets[nearest]
    return lattice.unflatten(seeds[_firsts(minima[seeds])])


def oversampled_seeds(features: Features, count: int, workers: Workers) -> np.ndarray:
    """Place far more seeds than wanted, each at the lowest gradient nearby."""
    lattice = features.lattice
    dense = round(features.count / _OVERSAMPLED_STEP**lattice.ndim)
    many = min(features.count, max(dense, _MIN_OVERSAMPLING * count))
    seeds = lattice.flatten(grid_seeds(features, many, workers))
    steps = np.array([0, *lattice.arcs(diagonals=True)[0]])
    gradient = gradient_image(features, workers)

    def lowest(part: np.ndarray) -> np.ndarray:
        return part + steps[gradient[part[:, None] + steps].argmin(axis=1)]

    moved = np.concatenate(workers.map(lowest, np.array_split(seeds, many // 9000 + 1)))
    moved = moved[_firsts(moved)]
    return lattice.unflatten(moved if moved.size >= count else seeds)


def _firsts(values: np.ndarray) -> np.ndarray:
    return np.sort(np.unique(values, return_index=True)[1])
