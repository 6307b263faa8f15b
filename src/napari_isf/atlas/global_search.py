"""Initial alignment: the best of all translations, by FFT cross-correlation."""

from collections.abc import Iterable
from itertools import permutations, product
from typing import NamedTuple

import numpy as np
from scipy import fft

from .descriptors import DISTINCT, self_similarity
from .samples import Samples, Warp

_AXES = (1, 2, 3)
_SURROUNDINGS = 0.1  # What a place of no interest counts for.
_ENERGY_FLOOR = 0.3  # Keeps a small or featureless overlap from scoring well.
_INTENSITY_WEIGHT = 3  # The descriptor holds the intensity several times.


class GlobalMatch(NamedTuple):
    """An affine warp, and the correlation that it gives."""

    score: float
    warp: Warp


def all_orientations(is_long: np.ndarray) -> list[np.ndarray]:
    """List the orders and directions of the long axes as matrices, identity first."""
    axes, orientations = np.flatnonzero(is_long), []
    for order, signs in product(permutations(axes), product((1, -1), repeat=axes.size)):
        orientations.append(np.diag(~is_long).astype(int))
        orientations[-1][list(order), axes] = signs
    return orientations


def best_translations(
    fixed: Samples,
    moving: Samples,
    weight_map: Samples,
    scale: float,
    orientations: Iterable[np.ndarray],
    count: int,
) -> list[GlobalMatch]:
    """Return the best translation for each orientation, on about `count` samples.

    `weight_map` weighs the points of `moving`, where lengths are `scale` times as long.
    """
    step = max(fixed.grid.step_for(count), moving.grid.step_for(2 * count) / scale)
    ours, theirs = fixed.resampled(step), moving.resampled(step * scale)
    weights = _SURROUNDINGS + weight_map.at(theirs.grid.points)[..., 0]
    features = _features(ours.values[..., 0])
    features = np.concatenate([features, np.square(features).sum(0, keepdims=True)])
    spectra, found = {}, []
    for orientation in orientations:
        weight = _reoriented(weights, orientation)
        other = _features(_reoriented(theirs.values[..., 0], orientation))
        norm = np.sqrt((weight * other**2).sum()) + 1e-6
        size = tuple(
            fft.next_fast_len(max(sides) + min(sides) // 2, real=True)
            for sides in zip(ours.grid.shape, weight.shape, strict=True)
        )
        if size not in spectra:
            spectra[size] = fft.rfftn(features, size, _AXES)
        other = np.concatenate([other * weight, weight[None]])
        products = spectra[size] * fft.rfftn(other, size, _AXES).conj()
        energy = fft.irfftn(products[-1], size).clip(0)
        scores = fft.irfftn(products[:-1].sum(axis=0), size) / norm
        scores /= np.sqrt(energy + _ENERGY_FLOOR * energy.max()) + 1e-6
        peak = np.array(np.unravel_index(scores.argmax(), size))
        half = np.divide(weight.shape, 2)
        # The FFT wraps round, so take the position nearest to the middle.
        peak = peak - size * np.rint(
            (peak + half - np.divide(ours.grid.shape, 2)) / size
        )
        middle = ours.grid.low + (peak + half) * ours.grid.steps
        offset = (theirs.grid.low + theirs.grid.high) / 2 - scale * orientation @ middle
        found.append(
            GlobalMatch(float(scores.max()), Warp(scale * orientation, offset))
        )
    return found


def _reoriented(values: np.ndarray, orientation: np.ndarray) -> np.ndarray:
    reversed_axes = np.flatnonzero(orientation.sum(axis=0) < 0)
    return np.flip(
        values.transpose(np.abs(orientation).argmax(axis=0)), tuple(reversed_axes)
    )


def _features(intensity: np.ndarray) -> np.ndarray:
    descriptors = self_similarity(intensity)[..., :DISTINCT]
    features = np.moveaxis(descriptors, -1, 0).astype(np.float32, order="C")
    features[-1] *= _INTENSITY_WEIGHT
    return features - features.mean(axis=_AXES, keepdims=True)
