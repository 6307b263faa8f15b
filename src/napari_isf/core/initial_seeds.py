"""The first iteration's seeds, and the count that the run will end with."""

import numpy as np
from numpy.typing import ArrayLike

from ..support.threads import Workers
from .forest.trees import Trees
from .image.features import Features
from .seeds.sampling.grid import grid_seeds
from .seeds.sampling.pieces import checked_seeds, cover_pieces
from .settings import Settings


def first_trees(
    features: Features, settings: Settings, workers: Workers, seeds: ArrayLike | None
) -> tuple[Trees, int, str | None]:
    """The trees, the final count, and the reason if that is not the one asked for."""
    _check_adjacency(settings, features)
    sampling, asked = settings.choice("sampling"), settings.n_segments
    prunes = settings.merges or (settings.prunes and settings.passes > 1)
    if seeds is not None:
        points = checked_seeds(seeds, features)
        asked = min(asked, len(points)) if prunes else len(points)
    elif asked > features.count:
        raise ValueError(
            f"n_segments={asked} is more than the {features.count} voxels to segment. "
            "Ask for fewer."
        )
    elif sampling.count == "more" and not prunes:
        points = grid_seeds(features, asked, workers)  # No later pass could drop any.
    else:
        points = sampling.place(features, asked, workers)

    keep = asked if seeds is None and not prunes else features.count
    diagonals = settings.choice("adjacency").diagonals(features.lattice.ndim)
    points, pieces = cover_pieces(points, features, diagonals, keep)
    count = len(points)
    if prunes:
        count = max(min(asked, count), np.unique(pieces).size)
    note = None
    if count != asked:
        note = f"There are {count} supervoxels, not {asked}: " + (
            "each separate piece of the mask needs one of its own."
            if count > asked
            else "seeds that share a regional minimum were merged."
        )
    return Trees.from_seeds(points, features.colors_at(points), pieces), count, note


def _check_adjacency(settings: Settings, features: Features) -> None:
    flat, solid = map(str, settings.choice("adjacency").neighbours)
    given, lattice = str(settings.adjacency), features.lattice
    if given == flat and lattice.ndim == 3:
        raise ValueError(f"adjacency={flat} is for 2D images. Use {solid} in 3D.")
    if given == solid and len(lattice.image_shape) == 2:
        raise ValueError(f"adjacency={solid} is for 3D images. Use {flat} in 2D.")
