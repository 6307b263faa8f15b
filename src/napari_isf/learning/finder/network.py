"""The finder's network: an encoder that knows no examples, and a decoder that does.

Between them lie ridge regressions from the encoder's features to the examples' zones,
through which both were trained (Bertinetto et al., 2019). `xp` is numpy here, and
PyTorch in training.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from ...interactive.model.network import Layers, unet
from .contrast import CELL, as_cells

WEIGHTS = Path(__file__).with_name("weights.npy")
FEATURES = 32
MAPS = OBJECT, BORDER, DEPTH = range(3)
ZONES = INSIDE, AROUND, EDGE, CORE, ANYWHERE = range(5)
PAIRS = (INSIDE, AROUND), (INSIDE, ANYWHERE), (EDGE, CORE)
RING = 4  # The width of the zone around an example, in pixels.
_ENCODER, _DECODER = (32, 48, 64, 64), (16, 32, 32)
_RIDGE = 0.1


class Support(NamedTuple):
    """What the decoder is told of the examples."""

    prototypes: Any  # (example, feature): the mean features of each.
    means: Any  # (zone, feature)
    weights: Any  # (feature, pair): each regression is positive in its first zone.
    offsets: Any  # (pair,)


def zones_of(mask: np.ndarray) -> np.ndarray:
    """Return each cell's share in an example's zones, given some of its sections."""

    def grown(pixels: np.ndarray, by: int) -> np.ndarray:
        return ndimage.maximum_filter(pixels, 2 * by + 1, axes=(1, 2))

    edge = grown(mask, 1) & grown(~mask, 1)
    core = mask & ~grown(~mask, 2)
    zones = mask, grown(mask, RING) & ~mask, edge, core if core.any() else mask
    cells = as_cells(np.stack(zones, axis=-1).astype(np.float32))
    return cells.reshape(*cells.shape[:3], CELL**2, -1).mean(axis=3)


def encode(layers: Layers, cells: Any) -> Any:
    return unet(layers, cells, True, _ENCODER, FEATURES)


def support_of(xp: Any, rows: Any, shares: Any, prototypes: Any) -> Support:
    """Fit the regressions. `shares` is (row, zone), and sums to 1 in each zone."""
    means = shares.T @ rows
    weights, offsets = [], []
    for one, other in PAIRS:
        middle = (means[one] + means[other]) / 2
        centred, share = rows - middle, (shares[:, one] + shares[:, other]) / 2
        scatter = centred.T @ (centred * share[:, None])
        scatter = scatter + _RIDGE * xp.eye(FEATURES, dtype=rows.dtype)
        weights.append(xp.linalg.solve(scatter, means[one] - middle))
        offsets.append(-middle @ weights[-1])
    return Support(prototypes, means, xp.stack(weights).T, xp.stack(offsets))


def decode(xp: Any, layers: Layers, features: Any, support: Support) -> Any:
    """Return the logits of the `MAPS`, for each pixel of each cell."""
    rows, prototypes = features.reshape(-1, FEATURES), support.prototypes
    nearest = xp.amin((prototypes**2).sum(1)[:, None] - 2 * prototypes @ rows.T, 0)
    distances = xp.log1p(abs(nearest + xp.einsum("ij,ij->i", rows, rows)) / 4)
    scores = rows @ support.weights + support.offsets
    cues = xp.concat([scores, distances[:, None]], 1).reshape(*features.shape[:3], -1)
    context = layers.conv1x1(support.means.reshape(1, 1, 1, -1), FEATURES, relu=True)
    cells = features + layers.conv1x1(context, FEATURES)
    cells = cells + layers.conv1x1(2 * cues, FEATURES)
    return unet(layers, cells, True, _DECODER, len(MAPS) * CELL**2)
