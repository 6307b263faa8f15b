"""Running the finder's network on an image, in tiles of planes.

A volume is seen in three directions, and the three answers are averaged. Each of its
planes is then the mean of two, which halves the work: the other directions see between.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._utils.boxes import Box, shape_of, whole, widened, within
from ..._utils.threads import Workers, split
from ...interactive.model.network import FittedLayers, Weights
from . import network
from .contrast import CELL, Contrast, as_pixels, network_input, noise_of
from .grid import Grid, Shape
from .network import FEATURES, INSIDE, MAPS, RING, ZONES, Support

_TILE, _BATCH = 256, 12_000  # In cells: a tile's side, and the size of small planes.
_ALIGNMENT, _MARGIN = 8, 16
_SAMPLES = 6000
_SAME_NOISE, _LEAST_NOISE = 1.5, 0.02  # A factor, and a share of the contrast.
_SECTIONS = 7  # Of an example, in each direction.
_ENCODED, _DECODED = 0.65, 0.9  # Shares of the time.


class Scale(NamedTuple):
    """How an image is shown to the network."""

    step: float  # The side of the grid's pixels, in the taught image's finest sides.
    radius: float  # Of the examples, in those pixels.
    noise: float  # Of the taught image, as a share of the examples' contrast.
    contrast: Contrast


class Tile(NamedTuple):
    """Cells of some planes across an axis, with that axis first."""

    axis: int
    core: Box
    wide: Box


class Sample(NamedTuple):
    """Some cells in and around an example."""

    rows: np.ndarray  # (cell, feature)
    shares: np.ndarray  # (cell, zone); each zone's sum to 1.


@dataclass
class Progress:
    """How far a search has come, for another thread to read."""

    share: float = 0


class Encoding:
    """The encoder's features for an image, which no further example changes."""

    def __init__(
        self,
        colors: np.ndarray,
        grid: Grid,
        scale: Scale,
        workers: Workers,
        progress: Progress,
    ) -> None:
        """Take the image's colours on the grid."""
        values, self.hues = scale.contrast(colors), scale.contrast.hues(colors)
        noise, taught = (max(x, _LEAST_NOISE) for x in (noise_of(values), scale.noise))
        self.is_as_noisy = max(noise / taught, taught / noise) < _SAME_NOISE
        # An empty image was scaled until its noise filled the range.
        values *= min(_SAME_NOISE * taught / noise, 1)
        self.grid, self._cell = grid, (1 if grid.is_sliced else CELL, CELL, CELL)
        self._features: dict[int, np.ndarray] = {}  # By axis, which comes first.
        self._tiles: list[Tile] = []
        for axis in grid.axes:
            cells = -(-np.array(_across(grid.shape, axis)) // self._cell)
            self._features[axis] = np.empty((*cells, FEATURES), np.float32)
            self._tiles += _tiles(axis, tuple(cells.tolist()))

        def encode(tile: Tile) -> None:
            box = self._in_voxels(tile.wide)
            part = np.moveaxis(values, tile.axis, 0)[box]
            lack = np.subtract((*shape_of(box), 2), part.shape)
            part = np.pad(part, [(0, n) for n in lack], "edge")
            planes = part.reshape(-1, self._cell[0], *part.shape[1:]).mean(axis=1)
            layers = FittedLayers(_weights()[0], True)
            features = network.encode(layers, network_input(planes, scale.radius))
            self._features[tile.axis][tile.core] = features[
                within(tile.core, tile.wide)
            ]
            progress.share += _ENCODED / len(self._tiles)

        workers.map(encode, self._tiles)

    def sample(self, example: Shape) -> Sample:
        """Take the cells of some sections through an example, and beside it."""
        rows, shares, margins = [], [], np.array([0, RING, RING]) // CELL
        for axis, features in self._features.items():
            box = _across(example.box, axis)
            pairs = zip(box, self._cell, strict=True)
            cells = tuple(slice(s.start // n, -(-s.stop // n)) for s, n in pairs)
            cells = widened(cells, margins, whole(features.shape[:3]))
            mask = np.zeros(shape_of(voxels := self._in_voxels(cells)), bool)
            mask[within(box, voxels)] = np.moveaxis(example.mask, axis, 0)
            areas = np.count_nonzero(mask, axis=(1, 2)).cumsum()
            marks = (np.arange(_SECTIONS) + 0.5) * areas[-1] / _SECTIONS
            chosen = np.unique(areas.searchsorted(marks))
            zones = network.zones_of(mask[chosen])
            is_used = zones.any(axis=-1)
            rows.append(features[cells][chosen // self._cell[0]][is_used])
            shares.append(zones[is_used])
        share = np.vstack(shares)
        return Sample(np.vstack(rows), share / share.sum(axis=0).clip(1e-6))

    def support(self, examples: Sequence[Sample]) -> Support:
        anywhere = np.vstack([_some_rows(f) for f in self._features.values()])
        rows = np.vstack([*(example.rows for example in examples), anywhere])
        shares = np.zeros((len(rows), len(ZONES)), np.float32)
        shares[: -len(anywhere), :-1] = np.vstack([e.shares for e in examples])
        shares[-len(anywhere) :, -1] = 1
        shares /= shares.sum(axis=0).clip(1e-6)
        prototypes = np.array([e.shares[:, INSIDE] @ e.rows for e in examples])
        return network.support_of(np, rows, shares, prototypes)

    def maps(
        self, support: Support, workers: Workers, progress: Progress
    ) -> np.ndarray:
        """Return the network's `MAPS`, as (map, *grid), from 0 to 1."""
        (weights, start), views = _weights(), len(self._features)
        total = np.full((len(MAPS), *self.grid.shape), 0.5, np.float32)
        step = (_DECODED - progress.share) / len(self._tiles)

        def decode(tile: Tile) -> None:
            layers, features = (
                FittedLayers(weights, True, start),
                self._features[tile.axis],
            )
            logits = network.decode(np, layers, features[tile.wide], support)
            swings = np.tanh(logits[within(tile.core, tile.wide)] / 2) / (2 * views)
            swings = np.moveaxis(as_pixels(swings), -1, 0).repeat(self._cell[0], axis=1)
            part = np.moveaxis(total, tile.axis + 1, 1)[:, *self._in_voxels(tile.core)]
            part += swings[whole(part.shape)]
            progress.share += step

        for axis in self._features:  # Tiles of two directions would add to one voxel.
            workers.map(decode, [tile for tile in self._tiles if tile.axis == axis])
        return total

    def means(self, labels: np.ndarray, count: int) -> np.ndarray:
        """Return the mean features of each number of some labels on the grid."""
        sums, sizes = np.zeros((count, FEATURES), np.float32), np.zeros(count)
        for axis, features in self._features.items():
            steps = tuple(slice(None, None, n) for n in self._cell)
            numbers = np.moveaxis(labels, axis, 0)[steps].ravel()
            ones, cells = np.ones(len(numbers), np.float32), np.arange(len(numbers) + 1)
            members = sparse.csc_array((ones, numbers, cells), (count, len(numbers)))
            sums += members @ features.reshape(-1, FEATURES)
            sizes += np.bincount(numbers, minlength=count)
        return sums / sizes.clip(1)[:, None]

    def _in_voxels(self, cells: Box) -> Box:
        pairs = zip(cells, self._cell, strict=True)
        return tuple(slice(n * span.start, n * span.stop) for span, n in pairs)


@cache
def _weights() -> tuple[Weights, int]:
    """Return the weights, and where the decoder's begin."""
    weights = Weights(np.load(network.WEIGHTS, allow_pickle=False))
    layers = FittedLayers(weights, is_flat=True)
    network.encode(layers, network_input(np.zeros((1, CELL, CELL, 2), "f4"), 1))
    return weights, layers.used


def _across(values: tuple, axis: int) -> tuple:
    return values[axis], *values[:axis], *values[axis + 1 :]


def _some_rows(features: np.ndarray) -> np.ndarray:
    rows = features.reshape(-1, FEATURES)
    return rows[np.random.default_rng(0).integers(len(rows), size=_SAMPLES)]


def _tiles(axis: int, shape: tuple[int, ...]) -> list[Tile]:
    """Cut large planes, and gather small ones. The cuts fall on the coarsest cells."""
    spans = [[slice(*s) for s in split(shape[0], math.prod(shape) // _BATCH)]]
    for n in shape[1:]:
        parts = split(-(-n // _ALIGNMENT), -(-n // _TILE))
        spans.append([slice(a * _ALIGNMENT, min(b * _ALIGNMENT, n)) for a, b in parts])
    margins = np.array([0, _MARGIN, _MARGIN])
    return [
        Tile(axis, core, widened(core, margins, whole(shape)))
        for core in product(*spans)
    ]
