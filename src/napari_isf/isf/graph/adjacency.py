"""The region adjacency graph: supervoxels, and the faces that they share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._utils.compiling import inlined, kernel
from ..._utils.threads import Workers, split
from ..image.features import UNIT, Features

_AREA, _CONTRAST, _LEVEL = range(3)
_SCATTER = np.uint64(0x9E3779B97F4A7C15)  # Fibonacci hashing.


@dataclass(frozen=True, eq=False)
class Graph:
    """A region adjacency graph. Node arrays are indexed by label; 0 is unused."""

    sizes: np.ndarray  # In voxels.
    colors: np.ndarray  # Mean features, on the scale of 0 to 100.
    centres: np.ndarray  # In sides of the finest axis, on the lattice's three axes.
    boxes: np.ndarray  # (node, first or past-the-last, lattice axis)
    edges: np.ndarray  # (edge, 2), the lower label first.
    areas: np.ndarray
    steps: np.ndarray  # The mean contrast between the voxels that face each other.
    levels: np.ndarray  # Their mean first feature.
    ndim: int

    @cached_property
    def contrasts(self) -> np.ndarray:
        """The distance between the mean colours at each edge's ends."""
        one, other = self.colors[self.edges.T]
        return np.linalg.norm(one - other, axis=1)

    def contracted(self, table: np.ndarray) -> "Graph":
        """The graph of the regions that `table` groups the nodes into."""
        count = int(table.max()) + 1
        sizes = np.bincount(table, self.sizes, count)
        boxes = np.zeros((count, 2, 3), np.int64)
        boxes[:, 0] = self.boxes.max()
        np.minimum.at(boxes[:, 0], table, self.boxes[:, 0])
        np.maximum.at(boxes[:, 1], table, self.boxes[:, 1])
        ends = np.sort(table[self.edges], axis=1)
        kept = ends[:, 0] != ends[:, 1]
        pairs, edge = np.unique(ends[kept] @ (count, 1), return_inverse=True)
        edges = np.column_stack(np.divmod(pairs, count)).astype(ends.dtype)
        areas = np.bincount(edge, self.areas[kept])

        def by_node(values: np.ndarray) -> np.ndarray:
            sums = [
                np.bincount(table, column * self.sizes, count) for column in values.T
            ]
            return np.transpose(sums / np.maximum(sizes, 1))

        def by_edge(values: np.ndarray) -> np.ndarray:
            return np.bincount(edge, (values * self.areas)[kept]) / areas

        return Graph(
            sizes,
            by_node(self.colors),
            by_node(self.centres),
            boxes,
            edges,
            areas,
            by_edge(self.steps),
            by_edge(self.levels),
            self.ndim,
        )

    def matrix(self, weights: np.ndarray) -> sparse.csr_array:
        ends = np.hstack([self.edges.T, self.edges.T[::-1]]).astype(np.int32)
        shape = (self.sizes.size,) * 2
        return sparse.csr_array((np.tile(weights, 2), tuple(ends)), shape)


@kernel
def _measure_nodes(
    labels: np.ndarray,
    features: np.ndarray,
    row_starts: np.ndarray,
    sums: np.ndarray,
    boxes: np.ndarray,
) -> None:
    depth, height, width = labels.shape
    for z in range(depth):
        for y in range(height):
            row, start = labels[z, y], 0
            for stop in range(1, width + 1):
                if stop < width and row[stop] == row[start]:
                    continue
                label, length = row[start], stop - start
                sums[label, 0] += length
                for axis, (low, high) in enumerate(
                    ((z, z + 1), (y, y + 1), (start, stop))
                ):
                    sums[label, 1 + axis] += length * (low + high - 1) / 2
                    boxes[label, 0, axis] = min(boxes[label, 0, axis], low)
                    boxes[label, 1, axis] = max(boxes[label, 1, axis], high)
                for channel in range(features.shape[1]):
                    total = 0
                    for x in range(start, stop):
                        total += features[np.uint64(row_starts[z, y] + x), channel]
                    sums[label, 4 + channel] += total
                start = stop


@inlined
def _slot_for(keys: np.ndarray, key: int) -> np.uint64:
    mask = np.uint64(keys.size - 1)
    slot = (np.uint64(key) * _SCATTER >> np.uint64(32)) & mask
    while keys[slot] != 0 and keys[slot] != key:
        slot = (slot + np.uint64(1)) & mask
    return slot


@kernel
def _measure_faces(
    labels: np.ndarray,
    features: np.ndarray,
    row_starts: np.ndarray,
    rows: tuple[int, int],
    areas: np.ndarray,
    columns: np.ndarray,
    keys: np.ndarray,
    sums: np.ndarray,
) -> bool:
    """Sum into a hash table of label pairs. Returns False if that grows too full."""
    depth, height, width = labels.shape
    used = 0
    for row in range(*rows):
        z, y = divmod(row, height)
        for axis, (dz, dy, dx) in enumerate(((1, 0, 0), (0, 1, 0), (0, 0, 1))):
            if z + dz == depth or y + dy == height:
                continue
            here, there = labels[z, y], labels[z + dz, y + dy, dx:]
            count = 0
            for x in range(width - dx):
                columns[np.uint64(count)] = x
                count += (here[x] != there[x]) & (here[x] != 0) & (there[x] != 0)
            for x in columns[:count]:
                key = np.int64(min(here[x], there[x])) << 32 | max(here[x], there[x])
                slot = _slot_for(keys, key)
                used += keys[slot] == 0
                if 4 * used > 3 * keys.size:
                    return False
                keys[slot] = key
                one = np.uint64(row_starts[z, y] + x)
                other = np.uint64(row_starts[z + dz, y + dy] + x + dx)
                square = 0.0
                for c in range(features.shape[1]):
                    square += float(features[one, c] - features[other, c]) ** 2
                level = (features[one, 0] + features[other, 0]) / 2
                sums[slot, _AREA] += areas[axis]
                sums[slot, _CONTRAST] += areas[axis] * np.sqrt(square)
                sums[slot, _LEVEL] += areas[axis] * level
    return True


def as_nodes(supervoxels: np.ndarray) -> np.ndarray:
    """Return labels in the type that the kernels take, with no copy if possible."""
    same_bits = supervoxels.dtype == np.uint32
    labels = supervoxels.view(np.int32) if same_bits else supervoxels
    return np.ascontiguousarray(labels, np.int32)


def build_graph(features: Features, supervoxels: np.ndarray, workers: Workers) -> Graph:
    lattice = features.lattice
    labels = as_nodes(supervoxels).reshape(lattice.shape)
    count = int(labels.max()) + 1
    sums = np.zeros((count, 4 + features.channels))
    boxes = np.zeros((count, 2, 3), np.int64)
    boxes[:, 0] = lattice.shape
    scene = labels, features.values, lattice.row_starts
    areas = lattice.spacing.prod() / lattice.spacing

    def measure(rows: tuple[int, int] | None) -> tuple[np.ndarray, np.ndarray]:
        if rows is None:
            _measure_nodes(*scene, sums, boxes)
            return np.zeros(0, np.int64), np.zeros((0, 3))
        columns = np.empty(lattice.shape[2], np.uint32)
        size = 1 << (4 * count).bit_length()
        while True:
            keys, faces = np.zeros(size, np.int64), np.zeros((size, 3))
            if _measure_faces(*scene, rows, areas, columns, keys, faces):
                return keys[keys != 0], faces[keys != 0]
            size *= 4

    bands = split(lattice.row_starts.size, min(4, lattice.size // 500_000))
    keys, faces = map(
        np.concatenate, zip(*workers.map(measure, [None, *bands]), strict=True)
    )
    keys, edge = np.unique(keys, return_inverse=True)
    area, contrast, level = (np.bincount(edge, column, keys.size) for column in faces.T)
    means = sums / np.maximum(sums[:, :1], 1)
    sums[0] = 0
    return Graph(
        sizes=sums[:, 0].copy(),
        colors=means[:, 4:] / UNIT,
        centres=means[:, 1:4] * lattice.spacing,
        boxes=boxes,
        edges=np.column_stack([keys >> 32, keys & 0xFFFFFFFF]),
        areas=area,
        steps=contrast / (area * UNIT),
        levels=level / (area * UNIT),
        ndim=lattice.ndim,
    )
