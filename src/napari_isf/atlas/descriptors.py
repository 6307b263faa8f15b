"""Self-similarity context descriptors (MIND-SSC; Heinrich et al., 2012 and 2013).

They hold how much the patches on different sides of a sample differ, which does not
depend on the scan's contrast. A little of the intensity itself is added.
"""

from functools import cache
from itertools import combinations

import numpy as np

from .._utils.compiling import inlined, kernel

LENGTH = 16  # Bytes, which one instruction compares.
PAIRS = 12  # Of sides. The intensity fills the rest.
DISTINCT = PAIRS + 1
_NOISE = 0.01  # Smaller squared differences are no structure.
_STRUCTURE, _INTENSITY = 100, 18  # Byte scales; the second is for one deviation.


def self_similarity(
    intensity: np.ndarray, is_known: np.ndarray | None = None
) -> np.ndarray:
    """Return the descriptors, with shape (z, y, x, LENGTH).

    Intensities are standardised by the samples that are known.
    """
    known = intensity if is_known is None or not is_known.any() else intensity[is_known]
    intensity = (intensity - known.mean()) / (known.std() + np.float32(1e-6))
    intensity = np.ascontiguousarray(intensity, np.float32)
    differences = np.empty((PAIRS, *intensity.shape), np.float32)
    _square_differences(
        np.pad(intensity, 1, "edge"), _sides(len(intensity) == 1), differences
    )
    box_blur(differences)
    differences -= differences.min(axis=0)
    differences /= -(differences.mean(axis=0) + _NOISE)
    descriptors = np.empty((*intensity.shape, LENGTH), np.uint8)
    similarity = np.exp(differences, out=differences).reshape(PAIRS, -1)
    _pack(similarity, intensity.ravel(), descriptors.reshape(-1, LENGTH))
    return descriptors


def box_blur(volumes: np.ndarray) -> None:
    """Blur each volume in place, with a box of three samples. SciPy's is far slower."""
    _box_blur(volumes, np.empty(volumes.shape[1:], np.float32))


@cache
def _sides(is_flat: bool) -> np.ndarray:
    """Each pair's two corners in a padded volume. In 2D, each pair comes twice."""
    sides = [sign * axis for axis in np.eye(3, dtype=int)[is_flat:] for sign in (-1, 1)]
    pairs = [(a, b) for a, b in combinations(sides, 2) if is_flat or (a + b).any()]
    return 1 + np.array(pairs * (1 + is_flat), np.int64)


@kernel
def _square_differences(
    padded: np.ndarray, sides: np.ndarray, squares: np.ndarray
) -> None:
    for pair, z, y in np.ndindex(squares.shape[:3]):
        a, b, row = sides[pair, 0], sides[pair, 1], squares[pair, z, y]
        one = padded[z + a[0], y + a[1], a[2] :]
        other = padded[z + b[0], y + b[1], b[2] :]
        for x in range(len(row)):
            row[x] = (one[x] - other[x]) * (one[x] - other[x])


@inlined
def _add(sums: np.ndarray, one: np.ndarray, two: np.ndarray, three: np.ndarray) -> None:
    for x in range(len(sums)):
        sums[x] = (one[x] + two[x] + three[x]) * np.float32(1 / 3)


@kernel
def _box_blur(volumes: np.ndarray, spare: np.ndarray) -> None:
    depth, height, width = spare.shape
    for index in range(len(volumes)):
        volume = volumes[index]
        for z, y in np.ndindex(depth, height):
            below, above = max(z - 1, 0), min(z + 1, depth - 1)
            _add(spare[z, y], volume[below, y], volume[z, y], volume[above, y])
        for z in range(depth):
            plane = spare[z]
            for y in range(height):
                before, after = max(y - 1, 0), min(y + 1, height - 1)
                _add(volume[z, y], plane[before], plane[y], plane[after])
            for y in range(height):
                row, sums, last = volume[z, y], plane[y], width - 1
                _add(sums[1:last], row, row[1:], row[2:])
                sums[0] = (2 * row[0] + row[min(1, last)]) / 3
                sums[last] = (2 * row[last] + row[max(last - 1, 0)]) / 3
                for x in range(width):
                    row[x] = sums[x]


@kernel
def _pack(
    similarity: np.ndarray, intensity: np.ndarray, descriptors: np.ndarray
) -> None:
    for i in range(len(intensity)):
        for pair in range(PAIRS):
            descriptors[i, pair] = np.uint8(
                similarity[pair, i] * np.float32(_STRUCTURE)
            )
        level = np.uint8(min(max(128 + _INTENSITY * intensity[i], 0), 255))
        for rest in range(PAIRS, LENGTH):
            descriptors[i, rest] = level
