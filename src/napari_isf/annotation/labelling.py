"""The user's work on one image: organs as voxels, their list, and marks."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from psygnal import Signal

from ..support.boxes import Box, shape_of, whole
from .canvas import Canvas, boxes_in
from .history import Change, History
from .organs import MAX_ORGAN, Organ
from .prompts import Preview, Prompt, marks_of

BACKGROUND = 0


class Labelling:
    """Every edit goes through here, so that locks, volumes and undo always hold."""

    voxels_changed = Signal()
    organs_changed = Signal()
    prompts_changed = Signal()

    def __init__(self, shape: tuple[int, ...], organs: Iterable[Organ] = ()) -> None:
        self.canvas = Canvas(shape)
        self.history = History()
        # These two are replaced, never changed, so a reference is a snapshot.
        self.organs = {organ.value: organ for organ in organs}
        self.prompts: tuple[Prompt, ...] = ()
        self.counts: Counter[int] = Counter()
        self.revision = 0

    @classmethod
    def from_labels(cls, labels: Any, organs: Iterable[Organ] = ()) -> "Labelling":
        """Numbers that the canvas cannot hold are stood in for by free ones."""
        known = {organ.value: organ for organ in organs}
        labelling = cls(
            tuple(labels.shape), (o for o in known.values() if o.value <= MAX_ORGAN)
        )
        high, revisit = {value for value in known if value > MAX_ORGAN}, []
        for box in boxes_in(whole(labels.shape)):
            block = np.asarray(labels[box])
            if block.max() > MAX_ORGAN:
                high.update(np.unique(block[block > MAX_ORGAN]).tolist())
                block = np.where(block > MAX_ORGAN, 0, block)
                revisit.append(box)
            labelling.load(box, block)
        numbers = np.array(sorted(high))
        stand_ins = labelling._stand_in_for(known, numbers.tolist())
        for box in revisit:
            block = np.asarray(labels[box])
            places = np.searchsorted(numbers, block)
            labelling.load(box, stand_ins[places] * (block > MAX_ORGAN))
        return labelling

    def _stand_in_for(self, known: dict[int, Organ], numbers: list[int]) -> np.ndarray:
        free = np.setdiff1d(np.arange(1, MAX_ORGAN + 1), list(self.organs))
        if len(numbers) > len(free):
            raise ValueError(
                f"There are over {MAX_ORGAN} labels, the limit. Crop them, or merge "
                "some."
            )
        added = {
            value: replace(
                known.get(number) or Organ.numbered(value, f"organ {number}"),
                value=value,
                atlas_number=number,
            )
            for value, number in zip(free.tolist(), numbers, strict=False)
        }
        self.organs = dict(sorted((self.organs | added).items()))
        return free

    @property
    def is_empty(self) -> bool:
        return not self.prompts and not any(self.counts[value] for value in self.organs)

    @property
    def marks(self) -> dict[tuple[int, ...], int]:
        return marks_of(self.prompts)

    def load(self, box: Box, block: np.ndarray) -> None:
        """Fill empty voxels, outside the history."""
        if block.min() < 0 or block.max() > MAX_ORGAN:
            raise ValueError(
                f"Organs' numbers run from 1 to {MAX_ORGAN}. Renumber the labels."
            )
        if block.any():
            values = block[block > 0]
            self.canvas.write(box, block > 0, values)
            self._count(values, +1)
            self.organs = self._with_all_named()

    def paint(self, box: Box, mask: np.ndarray, values: Any) -> bool:
        """Write one organ, or a box of them, under the mask.

        Returns False if a locked or hidden organ kept some voxels as they were.
        """
        before = self.canvas.array[box]
        wanted = mask & (before != values)
        mask = wanted & self.is_open(before) & self.is_open(values)
        self._write(box, mask, before, values)
        return np.count_nonzero(mask) == np.count_nonzero(wanted)

    def accept(self, spent: Collection[Prompt], preview: Preview) -> None:
        """Write the preview of some prompts, and drop them, as one step."""
        box, changed, values, _ = preview
        with self.history.step():
            self.set_prompts(tuple(p for p in self.prompts if p not in spent))
            self._write(box, changed, self.canvas.array[box], values)

    def adopt_strokes(self, strokes: list[tuple[Box, np.ndarray, Any, Any]]) -> None:
        """Take back what napari's brush did, and paint it again under our rules."""
        for box, mask, before, _ in reversed(strokes):
            self.canvas.write(box, mask, before)
        with self.history.step(), self.voxels_changed.blocked():
            for box, mask, _, after in strokes:
                values = np.zeros(mask.shape, np.uint16)
                values[mask] = after
                self.paint(box, mask, values)
            self.set_organs(self._with_all_named())
        self.voxels_changed.emit()

    @property
    def closed(self) -> list[int]:
        """What is hidden is as safe as what is locked: nobody would see it go."""
        return [o.value for o in self.organs.values() if o.locked or not o.visible]

    def is_open(self, values: Any) -> Any:
        open_: Any = np.True_
        for value in self.closed:  # Far quicker than np.isin, for the few there are.
            open_ = open_ & (values != value)
        return open_

    @contextmanager
    def at_once(self) -> Iterator[None]:
        """Announce many changes to voxels as one, so that they cost one redraw."""
        with self.voxels_changed.paused(lambda first, _: first, ()):
            yield

    def undo(self) -> bool:
        with self.at_once():
            return self.history.undo()

    def redo(self) -> bool:
        with self.at_once():
            return self.history.redo()

    def add_organ(self, name: str = "", value: int | None = None) -> Organ:
        value = value or next(
            v for v in range(1, MAX_ORGAN + 1) if v not in self.organs
        )
        organ = Organ.numbered(value, name)
        self.set_organs(self.organs | {value: organ})
        return organ

    def next_organ(self, after: int) -> Organ:
        """The next one in the list that is still empty, or else a new one."""
        used = {prompt.organ for prompt in self.prompts} | set(self.closed)
        empty = (
            o
            for v, o in self.organs.items()
            if v > after and not self.counts[v] and v not in used
        )
        return next(empty, None) or self.add_organ()

    def add_organs(self, names: list[str]) -> None:
        """Add a ready list. It replaces organs that have no voxels, marks or name."""
        used = {prompt.organ for prompt in self.prompts}
        with self.history.step():
            self.set_organs(
                {
                    value: organ
                    for value, organ in self.organs.items()
                    if self.counts[value]
                    or value in used
                    or organ != Organ.numbered(value)
                }
            )
            for name in names:
                if name not in (organ.name for organ in self.organs.values()):
                    self.add_organ(name)

    def edit_organ(self, value: int, **changes: Any) -> None:
        self.set_organs(self.organs | {value: replace(self.organs[value], **changes)})

    def delete_organ(self, value: int) -> None:
        if self.organs[value].locked:
            raise ValueError(f"{self.organs[value].name} is locked. Unlock it first.")
        with self.history.step(), self.at_once():
            for box in self.canvas.written_boxes():
                if (mask := self.canvas.array[box] == value).any():
                    self._commit(box, mask, value, BACKGROUND)
            self.set_prompts(tuple(p for p in self.prompts if p.organ != value))
            self.set_organs({v: o for v, o in self.organs.items() if v != value})

    def set_organs(self, organs: dict[int, Organ]) -> None:
        self._replace("organs", dict(sorted(organs.items())))

    def set_prompts(self, prompts: tuple[Prompt, ...]) -> None:
        dropped = set(self.prompts) - set(prompts)  # Only the history holds these now.
        self._replace("prompts", prompts, sum(prompt.nbytes for prompt in dropped))

    def answered(self) -> None:
        """A prompt has its answer, which is worth saving."""
        self.revision += 1

    def _replace(self, name: str, new: Any, nbytes: int = 0) -> None:
        def assign(value: Any) -> None:
            setattr(self, name, value)
            self.revision += 1
            getattr(self, f"{name}_changed").emit()

        old = getattr(self, name)
        if new != old:
            self.history.record(
                Change(
                    partial(assign, old), partial(assign, new), nbytes + 100 * len(new)
                )
            )
            assign(new)

    def _write(
        self, box: Box, mask: np.ndarray, before: np.ndarray, values: Any
    ) -> None:
        if mask.any():
            with self.history.step():
                self._commit(
                    box, mask, before[mask], values[mask] if np.ndim(values) else values
                )
                # What the user paints must not be undone by accepting an older preview.
                self.set_prompts(tuple(p.without(box, mask) for p in self.prompts))

    def _commit(self, box: Box, mask: np.ndarray, before: Any, after: Any) -> None:
        packed, total = np.packbits(mask), int(np.count_nonzero(mask))
        before, after = _compact(before), _compact(after)

        def write(old: np.ndarray, new: np.ndarray) -> None:
            shape = shape_of(box)
            where = np.unpackbits(packed, count=int(np.prod(shape))).view(bool)
            self.canvas.write(box, where.reshape(shape), new)
            self._count(old, -1, total)
            self._count(new, +1, total)
            self.revision += 1
            self.voxels_changed.emit()

        nbytes = packed.nbytes + before.nbytes + after.nbytes
        self.history.record(
            Change(partial(write, after, before), partial(write, before, after), nbytes)
        )
        write(before, after)

    def _count(self, values: np.ndarray, sign: int, total: int = 1) -> None:
        if values.ndim == 0:
            self.counts[int(values)] += sign * total
            return
        counts = np.bincount(values.astype(np.intp))
        for value in np.flatnonzero(counts).tolist():
            self.counts[value] += sign * int(counts[value])

    def _with_all_named(self) -> dict[int, Organ]:
        present = (v for v, n in self.counts.items() if n > 0 and v != BACKGROUND)
        new = {v: Organ.numbered(v) for v in present if v not in self.organs}
        return dict(sorted((self.organs | new).items()))


def _compact(values: Any) -> np.ndarray:
    """One value in place of many equal ones."""
    array = np.asarray(values, np.uint16)
    return np.array(array.flat[0]) if array.min() == array.max() else array
