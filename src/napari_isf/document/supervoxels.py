"""The supervoxels that are shown, and which voxels a click on them takes."""

import threading
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from skimage.measure import label as connected_pieces

from .._utils.boxes import Box, box_at, corner, within
from .._utils.threads import Workers
from ..isf.graph.adjacency import Graph, build_graph
from ..isf.graph.merge_tree import MergeTree, relabel
from ..isf.image.features import Features
from ..isf.settings import Settings
from ..isf.split import split_region
from ..learning.description import Description
from .crop import Crop

Voxel = tuple[int, ...]
_FIRST_REACH = 16


class Region(NamedTuple):
    """Some voxels, as a box and a mask of it."""

    box: Box
    mask: np.ndarray

    def in_plane(self, axis: int, index: int) -> "Region":
        start = index - self.box[axis].start
        box = (*self.box[:axis], slice(index, index + 1), *self.box[axis + 1 :])
        return Region(box, self.mask.take([start], axis))


class RegionIndex:
    """The supervoxels' graph and hierarchy. It is made off the GUI thread."""

    def __init__(self, features: Features, labels: np.ndarray) -> None:
        self._lattice, self._labels = features.lattice, labels
        self.graph: Graph = build_graph(features, labels, Workers())
        self.tree = MergeTree(self.graph)
        # The GUI thread calls this, and must not be the one to compile it.
        relabel(labels.ravel()[:1], np.zeros(self.graph.sizes.size, labels.dtype))

    def region_of(self, members: np.ndarray) -> Region:
        boxes = self.graph.boxes[members]
        ends = np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0) - 1])
        first, last = self._lattice.to_image(ends)
        box = box_at(first, last - first + 1)
        table = members.astype(self._labels.dtype)
        return Region(box, relabel(self._labels[box], table) > 0)


class _IndexCache:
    """The index of some labels, shared by all their cuts so that it is built once."""

    def __init__(self) -> None:
        self.index: RegionIndex | None = None
        self.lock = threading.Lock()
        self.description: Description | None = None
        self.describing = threading.Lock()


@dataclass(frozen=True, eq=False)
class SupervoxelPart:
    """What `Supervoxels.restored` needs to undo a change inside a box."""

    box: Box
    fine: np.ndarray
    table: np.ndarray | None  # The shown region of each fine label, if they differ.
    count: int
    seeds: np.ndarray | None

    @property
    def nbytes(self) -> int:
        return sum(x.nbytes for x in (self.fine, self.table) if x is not None)


@dataclass(frozen=True, eq=False)
class Supervoxels:
    """The result of a run, and the cut of it that is shown."""

    fine: np.ndarray  # As the run, and any splits, left them.
    count: int  # Of the regions shown.
    crop: Crop
    settings: Settings
    features: Features | None  # None while saved work lacks its image.
    seeds: np.ndarray | None = None
    is_preview: bool = False
    table: np.ndarray | None = None  # Of a coarser cut: each fine label's region.
    maker: str | None = None  # The layer or the method that they are from, if not ISF.
    origin: object = field(default_factory=object)  # Cuts and splits keep it.
    _cache: _IndexCache = field(default_factory=_IndexCache)

    @cached_property
    def shown(self) -> np.ndarray:
        """The labels of the shown cut, made late, as a slider needs only slices."""
        return self.fine if self.table is None else relabel(self.fine, self.table)

    @property
    def name(self) -> str:
        if self.maker:
            return f"{self.maker} ({self.count})"
        return self.settings.in_brief(self.count)

    @property
    def description(self) -> str:
        """All that is known of how they were made."""
        maker = self.maker or f"ISF with {self.settings.in_full()}"
        return f"{self.count} supervoxels, from {maker}"

    def shown_at(self, key: Any) -> np.ndarray:
        """Return `shown[key]` without making all of `shown`."""
        return self.fine[key] if self.table is None else self.table[self.fine[key]]

    @property
    def index(self) -> RegionIndex | None:
        """The graph and the hierarchy, or None until `indexed` has built them."""
        return self._cache.index

    def indexed(self) -> RegionIndex:
        if self.features is None:
            raise ValueError("This needs the image. Use Locate image, under Export.")
        with self._cache.lock:
            self._cache.index = self.index or RegionIndex(self.features, self.fine)
            return self._cache.index

    @property
    def is_described(self) -> bool:
        return self._cache.description is not None

    def described(self) -> Description:
        """Return what the classifier needs, which is slow the first time."""
        assert self.features is not None
        with (cache := self._cache).describing:
            tree = self.index.tree if self.index else None
            cache.description = cache.description or Description(
                self.features, Workers(behind_window=True), self.fine, tree=tree
            )
            return cache.description

    def cropped(self, box: Box) -> "Supervoxels":
        """Return those in a box of the image, which keep their numbers."""
        assert self.features is not None
        local = self.crop.local(within(box, self.crop.box))
        return replace(
            self,
            fine=self.fine[local].copy(),
            crop=Crop(box, self.crop.space),
            features=self.features.crop(local),
            _cache=_IndexCache(),
        )

    def cut(self, count: int) -> "Supervoxels":
        tree = self.indexed().tree
        count = tree.nearest(count)
        if count == tree.most:
            return replace(self, table=None, count=count)
        table = tree.table(count).astype(self.fine.dtype)
        return replace(self, table=table, count=count)

    def scaled_region_at(self, voxel: Voxel, doublings: int) -> Region | None:
        """The voxel's region in a cut whose regions are that much larger."""
        if not (doublings and self.fine[voxel]):
            return region_at(self.shown, voxel)
        return self.indexed().region_of(self._members(voxel, doublings))

    def placed(
        self, region: Region | None, voxel: Voxel, plane: tuple[int, ...] | None
    ) -> Region | None:
        """Put a region on the whole image, and cut it to the voxel's plane if given."""
        if region is None:
            return None
        for local, axis in enumerate(self.crop.space):
            if plane is not None and axis not in plane:
                region = region.in_plane(local, voxel[local])
        return Region(*self.crop.place(*region))

    def next_size(self, voxel: Voxel, doublings: int, direction: int) -> int:
        """The nearest doubling in one direction that changes the voxel's region."""
        size = self._members(voxel, doublings).sum()
        for trial in doublings + direction * np.arange(
            1, self.indexed().tree.most.bit_length() + 1
        ):
            members = self._members(voxel, int(trial))
            if members.sum() != size:
                return (
                    0 if members.sum() == self._members(voxel, 0).sum() else int(trial)
                )
        return doublings

    def _members(self, voxel: Voxel, doublings: int) -> np.ndarray:
        tree = self.indexed().tree
        table = tree.table(tree.nearest(round(self.count / 2.0**doublings)))
        return table == table[self.fine[voxel]]

    def split(self, *voxels: Voxel) -> tuple["Supervoxels", Box]:
        """Cut the region at one voxel into a few, or cut it between two voxels.

        Nothing changes outside the box that it returns.
        """
        region = region_at(self.shown, voxels[0])
        if self.features is None:
            raise ValueError(
                "Splitting needs the image. Use Locate image, under Export."
            )
        if region is None or np.count_nonzero(region.mask) < 2:
            raise ValueError(
                "There is nothing to split here. Click inside a supervoxel."
            )
        if len({self.shown[voxel] for voxel in voxels}) > 1 or len(set(voxels)) < len(
            voxels
        ):
            raise ValueError("Click two different points inside one supervoxel.")
        points = np.subtract(voxels, corner(region.box)) if len(voxels) > 1 else None
        diagonals = self.settings.choice("adjacency").diagonals(
            self.features.lattice.ndim
        )
        pieces = split_region(self.features, *region, diagonals, points)
        fine, table = _subdivided(self.fine, region.box, pieces, diagonals), None
        if self.table is not None:
            shown = _subdivided(self.shown, region.box, pieces, diagonals)
            table = np.resize(self.table, int(fine.max()) + 1).astype(shown.dtype)
            table[fine[region.box]] = shown[region.box]
        count = self.count + int(pieces.max()) - 1
        return self._relabelled(fine, table, count, None), region.box

    def part(self, box: Box) -> SupervoxelPart:
        fine = self.fine[box].copy()
        return SupervoxelPart(box, fine, self.table, self.count, self.seeds)

    def restored(self, part: SupervoxelPart) -> "Supervoxels":
        fine = self.fine.copy()
        fine[part.box] = part.fine
        return self._relabelled(fine, part.table, part.count, part.seeds)

    def _relabelled(
        self, fine: np.ndarray, table: Any, count: int, seeds: np.ndarray | None
    ) -> "Supervoxels":
        return replace(
            self, fine=fine, table=table, count=count, seeds=seeds, _cache=_IndexCache()
        )


def region_at(labels: np.ndarray, voxel: Voxel) -> Region | None:
    """Return the connected region at a voxel, searching in ever larger boxes."""
    value, shape = labels[voxel], np.array(labels.shape)
    if not value:
        return None
    low = np.maximum(np.subtract(voxel, _FIRST_REACH), 0)
    high = np.minimum(np.add(voxel, _FIRST_REACH), shape)
    while True:
        mask = labels[box_at(low, high - low)] == value
        first, last = _extent(mask)
        before = (first == 0) & (low > 0)
        after = (last == high - low) & (high < shape)
        if not (before.any() or after.any()):
            return Region(
                box_at(low + first, last - first), mask[box_at(first, last - first)]
            )
        low, high = (
            np.maximum(low - before * (high - low), 0),
            np.minimum(high + after * (high - low), shape),
        )


def _extent(mask: np.ndarray) -> np.ndarray:
    """Return a mask's bounds by projections, far quicker than `find_objects`."""
    ends = []
    for _ in range(mask.ndim):
        ends.append(np.flatnonzero(mask.reshape(len(mask), -1).any(axis=1))[[0, -1]])
        mask = np.asarray(mask.any(axis=0))
    return np.add(ends, (0, 1)).T


def _subdivided(
    labels: np.ndarray, box: Box, pieces: np.ndarray, diagonals: bool
) -> np.ndarray:
    """Give each connected part of a label and a piece a number, with no gaps."""
    old, inside = labels[box], pieces > 0
    parts: Any = connected_pieces(
        inside * (old.astype(int) * (pieces.max() + 1) + pieces),
        connectivity=None if diagonals else 1,
    )
    parents = np.zeros(parts.max() + 1, int)
    parents[parts[inside]] = old[inside]
    heirs = np.unique(parents, return_index=True)[1]
    others = np.setdiff1d(np.arange(parents.size), heirs)
    parents[others] = int(labels.max()) + 1 + np.arange(others.size)
    result = labels.astype(
        np.promote_types(labels.dtype, np.min_scalar_type(parents.max()))
    )
    result[box][inside] = parents[parts[inside]]
    return result
