"""Parting a mask into objects at its necks, by a watershed of its distance map.

Two basins stay apart if the saddle between them is clearly narrower than the smaller
one, and the cut between them is too. Both are ratios, so they serve small and large
objects alike. The second undoes cuts that come from dents in a rough mask.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import ndimage
from skimage.measure import label as connected_pieces

from ..._utils import memory
from ..._utils.boxes import Box, around, size_of, whole, widened
from ..._utils.compiling import allocating_kernel
from ...isf.graph.merge_tree import root_of
from ...isf.image.lattice import long_axes
from ...isf.measure import shared_faces
from .morphology import holes_in

_NECK = 0.8  # A neck's radius is below this share of the smaller part's.
_CUT = 0.8  # A cut's radius is below this share of the smaller part's, by its size.
_ROUGHNESS = 0.7  # In voxels. A shallower neck comes from the grid.
_BLUR = 0.5  # In voxels.
_BATCH_VOXELS = 1 << 22
_BYTES_A_VOXEL = 96  # Of a batch.


def parted(mask: np.ndarray, spacing: Sequence[float]) -> np.ndarray:
    """Number a mask's objects from 1, with no gaps. Each voxel goes to one."""
    pieces = ndimage.label(mask, np.ones((3,) * mask.ndim), np.uint32)[0]
    objects, count = np.zeros(mask.shape, np.uint32), 0
    sides = np.divide(spacing, min(spacing))
    for box, first, last in _batches(pieces):
        memory.require(_BYTES_A_VOXEL * size_of(box), "Splitting this", "Cut it first.")
        inside = (pieces[box] >= first) & (pieces[box] <= last)
        parts = np.zeros(inside.shape, int)
        parts[inside] = _parts(inside, pieces[box][inside] - first, sides)
        numbers: Any = connected_pieces(parts)
        objects[box][inside] = count + numbers[inside]
        count += int(numbers.max())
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


def _parts(mask: np.ndarray, pieces: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Return the part of each voxel of a mask, given its connected piece.

    A hole may lie within an object, or between several. So each piece is parted with
    its holes open and filled, and keeps the parts that are more like ellipsoids.
    """
    plain = _without_wide_cuts(_basins(mask, sides), sides)
    if np.array_equal(solid := _solid(mask), mask):
        return plain[mask]
    filled = _without_wide_cuts(_basins(solid, sides), sides)
    scores = [np.bincount(pieces, _roundness(x)[x[mask]]) for x in (plain, filled)]
    is_plain = scores[0] > scores[1]
    return np.where(is_plain[pieces], plain[mask], filled[mask])


def _roundness(parts: np.ndarray) -> np.ndarray:
    """Return each part's size over its spread. Any ellipsoid has the highest value."""
    labels = parts[places := np.nonzero(parts)]
    sizes = np.bincount(labels).clip(1)
    offsets = [x - (np.bincount(labels, x) / sizes)[labels] for x in places]
    moments = np.array(
        [[np.bincount(labels, a * b) / sizes for a in offsets] for b in offsets]
    )
    return sizes / np.sqrt(np.linalg.det(moments.T + np.eye(parts.ndim) / 12))


def _solid(mask: np.ndarray) -> np.ndarray:
    """Fill the holes that are closed in any slice, as they would make false necks."""
    solid = mask.copy()
    for axis in range(mask.ndim) if mask.ndim == 3 else [None]:
        for plane in [solid] if axis is None else np.moveaxis(solid, axis, 0):
            plane |= holes_in(plane) > 0
    return solid


def _basins(mask: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Number the basins of the smoothed distance map from 1."""
    if mask.all():
        return mask.astype(np.uint32)
    distances = ndimage.distance_transform_edt(mask, sides).astype(np.float32)
    distances[mask] -= 0.5  # The border lies halfway to the first voxel outside.
    radii = np.pad(ndimage.gaussian_filter(distances, _BLUR / sides) * mask, 1)
    order = np.flatnonzero(radii)
    order = order[np.argsort(-radii.ravel()[order], kind="stable")]
    moves = np.argwhere(np.ones((3,) * mask.ndim)) - 1
    moves = moves[moves.any(axis=1)]
    offsets = moves @ (np.array(radii.strides) // radii.itemsize)
    lengths = np.linalg.norm(moves * sides, axis=1)
    peaks = _peaks(radii.ravel(), order, offsets, lengths, _NECK, _ROUGHNESS)
    basins = np.zeros(mask.shape, np.uint32)
    basins[mask] = 1 + np.unique(peaks[radii.ravel() > 0], return_inverse=True)[1]
    return basins


def _without_wide_cuts(parts: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Merge the parts whose cut is no neck, the widest cuts first."""
    if parts.max() < 2:
        return parts
    long_sides = np.array(long_axes(parts.shape, sides))
    pairs, faces = shared_faces(parts.squeeze(), long_sides.tolist())
    sizes = np.bincount(parts.ravel()) * long_sides.prod()
    owners, ndim = np.arange(len(sizes)), len(long_sides)
    while True:
        ends = np.sort(owners[pairs.astype(int)], axis=1)
        is_cut = ends[:, 0] != ends[:, 1]
        cuts, places = np.unique(ends[is_cut], axis=0, return_inverse=True)
        # A flat cut's area is the norm of its projections along the axes.
        areas = np.linalg.norm(
            [np.bincount(places, x) for x in faces[is_cut].T], axis=0
        )
        smaller = np.bincount(owners, sizes)[cuts].min(axis=1, initial=np.inf)
        ratios = _radius(areas, ndim - 1) / _radius(smaller, ndim)
        widest = np.zeros(len(sizes))
        np.maximum.at(widest, cuts, ratios[:, None])
        merged = cuts[(ratios > _CUT) & (ratios >= widest[cuts].max(axis=1, initial=0))]
        if not merged.size:
            return owners[parts]
        successors = np.arange(len(sizes))
        successors[merged[:, 1]] = merged[:, 0]
        owners = successors[owners]


def _radius(sizes: np.ndarray, ndim: int) -> np.ndarray:
    """Return the radius of a line, a disc or a ball of each size."""
    return (sizes / (1, 2, np.pi, 4 / 3 * np.pi)[ndim]) ** (1 / max(ndim, 1))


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
