"""Synthetic images with known objects: the network's only training data."""

import numpy as np

from .photographs import photograph
from .scans import scan
from .scene import Phantom


def phantom(rng: np.random.Generator, is_flat: bool) -> Phantom:
    while True:
        is_photograph = is_flat and rng.random() < 0.16
        made = photograph(rng) if is_photograph else scan(rng, is_flat)
        if made.objects:
            return made
