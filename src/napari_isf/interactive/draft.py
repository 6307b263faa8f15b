"""What the actions so far have made: marks, boxes, and edits to the first labels."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np

from .._utils.boxes import Box, contains, corner, overlap, shape_of, within
from .pixels import bounds, occupied
from .prompt import ModelPrompt, ruled_by
from .view import picked, samples_within

BACKGROUND = 0
_NO_VOXELS = np.zeros((0, 3), int)


class Base(Protocol):
    """The labels to start from, on the grid's three axes."""

    @property
    def dtype(self) -> np.dtype: ...

    def read(self, box: Box) -> np.ndarray: ...

    def pick(self, voxels: list[np.ndarray]) -> np.ndarray: ...


class ArrayBase:
    """A base that is in memory."""

    def __init__(self, labels: np.ndarray) -> None:
        self._labels, self.dtype = labels, labels.dtype

    def read(self, box: Box) -> np.ndarray:
        return self._labels[box]

    def pick(self, voxels: list[np.ndarray]) -> np.ndarray:
        return picked(self._labels, voxels)


class Edit(NamedTuple):
    """Voxels that were given to one organ, at one bit each."""

    box: Box
    bits: np.ndarray
    organ: int

    @classmethod
    def of(cls, box: Box, mask: np.ndarray, organ: int) -> "Edit | None":
        if (used := occupied(mask)) is None:
            return None
        pairs = zip(used, corner(box), strict=True)
        tight = tuple(slice(span.start + at, span.stop + at) for span, at in pairs)
        return cls(tight, np.packbits(mask[used], axis=2), organ)

    @property
    def size(self) -> int:
        return int(np.bitwise_count(self.bits).sum())

    def mask_in(self, box: Box) -> np.ndarray:
        z, y, x = within(box, self.box)
        return np.unpackbits(self.bits[z, y], axis=2)[..., x].view(bool)

    def without(self, box: Box, mask: np.ndarray) -> "Edit":
        if (shared := overlap(box, self.box)) is None:
            return self
        (z, y, x), bits = within(shared, self.box), self.bits.copy()
        rows = np.unpackbits(bits[z, y], axis=2).view(bool)
        lost = rows[..., x] & mask.reshape(shape_of(box))[within(shared, box)]
        if not lost.any():
            return self
        rows[..., x] ^= lost
        bits[z, y] = np.packbits(rows, axis=2)
        return self._replace(bits=bits)


class DrawnBox(NamedTuple):
    """A box that the user drew."""

    box: Box
    organ: int


@dataclass(frozen=True, eq=False)
class Draft:
    """The first labels, with the marks, boxes and edits since. It is immutable.

    Undo goes back to an earlier draft.

    Its memory follows what was edited, and not the image.
    """

    base: Base | None = None
    edits: tuple[Edit, ...] = ()
    voxels: np.ndarray = field(default_factory=_NO_VOXELS.copy)
    organs: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # By voxel.
    drawn_boxes: tuple[DrawnBox, ...] = ()
    trusted: tuple[Edit, ...] = ()  # Edits from examples that matched well.

    @property
    def dtype(self) -> np.dtype:
        return np.promote_types(np.uint16, getattr(self.base, "dtype", np.uint16))

    def read(self, box: Box) -> np.ndarray:
        labels = np.zeros(shape_of(box), self.dtype)
        if self.base is not None:
            labels[...] = self.base.read(box)
        for edit in self.edits:
            if shared := overlap(edit.box, box):
                part = labels[within(shared, box)]
                np.copyto(part, edit.organ, where=edit.mask_in(shared))
        return labels

    def pick(self, voxels: list[np.ndarray]) -> np.ndarray:
        """The labels where some planes, rows and columns meet; each list ascends."""
        labels = np.zeros([len(axis) for axis in voxels], self.dtype)
        if self.base is not None:
            labels[...] = self.base.pick(voxels)
        for edit in self.edits:
            if found := samples_within(voxels, edit.box):
                part, (z, y, x) = found
                mask = np.unpackbits(edit.bits[z[:, None], y], axis=2).take(x, axis=2)
                np.copyto(labels[part], edit.organ, where=mask.view(bool))
        return labels

    def given(self, box: Box, organ: int) -> np.ndarray:
        """Return the organ's mask from the first labels and the trusted edits."""
        return Draft(self.base, self.trusted).read(box) == organ

    def at(self, voxels: np.ndarray) -> np.ndarray:
        box = bounds(voxels)
        return self.read(box)[tuple((voxels - corner(box)).T)]

    def prompt(
        self, organ: int, newest: np.ndarray = _NO_VOXELS, adds: bool = True
    ) -> ModelPrompt:
        """Build an organ's prompt for its newest mark, or else its newest box."""
        inside, outside = (self.voxels[(self.organs == organ) == own] for own in (1, 0))
        box = next(
            (f.box for f in reversed(self.drawn_boxes) if f.organ == organ), None
        )
        if (
            box
            and newest.size
            and (contains(ruled_by(box), inside) & ~contains(box, inside)).any()
        ):
            box = None  # The user has since marked the organ beside it.
        inside = np.vstack([inside, newest]) if adds else inside
        outside = outside if adds else np.vstack([outside, newest])
        gains = [edit for edit in self.edits if edit.organ == organ]
        recent = max((edit.size for edit in gains[1:][-2:]), default=0)
        return ModelPrompt(inside, outside, newest, adds, box, recent_gain=recent)

    def edited(self, box: Box, mask: np.ndarray, organ: int) -> "Draft":
        edit = Edit.of(box, mask, organ)
        return self if edit is None else replace(self, edits=(*self.edits, edit))

    def marked(self, voxels: np.ndarray, organ: int) -> "Draft":
        """Add marks, in place of older marks and background boxes that disagree."""
        both = np.vstack([voxels, self.voxels])
        organs = np.concatenate([np.full(len(voxels), organ), self.organs])
        kept = np.sort(np.unique(both, axis=0, return_index=True)[1])
        drawn_boxes = tuple(
            drawn
            for drawn in self.drawn_boxes
            if drawn.organ or not organ or not contains(drawn.box, voxels).any()
        )
        return replace(
            self, voxels=both[kept], organs=organs[kept], drawn_boxes=drawn_boxes
        )

    def with_box(self, box: Box, organ: int) -> "Draft":
        """Add a drawn box, which replaces the marks and boxes that it contradicts."""
        kept = ~contains(box, self.voxels) | (organ != BACKGROUND)
        drawn_boxes = [
            f
            for f in self.drawn_boxes
            if f.organ or not organ or not overlap(f.box, box)
        ]
        return replace(
            self,
            voxels=self.voxels[kept],
            organs=self.organs[kept],
            drawn_boxes=(*drawn_boxes, DrawnBox(box, organ)),
        )
