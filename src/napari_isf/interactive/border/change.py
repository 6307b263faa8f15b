"""Which part of the scorer's answer one click or box may apply.

The scorer answers for the whole view. Only the change that joins the action counts,
and a rim around it in which the old border fades into the new.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..._utils.boxes import Box
from ..model.input import Guess, Look
from ..pixels import occupied
from .components import TOUCHING, dilated
from .refinement import BORDER, HOLD, IN, KEEP, OUT, sample_scores, sharpened

_SURE = 0.3  # A weaker score does not carry a change along.
_HOLD = 3.0
# Cells from the core, where more hold begins and where nothing changes any more.
_FADE, _TRUSTED_FADE = (3, 6), (1, 3)
_CLOSE_CALL = 2.0
_NEW_MARK, _OLD_MARK = (1.5, 0.9), (0.3, 0.6)  # The least score, and a bump's width.
_MOST_BUMPS = 32
_SMALL, _FIRST_GAIN = 0.08, 0.2  # In sizes of the organ.
_POOR_PROMISES, _LEAPS = (0.72, 0.8), (3, 8)  # The latter in sizes of a recent gain.
_MOST_DEPTHS = 2
_FIRMER_HOLDS = np.linspace(0.5, 5, 10)


@dataclass(frozen=True, eq=False)
class BorderChange:
    """The scorer's answer to one look, and the samples that the action changes."""

    look: Look
    terms: np.ndarray
    scores: np.ndarray
    core: np.ndarray
    promise: float  # The Dice that the scorer expects of it.

    @classmethod
    def of(cls, look: Look, terms: np.ndarray, promise: float = 0) -> "BorderChange":
        terms, scores = _obedient(look, terms)
        return cls(look, terms, scores, _core(look, scores), promise)

    @cached_property
    def box(self) -> Box:
        """The voxels of the core."""
        return self.look.view.box_of(occupied(self.core) or ())

    @property
    def guess(self) -> Guess:
        return Guess(self.look.view, self.scores, self.promise)

    def sharpened(self) -> "BorderChange":
        """The same change, with a border that follows finer folds."""
        terms = sharpened(self.look, self.terms, self.promise)
        terms, scores = _obedient(self.look, terms)
        return replace(self, terms=terms, scores=scores)

    def faded(self) -> tuple[np.ndarray, np.ndarray]:
        """Terms whose hold grows away from the core, and each sample's zone."""
        look, terms = self.look, self.terms.copy()
        fade = _TRUSTED_FADE if look.question.is_trusted else _FADE
        cells = ndimage.distance_transform_edt(look.view.pooled(self.core) == 0)
        hold = np.interp(cells, fade, (0, _HOLD))
        terms[..., HOLD] += hold
        hold, distances = look.view.spread(
            np.stack([hold, cells], axis=-1, dtype=np.float32)
        )
        scores = self.scores + np.where(look.mine, hold, -hold)
        may_be_in, may_be_out = scores > -_CLOSE_CALL, scores < _CLOSE_CALL
        zones = np.where(scores > 0, np.uint8(IN), np.uint8(OUT))
        zones[dilated(may_be_in) & dilated(may_be_out)] = BORDER
        zones[distances > fade[1]] = KEEP
        return terms, zones


def _obedient(look: Look, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Terms that follow the marks, and their scores."""
    terms, scores = terms.copy(), sample_scores(look, terms)
    if _obey(look, terms, scores):
        scores = sample_scores(look, terms)
    return terms, scores


def _obey(look: Look, terms: np.ndarray, scores: np.ndarray) -> bool:
    """Raise a smooth bump under each mark that the scores go against."""
    view, question = look.view, look.question
    z, y, x = np.indices(view.cells, np.float32, sparse=True)
    bumped = False
    for voxels, sign, (least, width) in (
        (question.newest, 1 if question.adds else -1, _NEW_MARK),
        (question.inside, 1, _OLD_MARK),
        (question.outside, -1, _OLD_MARK),
    ):
        places = view.in_cells(voxels)
        lack = least - sign * scores[view.samples_at(voxels)]
        for _ in range(_MOST_BUMPS):
            if (height := lack.max(initial=0)) <= 0:
                break
            c, b, a = place = places[lack.argmax()]
            squares = (z - c) ** 2 + (y - b) ** 2 + (x - a) ** 2
            # Interpolation between cells flattens the peak.
            terms[..., 0] += 1.5 * sign * height * np.exp(-squares / (2 * width**2))
            lack -= height * np.exp(-((places - place) ** 2).sum(1) / (2 * width**2))
            bumped = True
    return bumped


def _core(look: Look, scores: np.ndarray) -> np.ndarray:
    view, question = look.view, look.question
    if question.snapped:
        wanted = (scores > _SURE) & ~look.taken | look.mine
    elif question.adds:
        wanted = (scores > _SURE) & ~look.mine & ~look.taken
    else:
        wanted = (scores < -_SURE) & look.mine
    pieces = ndimage.label(wanted, TOUCHING)[0]
    acted = np.zeros(view.shape, bool)
    if question.newest.size:
        acted[view.samples_at(question.newest)] = True
        chosen = np.zeros(pieces.max() + 1, bool)
        chosen[pieces[dilated(acted)]] = True
    else:
        acted[view.samples_in(question.place, 0)] = True
        votes = np.bincount(
            pieces[view.samples_in(question.place)].ravel(), minlength=pieces.max() + 1
        )
        chosen = 4 * votes > votes[1:].max(initial=0)
    chosen[0] = False
    return chosen.take(pieces) | acted


def without_leap(change: BorderChange, size: float) -> BorderChange:
    """The change, or its surest part. `size` is the organ's, in voxels."""
    look, count = change.look, change.look.view.count
    if count(change.core) <= _SMALL * size:
        return change

    def fits_mark(core: np.ndarray, around: np.ndarray) -> bool:
        """A mark lies deep in its mistake, so one at a border means no thick part."""
        depths = _depths(around)[look.view.samples_at(look.question.newest)]
        return bool(_depths(core).max() <= _MOST_DEPTHS * depths.max(initial=1))

    if not look.question.adds:
        return _surest(change, lambda core: fits_mark(core, look.mine))
    if change.promise > _POOR_PROMISES[-1]:
        return change
    is_separate = not (dilated(change.core) & look.mine).any()  # A second kidney.
    if is_separate and fits_mark(change.core, change.core):
        return change
    # Large mistakes are mended first, so a doubted leap after small steps is a flood.
    leap = float(np.interp(change.promise, _POOR_PROMISES, _LEAPS))
    most = max(_SMALL * size, leap * (look.question.recent_gain or _FIRST_GAIN * size))
    return _surest(change, lambda core: count(core) <= most)


def _surest(
    change: BorderChange, is_modest: Callable[[np.ndarray], bool]
) -> BorderChange:
    held = change
    for hold in _FIRMER_HOLDS:
        if is_modest(held.core):
            break
        terms = change.terms.copy()
        terms[..., HOLD] += hold
        held = BorderChange.of(change.look, terms, change.promise)
    return held


def _depths(mask: np.ndarray) -> np.ndarray:
    """The view's own ends are no border."""
    if mask.all():
        return np.full(mask.shape, np.inf)
    return ndimage.distance_transform_edt(mask)
