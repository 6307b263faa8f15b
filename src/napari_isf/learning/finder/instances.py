"""From the network's maps to numbered objects: a watershed, whose basins then merge.

In thick slices, objects are found in each slice, and linked by their overlap.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._utils.compiling import kernel
from ...isf.graph.merge_tree import relabel
from .grid import Grid
from .network import BORDER, DEPTH, OBJECT

_SLACK = 0.35  # Away from any border, so much less chance is enough to be inside.
_BORDER_DEPTH = 0.3  # What a sure border takes off the depth.
_WALL, _ROUNDS = 0.45, 8  # Fainter walls part no objects.
_LINK = 0.2  # The least IoU of one object's sections.
_TAKEN = 0.65


def instances(maps: np.ndarray, grid: Grid, taken: np.ndarray | None) -> np.ndarray:
    """Number the objects, but for those that are `taken` already."""
    is_inside = maps[OBJECT] + _SLACK * (1 - 3 * maps[BORDER]).clip(0) > 0.5
    heights = maps[DEPTH] - _BORDER_DEPTH * maps[BORDER]
    basins = _basins(heights, is_inside, grid.linked_axes)
    table = _merged(basins, maps, grid.linked_axes)
    if grid.is_sliced:
        table = _linked(np.moveaxis(relabel(basins, table), grid.axes[0], 0))[table]
    if taken is not None:
        table[_are_taken(basins, table, maps[DEPTH], taken)] = 0
    return relabel(basins, table)


def _are_taken(
    basins: np.ndarray, table: np.ndarray, depths: np.ndarray, taken: np.ndarray
) -> np.ndarray:
    """Tell the basins whose middle is taken, or that of their whole object.

    So an example leaves no rim behind, but does leave a neighbour that had joined it.
    """
    own, held = (
        np.bincount(basins[where], depths[where] ** 2, len(table))
        for where in (basins > 0, taken)
    )
    of_object = np.bincount(table, held) > _TAKEN * np.bincount(table, own)
    return (held > _TAKEN * own) | of_object[table]


def _basins(heights: np.ndarray, inside: np.ndarray, axes: list[int]) -> np.ndarray:
    """Number the voxels by the peak to which they climb."""
    padded = np.pad(np.where(inside, heights, -np.inf), 1, constant_values=-np.inf)
    strides = np.floor_divide(padded.strides, padded.itemsize)[axes]
    labels = np.zeros(padded.shape, np.int32)
    _climb(padded.ravel(), np.append(strides, -strides), labels.ravel())
    return np.ascontiguousarray(labels[1:-1, 1:-1, 1:-1])


@kernel
def _climb(heights: np.ndarray, steps: np.ndarray, labels: np.ndarray) -> None:
    """A voxel holds minus the index of its highest neighbour, until it has a label."""
    count = 0
    for at in range(heights.size):
        if heights[at] > -np.inf:
            best = at
            for step in steps:
                if (heights[at + step], at + step) > (heights[best], best):
                    best = at + step
            count += best == at
            labels[at] = count if best == at else -best
    for at in range(heights.size):
        label = labels[at]
        while label < 0:
            label = labels[-label]
        here = at
        while labels[here] < 0:
            labels[here], here = label, -labels[here]


def _merged(basins: np.ndarray, maps: np.ndarray, axes: list[int]) -> np.ndarray:
    """Return each basin's object. Those with the faintest wall between merge first.

    A wall is the mean chance of a border, and more the further the depth dips.
    """
    one, other, sums = _contacts(basins, maps, axes)
    table, inside = np.arange(basins.max() + 1), basins > 0
    peaks = _highest(basins[inside], maps[DEPTH][inside], len(table))
    for level in np.linspace(0, _WALL, _ROUNDS + 1)[1:]:
        pairs = np.minimum(one, other).astype(np.int64) << 32 | np.maximum(one, other)
        pairs, rows = np.unique(pairs, return_inverse=True)
        one, other = pairs >> 32, pairs & 0xFFFFFFFF
        sums = np.array([np.bincount(rows, x, len(pairs)) for x in sums])
        borders, saddles = sums[1:] / sums[0]
        lower = np.where(peaks[one] < peaks[other], one, other)
        walls = borders + 0.5 - saddles / peaks[lower].clip(1e-3)
        # Each joins only its faintest, or a fragment could bridge two objects.
        is_faintest = -walls == _highest(lower, -walls, len(table))[lower]
        is_faint = is_faintest & (walls < level)
        joined = _components(one[is_faint], other[is_faint], len(table))
        table, peaks = joined[table], _highest(joined, peaks, len(table))
        one, other = joined[one], joined[other]
        one, other, sums = (x[..., one != other] for x in (one, other, sums))
    return table


def _highest(groups: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    highest = np.full(count, -np.inf, values.dtype)
    np.maximum.at(highest, groups, values)
    return highest


def _contacts(
    labels: np.ndarray, maps: np.ndarray, axes: list[int]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each face between basins: its two sides; and 1, its border and depth."""
    flat, starts, ends = labels.ravel(), [], []
    for axis in axes:
        step = labels.strides[axis] // labels.itemsize
        meet = np.zeros(labels.shape, bool)
        own = np.moveaxis(labels, axis, 0)
        np.moveaxis(meet, axis, 0)[:-1] = (own[1:] != own[:-1]) & (own[1:] > 0)
        starts.append(np.flatnonzero(meet & (labels > 0)))
        ends.append(starts[-1] + step)
    here, there = np.concatenate(starts), np.concatenate(ends)
    means = [(m.take(here) + m.take(there)) / 2 for m in maps[BORDER:]]
    return flat[here], flat[there], np.array([np.ones(len(here)), *means])


def _linked(slices: np.ndarray) -> np.ndarray:
    """Return each section's object. Sections that overlap are of one."""
    sizes = np.bincount(slices.ravel())
    both = (slices[1:] > 0) & (slices[:-1] > 0)
    ends = slices[1:][both], slices[:-1][both]
    shared = sparse.csr_array((np.ones(len(ends[0])), ends), (len(sizes),) * 2).tocoo()
    one, other = shared.row, shared.col
    ratios = shared.data / (sizes[one] + sizes[other] - shared.data)
    return _components(one[ratios > _LINK], other[ratios > _LINK], len(sizes))


def _components(one: np.ndarray, other: np.ndarray, count: int) -> np.ndarray:
    links = sparse.coo_array((np.ones(len(one), bool), (one, other)), (count, count))
    return connected_components(links, directed=False)[1]
