"""Marks and boxes that are not accepted yet, and what the labeller made of each."""

import operator
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._utils.boxes import Box, contains, corner, overlap, within
from ..interactive.draft import Edit
from ..interactive.model.input import Zoom
from ..interactive.pixels import bounds
from ..learning.classification import Cue
from ..learning.finder.search import Finder
from .crop import Crop
from .label_map import LabelMap
from .patches import Patch


class Answer(NamedTuple):
    """What the labeller made of a prompt, on the three axes of its `crop.grid`."""

    edits: tuple[Edit, ...] = ()
    zoom: Zoom | None = None
    is_trusted: bool = False  # Of a proposal: whether a mark mends only its own place.
    objects: LabelMap | None = None  # What Find all has found, on the whole image.
    finder: Finder | None = None  # What found them. It is not stored.


@dataclass(frozen=True, eq=False)
class Prompt:
    """A click, a stroke or a box; or with no voxels, a snap, a proposal or a search."""

    crop: Crop  # The time point that it lies in.
    organ: int
    voxels: np.ndarray  # Of the whole image; for a box, two opposite corners.
    is_box: bool = False
    answer: Answer | None = None
    layer: int = 0  # That of its organ, or the one where it marks the background.
    cue: Cue | None = None  # If it is for labelling the rest: what that goes by.

    @property
    def is_organ_mark(self) -> bool:
        return bool(self.organ and self.voxels.size and not self.is_box)

    @property
    def objects(self) -> LabelMap | None:
        return self.answer.objects if self.answer else None

    @property
    def nbytes(self) -> int:
        edits, zoom, _, objects, _ = self.answer or Answer()
        arrays = [self.voxels, *(edit.bits for edit in edits)]
        arrays += [zoom.supervoxels] if zoom else []
        found = objects.nbytes_beside(LabelMap(objects.shape)) if objects else 0
        return sum(a.nbytes for a in arrays) + found

    def renumbered(self, table: np.ndarray) -> "Prompt":
        """Return the prompt with each organ's value looked up in `table`."""
        answer = self.answer
        if answer is not None:
            edits = (e._replace(organ=int(table[e.organ])) for e in answer.edits)
            answer = answer._replace(edits=tuple(edits))
        layer = -int(table[-self.layer]) if self.layer < 0 else self.layer
        return replace(self, organ=int(table[self.organ]), answer=answer, layer=layer)

    def without(self, box: Box, mask: np.ndarray) -> "Prompt":
        """Remove the prompt's marks and preview from some voxels of the image."""
        if self.answer is None or (shared := overlap(box, self.crop.box)) is None:
            return self
        part, mask = self.crop.to_grid(shared), mask[within(shared, box)]
        edits = tuple(edit.without(part, mask) for edit in self.answer.edits)
        lost = contains(shared, self.voxels) & (not self.is_box)
        lost[lost] = mask[tuple((self.voxels[lost] - corner(shared)).T)]
        objects = self.objects and self.objects.written([Patch(shared, mask, 0)])
        is_same = all(map(operator.is_, edits, self.answer.edits))
        if is_same and objects is self.objects and not lost.any():
            return self
        answer = self.answer._replace(edits=edits, objects=objects)
        voxels = self.voxels[~lost] if lost.any() else self.voxels
        return replace(self, voxels=voxels, answer=answer)


class Preview(NamedTuple):
    """What accepting the prompts of one layer would write."""

    box: Box
    values: np.ndarray  # 0 where nothing changes.
    gains: Counter[int]  # In voxels, for each organ; a loss is negative.
    erased: np.ndarray | None  # The voxels that it gives to the background, if any.
    rims: np.ndarray | None = None  # Of found objects, which show where two touch.

    def changed(self, box: Box | None = None) -> np.ndarray:
        """Return a mask of the voxels that change, in its box or in a part of it."""
        inner = within(box or self.box, self.box)
        changed = self.values[inner] > 0
        return changed if self.erased is None else changed | self.erased[inner]


def marks_of(prompts: Iterable[Prompt]) -> dict[tuple[int, ...], int]:
    """Each marked voxel's newest class."""
    marks: dict[tuple[int, ...], int] = {}
    for prompt in prompts:
        if not prompt.is_box:
            marks |= dict.fromkeys(map(tuple, prompt.voxels.tolist()), prompt.organ)
        elif marks and prompt.voxels.size and not prompt.organ:
            cleared = contains(bounds(prompt.voxels), np.array(list(marks)))
            marks = {
                at: marks[at] for at, c in zip(marks, cleared, strict=True) if not c
            }
    return marks
