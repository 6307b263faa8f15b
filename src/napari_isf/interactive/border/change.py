"""Limiting a prediction to the part that one click or box may change.

The model predicts the whole view. Only the change that touches the action counts, with
a rim around it in which the old border fades into the new.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..._utils.boxes import Box
from ..model.input import ModelInput, Prediction
from ..pixels import occupied
from .components import TOUCHING, dilated
from .refinement import BORDER, IN, INERTIA, KEEP, OUT, sample_scores, sharpened

_LEAST_SCORE = 0.3  # A weaker score does not carry a change along.
_MAX_INERTIA = 3.0
# Cells from the core, where the inertia starts to grow and where nothing changes.
_FADE, _TRUSTED_FADE = (3, 6), (1, 3)
_BORDER_SCORE = 2.0
_NEW_MARK, _OLD_MARK = (1.5, 0.9), (0.3, 0.6)  # The least score, and a bump's width.
_MOST_BUMPS = 32
_SMALL, _FIRST_GAIN = 0.08, 0.2  # In sizes of the organ.
_LOW_CONFIDENCE = 0.72, 0.8
_MAX_GAIN_RATIOS = 3, 8  # In sizes of a recent gain.
_MOST_DEPTHS = 2
_INERTIAS = np.linspace(0.5, 5, 10)


@dataclass(frozen=True, eq=False)
class BorderChange:
    """One prediction of the model and its core: the samples that the action changes."""

    inputs: ModelInput
    coefficients: np.ndarray
    scores: np.ndarray
    core: np.ndarray
    predicted_dice: float

    @classmethod
    def of(
        cls, inputs: ModelInput, coefficients: np.ndarray, predicted_dice: float = 0
    ) -> "BorderChange":
        coefficients, scores = _consistent_with_marks(inputs, coefficients)
        return cls(inputs, coefficients, scores, _core(inputs, scores), predicted_dice)

    @cached_property
    def box(self) -> Box:
        """The voxels of the core."""
        return self.inputs.view.box_of(occupied(self.core) or ())

    @property
    def prediction(self) -> Prediction:
        return Prediction(self.inputs.view, self.scores, self.predicted_dice)

    def sharpened(self) -> "BorderChange":
        """Return the change with a border that follows finer folds."""
        coefficients = sharpened(self.inputs, self.coefficients, self.predicted_dice)
        coefficients, scores = _consistent_with_marks(self.inputs, coefficients)
        return replace(self, coefficients=coefficients, scores=scores)

    def faded(self) -> tuple[np.ndarray, np.ndarray]:
        """Return coefficients with more inertia away from the core, and the zones."""
        inputs, coefficients = self.inputs, self.coefficients.copy()
        fade = _TRUSTED_FADE if inputs.prompt.is_trusted else _FADE
        cells = ndimage.distance_transform_edt(inputs.view.pooled(self.core) == 0)
        inertia = np.interp(cells, fade, (0, _MAX_INERTIA))
        coefficients[..., INERTIA] += inertia
        inertia, distances = inputs.view.spread(
            np.stack([inertia, cells], axis=-1, dtype=np.float32)
        )
        scores = self.scores + np.where(inputs.current_mask, inertia, -inertia)
        may_be_in, may_be_out = scores > -_BORDER_SCORE, scores < _BORDER_SCORE
        zones = np.where(scores > 0, np.uint8(IN), np.uint8(OUT))
        zones[dilated(may_be_in) & dilated(may_be_out)] = BORDER
        zones[distances > fade[1]] = KEEP
        return coefficients, zones


def _consistent_with_marks(
    inputs: ModelInput, coefficients: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return coefficients that agree with the marks, and their scores."""
    coefficients, scores = coefficients.copy(), sample_scores(inputs, coefficients)
    if _enforce_marks(inputs, coefficients, scores):
        scores = sample_scores(inputs, coefficients)
    return coefficients, scores


def _enforce_marks(
    inputs: ModelInput, coefficients: np.ndarray, scores: np.ndarray
) -> bool:
    """Raise a smooth bump under each mark that the scores go against."""
    view, prompt = inputs.view, inputs.prompt
    z, y, x = np.indices(view.cells, np.float32, sparse=True)
    bumped = False
    for voxels, sign, (least, width) in (
        (prompt.newest, 1 if prompt.adds else -1, _NEW_MARK),
        (prompt.inside, 1, _OLD_MARK),
        (prompt.outside, -1, _OLD_MARK),
    ):
        places = view.in_cells(voxels)
        lack = least - sign * scores[view.samples_at(voxels)]
        for _ in range(_MOST_BUMPS):
            if (height := lack.max(initial=0)) <= 0:
                break
            c, b, a = place = places[lack.argmax()]
            squares = (z - c) ** 2 + (y - b) ** 2 + (x - a) ** 2
            # Interpolation between cells flattens the peak.
            coefficients[..., 0] += (
                1.5 * sign * height * np.exp(-squares / (2 * width**2))
            )
            lack -= height * np.exp(-((places - place) ** 2).sum(1) / (2 * width**2))
            bumped = True
    return bumped


def _core(inputs: ModelInput, scores: np.ndarray) -> np.ndarray:
    view, prompt = inputs.view, inputs.prompt
    if prompt.snapped:
        wanted = (scores > _LEAST_SCORE) & ~inputs.forbidden | inputs.current_mask
    elif prompt.adds:
        wanted = (scores > _LEAST_SCORE) & ~inputs.current_mask & ~inputs.forbidden
    else:
        wanted = (scores < -_LEAST_SCORE) & inputs.current_mask
    pieces = ndimage.label(wanted, TOUCHING)[0]
    acted = np.zeros(view.shape, bool)
    if prompt.newest.size:
        acted[view.samples_at(prompt.newest)] = True
        chosen = np.zeros(pieces.max() + 1, bool)
        chosen[pieces[dilated(acted)]] = True
    else:
        acted[view.samples_in(prompt.place, 0)] = True
        votes = np.bincount(
            pieces[view.samples_in(prompt.place)].ravel(), minlength=pieces.max() + 1
        )
        chosen = 4 * votes > votes[1:].max(initial=0)
    chosen[0] = False
    return chosen.take(pieces) | acted


def limit_change(change: BorderChange, size: float) -> BorderChange:
    """Shrink a change too large for its evidence, in an organ of `size` voxels."""
    inputs, count = change.inputs, change.inputs.view.count
    if count(change.core) <= _SMALL * size:
        return change

    def fits_mark(core: np.ndarray, around: np.ndarray) -> bool:
        """A mark lies deep in its mistake, so one at a border means no thick part."""
        depths = _depths(around)[inputs.view.samples_at(inputs.prompt.newest)]
        return bool(_depths(core).max() <= _MOST_DEPTHS * depths.max(initial=1))

    if not inputs.prompt.adds:
        return _most_confident_part(
            change, lambda core: fits_mark(core, inputs.current_mask)
        )
    if change.predicted_dice > _LOW_CONFIDENCE[-1]:
        return change
    is_separate = not (
        dilated(change.core) & inputs.current_mask
    ).any()  # A second kidney.
    if is_separate and fits_mark(change.core, change.core):
        return change
    # A large, low-confidence addition after small corrections is usually a leak.
    ratio = float(np.interp(change.predicted_dice, _LOW_CONFIDENCE, _MAX_GAIN_RATIOS))
    most = max(_SMALL * size, ratio * (inputs.prompt.recent_gain or _FIRST_GAIN * size))
    return _most_confident_part(change, lambda core: count(core) <= most)


def _most_confident_part(
    change: BorderChange, is_acceptable: Callable[[np.ndarray], bool]
) -> BorderChange:
    held = change
    for inertia in _INERTIAS:
        if is_acceptable(held.core):
            break
        coefficients = change.coefficients.copy()
        coefficients[..., INERTIA] += inertia
        held = BorderChange.of(change.inputs, coefficients, change.predicted_dice)
    return held


def _depths(mask: np.ndarray) -> np.ndarray:
    """Return the distance to the mask's border. The view's own edges are no border."""
    if mask.all():
        return np.full(mask.shape, np.inf)
    return ndimage.distance_transform_edt(mask)
