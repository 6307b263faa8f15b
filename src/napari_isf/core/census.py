"""The label image and each tree's statistics, kept up to date by differences."""

from typing import NamedTuple

import numpy as np

from .compiled import inlined, kernel
from .features import Features
from .transform import LABEL_SHIFT
from .trees import Trees
from .workers import Workers, split

# Columns of the sums. The colour channels follow them.
_SIZE, _POSITION, _SEED_DISTANCE, _COLOR_DISTANCE, _CHANGES, _COLOR = 0, 1, 4, 5, 6, 7
_MAX_BANDS = 16


class _Scene(NamedTuple):
    channels: tuple[int, ...]
    features: np.ndarray
    seeds: np.ndarray
    colors: np.ndarray
    spacing: np.ndarray


@inlined
def _tally(
    scene: _Scene,
    sums: np.ndarray,
    sign: float,
    label: int,
    point: tuple[int, int, int],
    voxel: int,
) -> None:
    count = len(scene.channels)
    row = np.uint64(label * (_COLOR + count))
    apart = contrast = np.float32(-0.0)
    for axis in range(3):
        along = np.float32(point[axis]) - scene.seeds[np.uint64(label * 3 + axis)]
        apart += (along * scene.spacing[axis]) ** 2
    for channel in range(count):
        value = np.float32(scene.features[np.uint64(voxel * count + channel)])
        contrast += (value - scene.colors[np.uint64(label * count + channel)]) ** 2
        sums[row + np.uint64(_COLOR + channel)] += sign * value
    for axis in range(3):
        sums[row + np.uint64(_POSITION + axis)] += sign * point[axis]
    sums[row + np.uint64(_SIZE)] += sign
    sums[row + np.uint64(_SEED_DISTANCE)] += sign * np.sqrt(apart)
    sums[row + np.uint64(_COLOR_DISTANCE)] += sign * np.sqrt(contrast)


@kernel
def _survey(
    scene: _Scene,
    nodes: np.ndarray,
    labels: np.ndarray,
    row_starts: np.ndarray,
    rows: tuple[int, int],
    moved: np.ndarray,
    columns: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Count moved trees afresh, and the voxels that other trees won or lost."""
    _, height, width = labels.shape
    for row in range(*rows):
        z, y = divmod(row, height)
        start, known = row_starts[z, y], labels[z, y]
        count = 0
        for x in range(width):
            new = np.uint32(nodes[np.uint64(start + x)] >> LABEL_SHIFT)
            columns[np.uint64(count)] = x
            count += (new != known[x]) | moved[new]
        for i in range(count):
            column = columns[i]
            voxel, point = np.uint32(start + column), (z, y, np.int64(column))
            old, new = np.uint32(known[column]), np.uint32(nodes[voxel] >> LABEL_SHIFT)
            known[column] = new
            _tally(scene, sums, 1.0, new, point, voxel)
            changes = np.uint64(new * (_COLOR + len(scene.channels)) + _CHANGES)
            sums[changes] += new != old
            if not moved[old] and old != 0:
                _tally(scene, sums, -1.0, old, point, voxel)


class Statistics(NamedTuple):
    sizes: np.ndarray
    centres: np.ndarray
    colors: np.ndarray
    seed_distances: np.ndarray
    color_distances: np.ndarray


class Census:
    """Follows which tree holds each voxel, and sums up each tree."""

    def __init__(self, features: Features, workers: Workers) -> None:
        self.features, self.workers = features, workers
        self.labels = np.zeros(features.lattice.shape, np.int32)
        self.touched = np.zeros(0, int)  # The labels whose trees the last pass changed.
        self.changes = 0
        self.bands: list[tuple[int, int]] = []
        self._sums = np.zeros((0, _COLOR + len(features.channels)))

    def update(self, nodes: np.ndarray, trees: Trees) -> None:
        features, lattice = self.features, self.features.lattice
        moved = trees.moved
        if len(moved) != len(self._sums) or moved[1:].all():
            moved = np.arange(max(len(moved), len(self._sums))) > 0
            self._sums = np.zeros((len(trees.moved), self._sums.shape[1]))
            # Fixed bands, as the order of a floating-point sum changes its value.
            parts = min(_MAX_BANDS, lattice.size // max(60_000, 64 * trees.total))
            self.bands = split(lattice.row_starts.size, parts)
        scene = _Scene(
            features.channels,
            features.values.ravel(),
            trees.seeds.astype(np.float32).ravel(),
            trees.colors.ravel(),
            lattice.spacing.astype(np.float32),
        )

        def survey(rows: tuple[int, int]) -> np.ndarray:
            sums = np.zeros(self._sums.size)
            columns = np.empty(lattice.shape[2], np.uint32)
            _survey(
                scene,
                nodes,
                self.labels,
                lattice.row_starts,
                rows,
                moved,
                columns,
                sums,
            )
            return sums

        change, *others = self.workers.map(survey, self.bands)
        for other in others:
            change += other
        change = change.reshape(self._sums.shape)
        self._sums[trees.moved] = 0
        self._sums += change
        self.changes = int(change[:, _CHANGES].sum())
        touched = (change[1:, _SIZE] != 0) | (change[1:, _CHANGES] != 0)
        self.touched = np.flatnonzero(touched) + 1

    @property
    def total(self) -> int:
        return len(self._sums) - 1

    def statistics(self, labels: np.ndarray) -> Statistics:
        sums = self._sums[labels]
        means = sums / sums[:, _SIZE, None]
        return Statistics(
            sums[:, _SIZE],
            np.ascontiguousarray(means[:, _POSITION : _POSITION + 3]),
            means[:, _COLOR:].astype(np.float32),
            np.abs(means[:, _SEED_DISTANCE]),
            np.abs(means[:, _COLOR_DISTANCE]),
        )
