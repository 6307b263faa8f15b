"""Label fusion: the registered atlases vote on one organ.

Votes are weighted by local similarity (Artaechevarria et al., 2009). Near the border,
patch-based fusion (Coupé et al., 2011) votes too, with descriptors for patches. The
result is smoothed within supervoxels, and snapped to edges.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from .._utils.boxes import around, whole
from .._utils.compiling import inlined, kernel
from .._utils.threads import Workers
from ..interactive.action import snapped
from ..interactive.checks import checked_pixels
from ..interactive.draft import ArrayBase, Draft
from ..interactive.nearby import pieces_in
from ..isf.image.features import prepare
from ..isf.iteration import Run
from ..isf.settings import Settings
from .descriptors import LENGTH, PAIRS, self_similarity
from .samples import Samples, Warp, blurred
from .template import OrganTemplate

_MAX_LOG_ODDS = 4.0  # Log odds.
_SETTLED = 0.005  # A share of the organ below which a place is surely outside it.
_REACH = 2  # The search radius of patch-based fusion, in the finest steps.
_SUPERVOXEL_SAMPLES, _SUPERVOXEL_SHARE = 80, 0.45
_SNAP_ODDS = 2.0
_FRAGMENT = 0.05  # Of the largest piece.
_INTENSITY_LEVELS = 220


class Vote(NamedTuple):
    """One atlas's weight and its two votes, for each sample of the new scan."""

    weight: np.ndarray
    warped: np.ndarray
    patch_based: np.ndarray


class LabelFusion:
    """Fuses the atlases' masks of one organ, which has the size of a cube of `side`."""

    def __init__(self, scan: Samples, side: float) -> None:
        self._grid, self._intensity, self._side = scan.grid, scan.values[..., 0], side
        self._finest = scan.grid.steps[scan.grid.is_long].min()
        self._low, self._high = np.percentile(self._intensity, (0.5, 99.5)).tolist()
        self._descriptors = self._descriptors_of(self._intensity)
        self._points = scan.grid.points

    def vote(self, organ: OrganTemplate, warp: Warp) -> Vote:
        """Warp one atlas's mask, and weigh it by its local similarity to the scan."""
        there = warp(self._points)
        mask = organ.mask.at(there)[..., 0]
        is_known = organ.intensities.grid.holds(there)
        warped = self._blurred(mask, 0.02 * self._side + self._finest / 2)
        is_near = warped > _SETTLED
        intensity = _histogram_matched(
            organ.intensities.at(there)[..., 0], self._intensity, is_near & is_known
        )
        patch_based, costs = patch_based_fusion(
            self._descriptors,
            self._descriptors_of(intensity),
            mask,
            is_near & (warped < 1 - _SETTLED),
            np.rint(_REACH * self._finest / self._grid.steps) * self._grid.is_long,
        )
        costs = self._blurred(costs, max(0.08 * self._side, 1.5 * self._finest))
        weight = (100 / (costs + 30)) ** 3 * (is_known + np.float32(1e-3))
        return Vote(weight, warped, patch_based)

    def log_odds(self, votes: Sequence[Vote]) -> Samples:
        """The logarithm of the odds that each sample lies in the organ."""
        weights, *shares = map(np.array, zip(*votes, strict=True))
        warped, patch_based = ((weights * x).sum(0) / weights.sum(0) for x in shares)
        log_odds = special.logit(warped.clip(1e-4, 1 - 1e-4))
        log_odds = (log_odds + special.logit(patch_based.clip(0.02, 0.98))).clip(
            -_MAX_LOG_ODDS, _MAX_LOG_ODDS
        )
        log_odds += _SUPERVOXEL_SHARE * (self._supervoxel_means(log_odds) - log_odds)
        log_odds = self._blurred(log_odds, 0.7 * self._finest)
        if (mask := log_odds > 0).any():
            opinion = np.where(self._snapped(mask), _SNAP_ODDS, -_SNAP_ODDS)
            log_odds += self._blurred(opinion, 0.7 * self._finest)
        return Samples(self._grid, _without_fragments(log_odds)[..., None])

    def _supervoxel_means(self, values: np.ndarray) -> np.ndarray:
        workers = Workers(1)  # Each organ has a thread already.
        size = _SUPERVOXEL_SAMPLES ** (self._grid.is_long.sum() / 3)
        features = prepare(self._intensity, workers, spacing=self._grid.steps.tolist())
        settings = Settings(max(1, int(values.size / size)), alpha=0.6, max_num_iter=2)
        labels = Run(features, settings, workers).labels().ravel()
        means = np.bincount(labels, values.ravel()) / np.bincount(labels).clip(1)
        return means[labels].reshape(values.shape)

    def _snapped(self, mask: np.ndarray) -> np.ndarray:
        """Fit the mask's border with the interactive model, which sees no atlas."""
        pixels = checked_pixels(self._intensity, self._grid.steps.tolist(), None, None)
        draft, box = Draft(ArrayBase(mask.view(np.uint8))), whole(mask.shape)
        pieces = [around(pieces_in(draft, 1, box))]
        return snapped(pixels, draft, 1, pieces)[0].read(box) == 1

    def _descriptors_of(self, intensity: np.ndarray) -> np.ndarray:
        """Return descriptors that weigh the intensity more than registration does."""
        descriptors = self_similarity(intensity)
        factor = _INTENSITY_LEVELS / (self._high - self._low + 1e-3)
        for start, values in enumerate(
            (intensity, self._blurred(intensity, 1.2 * self._finest))
        ):
            levels = ((values - self._low) * factor).clip(0, _INTENSITY_LEVELS)
            descriptors[..., PAIRS + start :: 2] = levels[..., None]
        return descriptors

    def _blurred(self, values: np.ndarray, length: float) -> np.ndarray:
        return blurred(values, length / self._grid.steps)


def _histogram_matched(
    intensity: np.ndarray, model: np.ndarray, where: np.ndarray
) -> np.ndarray:
    """Match the intensities to the histogram of `model`, as measured in `where`."""
    if not where.any():
        return intensity
    shares = np.linspace(0, 1, 9)
    old, new = (
        np.quantile(values[where][::3], shares) for values in (intensity, model)
    )
    return np.interp(intensity, old + 1e-6 * shares, new).astype(np.float32)


def _without_fragments(log_odds: np.ndarray) -> np.ndarray:
    pieces, _ = ndimage.label(log_odds > 0)
    sizes = np.bincount(pieces.ravel())
    sizes[0] = 0
    is_fragment = (sizes > 0) & (sizes < _FRAGMENT * sizes.max())
    return np.where(is_fragment[pieces], -log_odds, log_odds)


def patch_based_fusion(
    ours: np.ndarray,
    theirs: np.ndarray,
    mask: np.ndarray,
    is_undecided: np.ndarray,
    reach: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Vote again on the undecided samples.

    Return the votes and the descriptor distances.

    It takes the descriptors of two aligned scans, and a reach along each axis.
    """
    votes, costs = mask.copy(), np.empty(mask.shape, np.float32)
    reach = reach.astype(np.int64)
    nearby = np.empty((np.prod(2 * reach + 1), 2), np.float32)
    mask, is_undecided = np.ascontiguousarray(mask), np.ascontiguousarray(is_undecided)
    _vote(ours, theirs, mask, is_undecided, reach, votes, costs, nearby)
    return votes, costs


@inlined
def _cost(one: np.ndarray, other: np.ndarray) -> float:
    total = np.int32(0)
    for i in range(LENGTH):
        difference = np.int32(np.int32(one[i]) - np.int32(other[i]))
        total = np.int32(total + np.int32(difference * difference))
    return float(total) / LENGTH


@kernel
def _vote(
    ours: np.ndarray,
    theirs: np.ndarray,
    mask: np.ndarray,
    is_undecided: np.ndarray,
    reach: np.ndarray,
    votes: np.ndarray,
    costs: np.ndarray,
    nearby: np.ndarray,
) -> None:
    depth, height, width = mask.shape
    for z, y, x in np.ndindex(mask.shape):
        own = ours[z, y, x]
        costs[z, y, x] = least = _cost(own, theirs[z, y, x])
        if not is_undecided[z, y, x]:
            continue
        count = 0
        for a in range(max(0, z - reach[0]), min(depth, z + reach[0] + 1)):
            for b in range(max(0, y - reach[1]), min(height, y + reach[1] + 1)):
                for c in range(max(0, x - reach[2]), min(width, x + reach[2] + 1)):
                    nearby[count, 0] = cost = _cost(own, theirs[a, b, c])
                    nearby[count, 1] = mask[a, b, c]
                    least, count = min(least, cost), count + 1
        inside = total = 0.0
        slope = 1 / (2 * least + 20)  # So a cost of three times the least has no say.
        for i in range(count):
            weight = max(0.0, 1 - (nearby[i, 0] - least) * slope) ** 4
            inside, total = inside + weight * nearby[i, 1], total + weight
        votes[z, y, x] = inside / total
