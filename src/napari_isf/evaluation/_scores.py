"""Every measure that the given inputs allow, by name."""

from collections.abc import Sequence

import numpy as np

from ..core.image.lattice import long_axes
from . import _measures

MEASURES = {
    "boundary_recall": "boundary recall",
    "undersegmentation_error": "undersegmentation error",
    "dice": "Dice",
    "compactness": "compactness",
    "explained_variation": "explained variation",
}


def truth_scores(labels: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    found = {
        "boundary_recall": _measures.boundary_recall(labels, truth),
        "undersegmentation_error": _measures.undersegmentation_error(labels, truth),
    }
    if truth.any():
        found["dice"] = _measures.majority_dice(labels, truth)
    return found


def image_scores(
    labels: np.ndarray, pixels: np.ndarray | None, spacing: Sequence[float]
) -> dict[str, float]:
    """The measures that need no truth. `pixels` has its channels last."""
    sides = long_axes(labels.shape, spacing)
    # One slice of a volume is a 2D image.
    regions, spacing = (
        (labels.squeeze(), sides) if len(sides) == 2 else (labels, spacing)
    )
    found = {"compactness": _measures.compactness(regions, spacing=spacing)}
    if pixels is not None:
        found["explained_variation"] = _measures.explained_variation(
            labels, pixels, channel_axis=-1
        )
    return found
