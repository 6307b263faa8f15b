"""scikit-image's SLIC and watershed, on the intensities that ISF is given."""

from collections.abc import Callable
from multiprocessing.pool import ThreadPool
from typing import Any

import numpy as np
from scipy import ndimage
from skimage import segmentation

from .._utils.threads import Workers, lower_priority
from ..isf.image.features import UNIT, Features
from ..isf.seeds.sampling.grid import grid_seeds

VOXEL_BYTES = 60  # The peak of the watershed, which needs more.
_COMPACTNESS = 10  # In Lab units, as Achanta et al. (2012) and scikit-image have it.
_PULL = 0.005  # Towards the seed (Neubert and Protzel 2014). More or less fits worse.
_NEAR = 0.05  # A count that is off by more gets a second try.


def slic(features: Features, count: int, workers: Workers) -> np.ndarray:
    """Run SLIC, whose grid gives only some counts."""
    pixels, spacing = _pixels(features)
    # scikit-image scales the values to span 0 to 1.
    compactness = _COMPACTNESS / max(float(np.ptp(pixels)), 1)

    def run(asked: float) -> tuple[float, np.ndarray]:
        labels = _interruptible(
            workers,
            segmentation.slic,
            pixels,
            max(1, round(asked * features.lattice.size / features.count)),
            compactness,
            spacing=spacing,
            convert2lab=False,
        ).reshape(features.lattice.shape)
        labels = labels if features.inside is None else labels * features.inside
        return np.count_nonzero(np.bincount(labels.ravel())[1:]) / count, labels

    tries = [run(count)]
    if abs(tries[0][0] - 1) > _NEAR:
        tries.append(run(count / tries[0][0]))
    nearest = min(tries, key=lambda one: abs(one[0] - 1))
    return nearest[1].reshape(features.lattice.image_shape)


def watershed(features: Features, count: int, workers: Workers) -> np.ndarray:
    """Flood the gradient's magnitude from the seeds of ISF's own grid."""
    lattice, (pixels, spacing) = features.lattice, _pixels(features)
    squares = sum(
        ndimage.gaussian_gradient_magnitude(channel, 1 / spacing) ** 2
        for channel in np.moveaxis(pixels, -1, 0)
    )
    seeds = grid_seeds(features, count, workers)
    markers = np.zeros(lattice.shape, np.int32)
    markers[*seeds.T] = np.arange(1, len(seeds) + 1)
    labels = _interruptible(
        workers,
        segmentation.watershed,
        np.sqrt(squares).reshape(lattice.shape),
        markers,
        mask=features.inside,
        compactness=_PULL,
    )
    return labels.reshape(lattice.image_shape)


def _interruptible(
    workers: Workers, function: Callable[..., np.ndarray], *given: Any, **named: Any
) -> np.ndarray:
    """Call what cannot be stopped, on a thread that Cancel and exit abandon."""
    workers.check()
    with ThreadPool(1, lower_priority) as pool:  # Its threads are daemons.
        result = pool.apply_async(function, given, named)
        while not result.ready():
            workers.check()
            result.wait(0.05)
        return result.get()


def _pixels(features: Features) -> tuple[np.ndarray, np.ndarray]:
    """Return a 2D or 3D image with its channels last, and its relative spacing."""
    volume, spacing = features.volume, features.lattice.spacing
    if len(volume) == 1:
        volume, spacing = volume[0], spacing[1:]
    return volume.astype(np.float32) / UNIT, spacing / spacing.min()


PEERS = {"scikit-image's SLIC": slic, "scikit-image's watershed": watershed}
