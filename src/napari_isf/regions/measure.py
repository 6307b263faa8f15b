"""Each region's size, place and intensity."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np


class Block(NamedTuple):
    start: tuple[int, ...]
    labels: np.ndarray
    pixels: np.ndarray  # The labels' shape, and then channels.


class Measurements(NamedTuple):
    values: np.ndarray
    voxels: np.ndarray
    centroids: np.ndarray  # In voxel indices.
    means: np.ndarray  # (region, channel), of the finite voxels.
    deviations: np.ndarray


def measure(blocks: Iterable[Block], highest: int) -> Measurements:
    """Takes an image in pieces, so that memory does not grow with it."""
    sums: np.ndarray | float = 0.0
    origin, ndim = None, 0
    for start, labels, pixels in blocks:
        where = np.nonzero(labels)
        owners, colors = labels[where].astype(np.intp), pixels[where].astype(float)
        if not owners.size:
            continue
        finite = np.isfinite(colors).all(axis=1)
        if origin is None:  # Sums of squares lose digits far from zero.
            origin, ndim = (
                np.nan_to_num(colors[finite.argmax()], posinf=0, neginf=0),
                len(where),
            )
        colors = np.where(finite[:, None], colors - origin, 0)
        places = [index + offset for index, offset in zip(where, start, strict=True)]
        columns = [None, finite, *places, *colors.T, *colors.T**2]
        sums += np.array([np.bincount(owners, c, highest + 1) for c in columns]).T
    if not isinstance(sums, np.ndarray):
        raise ValueError("There is nothing to measure. Label an organ first.")
    values = np.flatnonzero(sums[:, 0])
    voxels, counted, places_, moments = np.split(sums[values], [1, 2, 2 + ndim], axis=1)
    means, squares = np.split(moments / np.where(counted, counted, np.nan), 2, axis=1)
    deviations = np.sqrt((squares - means**2).clip(0))
    return Measurements(
        values, voxels[:, 0].astype(int), places_ / voxels, means + origin, deviations
    )
