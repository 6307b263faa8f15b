"""Parting a mask into objects at its necks, by a watershed of its distance map.

Two basins stay apart if the saddle between them is clearly narrower than the smaller
one. That is a ratio, so one rule serves small and large objects alike.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage

from ..._utils.boxes import (
    Box,
    around,
    size_of,
    whole,
    widened,
)
from ..._utils.compiling import allocating_kernel
from ...isf.graph.merge_tree import root_of

_NECK = 0.8  # A neck's radius is below this share of the smaller part's.
_ROUGHNESS = 0.7  # In voxels. A shallower neck comes from the grid.
_BLUR = 0.5  # In voxels.
_BATCH_VOXELS = 1 << 22


def parted(mask: np.ndarray, spacing: Sequence[float]) -> np.ndarray:
    """Number a mask's objects from 1, with no gaps. Each voxel goes to one."""
    pieces = ndimage.label(mask, np.ones((3,) * mask.ndim), np.uint32)[0]
    objects, count = np.zeros(mask.shape, np.uint32), 0
    for box, first, last in _batches(pieces):
        inside = (pieces[box] >= first) & (pieces[box] <= last)
        radii = np.pad(_radii(inside, spacing), 1)
        order = np.flatnonzero(radii)
        order = order[np.argsort(-radii.ravel()[order], kind="stable")]
        moves = np.argwhere(np.ones((3,) * mask.ndim)) - 1
        moves = moves[moves.any(axis=1)]
        lengths = np.linalg.norm(moves * np.array(spacing, float), axis=1)
        offsets = moves @ (np.array(radii.strides) // radii.itemsize)
        peaks = _peaks(radii.ravel(), order, offsets, lengths, _NECK, _ROUGHNESS)
        found, numbers = np.unique(peaks[radii.ravel() > 0], return_inverse=True)
        objects[box][inside] = count + 1 + numbers
        count += len(found)
    return objects


def second_part(
    mask: np.ndarray, spacing: Sequence[float], points: np.ndarray
) -> np.ndarray:
    """Cut a mask at the neck between two of its voxels, and return the second's side.

    With no neck between them, the cut runs halfway.
    """
    parts = parted(mask, spacing)
    if len(set(own := parts[tuple(points.T)])) == 1:
        parts, own = np.zeros_like(parts), (1, 2)
        parts[tuple(points.T)] = own
    nearest = ndimage.distance_transform_edt(~np.isin(parts, own), spacing, False, True)
    return mask & (parts[tuple(nearest)] == own[1])


def _radii(mask: np.ndarray, spacing: Sequence[float]) -> np.ndarray:
    """Return each voxel's smoothed distance from outside, in the finest voxel side."""
    sides = np.divide(spacing, min(spacing))
    if mask.all():
        return np.ones(mask.shape, np.float32)
    distances = ndimage.distance_transform_edt(mask, sides).astype(np.float32)
    distances[mask] -= 0.5  # The border lies halfway to the first voxel outside.
    return ndimage.gaussian_filter(distances, _BLUR / sides) * mask


def _batches(pieces: np.ndarray) -> Iterator[tuple[Box, int, int]]:
    """Yield boxes with a margin, and the range of connected pieces that each is for."""
    groups: list[tuple[Box, int, int]] = []
    for number, box in enumerate(ndimage.find_objects(pieces), 1):
        both = around([groups[-1][0], box]) if groups else box
        if groups and size_of(both) <= max(_BATCH_VOXELS, size_of(groups[-1][0])):
            groups[-1] = both, groups[-1][1], number
        else:
            groups.append((box, number, number))
    for box, first, last in groups:
        yield widened(box, 1, whole(pieces.shape)), first, last


@allocating_kernel
def _peaks(
    radii: np.ndarray,
    order: np.ndarray,
    offsets: np.ndarray,
    lengths: np.ndarray,
    neck: float,
    roughness: float,
) -> np.ndarray:
    """Return the peak of each voxel's basin. `order` has the widest voxels first."""
    parents = np.full(radii.size, -1)
    for voxel in order:
        parents[voxel], steepest = voxel, -1.0
        for index in range(len(offsets)):
            other = voxel + offsets[index]
            slope = (radii[other] - radii[voxel]) / lengths[index]
            if parents[other] >= 0 and slope > steepest:
                parents[voxel], steepest = other, slope
        for offset in offsets:
            if parents[voxel + offset] >= 0:
                high, low = root_of(parents, voxel), root_of(parents, voxel + offset)
                if radii[low] > radii[high]:
                    high, low = low, high
                if radii[voxel] >= min(neck * radii[low], radii[low] - roughness):
                    parents[low] = high
    for voxel in order:
        parents[voxel] = root_of(parents, voxel)
    return parents
