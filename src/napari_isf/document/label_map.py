"""The organs' label map, as compressed blocks that are copied on write."""

import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import product
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
from scipy import ndimage

from .._utils.boxes import (
    Box,
    around,
    box_at,
    corner,
    moved,
    overlap,
    shape_of,
    size_of,
    whole,
    within,
)

_Key = tuple[int, ...]  # A block's place among the blocks.
_BLOCK_VOXELS = 1 << 18
_OPEN_BLOCKS = 64  # The most that a write, or the cache, keeps uncompressed.
_COPIED_SIDE = 128


class Patch(NamedTuple):
    """Values to write under a mask."""

    box: Box
    mask: np.ndarray
    values: Any  # One number, or an array of the box's shape.

    @property
    def extent(self) -> Box:
        """The smallest box that holds its mask, which must not be empty."""
        (inner,) = ndimage.find_objects(self.mask.view(np.uint8))
        return moved(inner, corner(self.box))

    def inside(self, limits: Box) -> "Patch | None":
        if (box := overlap(self.box, limits)) is None:
            return None
        inner, values = within(box, self.box), self.values
        return Patch(
            box, self.mask[inner], values[inner] if np.ndim(values) else values
        )


@dataclass(frozen=True, eq=False)
class LabelMap:
    """An immutable array of labels, which any thread may read by boxes.

    A write gives a new label map, which shares every block that it did not change.
    """

    shape: tuple[int, ...]
    counts: Counter[int] = field(default_factory=Counter)  # Of each value above 0.
    _blocks: dict[_Key, bytes] = field(default_factory=dict)  # None holds only zeros.
    dtype = np.dtype(np.uint16)

    def __getitem__(self, box: Box) -> np.ndarray:
        labels = np.zeros(shape_of(box), self.dtype)
        for part, values in self.blocks_in(box):
            labels[within(part, box)] = values
        return labels

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[whole(self.shape)], dtype)

    def at(self, voxels: np.ndarray) -> np.ndarray:
        labels, keys = np.zeros(len(voxels), self.dtype), voxels // self._sides
        for key in set(map(tuple, keys.tolist())) & self._blocks.keys():
            inside = (keys == key).all(axis=1)
            labels[inside] = self._block(key)[tuple((voxels[inside] % self._sides).T)]
        return labels

    def blocks_in(self, box: Box) -> Iterator[tuple[Box, np.ndarray]]:
        """Yield a box's stored parts, which are read-only. The rest is 0."""
        spans = _spans(box, self._sides)
        if np.prod([len(span) for span in spans]) < len(self._blocks):
            keys: Iterable[_Key] = filter(self._blocks.__contains__, product(*spans))
        else:
            keys = sorted(self._blocks)
        for key in keys:
            if part := overlap(block := self._box(key), box):
                yield part, self._block(key)[within(part, block)]

    def has_labels_in(self, box: Box) -> bool:
        return any(values.any() for _, values in self.blocks_in(box))

    def written_boxes(self) -> list[Box]:
        """Return the boxes of the stored blocks. Every voxel outside them is 0."""
        return [self._box(key) for key in sorted(self._blocks)]

    def block_boxes(self, box: Box) -> Iterator[Box]:
        """A box in the pieces that are quickest to read."""
        return _pieces(box, self._sides)

    def box_of(self, organ: int, limits: Box) -> Box | None:
        """The smallest box that holds an organ's voxels within some limits."""
        parts = (Patch(box, v == organ, organ) for box, v in self.blocks_in(limits))
        found = [part.extent for part in parts if part.mask.any()]
        return around(found) if found else None

    def boxes_unlike(self, other: "LabelMap") -> list[Box]:
        """Return the boxes of the blocks that two label maps do not share."""
        return [self._box(key) for key in self._keys_unlike(other)]

    def nbytes_beside(self, other: "LabelMap") -> int:
        """Return the memory needed to keep this label map beside the other."""
        if other is self:
            return 0
        own = sum(len(self._blocks.get(key, b"")) for key in self._keys_unlike(other))
        return own + sys.getsizeof(self._blocks) + sys.getsizeof(self.counts)

    def written(self, patches: Iterable[Patch]) -> "LabelMap":
        """Return the label map after some patches; this one if nothing changes."""
        label_map, opened = self, dict[_Key, np.ndarray]()
        counts = self.counts.copy()
        for box, mask, values in patches:
            for key in product(*_spans(box, self._sides)):
                part = overlap(block := self._box(key), box) or ()
                if not (where := mask[within(part, box)]).any():
                    continue
                labels = opened[key] if key in opened else label_map._block(key).copy()
                old = labels[within(part, block)]
                new = values[within(part, box)] if np.ndim(values) else values
                if (where := where & (old != new)).any():
                    counts.subtract(counted(old[where]))
                    np.copyto(old, new, "unsafe", where)
                    counts.update(counted(old[where]))
                    opened[key] = labels
                if len(opened) == _OPEN_BLOCKS:
                    label_map, opened = label_map._with(opened, counts), {}
        return label_map._with(opened, counts) if opened else label_map

    def _with(self, opened: dict[_Key, np.ndarray], counts: Counter[int]) -> "LabelMap":
        blocks = self._blocks.copy()
        for key, labels in opened.items():
            if labels.max():
                blocks[key] = bytes(imagecodecs.zstd_encode(labels.tobytes(), level=1))
            else:
                blocks.pop(key, None)
        present = Counter({value: n for value, n in counts.items() if value and n})
        return LabelMap(self.shape, present, blocks)

    @cached_property
    def _sides(self) -> tuple[int, ...]:
        """The sides of a block: a cube on the last long axes, in one time point."""
        axes = [axis for axis, n in enumerate(self.shape) if n > 1][-3:]
        side = round(_BLOCK_VOXELS ** (1 / max(len(axes), 1)))
        return tuple(side if axis in axes else 1 for axis in range(len(self.shape)))

    def _box(self, key: _Key) -> Box:
        return tuple(
            slice(i * side, min((i + 1) * side, n))
            for i, side, n in zip(key, self._sides, self.shape, strict=True)
        )

    def _block(self, key: _Key) -> np.ndarray:
        shape = shape_of(self._box(key))
        if key not in self._blocks:
            return np.zeros(shape, self.dtype)
        return _decoded(self._blocks[key]).reshape(shape)

    def _keys_unlike(self, other: "LabelMap") -> set[_Key]:
        return {key for key, _ in self._blocks.items() ^ other._blocks.items()}


@lru_cache(_OPEN_BLOCKS)
def _decoded(block: bytes) -> np.ndarray:
    """Decompress a block, with a cache, as one action reads it many times."""
    return np.frombuffer(imagecodecs.zstd_decode(block), LabelMap.dtype)


def joined(patches: Iterable[Patch]) -> list[Patch]:
    """Join small neighbouring patches, since a stroke has hundreds."""
    groups: list[tuple[Box, list[Patch]]] = []
    for patch in patches:
        both = around([groups[-1][0], patch.box]) if groups else None
        if both and size_of(both) <= _BLOCK_VOXELS:
            groups[-1] = both, [*groups[-1][1], patch]
        else:
            groups.append((patch.box, [patch]))
    return [_union(box, group) if group[1:] else group[0] for box, group in groups]


def _union(box: Box, patches: list[Patch]) -> Patch:
    mask = np.zeros(shape_of(box), bool)
    values = np.zeros(shape_of(box), LabelMap.dtype)
    for patch in patches:
        inner = within(patch.box, box)
        mask[inner] |= patch.mask
        np.copyto(values[inner], patch.values, "unsafe", patch.mask)
    return Patch(box, mask, values)


def counted(values: np.ndarray) -> Counter[int]:
    if values.size and values.min() == values.max():  # As usual, and far quicker.
        return Counter({int(values[0]): values.size})
    counts = np.bincount(values)
    return Counter({v: int(counts[v]) for v in np.flatnonzero(counts).tolist()})


def boxes_in(box: Box) -> Iterator[Box]:
    """A box in pieces small enough to copy."""
    return _pieces(box, (_COPIED_SIDE,) * len(box))


def _spans(box: Box, sides: tuple[int, ...]) -> list[range]:
    pairs = zip(box, sides, strict=True)
    return [range(s.start // side, (s.stop - 1) // side + 1) for s, side in pairs]


def _pieces(box: Box, sides: tuple[int, ...]) -> Iterator[Box]:
    for key in product(*_spans(box, sides)):
        yield overlap(box_at(np.multiply(key, sides), sides), box) or ()
