"""One layer's label map, as compressed blocks that are copied on write."""

import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import product
from typing import Any

import imagecodecs
import numpy as np

from .._utils.boxes import (
    Box,
    around,
    box_at,
    overlap,
    shape_of,
    whole,
    within,
)
from .organs import UNLABELLED
from .patches import Patch

ORGAN_TYPE, OBJECT_TYPE = np.dtype(np.uint16), np.dtype(np.uint32)
_Key = tuple[int, ...]  # A block's place among the blocks.
_BLOCK_VOXELS = 1 << 18
_OPEN_BLOCKS = 64  # The most that a write, or the cache, keeps uncompressed.
_COPIED_SIDE = 128


class _Block(bytes):
    """A compressed block, with its values above 0 and the count of each."""

    values: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, labels: np.ndarray) -> "_Block":
        block = cls(imagecodecs.zstd_encode(labels.tobytes(), level=1))
        values, lengths = runs_of(labels)
        block.values, block.counts = totals(values[values > 0], lengths[values > 0])
        return block


@dataclass(frozen=True, eq=False)
class LabelMap:
    """An immutable array of labels, which any thread may read by boxes.

    A write gives a new label map, which shares every block that it did not change.
    """

    shape: tuple[int, ...]
    dtype: np.dtype = ORGAN_TYPE
    _blocks: dict[_Key, _Block] = field(default_factory=dict)  # None holds only zeros.

    @classmethod
    def of(cls, labels: Any) -> "LabelMap":
        """Compress an array, which may be lazy. -1 is unlabelled, and becomes 0."""

        def patches() -> Iterator[Patch]:
            for box in boxes_in(whole(labels.shape)):
                if (block := np.asarray(labels[box])).min() < UNLABELLED:
                    raise ValueError("Labels' numbers run from 1 up. Renumber them.")
                yield Patch(box, block > 0, block)

        dtype = np.dtype(f"u{max(2, np.dtype(labels.dtype).itemsize)}")
        return cls(tuple(labels.shape), dtype).written(patches())

    @property
    def is_empty(self) -> bool:
        return not self._blocks

    @cached_property
    def counts(self) -> Counter[int]:
        """The voxels of each value above 0. It is too slow for a layer of objects."""
        if not (blocks := self._blocks.values()):
            return Counter()
        values, counts = totals(
            np.concatenate([block.values for block in blocks]),
            np.concatenate([block.counts for block in blocks]),
        )
        return Counter(dict(zip(values.tolist(), counts.tolist(), strict=True)))

    @cached_property
    def value_count(self) -> int:
        return len(self.values_in([whole(self.shape)]))

    @cached_property
    def free_number(self) -> int:
        """One more than the highest value."""
        return max((int(b.values[-1]) for b in self._blocks.values()), default=0) + 1

    def values_in(self, boxes: Iterable[Box]) -> np.ndarray:
        """Return the values above 0 of the blocks that some boxes reach, ascending."""
        found = [
            self._blocks[key].values for box in boxes for key in self._keys_in(box)
        ]
        values = np.concatenate([np.zeros(0, self.dtype), *found])
        return np.unique_counts(values).values  # It sorts, which is quicker here.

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

    def blocks_in(
        self, box: Box, values: Any = None
    ) -> Iterator[tuple[Box, np.ndarray]]:
        """Yield a box's stored parts, which are read-only. The rest is 0.

        With ascending `values`, it reads only the blocks that hold one of those.
        """
        for key in self._keys_in(box):
            if values is None or _holds_any(self._blocks[key].values, values):
                part = overlap(block := self._box(key), box) or ()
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
        blocks = filter(None, map(self._blocks.get, self._keys_unlike(other)))
        own = sum(len(b) + b.values.nbytes + b.counts.nbytes for b in blocks)
        counts = vars(self).get("counts")  # If they have been cached.
        return own + sys.getsizeof(self._blocks) + sys.getsizeof(counts)

    def written(self, patches: Iterable[Patch]) -> "LabelMap":
        """Return the label map after some patches; this one if nothing changes."""
        label_map, opened = self, dict[_Key, np.ndarray]()
        for box, mask, values in patches:
            for key in product(*_spans(box, self._sides)):
                part = overlap(block := self._box(key), box) or ()
                if not (where := mask[within(part, box)]).any():
                    continue
                labels = opened[key] if key in opened else label_map._block(key).copy()
                old = labels[within(part, block)]
                new = values[within(part, box)] if np.ndim(values) else values
                if (where := where & (old != new)).any():
                    np.copyto(old, new, "unsafe", where)
                    opened[key] = labels
                if len(opened) == _OPEN_BLOCKS:
                    label_map, opened = label_map._with(opened), {}
        return label_map._with(opened) if opened else label_map

    def renumbered(
        self, numbers: Mapping[int, int], dtype: np.dtype = ORGAN_TYPE
    ) -> "LabelMap":
        """Give each value its new number. One that has none becomes 0."""
        blocks = {}
        for key, block in self._blocks.items():
            new = np.array(
                [0, *(numbers.get(v, 0) for v in block.values.tolist())], dtype
            )
            if dtype == self.dtype and np.array_equal(new[1:], block.values):
                blocks[key] = block
            elif new.any():
                values, lengths = runs_of(self._block(key))
                places = np.searchsorted(block.values, values, "right")
                blocks[key] = _Block.of(np.repeat(new[places], lengths))
        is_same = dtype == self.dtype and blocks == self._blocks
        return self if is_same else LabelMap(self.shape, dtype, blocks)

    def only(self, values: Iterable[int]) -> "LabelMap":
        return self.renumbered({value: value for value in values}, self.dtype)

    def as_one(self, value: int) -> "LabelMap":
        """Return a read-only view in which all labelled voxels have one value."""
        return _AsOne(self.shape, ORGAN_TYPE, self._blocks, self, value)

    def patches(self) -> Iterator[Patch]:
        """Yield the patches that write these labels over others."""
        return (Patch(box, v > 0, v) for box, v in self.blocks_in(whole(self.shape)))

    def _with(self, opened: dict[_Key, np.ndarray]) -> "LabelMap":
        blocks = self._blocks.copy()
        for key, labels in opened.items():
            if labels.max():
                blocks[key] = _Block.of(labels)
            else:
                blocks.pop(key, None)
        return LabelMap(self.shape, self.dtype, blocks)

    def _keys_in(self, box: Box) -> Iterable[_Key]:
        spans = _spans(box, self._sides)
        if box == whole(self.shape):
            return sorted(self._blocks)
        if np.prod([len(span) for span in spans]) < len(self._blocks):
            return filter(self._blocks.__contains__, product(*spans))
        return (
            k for k in sorted(self._blocks) if all(map(range.__contains__, spans, k))
        )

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
        return _decoded(self._blocks[key], self.dtype).reshape(shape)

    def _keys_unlike(self, other: "LabelMap") -> set[_Key]:
        return {key for key, _ in self._blocks.items() ^ other._blocks.items()}


@dataclass(frozen=True, eq=False)
class _AsOne(LabelMap):
    """The objects of a layer, seen as one organ."""

    _objects: LabelMap = LabelMap(())
    _value: int = 0

    @cached_property
    def counts(self) -> Counter[int]:
        total = sum(int(block.counts.sum()) for block in self._blocks.values())
        return +Counter({self._value: total})

    def _block(self, key: _Key) -> np.ndarray:
        return (self._objects._block(key) > 0) * np.uint16(self._value)


def runs_of(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the value and the length of each run of equal voxels."""
    flat = labels.ravel()
    ends = np.append(np.flatnonzero(flat[1:] != flat[:-1]), flat.size - 1)
    return flat[ends], np.diff(ends, prepend=-1)


def totals(values: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct values, and the sum of each one's counts."""
    distinct, places = np.unique(values, return_inverse=True)
    return distinct, np.bincount(places, counts, len(distinct)).astype(int)


def _holds_any(own: np.ndarray, values: Any) -> bool:
    """Whether two ascending arrays share a value."""
    few, many = (own, values) if len(own) < len(values) else (values, own)
    return bool((np.take(many, np.searchsorted(many, few), mode="clip") == few).any())


@lru_cache(_OPEN_BLOCKS)
def _decoded(block: bytes, dtype: np.dtype) -> np.ndarray:
    """Decompress a block, with a cache, as one action reads it many times."""
    return np.frombuffer(imagecodecs.zstd_decode(block), dtype)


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
