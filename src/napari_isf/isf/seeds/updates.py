"""The paper's two seed updates, and its rule for when a seed moves."""

from collections.abc import Callable

import numpy as np

from ..._utils.compiling import inner, kernel
from ..forest.voxels import Trees
from ..image.features import UNIT
from .tree_statistics import TreeMeans, TreeStatistics

_LARGE = 1.5  # Times the mean size.

Finder = Callable[[TreeStatistics, TreeMeans], np.ndarray]


@kernel
def _nearest_members(
    image: np.ndarray,
    labels: np.ndarray,
    centres: np.ndarray,
    spacing: np.ndarray,
    found: np.ndarray,
) -> None:
    """Find each tree's voxel nearest to its centre, searching ever larger boxes."""
    for i in range(len(labels)):
        cz, cy, cx = centres[i, 0], centres[i, 1], centres[i, 2]
        z, y, x = int(cz + 0.5), int(cy + 0.5), int(cx + 0.5)
        found[i, 0], found[i, 1], found[i, 2] = z, y, x
        best = 0.0 if image[z, y, x] == labels[i] else np.inf
        radius = 0.75
        while best > radius * radius:
            radius = min(2 * radius, np.sqrt(best) + 1e-6)
            for z in range(*_span(cz, radius / spacing[0], image.shape[0])):
                for y in range(*_span(cy, radius / spacing[1], image.shape[1])):
                    apart = ((z - cz) * spacing[0]) ** 2 + ((y - cy) * spacing[1]) ** 2
                    for x in range(*_span(cx, radius / spacing[2], image.shape[2])):
                        distance = apart + ((x - cx) * spacing[2]) ** 2
                        if image[z, y, x] == labels[i] and distance < best:
                            best = distance
                            found[i, 0], found[i, 1], found[i, 2] = z, y, x


@inner
def _span(centre: float, radius: float, length: int) -> tuple[int, int]:
    return max(0, int(np.ceil(centre - radius))), min(length, int(centre + radius) + 1)


def nearest_to_centre(statistics: TreeStatistics, means: TreeMeans) -> np.ndarray:
    found = np.empty((statistics.touched.size, 3), np.int64)
    spacing = statistics.features.lattice.spacing
    _nearest_members(
        statistics.labels, statistics.touched, means.centres, spacing, found
    )
    return found


@kernel
def _most_typical(
    image: np.ndarray,
    features: np.ndarray,
    channels: int,
    row_starts: np.ndarray,
    rows: tuple[int, int],
    slots: np.ndarray,
    means: TreeMeans,
    spacing: np.ndarray,
    best: np.ndarray,
) -> None:
    """Fill `best` with rows of contrast, distance from the centre, and flat index."""
    for row in range(*rows):
        z, y = divmod(row, image.shape[1])
        for x in range(image.shape[2]):
            if slots[np.uint32(image[z, y, x])] < 0:
                continue
            slot = np.uint32(slots[np.uint32(image[z, y, x])])
            voxel = np.uint32(row_starts[z, y] + x)
            contrast = 0.0
            for c in range(channels):
                contrast += (features[voxel, c] - means.colors[slot, c]) ** 2
            if contrast > best[slot, 0]:
                continue
            apart = 0.0
            for axis, at in enumerate((z, y, x)):
                apart += ((at - means.centres[slot, axis]) * spacing[axis]) ** 2
            if contrast < best[slot, 0] or apart < best[slot, 1]:
                best[slot, 0], best[slot, 1], best[slot, 2] = contrast, apart, voxel


def nearest_to_mean_color(statistics: TreeStatistics, means: TreeMeans) -> np.ndarray:
    """Find each tree's voxel nearest to its mean colour.

    Ties go to the centre, or seeds in flat areas would drift to a corner.
    """
    features, lattice = statistics.features, statistics.features.lattice
    order = np.arange(statistics.touched.size)
    slots = np.full(statistics.total + 1, -1)
    slots[statistics.touched] = order

    def search(rows: tuple[int, int]) -> np.ndarray:
        best = np.full((order.size, 3), np.inf)
        _most_typical(
            statistics.labels,
            features.values,
            features.channels,
            lattice.row_starts,
            rows,
            slots,
            means,
            lattice.spacing,
            best,
        )
        return best

    best = np.stack(statistics.workers.map(search, statistics.bands))
    band = np.lexsort((best[..., 1], best[..., 0]), axis=0)[0]
    return lattice.unflatten(best[band, order, 2].astype(int))


def move_seeds(
    trees: Trees,
    statistics: TreeStatistics,
    find: Finder,
    use_mean: bool,
    strictness: float = 1,
) -> Trees:
    """Move the seeds of changed trees, by the paper's equations 5 and 6.

    `strictness` multiplies both limits. Above 1, large trees stay as well.
    """
    features, labels = statistics.features, statistics.touched
    means = statistics.means_of(labels)
    points = find(statistics, means)
    colors = means.colors if use_mean else features.colors_at(points)
    shift = (points - trees.seeds[labels]) * features.lattice.spacing
    color_shift = colors - trees.colors[labels]
    far = np.einsum("ij,ij->i", shift, shift) > means.seed_distances * strictness
    limits = means.color_distances * UNIT * strictness + 1e-3
    far |= np.einsum("ij,ij->i", color_shift, color_shift) > limits
    if strictness > 1:  # They lie where there is little to see, and are slow to regrow.
        far &= means.sizes < _LARGE * features.count / trees.total
    movers = labels[far]
    new = trees._replace(
        seeds=trees.seeds.copy(),
        colors=trees.colors.copy(),
        moved=np.zeros_like(trees.moved),
    )
    new.seeds[movers], new.colors[movers] = points[far], colors[far]
    new.moved[movers] = True
    return new
