"""Every measure that the given inputs allow, and the sweeps of settings to score."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..isf.components import METHODS
from ..isf.image.lattice import long_axes
from ..isf.settings import Settings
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


def _alphas(base: Settings, voxels: int) -> dict[str, Settings]:
    return {
        f"{a:g}": replace(base, alpha=a) for a in (0.03, 0.05, 0.1, 0.2, 0.3, 0.5, 1.0)
    }


def _counts(base: Settings, voxels: int) -> dict[str, Settings]:
    counts = (
        min(voxels, max(1, round(base.n_segments * 2.0**k))) for k in range(-3, 3)
    )
    return {str(n): replace(base, n_segments=n) for n in counts}


def _methods(base: Settings, voxels: int) -> dict[str, Settings]:
    plain = replace(base, convergence_guard=False)
    return {name: plain.with_method(name) for name in METHODS}


SWEEPS = {"alpha": _alphas, "count": _counts, "method": _methods}
