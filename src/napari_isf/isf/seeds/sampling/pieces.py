"""Given seeds, and the seeds that the separate pieces of a mask need."""

import numpy as np
from numpy.typing import ArrayLike

from ...image.features import Features
from .grid import evenly


def checked_seeds(seeds: ArrayLike, features: Features) -> np.ndarray:
    shape = features.lattice.image_shape
    given = np.asarray(seeds, float)
    if given.ndim != 2 or given.shape[1] != len(shape) or not given.size:
        raise ValueError(
            f"seeds must have one row of {len(shape)} voxel coordinates for each "
            f"seed, but has shape {given.shape}."
        )
    given = np.rint(given)
    outside = ~((given >= 0) & (given < shape)).all(axis=1)
    if outside.any():
        raise ValueError(
            f"The seed {given[outside][0].tolist()} lies outside the image of shape "
            f"{shape}. Give voxel indices, in the image's axis order."
        )
    points = features.lattice.from_image(given.astype(int))
    if len(np.unique(points, axis=0)) < len(points):
        raise ValueError("Two seeds lie on one voxel. Remove one of them.")
    if features.inside is not None and (out := ~features.inside[tuple(points.T)]).any():
        raise ValueError(
            f"The seed {given[out][0].tolist()} lies outside the mask. "
            "Move or remove it."
        )
    return points


def cover_pieces(
    points: np.ndarray, features: Features, diagonals: bool, keep: int
) -> tuple[np.ndarray, np.ndarray]:
    """Seed every piece of the mask, giving up others down to `keep` seeds in all.

    Returns the seeds, and the piece that each lies in.
    """
    if features.inside is None:
        return points, np.zeros(len(points), int)
    from scipy import ndimage  # Slow to import, and seldom used.

    structure = ndimage.generate_binary_structure(3, 3 if diagonals else 1)
    pieces, count = ndimage.label(features.inside, structure)
    seeded, firsts = np.unique(pieces[tuple(points.T)], return_index=True)
    bare = np.ones(count + 1, bool)
    bare[0] = bare[seeded] = False
    voxels = np.flatnonzero(bare[pieces])
    voxels = voxels[np.unique(pieces.ravel()[voxels], return_index=True)[1]]
    added = np.column_stack(np.unravel_index(voxels, pieces.shape))
    spare = np.delete(np.arange(len(points)), firsts)
    surplus = max(0, min(spare.size, len(added), len(points) + len(added) - keep))
    points = np.delete(points, spare[evenly(spare.size, surplus)], axis=0)
    points = np.vstack([points, added])
    return points, pieces[tuple(points.T)]
