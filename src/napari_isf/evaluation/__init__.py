"""Measures of how well supervoxels fit an image, or its ground truth."""

from ._measures import (
    boundary_recall,
    compactness,
    explained_variation,
    majority_dice,
    undersegmentation_error,
)
from ._sky import sky

__all__ = [
    "boundary_recall",
    "compactness",
    "explained_variation",
    "majority_dice",
    "sky",
    "undersegmentation_error",
]
