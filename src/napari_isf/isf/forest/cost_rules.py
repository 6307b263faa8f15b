"""Setting up each path cost (f1, f2, f3, dynamic) for an image and its parameters."""

from typing import Any

import numpy as np

from ..._utils.threads import Workers
from ..image.features import UNIT, Features
from .gradient import gradient_image
from .paths import Highest, Power, RunningMean, Square, TwelfthPower


def power_rule(features: Features, alpha: float, beta: float, workers: Workers) -> Any:
    alpha_squared = np.float32(min(alpha / UNIT, 1e18) ** 2)
    if beta == 12:
        return TwelfthPower(alpha_squared)
    if beta == 2:
        return Square(alpha_squared)
    return Power(alpha_squared, np.float32(min(beta / 2, 1e30)))


def gradient_rule(
    features: Features, alpha: float, beta: float, workers: Workers
) -> Any:
    return Highest(gradient_image(features, workers))


def running_mean_rule(
    features: Features, alpha: float, beta: float, workers: Workers
) -> Any:
    return RunningMean.restarted(0)
