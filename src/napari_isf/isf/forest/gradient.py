"""The gradient image of f3 and of the samplers that seek flat spots."""

import numpy as np

from ..._utils.compiling import kernel
from ..._utils.threads import Workers, split
from ..image.features import UNIT, Features
from ..image.smoothing import smoothed
from .queue import SHIFT


@kernel
def _magnitudes(
    values: np.ndarray,
    channels: int,
    inside: np.ndarray,
    offsets: tuple[int, ...],
    weights: np.ndarray,
    span: tuple[int, int],
    gradient: np.ndarray,
) -> None:
    for voxel in range(*span):
        if not inside[voxel]:
            continue
        total = weight = np.float32(0)
        for arc in range(len(offsets)):
            other = np.uint32(voxel + offsets[arc])
            square = np.float32(0)
            for channel in range(channels):
                here = values[np.uint32(voxel), channel]
                square += np.float32(values[other, channel] - here) ** 2
            share = weights[arc] * np.float32(inside[other])
            total += share * np.sqrt(square)
            weight += share
        gradient[voxel] = total / (weight * UNIT) if weight else 0


def gradient_image(
    features: Features, workers: Workers, sigma: float = 0
) -> np.ndarray:
    """Return each voxel's mean contrast with its neighbours, infinite outside.

    It is rounded down to the queue's integer keys, so the queue orders f3 exactly.
    """
    lattice = features.lattice
    inside = np.zeros(lattice.padded_size, bool)
    lattice.interior(inside)[...] = True if features.inside is None else features.inside
    offsets, lengths = lattice.arcs(diagonals=lattice.ndim < 3)
    gradient = np.full(lattice.padded_size, np.inf, np.float32)
    workers.map(
        lambda span: _magnitudes(
            features.values,
            features.channels,
            inside,
            offsets,
            1 / lengths,
            span,
            gradient,
        ),
        split(gradient.size, gradient.size // 70_000),
    )
    if sigma:
        volume = lattice.interior(gradient)
        smooth = smoothed(volume, features.inside, sigma, lattice, workers)
        np.copyto(volume, smooth, where=lattice.interior(inside))
    keys = gradient.view(np.int32)
    keys &= -1 << SHIFT
    return gradient
