"""Cutting one region into smaller ones, by ISF inside it."""

import numpy as np

from .._utils.threads import Workers
from .image.features import UNIT, Features
from .iteration import Run
from .settings import Settings

PIECES = 4
_EDGE_AT = 0.6  # Of the colours' spread: the first run's alpha missed this edge.


def split_region(
    features: Features,
    box: tuple[slice, ...],
    mask: np.ndarray,
    diagonals: bool,
    points: np.ndarray | None = None,
) -> np.ndarray:
    """Label a few pieces of the mask from 1, or one for each point given."""
    part = features.crop(box, mask)
    spread = float(np.linalg.norm(part.volume[part.inside].std(axis=0))) / UNIT
    settings = Settings(
        n_segments=min(PIECES, part.count),
        alpha=1 / max(_EDGE_AT * spread, 1),
        adjacency="full" if diagonals else "faces",
        seed_update=None if points is None else "none",
    )
    return Run(part, settings, Workers(), points).labels()
