"""Automatic zoom after an action: to the object's scale, and then to the mistake's.

A first prediction of low confidence is checked for a leak, and for a noisy view.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import ndimage

from .._utils.boxes import Box, around, shape_of, whole
from .border.change import BorderChange, limit_change
from .model.input import Prediction
from .pixels import Grid
from .prompt import ModelPrompt

# Predicts a box at a share of the usual detail, given any earlier prediction.
Predictor = Callable[[Box, float, Prediction | None], BorderChange]

_SCALES = {False: 3, True: 4}  # That a first click tries, in 3D and in 2D.
_LARGEST_SIDE = {False: 340, True: 1000}  # A larger volume, or plane, counts as this.
_HIGH_CONFIDENCE = 0.85
_SCALE_COST = 0.03  # Too small an answer takes fewer clicks to mend than a leak.
_MARGIN, _ADD_MARGIN = 0.35, 0.6  # In sides of the object.
_BOX_MARGINS = 0.15, 1.4  # In its plane, and across it.
_LEAST_MARGIN = 7  # In voxels.
_COARSE_DETAIL, _MAX_PASSES = 0.8, 3
SIGMA = 2.0  # In voxels. It lowers white noise to a seventh in a plane.
_UNCERTAIN_DICE = 0.8  # A predicted Dice.
_SIGNAL_SHARE = 0.3  # In real scans, smoothing leaves over 0.4 of the variance.
# The most of the image that an answer may take, by its predicted Dice.
_LOW_DICE, _MOST_SHARES = (0.55, _UNCERTAIN_DICE), (0.03, 0.25)
_STEEPNESS = 8


def predict_zoomed(
    predict: Predictor, grid: Grid, prompt: ModelPrompt, piece: Box | None
) -> BorderChange:
    """Predict the change in a few passes, each zoomed to what the one before found.

    `piece` holds the organ's nearby voxels.
    """
    place = prompt.place
    if piece is not None:
        margin = _ADD_MARGIN if prompt.adds and not prompt.snapped else _MARGIN
        change = predict(
            framing(grid, around([piece, place]), margin), _COARSE_DETAIL, None
        )
    elif prompt.radius:
        change = predict(
            grid.widened(place, 2 * prompt.radius + _LEAST_MARGIN), 1, None
        )
    elif prompt.newest.size:
        change = _best_scale(predict, grid, place)
    else:
        change = predict(_around_box(grid, place), 1, None)
    size = change.inputs.view.count(change.inputs.current_mask)
    for _ in range(_MAX_PASSES):
        box = _beyond_rim(change, framing(grid, around([change.box, place])))
        change = predict(box, 1, change.prediction)
        if not is_cut(change).any():
            break
    return limit_change(change, size) if size and prompt.newest.size else change


def framing(grid: Grid, box: Box, margin: float = _MARGIN) -> Box:
    return grid.widened(box, margin * grid.side(box) + _LEAST_MARGIN)


def radii(grid: Grid) -> list[float]:
    """Return the candidate radii of an object, doubling up to the image's own."""
    radius = min(grid.side(whole(grid.shape)), _LARGEST_SIDE[grid.is_flat]) / 2
    count = 1 + int(math.log2(max(1, 2 * radius / _LEAST_MARGIN)))
    return [radius / 2**halvings for halvings in reversed(range(count))]


def _best_scale(predict: Predictor, grid: Grid, place: Box) -> BorderChange:
    """Try several scales around a first click, and keep the best predicted Dice."""
    changes, qualities, prediction = [], [], None
    largest = radii(grid)[-1]
    for halvings in reversed(range(_SCALES[grid.is_flat])):
        reach = largest / 2**halvings + 4
        box = around([grid.widened(place, reach), framing(grid, place)])
        changes.append(change := predict(box, 1, prediction))
        if change.predicted_dice > _HIGH_CONFIDENCE and not is_cut(change).any():
            return change
        qualities.append(change.predicted_dice + halvings * _SCALE_COST)
        prediction = changes[np.argmax(qualities)].prediction
    return changes[np.argmax(qualities)]


def _around_box(grid: Grid, box: Box) -> Box:
    """Return the view for a drawn box, about as deep as a flat box is wide."""
    is_wide = np.array(shape_of(box)) > 1
    side = np.diff(grid.ends(box), axis=0)[0, is_wide].mean()
    return grid.widened(box, np.where(is_wide, *_BOX_MARGINS) * side + 3)


def is_cut(change: BorderChange) -> np.ndarray:
    """Return, for both ends of each axis, whether the view cuts the change off."""
    view = change.inputs.view
    ends = [
        change.core.swapaxes(0, axis)[[0, -1]].any(axis=(1, 2)) for axis in range(3)
    ]
    return np.transpose(ends) & view.grid.goes_beyond(view.box)


def _beyond_rim(change: BorderChange, box: Box) -> Box:
    """A box, lengthened wherever the change was cut short."""
    grid = change.inputs.view.grid
    ends = grid.ends(change.box)
    margins = is_cut(change) * (ends[1] - ends[0]) * [[-0.6], [0.6]]
    return around([box, grid.box_around(*(ends + margins))])


def is_leak(change: BorderChange) -> bool:
    """Whether a low-confidence answer has found no border, or is too large to risk."""
    view = change.inputs.view
    share = np.interp(change.predicted_dice, _LOW_DICE, _MOST_SHARES)
    is_large = view.count(change.core) > share * math.prod(view.grid.shape)
    has_no_end = change.core.mean() > 0.5 or is_cut(change).any()
    return change.predicted_dice < _UNCERTAIN_DICE and bool(is_large or has_no_end)


def is_noisy(change: BorderChange) -> bool:
    """Whether a low-confidence answer comes from a view that is mostly noise."""
    if change.predicted_dice >= _UNCERTAIN_DICE:
        return False
    view, intensities = change.inputs.view, change.inputs.intensities
    sigmas = SIGMA / (view.scale * view.grid.spacing)
    smooth = ndimage.gaussian_filter(intensities, [0, *sigmas])
    return bool(
        smooth.var((1, 2, 3)).sum() < _SIGNAL_SHARE * intensities.var((1, 2, 3)).sum()
    )


def quality(change: BorderChange) -> tuple[bool, float]:
    return not is_leak(change), change.predicted_dice


def near_marks(
    predict: Predictor, leak: BorderChange, prompt: ModelPrompt
) -> BorderChange:
    """Return a small answer in place of a leak. Further clicks enlarge it."""
    grid = leak.inputs.view.grid
    sizes = radii(grid)
    radius = max(sizes[0], sizes[-1] / 16)
    change = predict(framing(grid, grid.widened(prompt.place, 2 * radius)), 1, None)
    view, coefficients = change.inputs.view, change.coefficients.copy()
    unmarked = np.ones(view.shape, bool)
    unmarked[view.samples_at(prompt.newest)] = False
    steps = view.scale * grid.spacing
    distances = view.pooled(ndimage.distance_transform_edt(unmarked, steps))
    coefficients[..., 0] -= _STEEPNESS * np.maximum(distances / radius - 0.75, 0)
    return BorderChange.of(change.inputs, coefficients, change.predicted_dice)
