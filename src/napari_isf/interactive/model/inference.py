"""The fitted scorer. docs/explanation/labeller.md says how it was fitted."""

from functools import cache
from pathlib import Path

import numpy as np
from scipy.special import expit

from ..._utils.threads import Workers
from .features import cell_features, turned
from .input import Look
from .network import FittedLayers, Weights, network


def weights_path(is_flat: bool) -> Path:
    return Path(__file__).with_name("weights") / ("2d.npy" if is_flat else "3d.npy")


@cache
def _weights(is_flat: bool) -> Weights:
    return Weights(np.load(weights_path(is_flat), allow_pickle=False))


def outputs_for(features: np.ndarray, is_flat: bool) -> np.ndarray:
    return network(FittedLayers(_weights(is_flat), is_flat), features, is_flat)


def score(look: Look, workers: Workers) -> tuple[np.ndarray, float]:
    """The border's terms, with shape (*cells, terms), and the Dice that it expects.

    They are the mean for the view and its mirror image, which a second core gives
    for nothing.
    """
    is_flat, features = look.view.grid.is_flat, cell_features(look)

    def answer(flips: tuple[int, ...]) -> np.ndarray:
        return np.flip(outputs_for(turned(features, flips), is_flat), flips)

    one, other = workers.map(answer, [(), (0, 1, 2)])
    return verdict((one + other) / 2)


def verdict(outputs: np.ndarray) -> tuple[np.ndarray, float]:
    """The network's outputs for each cell, as terms and one promise."""
    promise = float(expit(outputs[..., -1].mean()))
    return np.ascontiguousarray(outputs[..., :-1]), promise
