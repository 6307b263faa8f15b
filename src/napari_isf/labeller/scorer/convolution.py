"""The network's layers on the processor, with no library beyond numba."""

import numpy as np

from ...support.compiling import fused_kernel

_TILE = 512  # Cells whose sums stay in the nearest cache.


class FittedLayers:
    """One pass through the weights. Cells have the shape (channels, z, y, x)."""

    def __init__(self, weights: np.ndarray, is_flat: bool) -> None:
        self._weights, self._deep = weights, int(not is_flat)

    def mix(self, cells: np.ndarray, width: int, relu: bool = False) -> np.ndarray:
        size = cells[0].size
        mixed = self._apply(cells, np.arange(len(cells)) * size, size, size, width)
        if relu:
            np.maximum(mixed, 0, out=mixed)
        return mixed.reshape(width, *cells.shape[1:])

    def blend(self, cells: np.ndarray, width: int) -> np.ndarray:
        (channels, depth, height, length), deep = cells.shape, self._deep
        padded = np.zeros((channels, depth + 2 * deep, height + 2, length + 2), "f4")
        np.maximum(cells, 0, out=padded[:, deep : deep + depth, 1:-1, 1:-1])
        taps = np.indices((channels, 1 + 2 * deep, 3, 3)).reshape(4, -1)
        rows = np.asarray(np.ravel_multi_index(tuple(taps), padded.shape))
        size = depth * padded[0, 0].size
        sums = self._apply(padded, rows, size - 2 * (length + 3), size, width)
        return sums.reshape(width, depth, *padded.shape[2:])[..., :-2, :-2]

    def halve(self, cells: np.ndarray, width: int) -> np.ndarray:
        sides = 1 + self._deep, 2, 2
        odd = [(0, n % k) for n, k in zip(cells.shape, (1, *sides), strict=True)]
        cells = np.pad(cells, odd) if np.any(odd) else cells
        parts = [cells[:, z::2, y::2, x::2] for z, y, x in np.ndindex(sides)]
        return self.mix(np.concatenate(parts), width)

    def double(self, cells: np.ndarray, like: np.ndarray) -> np.ndarray:
        for axis in (3, 2, 1):
            cells = cells.take(np.arange(like.shape[axis]) // 2, axis)
        return cells

    def _apply(
        self, cells: np.ndarray, rows: np.ndarray, count: int, size: int, width: int
    ) -> np.ndarray:
        """Weigh the rows of `count` values that start at these flat indices."""
        needed = width * (len(rows) + 1)
        layer, self._weights = self._weights[:needed], self._weights[needed:]
        weights = np.zeros((width + -width % 4, len(rows) + -len(rows) % 3), np.float32)
        weights[:width, : len(rows)] = layer[:-width].reshape(width, -1)
        sums = np.zeros((len(weights), size), np.float32)
        sums[:width] = layer[-width:, None]
        rows = np.resize(rows, weights.shape[1])
        _accumulate(cells.ravel(), rows, weights, count, sums)
        return sums[:width]


@fused_kernel
def _accumulate(
    values: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    count: int,
    sums: np.ndarray,
) -> None:
    """Three rows into four sums at a time, as twelve weights fit in registers."""
    for start in range(0, count, _TILE):
        length = min(_TILE, count - start)
        for k in range(0, len(weights), 4):
            first, second = sums[k, start:], sums[k + 1, start:]
            third, fourth = sums[k + 2, start:], sums[k + 3, start:]
            for r in range(0, len(rows), 3):
                one = values[rows[r] + start :]
                two = values[rows[r + 1] + start :]
                three = values[rows[r + 2] + start :]
                w = weights[k : k + 4, r : r + 3]
                a0, b0, c0, a1, b1, c1 = (
                    w[0, 0],
                    w[0, 1],
                    w[0, 2],
                    w[1, 0],
                    w[1, 1],
                    w[1, 2],
                )
                a2, b2, c2, a3, b3, c3 = (
                    w[2, 0],
                    w[2, 1],
                    w[2, 2],
                    w[3, 0],
                    w[3, 1],
                    w[3, 2],
                )
                for i in range(length):
                    a, b, c = one[i], two[i], three[i]
                    first[i] = first[i] + a0 * a + b0 * b + c0 * c
                    second[i] = second[i] + a1 * a + b1 * b + c1 * c
                    third[i] = third[i] + a2 * a + b2 * b + c2 * c
                    fourth[i] = fourth[i] + a3 * a + b3 * b + c3 * c
