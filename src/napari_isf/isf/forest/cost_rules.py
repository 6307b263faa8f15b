"""Setting up each path cost (f1, f2, f3, dynamic) for an image and its parameters."""

import numpy as np

from ..._utils.threads import Workers
from ..image.features import UNIT, Features
from .gradient import gradient_image
from .paths import HIGHEST, POWER, RUNNING_MEAN, Rule


def power_rule(features: Features, alpha: float, beta: float, workers: Workers) -> Rule:
    alpha_squared = np.float32(min(alpha / UNIT, 1e18) ** 2)
    return Rule(POWER, alpha_squared, np.float32(min(beta / 2, 1e30)))


def gradient_rule(
    features: Features, alpha: float, beta: float, workers: Workers
) -> Rule:
    return Rule(HIGHEST, gradient=gradient_image(features, workers))


def running_mean_rule(
    features: Features, alpha: float, beta: float, workers: Workers
) -> Rule:
    return Rule(RUNNING_MEAN)
