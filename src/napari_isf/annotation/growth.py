"""Growing prompts into a preview with the labeller, off the GUI thread."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.forest.regrowth import regrow
from ..labeller.api import LabellerState
from ..labeller.draft import ArrayBase, Base, Draft
from ..labeller.resumed import ResumedLabeller
from ..labeller.view.grid import bounds
from ..labeller.view.sampling import picked, samples_within
from ..support import memory
from ..support.boxes import Box, around, overlap, shape_of, size_of, within
from .canvas import Canvas
from .crop import Crop
from .prompts import Answer, Preview, Prompt


def is_compiled() -> bool:
    return bool(getattr(regrow, "signatures", True))


def answer(
    prompt: Prompt,
    earlier: Sequence[Prompt],
    canvas: Canvas,
    read: Callable[[], Any],
    spacing: Sequence[float],
    closed: Collection[int],
) -> None:
    """Give a prompt its answer. If that raises, the prompt is left empty."""
    crop, before = prompt.crop, _draft(prompt.crop, earlier, canvas)
    points = np.transpose(crop.local(prompt.voxels.T))
    try:
        labeller = ResumedLabeller(read(), spacing, LabellerState(before), closed)
        if prompt.is_box:
            labeller.box(points[0], points[1], prompt.organ)
        else:
            labeller.mark(points, prompt.organ)
    except Exception:
        prompt.voxels, prompt.answer = prompt.voxels[:0], Answer()
        raise
    if closed and not prompt.is_box:  # The labeller has passed over those.
        under = before.at(crop.points_on_grid(prompt.voxels))
        prompt.voxels = prompt.voxels[~np.isin(under, list(closed))]
    step = labeller.step
    prompt.answer = Answer(step.draft.edits[len(before.edits) :], step.zoom)


def doubt(
    crop: Crop,
    organ: int,
    prompts: Sequence[Prompt],
    canvas: Canvas,
    read: Callable[[], Any],
    spacing: Sequence[float],
) -> np.ndarray | None:
    """By the organ's newest prompt; with none, anywhere on what is accepted of it."""
    own = [
        bounds(crop.points_on_grid(prompt.voxels))
        for prompt in prompts
        if prompt.organ == organ and prompt.crop.box == crop.box and prompt.voxels.size
    ]
    if not own and (box := canvas.box_of(organ, crop.box)):
        own = [crop.to_grid(box)]
    if not own:
        raise ValueError("The chosen organ has no voxels here. Click inside it first.")
    step = LabellerState(_draft(crop, prompts, canvas), organ, own[-1])
    voxel = ResumedLabeller(read(), spacing, step).doubt()
    return None if voxel is None else crop.to_full(voxel)


def preview_of(
    prompts: Sequence[Prompt], canvas: Canvas, closed: Collection[int]
) -> Preview | None:
    """A closed organ loses nothing, but keeps what it had grown before it closed."""
    edits = [
        (prompt.crop.from_grid(edit.box), edit)
        for prompt in prompts
        for edit in (prompt.answer.edits if prompt.answer else ())
    ]
    if not edits:
        return None
    box = around([where for where, _ in edits])
    memory.require(
        8 * size_of(box), "This preview", "Undo, and accept before you mark far away."
    )
    before = np.array(canvas.array[box])
    values = before.copy()
    for where, edit in edits:
        mask = edit.mask_in(edit.box).reshape(shape_of(where))
        np.copyto(values[within(where, box)], edit.organ, where=mask)
    changed = values != before
    for organ in closed:
        changed &= before != organ
    gains = _counted(values[changed])
    gains.subtract(_counted(before[changed]))
    return Preview(box, changed, values, gains)


def _counted(values: np.ndarray) -> Counter[int]:
    counts = np.bincount(values)
    return Counter({int(v): int(counts[v]) for v in np.flatnonzero(counts)})


def _draft(crop: Crop, prompts: Sequence[Prompt], canvas: Canvas) -> Draft:
    base: Base = _WrittenBlocks(canvas, crop)
    if isinstance(canvas.array, np.ndarray):
        base = ArrayBase(canvas.array[crop.box].reshape(crop.grid.shape))
    draft = Draft(base)
    for prompt in prompts:
        if prompt.answer is None or prompt.crop.box != crop.box:
            continue
        if prompt.voxels.size:
            points = crop.points_on_grid(prompt.voxels)
            if prompt.is_box:
                draft = draft.framed(bounds(points), prompt.organ)
            else:
                draft = draft.marked(points, prompt.organ)
        draft = replace(draft, edits=draft.edits + prompt.answer.edits)
    return draft


class _WrittenBlocks:
    """One time point of a compressed canvas, of which only what is written is read."""

    dtype = np.dtype(np.uint16)

    def __init__(self, canvas: Canvas, crop: Crop) -> None:
        self._canvas, self._crop = canvas, crop

    def read(self, box: Box) -> np.ndarray:
        return self._canvas.array[self._crop.from_grid(box)].reshape(shape_of(box))

    def pick(self, voxels: list[np.ndarray]) -> np.ndarray:
        labels = np.zeros([len(axis) for axis in voxels], self.dtype)
        for written in self._canvas.written_boxes():
            if shared := overlap(written, self._crop.box):
                box = self._crop.to_grid(shared)
                if found := samples_within(voxels, box):
                    labels[found[0]] = picked(self.read(box), found[1])
        return labels
