"""The label image and each tree's statistics, kept up to date by differences."""

from typing import NamedTuple

import numpy as np

from ..._utils.compiling import inlined, kernel
from ..._utils.threads import Workers, split
from ..forest.voxels import LABEL_SHIFT, Trees, Voxels, next_dirty
from ..image.features import Features

# Columns of the sums. The colour channels follow them.
_SIZE, _POSITION, _SEED_DISTANCE, _COLOR_DISTANCE, _CHANGES, _COLOR = 0, 1, 4, 5, 6, 7
_MAX_BANDS = 16


class _Inputs(NamedTuple):
    channels: int
    features: np.ndarray
    seeds: np.ndarray
    colors: np.ndarray
    spacing: np.ndarray


@inlined
def _add_to_sums(
    inputs: _Inputs,
    sums: np.ndarray,
    sign: float,
    label: int,
    row: tuple[int, int, int],
    columns: np.ndarray,
    first: int,
    stop: int,
) -> None:
    """Add some voxels of one row and one tree, or take them away."""
    z, y, start = row
    count = inputs.channels
    at, seed = np.uint64(label * (_COLOR + count)), np.uint64(label * 3)
    seeds, spacing = inputs.seeds, inputs.spacing
    aside = ((np.float32(z) - seeds[seed]) * spacing[0]) ** 2
    aside += ((np.float32(y) - seeds[seed + np.uint64(1)]) * spacing[1]) ** 2
    seed_x, side = seeds[seed + np.uint64(2)], spacing[2]
    xs, distances, contrasts = 0, 0.0, 0.0
    for i in range(first, stop):
        x = columns[np.uint64(i)]
        square = np.float32(-0.0)
        for channel in range(count):
            value = np.float32(
                inputs.features[np.uint64((start + x) * count + channel)]
            )
            difference = value - inputs.colors[np.uint64(label * count + channel)]
            square += difference**2
            sums[at + np.uint64(_COLOR + channel)] += sign * value
        contrasts += abs(difference) if count == 1 else np.sqrt(square)
        distances += np.sqrt(aside + ((np.float32(x) - seed_x) * side) ** 2)
        xs += x
    size = stop - first
    for column, total in enumerate((size, size * z, size * y, xs)):
        sums[at + np.uint64(_SIZE + column)] += sign * total
    sums[at + np.uint64(_SEED_DISTANCE)] += sign * distances
    sums[at + np.uint64(_COLOR_DISTANCE)] += sign * contrasts


@kernel
def _count_changes(
    inputs: _Inputs,
    voxels: Voxels,
    labels: np.ndarray,
    row_starts: np.ndarray,
    rows: tuple[int, int],
    moved: np.ndarray,
    columns: np.ndarray,
    runs: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Count moved trees afresh, and the voxels that other trees won or lost."""
    _, height, width = labels.shape
    nodes = voxels.nodes
    for row in range(*rows):
        z, y = divmod(row, height)
        start, known = row_starts[z, y], labels[z, y]
        count = first = found = 0
        while first < width:
            first, stop = next_dirty(voxels, start, first, width)
            for x in range(first, stop):
                new = np.uint32(nodes[np.uint64(start + x)] >> LABEL_SHIFT)
                columns[np.uint64(count)] = x
                count += (new != known[np.uint64(x)]) | moved[new]
            first = stop
        # A run is where one old label meets one new: its first column, and the pair.
        last = np.int64(-1)
        for i in range(count):
            column = columns[i]
            new = np.uint32(nodes[np.uint64(start + column)] >> LABEL_SHIFT)
            pair, known[column] = np.int64(known[column]) << 32 | new, new
            runs[np.uint64(found), 0], runs[np.uint64(found), 1] = i, pair
            found += pair != last
            last = pair
        runs[found, 0] = count
        for run in range(found):
            first, stop, pair = runs[run, 0], runs[run + 1, 0], runs[run, 1]
            old, new = np.uint32(pair >> 32), np.uint32(pair)
            _add_to_sums(inputs, sums, 1.0, new, (z, y, start), columns, first, stop)
            changes = np.uint64(new * (_COLOR + inputs.channels) + _CHANGES)
            sums[changes] += (new != old) * (stop - first)
            if not moved[old] and old != 0:
                _add_to_sums(
                    inputs, sums, -1.0, old, (z, y, start), columns, first, stop
                )


class TreeMeans(NamedTuple):
    sizes: np.ndarray
    centres: np.ndarray
    colors: np.ndarray
    seed_distances: np.ndarray
    color_distances: np.ndarray


class TreeStatistics:
    """Follows which tree holds each voxel, and sums up each tree."""

    def __init__(self, features: Features, workers: Workers, most: int) -> None:
        """Start with no labels, and room for `most` trees."""
        self.features, self.workers = features, workers
        dtype = np.uint16 if most < 1 << 16 else np.int32
        self.labels = np.zeros(features.lattice.shape, dtype)
        self.touched = np.zeros(0, int)  # The labels whose trees the last pass changed.
        self.changes = 0
        self.bands: list[tuple[int, int]] = []
        self._sums = np.zeros((0, _COLOR + features.channels))

    def update(self, voxels: Voxels, trees: Trees) -> None:
        features, lattice = self.features, self.features.lattice
        moved = trees.moved
        if len(moved) != len(self._sums) or moved[1:].all():
            moved = np.arange(max(len(moved), len(self._sums))) > 0
            voxels.is_dirty[:] = True
            self._sums = np.zeros((len(trees.moved), self._sums.shape[1]))
            # Fixed bands, as the order of a floating-point sum changes its value.
            parts = min(_MAX_BANDS, lattice.size // max(60_000, 64 * trees.total))
            parts = max(parts, 2 * (lattice.size > 1_000_000))
            self.bands = split(lattice.row_starts.size, parts)
        inputs = _Inputs(
            features.channels,
            features.values.ravel(),
            trees.seeds.astype(np.float32).ravel(),
            trees.colors.ravel(),
            lattice.spacing.astype(np.float32),
        )

        def count_changes(rows: tuple[int, int]) -> np.ndarray:
            sums = np.zeros(self._sums.size)
            columns = np.empty(lattice.shape[2], np.uint32)
            _count_changes(
                inputs,
                voxels,
                self.labels,
                lattice.row_starts,
                rows,
                moved,
                columns,
                np.empty((columns.size + 1, 2), np.int64),
                sums,
            )
            return sums

        change, *others = self.workers.map(count_changes, self.bands)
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

    def means_of(self, labels: np.ndarray) -> TreeMeans:
        sums = self._sums[labels]
        means = sums / sums[:, _SIZE, None]
        return TreeMeans(
            sums[:, _SIZE],
            np.ascontiguousarray(means[:, _POSITION : _POSITION + 3]),
            means[:, _COLOR:].astype(np.float32),
            np.abs(means[:, _SEED_DISTANCE]),
            np.abs(means[:, _COLOR_DISTANCE]),
        )
