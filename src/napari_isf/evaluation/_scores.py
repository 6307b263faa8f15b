"""Every measure that the given inputs allow, by name."""

from collections.abc import Sequence

import numpy as np

from . import _measures

MEASURES = {
    "boundary_recall": "boundary recall",
    "undersegmentation_error": "undersegmentation error",
    "dice": "Dice",
    "compactness": "compactness",
    "explained_variation": "explained variation",
}


def scores(
    labels: np.ndarray,
    truth: np.ndarray | None,
    pixels: np.ndarray | None,
    spacing: Sequence[float],
) -> dict[str, float]:
    """`pixels` has its channels last."""
    found = {}
    if truth is not None:
        found["boundary_recall"] = _measures.boundary_recall(labels, truth)
        found["undersegmentation_error"] = _measures.undersegmentation_error(labels, truth)
        if truth.any():
            found["dice"] = _measures.majority_dice(labels, truth)
    sides = [side for side, n in zip(spacing, labels.shape, strict=True) if n > 1]
    if len(sides) == 2:  # One slice of a volume is a 2D image.
        found["compactness"] = _measures.compactness(labels.squeeze(), spacing=sides)
    else:
        found["compactness"] = _measures.compactness(labels, spacing=spacing)
    if pixels is not None:
        found["explained_variation"] = _measures.explained_variation(labels, pixels, channel_axis=-1)
    return found
