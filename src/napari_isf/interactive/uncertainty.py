"""Uncertainty sampling: the voxel most worth asking the user about."""

import numpy as np
from scipy import ndimage
from scipy.special import expit

from .._utils.boxes import Box
from .action import Action
from .draft import Draft
from .nearby import piece_near
from .pixels import Pixels
from .view import View
from .zoom import framing

_BLUR = 2.0  # In samples. A thick uncertain region is worth more than a thin one.
_ANSWERED = 4.0  # In samples: how far around a mark nothing is asked.
_LEAST_UNCERTAINTY = 0.02


def most_uncertain(
    pixels: Pixels, draft: Draft, organ: int, place: Box
) -> np.ndarray | None:
    """Return the voxel near `place` that is likeliest to be wrong, or None."""
    grid = pixels.grid
    if (piece := piece_near(draft, grid, organ, place)) is None:
        return None
    prompt = draft.prompt(organ).snapping(piece)
    action = Action(pixels, draft, organ, prompt, piece=piece)
    change = action.predict(framing(grid, piece))
    inputs, view = change.inputs, change.inputs.view
    wrong = (
        expit(np.where(inputs.current_mask, -change.scores, change.scores))
        * ~inputs.forbidden
    )
    uncertainty = ndimage.gaussian_filter(wrong, _BLUR) * np.sqrt(wrong)
    unmarked = np.ones(view.shape, bool)
    unmarked[
        view.samples_at(np.vstack([inputs.prompt.inside, inputs.prompt.outside]))
    ] = 0
    if not unmarked.all():
        uncertainty *= (
            ndimage.distance_transform_edt(unmarked) / _ANSWERED - 0.5
        ).clip(0, 1)
    voxel = _voxel(view, uncertainty)
    is_worth = uncertainty.max() > _LEAST_UNCERTAINTY and pixels.are_finite(voxel).all()
    return voxel if is_worth else None


def _voxel(view: View, qualities: np.ndarray) -> np.ndarray:
    best = np.unravel_index(qualities.argmax(), qualities.shape)
    return np.array([[axis[i] for axis, i in zip(view.voxels, best, strict=True)]])
