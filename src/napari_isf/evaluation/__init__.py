"""Measures of how well supervoxels fit an image, or its ground truth."""

from ._measures import (
    boundary_recall,
    compactness,
    explained_variation,
    majority_dice,
    undersegmentation_error,
)

__all__ = [
    "boundary_recall",
    "compactness",
    "explained_variation",
    "majority_dice",
    "undersegmentation_error",
]
