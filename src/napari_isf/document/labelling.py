"""The user's work on one image: organs as voxels, their list, and marks."""

import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._utils.boxes import Box, whole
from .label_map import LabelMap, Patch, boxes_in
from .organs import MAX_ORGAN, UNLABELLED, Organ
from .prompts import Prompt, marks_of

BACKGROUND = 0


@dataclass(frozen=True, eq=False)
class Labelling:
    """The labels, organs and marks of one image.

    It is immutable. An edit gives a new one, or the same if it had no effect.
    """

    label_map: LabelMap
    organs: dict[int, Organ]
    prompts: tuple[Prompt, ...] = ()
    carried: tuple[Box, ...] = ()  # The time points that nobody has edited since Carry.

    @classmethod
    def of(
        cls,
        shape: tuple[int, ...],
        organs: Iterable[Organ] = (),
        blocks: Iterable[tuple[Box, np.ndarray]] = (),
    ) -> "Labelling":
        """Build it from blocks of labels. Values that have no organ get one."""
        label_map = LabelMap(shape).written(
            Patch(box, labels > 0, checked_values(labels)) for box, labels in blocks
        )
        return cls(label_map, {}).with_organs(organs).listing(label_map.counts)

    @classmethod
    def from_labels(cls, labels: Any, organs: Iterable[Organ] = ()) -> "Labelling":
        """Build it from an array, with free numbers for those above `MAX_ORGAN`."""
        known = {organ.value: organ for organ in organs}
        high, revisit = {value for value in known if value > MAX_ORGAN}, []

        def low_blocks() -> Iterator[tuple[Box, np.ndarray]]:
            for box in boxes_in(whole(labels.shape)):
                block = np.asarray(labels[box])
                if block.max() > MAX_ORGAN:
                    high.update(np.unique(block[block > MAX_ORGAN]).tolist())
                    block = np.where(block > MAX_ORGAN, 0, block)
                    revisit.append(box)
                if block.min() == UNLABELLED:
                    block = block.clip(BACKGROUND)
                yield box, block

        listed = [organ for organ in known.values() if organ.value <= MAX_ORGAN]
        low = cls.of(tuple(labels.shape), listed, low_blocks())
        numbers = np.array(sorted(high))
        free = np.setdiff1d(np.arange(1, MAX_ORGAN + 1), list(low.organs))
        if len(numbers) > len(free):
            raise ValueError(
                f"There are over {MAX_ORGAN} labels, the limit. Crop them, or merge "
                "some."
            )
        blocks = ((box, np.asarray(labels[box])) for box in revisit)
        label_map = low.label_map.written(
            Patch(box, block > MAX_ORGAN, free[np.searchsorted(numbers, block)])
            for box, block in blocks
        )
        return replace(low, label_map=label_map).with_organs(
            replace(
                known.get(number) or Organ.numbered(value, f"organ {number}"),
                value=value,
                atlas_number=number,
            )
            for value, number in zip(free.tolist(), numbers.tolist(), strict=False)
        )

    @property
    def counts(self) -> Counter[int]:
        return self.label_map.counts

    @property
    def is_empty(self) -> bool:
        return not self.prompts and not self.counts

    @property
    def marks(self) -> dict[tuple[int, ...], int]:
        return marks_of(self.prompts)

    @cached_property
    def protected(self) -> list[int]:
        """The locked organs, and the hidden ones: nobody would see those change."""
        return [o.value for o in self.organs.values() if o.locked or not o.visible]

    def require_editable(self, organ: int) -> None:
        if organ in self.protected:
            raise ValueError(
                f"{self.organs[organ].name} is locked or hidden. Change that, or "
                "choose another organ."
            )

    def is_unused(self, organ: int) -> bool:
        return not self.counts[organ] and all(p.organ != organ for p in self.prompts)

    def is_labelled_by_user(self, frame: Box) -> bool:
        if any(prompt.crop.box == frame for prompt in self.prompts):
            return True
        return frame not in self.carried and self.label_map.has_labels_in(frame)

    def free_value(self) -> int:
        for value in range(1, MAX_ORGAN + 1):
            if value not in self.organs:
                return value
        raise ValueError(f"There are {MAX_ORGAN} organs, the limit. Delete one first.")

    def next_value(self, after: int) -> int:
        """The next organ in the list that is still empty, or else a free number."""
        later = (v for v in self.organs if v > after and v not in self.protected)
        return next(filter(self.is_unused, later), 0) or self.free_value()

    def with_organs(self, organs: Iterable[Organ]) -> "Labelling":
        """Add some organs, each in place of any organ with its value."""
        new = {o.value: o for o in organs if self.organs.get(o.value) != o}
        if not new:
            return self
        return replace(self, organs=dict(sorted((self.organs | new).items())))

    def listing(self, values: Iterable[int]) -> "Labelling":
        """Add a numbered organ for each of some values that has none."""
        unlisted = (v for v in values if v != BACKGROUND and v not in self.organs)
        return self.with_organs(map(Organ.numbered, unlisted))

    def renumbered(self, values: Mapping[int, int]) -> "Labelling":
        """Map the values of the voxels and prompts, and drop the list of organs.

        Several may become one. A value that is left out stays.
        """
        if all(old == new for old, new in values.items()):
            return replace(self, organs={})
        table = np.arange(MAX_ORGAN + 1, dtype=LabelMap.dtype)
        table[list(values)] = list(values.values())
        blocks = self.label_map.blocks_in(whole(self.label_map.shape))
        label_map = LabelMap(self.label_map.shape).written(
            Patch(box, labels > 0, table[labels]) for box, labels in blocks
        )
        prompts = tuple(prompt.renumbered(table) for prompt in self.prompts)
        return Labelling(label_map, {}, prompts, self.carried)

    def unlocked_part(self, patch: Patch) -> Patch:
        """Remove from a patch what would take from a protected organ or give to one."""
        if not self.protected:
            return patch
        box, mask, values = patch
        is_open = np.ones(MAX_ORGAN + 1, bool)
        is_open[self.protected] = False
        before = self.label_map[box]
        allowed = (is_open[before] & is_open[values]) | (before == values)
        return Patch(box, mask & allowed, values)

    def painted(self, patches: Sequence[Patch]) -> "Labelling":
        """Write patches. They override the preview, even where no voxel changes."""
        label_map, prompts = self.label_map.written(patches), self.prompts
        for box, mask, _ in patches:
            prompts = tuple(prompt.without(box, mask) for prompt in prompts)
        if prompts == self.prompts:
            prompts = self.prompts
            if label_map is self.label_map:
                return self
        gained = (v for v, count in label_map.counts.items() if count > self.counts[v])
        carried = tuple(
            frame
            for frame in self.carried
            if not any((part := p.inside(frame)) and part.mask.any() for p in patches)
        )
        return Labelling(label_map, self.organs, prompts, carried).listing(gained)

    def nbytes_beside(self, other: "Labelling") -> int:
        """The memory that it takes to keep this labelling as well as the other."""
        prompts = set(self.prompts) - set(other.prompts)
        organs = 0 if self.organs is other.organs else sys.getsizeof(self.organs)
        voxels = self.label_map.nbytes_beside(other.label_map)
        return voxels + organs + sum(prompt.nbytes for prompt in prompts)


def checked_values(labels: np.ndarray) -> np.ndarray:
    if labels.min() < 0 or labels.max() > MAX_ORGAN:
        raise ValueError(
            f"Organs' numbers run from 1 to {MAX_ORGAN}. Renumber the labels."
        )
    return labels
