"""Running the model with its shipped weights, which `fitting` makes."""

from functools import cache
from pathlib import Path

import numpy as np
from scipy.special import expit

from ..._utils.threads import Workers
from .features import cell_features, flipped_features
from .input import ModelInput
from .network import FittedLayers, Weights, unet


def weights_path(is_flat: bool) -> Path:
    return Path(__file__).with_name("weights") / ("2d.npy" if is_flat else "3d.npy")


@cache
def _weights(is_flat: bool) -> Weights:
    return Weights(np.load(weights_path(is_flat), allow_pickle=False))


def outputs_for(features: np.ndarray, is_flat: bool) -> np.ndarray:
    return unet(FittedLayers(_weights(is_flat), is_flat), features, is_flat)


def score(inputs: ModelInput, workers: Workers) -> tuple[np.ndarray, float]:
    """Return the coefficients, as (*cells, coefficients), and the predicted Dice.

    They are the mean for the view and its mirror image, each on a core of its own.
    """
    is_flat, features = inputs.view.grid.is_flat, cell_features(inputs)

    def answer(flips: tuple[int, ...]) -> np.ndarray:
        return np.flip(outputs_for(flipped_features(features, flips), is_flat), flips)

    one, other = workers.map(answer, [(), (0, 1, 2)])
    return split_outputs((one + other) / 2)


def split_outputs(outputs: np.ndarray) -> tuple[np.ndarray, float]:
    """Split the network's outputs into the cells' coefficients and a predicted Dice."""
    predicted_dice = float(expit(outputs[..., -1].mean()))
    return np.ascontiguousarray(outputs[..., :-1]), predicted_dice
