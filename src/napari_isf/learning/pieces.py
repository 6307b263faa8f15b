"""The small supervoxels that are classified: new ones, or pieces of the user's."""

import numpy as np

from .._utils.boxes import slabs
from .._utils.threads import Workers
from ..isf.image.features import Features
from ..isf.iteration import Run
from ..isf.settings import Settings

_VOXELS = {2: 16, 3: 60}  # In each, by the number of axes.
_FEWEST, _MOST = 2000, 200_000  # With more, a long CT takes over 2 GB.


def suitable_count(voxels: int, ndim: int) -> int:
    """Return how many supervoxels suit the classifier."""
    return min(max(voxels // _VOXELS[max(ndim, 2)], min(_FEWEST, voxels)), _MOST)


def suitable_settings(count: int) -> Settings:
    return Settings(count, method="tissue", sampling="grid", max_num_iter=2)


def small_supervoxels(
    features: Features, count: int, workers: Workers, within: np.ndarray | None = None
) -> np.ndarray:
    """Make about `count` supervoxels, and cut them along the borders of `within`.

    ISF runs on one slab at a time, as a forest takes 14 bytes a voxel.
    """
    labels, used = np.zeros(features.lattice.image_shape, np.int32), 0
    for box in slabs(labels.shape):
        part = features.crop(box, None if within is None else within[box] > 0)
        if not part.count:
            continue
        share = min(max(1, count * part.count // features.count), part.count)
        own = Run(part, suitable_settings(share), workers).labels()
        if within is not None:
            own = _intersections(own, within[box])
        np.add(own, used, out=labels[box], where=own > 0)
        used += int(own.max())
    return labels


def _intersections(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    from pandas import factorize  # Slow to import, and far quicker than sorting.

    pairs = one.astype(np.int64) << 32 | other.astype(np.uint32)
    numbers = factorize(pairs.ravel())[0].reshape(one.shape)
    return (numbers + 1).astype(np.int32) * (one > 0)
