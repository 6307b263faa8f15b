"""Mixed sampling: a grid in each leaf of a quadtree, denser where entropy is high."""

from itertools import product

import numpy as np

from ...._utils.boxes import Box, size_of
from ...._utils.threads import Workers, split
from ...image.features import UNIT, Features
from .grid import bounding_box, fit_to_mask, grid

_LEVELS = 256


def mixed_seeds(features: Features, count: int, workers: Workers) -> np.ndarray:
    root = bounding_box(features)
    quadrants = _quadrants(root)
    entropies = np.array(workers.map(lambda box: entropy(features, box), quadrants))
    busy = entropies - entropies.mean() > entropies.std() + 1e-12
    leaves = [
        _quadrants(box) if split_ else [box]
        for box, split_ in zip(quadrants, busy, strict=True)
    ]
    leaf_entropies = [
        np.array([entropy(features, box) for box in boxes] if len(boxes) > 1 else [1])
        for boxes in leaves
    ]

    def sample(total: int) -> np.ndarray:
        shares = _share(total, entropies, quadrants)
        return np.concatenate(
            [
                grid(features.lattice, box, int(n))
                for share, boxes, weights in zip(
                    shares, leaves, leaf_entropies, strict=True
                )
                for box, n in zip(boxes, _share(share, weights, boxes), strict=True)
                if n
            ]
        )

    return fit_to_mask(features, count, root, sample)


def entropy(features: Features, box: Box) -> float:
    """The normalised Shannon entropy of the lightness in a box (equation 1)."""
    volume = features.volume[box]
    lightness = volume[..., 0]
    if not features.is_lab and volume.shape[-1] > 1:
        lightness = volume.mean(axis=-1, dtype=np.float32)
    if features.inside is not None:
        lightness = lightness[features.inside[box]]
    levels = np.rint(lightness * np.float32((_LEVELS - 1) / (100 * UNIT)))
    counts = np.bincount(levels.clip(0, _LEVELS - 1).astype(np.uint8).ravel())
    shares = counts[counts > 0] / max(1, levels.size)
    if shares.size < 2:
        return 0.0
    return float(-(shares * np.log2(shares)).sum() / np.log2(shares.size))


def _quadrants(box: Box) -> list[Box]:
    halves = [
        [slice(s.start + a, s.start + b) for a, b in split(s.stop - s.start, 2)]
        for s in box
    ]
    return list(product(*halves))


def _share(total: int, weights: np.ndarray, boxes: list[Box]) -> np.ndarray:
    """Apportion `total` by the weights, from one up to each box's size."""
    room = np.array([size_of(box) for box in boxes])
    counts = np.zeros(len(boxes), int)
    counts[np.argsort(-weights, kind="stable")[:total]] = 1
    while (left := total - counts.sum()) > 0:
        open_ = counts < room
        results = weights * open_ if (weights * open_).any() else room * open_
        owed = results / results.sum() * (left + counts[results > 0].sum()) - counts
        owed = np.where(results > 0, owed.clip(0), 0)
        owed *= left / owed.sum()
        grants = np.floor(owed).astype(int)
        grants[np.argmax(owed)] += not grants.any()
        counts = np.minimum(counts + grants, room)
    return counts
