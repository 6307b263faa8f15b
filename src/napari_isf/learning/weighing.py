"""How much place counts against looks, for each pair of classes, by cross-validation.

Two hemispheres look alike, and grey matter lies everywhere. Whole strokes are left out
in turn, and whichever of the two better tells a pair apart there gets more of its say.
A class with one stroke cannot be left out. Place then wins if its marks look just like
another class's.
"""

import numpy as np
from scipy.special import expit

from .description import Description
from .examples import Examples
from .looks import Looks

_FOLDS = 6
_PRIOR = -0.8  # The log odds of place, with nothing to go by.
_GAIN = 0.6  # What a stroke's squared error adds to those odds.
_POOLED = 0.4  # Of a pair's evidence, the share that is the mean of all pairs'.
_ALIKE_ODDS, _ALIKE_FISHER = 5, 0.15  # What alike marks add, and how alike that is.
_LEAST_VARIANCE = 0.05  # As a share of the image's.


def looks_of(description: Description, examples: Examples) -> Looks:
    rows = description.table[examples.nodes]
    return Looks.fit(rows, examples.targets, examples.counts, description.spreads)


def place_shares(description: Description, examples: Examples) -> np.ndarray:
    """Return the share of place, from 0 to 1, as (class, other class)."""
    count = len(examples.values)
    evidence, folds = np.zeros((count, count)), examples.strokes % _FOLDS
    strokes = examples.classes + count * examples.strokes
    weights = examples.counts / np.bincount(strokes, examples.counts)[strokes]
    for fold in np.unique(folds):
        # A class with one stroke cannot do without it.
        is_out = (folds == fold) & np.isin(
            examples.classes, examples.classes[folds != fold]
        )
        if not is_out.any():
            continue
        rest, out = examples.only(~is_out), examples.only(is_out)
        by_looks = looks_of(description, rest).scores(description.table[out.nodes])
        by_place = description.place.scores(rest.nodes, rest.classes, out.nodes)
        gains = _errors(by_looks, out) - _errors(by_place, out)
        np.add.at(evidence, out.classes, gains * weights[is_out, None])
    evidence += evidence.T
    mean = evidence.sum() / max(1, count * (count - 1))
    odds = _PRIOR + _GAIN * ((1 - _POOLED) * evidence + _POOLED * mean)
    is_untested = np.bincount(examples.classes, folds) == 0
    likeness = np.exp(-_fisher_scores(description, examples) / _ALIKE_FISHER)
    return expit(odds + _ALIKE_ODDS * likeness * (is_untested[:, None] | is_untested))


def combined(
    by_looks: np.ndarray, by_place: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """Add the two scores. Classes that one cannot tell apart pool its scores."""
    own = np.eye(len(shares), dtype=bool)
    for_looks, for_place = np.where(own, 1, [shares, 1 - shares]).astype(np.float32)
    return by_looks @ for_looks + by_place @ for_place


def _fisher_scores(description: Description, examples: Examples) -> np.ndarray:
    """Return how well the mean feature parts each pair of classes."""
    rows = description.table[examples.nodes] / description.spreads
    members = examples.targets.T * examples.counts
    members /= members.sum(axis=1, keepdims=True)
    means = members @ rows
    variances = members @ (rows - means[examples.classes]) ** 2
    within = variances[:, None] + variances + _LEAST_VARIANCE
    return ((means[:, None] - means) ** 2 / within).mean(axis=2)


def _errors(scores: np.ndarray, examples: Examples) -> np.ndarray:
    """Return the squared error of each example's lead over each other class."""
    leads = np.take_along_axis(scores, examples.classes[:, None], 1) - scores
    return (1 - leads.clip(-1, 1)) ** 2
