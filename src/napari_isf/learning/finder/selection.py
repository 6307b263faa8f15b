"""Which candidates are objects: a fixed score, which the user's corrections bend.

The score rises with the network's confidence. It falls for objects that are far smaller
than the examples, or of another hue. A kernel regression then lifts it around examples
that it would miss, and lowers it around what was rejected.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from .encoding import Encoding
from .network import DEPTH, FEATURES, OBJECT

TRAITS = FEATURES + 2
_SURE, _DEEP = 0.8, 0.7  # The least usual chance, and depth of an object's middle.
_CUT_OFF = 0.7  # An object at the image's edge is about twice as large as it looks.
_SAME_HUE = 0.3  # As a share of the examples' contrast.
_CONFIDENCE_WIDTH = 0.15  # Of the kernel. In features and log areas it is 1.
_SAME_GROUND, _DOUBT, _CROWDED_DOUBT = 0.6, 0.09, 0.14  # Most, in images of one kind.
_LEAD = 0.2  # The least by which a usual example passes.
_MARGIN, _RIDGE = 0.12, 0.3


class Candidates(NamedTuple):
    """Measurements, with a row for each number from 0."""

    log_areas: np.ndarray  # In cubic voxels, of the size to the power of two thirds.
    confidences: np.ndarray  # Above 0 for a likely object.
    hues: np.ndarray
    features: np.ndarray
    is_as_noisy: bool  # Whether their image is about as noisy as the taught one.

    @classmethod
    def of(
        cls, labels: np.ndarray, count: int, maps: np.ndarray, encoding: Encoding
    ) -> "Candidates":
        inside = np.flatnonzero(labels > 0)
        numbers, peaks = labels.take(inside), np.zeros(count, np.float32)
        sizes = np.bincount(numbers, minlength=count).clip(1)
        chances, *hues = (
            np.bincount(numbers, values.take(inside), count) / sizes
            for values in (maps[OBJECT], *np.moveaxis(encoding.hues, -1, 0))
        )
        np.maximum.at(peaks, numbers, maps[DEPTH].take(inside))
        axes, is_cut = encoding.grid.linked_axes, np.zeros(count)
        for axis in axes:
            is_cut[labels.take([0, -1], axis)] = 1
        return cls(
            np.log(sizes) * 2 / len(axes) + _CUT_OFF * is_cut,
            chances - _SURE + (peaks - _DEEP) / 2,
            np.transpose(hues),
            encoding.means(labels, count),
            encoding.is_as_noisy,
        )

    def scores(self, usual_area: np.ndarray, hues: np.ndarray) -> np.ndarray:
        smallness = (usual_area - self.log_areas).clip(0)
        by_size = (1 - smallness - (smallness - 2).clip(0)) / 10
        by_hue = (_SAME_HUE - cdist(self.hues, hues).min(axis=1)).clip(max=0)
        return self.confidences + by_size + by_hue

    @property
    def traits(self) -> np.ndarray:
        """Their places, in widths of the kernel."""
        confidences = self.confidences / _CONFIDENCE_WIDTH
        return np.column_stack([self.features, self.log_areas, confidences])


class Selection(NamedTuple):
    """What the examples and the rejections have taught about whole objects."""

    usual_area: np.ndarray  # The examples' median of `log_areas`.
    hues: np.ndarray  # (example, channel)
    least: np.ndarray  # The score to pass. It is 0, unless the examples score low.
    background: np.ndarray  # Its mean features.
    centres: np.ndarray  # (correction, trait), with the examples first.
    weights: np.ndarray

    @classmethod
    def fit(
        cls, candidates: Candidates, examples: np.ndarray, rejected: np.ndarray
    ) -> "Selection":
        """Fit it to the numbers of some candidates."""
        usual = np.median(candidates.log_areas[examples]), candidates.hues[examples]
        scores = candidates.scores(*usual)
        least = (np.median(scores[examples]) - _LEAD).clip(-_LEAD, 0)
        scores -= least
        lifts = (_MARGIN - scores[examples]).clip(0, _MARGIN)
        drops = (-_MARGIN - scores[rejected]).clip(max=0)
        centres = candidates.traits[np.append(examples, rejected)]
        gram = _similarities(centres, centres) + _RIDGE * np.eye(len(centres))
        weights = np.linalg.solve(gram, np.append(lifts, drops))
        arrays = *usual, least, candidates.features[0], centres, weights
        return cls(*(np.asarray(array, np.float32) for array in arrays))

    def keeps(self, candidates: Candidates) -> np.ndarray:
        bends = _similarities(candidates.traits, self.centres) @ self.weights
        is_kept = candidates.scores(self.usual_area, self.hues) + bends > self.least
        return is_kept & (is_kept.any() and not self._is_foreign(candidates, is_kept))

    def _is_foreign(self, candidates: Candidates, is_kept: np.ndarray) -> bool:
        """Whether an image is of another kind, in which the network finds mere blobs.

        Its background differs, and its objects are less sure than the examples. If its
        noise is the same it may only be more crowded, so they must be far less sure.
        """
        if np.linalg.norm(candidates.features[0] - self.background) < _SAME_GROUND:
            return False
        usual = _CONFIDENCE_WIDTH * np.median(self.centres[: len(self.hues), -1])
        doubt = usual - np.median(candidates.confidences[is_kept])
        return bool(doubt > (_CROWDED_DOUBT if candidates.is_as_noisy else _DOUBT))


def _similarities(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return np.exp(-cdist(rows, columns, "sqeuclidean") / 2)
