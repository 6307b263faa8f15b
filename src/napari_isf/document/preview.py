"""Running the labeller on a document's prompts, to give its preview. Thread-safe."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from .._utils import memory
from .._utils.boxes import (
    Box,
    around,
    corner,
    moved,
    shape_of,
    size_of,
    slabs,
    widened,
    within,
)
from .._utils.threads import Workers
from ..atlas.propose import Proposal
from ..interactive.draft import Draft
from ..interactive.pixels import bounds
from ..interactive.view import picked, samples_within
from ..labeller import LabellerState, LastMark, ResumedLabeller
from .classifying import Rest
from .crop import Crop
from .label_map import ORGAN_TYPE, LabelMap, counted
from .labelling import BACKGROUND, Labelling
from .objects import as_objects
from .organs import MAX_ORGAN
from .overlaps import layers_for
from .prompts import Answer, Preview, Prompt

_NO_VOXELS = "The chosen organ has no voxels here. Click inside it first."


class ImageReader(NamedTuple):
    """One time point and choice of channels, for the labeller on any thread."""

    read: Callable[[], Any]
    spacing: Sequence[float]


def answered(prompt: Prompt, earlier: Labelling, image: ImageReader) -> Prompt:
    """Return the prompt with the labeller's answer, given the earlier prompts."""
    crop, before = prompt.crop, _draft(prompt.crop, earlier, prompt.layer)
    protected = [v for v in _base(earlier, prompt.layer)[1] if v != prompt.organ]
    points, voxels = np.transpose(crop.local(prompt.voxels.T)), prompt.voxels
    labeller = ResumedLabeller(
        image.read(), image.spacing, LabellerState(before), protected
    )
    if prompt.is_box:
        labeller.box(points[0], points[1], prompt.organ)
    else:
        labeller.mark(points, prompt.organ)
        if protected:  # The labeller has passed over marks in those.
            voxels = voxels[~np.isin(before.at(crop.points_on_grid(voxels)), protected)]
    return replace(prompt, voxels=voxels, answer=_answer(labeller, len(before.edits)))


def resized(labelling: Labelling, image: ImageReader) -> Prompt | None:
    """The last prompt, which is an answered mark, with its answer of the next size."""
    prompt = labelling.prompts[-1]
    assert prompt.answer is not None
    draft = _draft(prompt.crop, labelling, prompt.layer)
    points = prompt.crop.points_on_grid(prompt.voxels)
    mark = LastMark(points, len(draft.edits) - len(prompt.answer.edits))
    step = LabellerState(draft, prompt.organ, bounds(points), mark=mark)
    _, protected = _base(labelling, prompt.layer)
    labeller = ResumedLabeller(image.read(), image.spacing, step, protected)
    if not labeller.next_size():
        return None
    return replace(prompt, answer=_answer(labeller, mark.earlier_edits))


def snapped(labelling: Labelling, crop: Crop, organ: int, image: ImageReader) -> Answer:
    """Return what snapping would change of an organ and its preview."""
    draft = _draft(crop, labelling, layer := labelling.layer_of(organ))
    boxes = [edit.box for edit in draft.edits if edit.organ == organ]
    if box := _base(labelling, layer)[0].box_of(organ, crop.box):
        boxes.append(crop.to_grid(box))
    if not boxes:
        raise ValueError(_NO_VOXELS)
    labeller = ResumedLabeller(image.read(), image.spacing, LabellerState(draft))
    labeller.snap_within(organ, around(boxes))
    return _answer(labeller, len(draft.edits))


def uncertain_point(
    labelling: Labelling, crop: Crop, organ: int, image: ImageReader
) -> np.ndarray | None:
    """Return the most uncertain voxel near the organ's newest prompt or anywhere."""
    layer = labelling.layer_of(organ)
    own = [
        bounds(crop.points_on_grid(prompt.voxels))
        for prompt in labelling.prompts
        if prompt.organ == organ and prompt.crop.box == crop.box and prompt.voxels.size
    ]
    if not own and (box := _base(labelling, layer)[0].box_of(organ, crop.box)):
        own = [crop.to_grid(box)]
    if not own:
        raise ValueError(_NO_VOXELS)
    step = LabellerState(_draft(crop, labelling, layer), organ, own[-1])
    voxel = ResumedLabeller(image.read(), image.spacing, step).doubt()
    return None if voxel is None else crop.to_full(voxel)


def with_proposal(labelling: Labelling, crop: Crop, proposal: Proposal) -> Labelling:
    """Add a prompt for each new proposed organ; with none, return `labelling`.

    Organs that overlap in the examples get different layers.
    """
    closed = {
        *labelling.protected,
        *(v for v in labelling.organs if not labelling.is_unused(v)),
    }
    sizes = {e.organ: e.size for e in proposal.edits if e.organ not in closed}
    wanted = {v: labelling.layer_of(v) for v in chain(sizes, *proposal.overlaps)}
    layers = layers_for(set(proposal.overlaps), wanted, sizes)
    nowhere, prompts = np.zeros((0, len(crop.box)), int), []
    for layer in sorted({layers[value] for value in sizes}):
        before = _draft(crop, labelling, layer)
        after = proposal.added_to(
            before, closed | {v for v in sizes if layers[v] != layer}
        )
        trusted = {edit.organ for edit in after.trusted}
        prompts += [
            Prompt(
                crop,
                e.organ,
                nowhere,
                False,
                Answer((e,), None, e.organ in trusted),
                layer,
            )
            for e in after.edits[len(before.edits) :]
        ]
    for row, labels in proposal.objects.items():
        if row not in closed and labelling.layer_of(row) < 0 and labels.any():
            objects = as_objects(labels, crop, labelling.shape)
            answer = Answer(is_trusted=True, objects=objects)
            prompts.append(Prompt(crop, row, nowhere, False, answer, -row))
    if not prompts:
        return labelling
    own = {prompt.organ: prompt.layer for prompt in prompts}
    listed = labelling.listing(own).with_layers(own)
    return replace(listed, prompts=(*listed.prompts, *prompts))


def has_proposal(labelling: Labelling) -> bool:
    """Whether a prompt with no mark gives an organ its first voxels."""
    firsts = {
        prompt.organ: prompt for prompt in reversed(labelling.prompts) if not prompt.cue
    }
    return any(not (p.voxels.size or labelling.counts[v]) for v, p in firsts.items())


def previews_of(
    labelling: Labelling, rest: Rest | None = None, part: Box | None = None
) -> dict[int, Preview]:
    """Return each layer's preview, from the bottom up. `part` limits the rest."""
    found = {
        layer: preview_of(
            labelling, layer, rest if rest and rest.layer == layer else None, part
        )
        for layer in labelling.layers
    }
    return {layer: preview for layer, preview in found.items() if preview}


def preview_of(
    labelling: Labelling,
    layer: int = 0,
    rest: Rest | None = None,
    part: Box | None = None,
) -> Preview | None:
    """Combine the answers on a layer. A protected organ loses nothing to them."""
    edits = [
        (prompt.crop.from_grid(edit.box), edit)
        for prompt in labelling.prompts
        if prompt.answer and prompt.layer == layer
        for edit in prompt.answer.edits
    ]
    classified = [part or rest.crop.box] if rest else []
    found = [p.objects for p in labelling.prompts if p.objects and p.layer == layer]
    written = [box for objects in found for box in objects.written_boxes()]
    if not (boxes := [*classified, *written, *(where for where, _ in edits)]):
        return None
    box = around(boxes)
    memory.require(
        8 * size_of(box), "This preview", "Undo, and accept before you mark far away."
    )
    label_map, protected = _base(labelling, layer)
    values, workers = label_map[box], Workers(behind_window=True)
    if rest and max(labelling.organs, default=0) < 255:  # It covers a whole scan.
        values = values.astype(np.uint8)
    for where in (moved(s, corner(b)) for b in classified for s in slabs(shape_of(b))):
        assert rest is not None
        classes, own = rest.values_in(where, workers), values[within(where, box)]
        is_free = own == BACKGROUND
        for organ in np.intersect1d(rest.answer.values, protected):
            is_free &= classes != organ
        np.copyto(own, classes, where=is_free)
    rims = np.zeros(values.shape, bool) if written else None
    for objects in found:
        for where in objects.written_boxes():
            assert rims is not None
            labels, inner = objects[wide := widened(where, 1, box)], within(where, box)
            values[inner][labels[within(where, wide)] > 0] = -layer
            rims[inner] |= _rims(labels)[within(where, wide)]
    for where, edit in edits:
        mask = edit.mask_in(edit.box).reshape(shape_of(where))
        np.copyto(values[within(where, box)], edit.organ, where=mask)
    erased, gains, losses = None, Counter[int](), Counter[int]()
    for where, before in label_map.blocks_in(box):  # The rest is background.
        own = values[inner := within(where, box)]
        changed = (own != before) & ~np.isin(before, protected)
        own *= changed
        losses.update(counted(before[changed]))
        if (is_erased := changed & (own == BACKGROUND)).any():
            erased = np.zeros(values.shape, bool) if erased is None else erased
            erased[inner] = is_erased
            gains[BACKGROUND] += int(is_erased.sum())
    for slab in slabs(values.shape):  # Counting takes eight bytes a voxel.
        gains.update(counted(values[slab][values[slab] > 0]))
    losses[BACKGROUND] += gains.total() - losses.total()
    gains.subtract(losses)
    return Preview(box, values, gains, erased, rims)


def _rims(labels: np.ndarray) -> np.ndarray:
    """Return the objects' outermost voxels, within the planes of the last two axes."""
    rims = np.zeros(labels.shape, bool)
    for axis in (-2, -1):
        own, marked = np.moveaxis(labels, axis, 0), np.moveaxis(rims, axis, 0)
        differs = own[1:] != own[:-1]
        marked[1:] |= differs
        marked[:-1] |= differs
    return rims & (labels > 0)


def _answer(labeller: ResumedLabeller, earlier_edits: int) -> Answer:
    return Answer(labeller.step.draft.edits[earlier_edits:], labeller.step.zoom)


def _base(labelling: Labelling, layer: int) -> tuple[LabelMap, list[int]]:
    """Return a layer as the labeller sees it, and the values that it may not change.

    Objects are one locked organ, beside which their row's value grows the next.
    """
    if layer >= 0:
        return labelling.map_of(layer), labelling.protected
    other = -layer % MAX_ORGAN + 1
    return labelling.map_of(layer).as_one(other), [other]


def _draft(crop: Crop, labelling: Labelling, layer: int) -> Draft:
    draft = Draft(_TimePoint(_base(labelling, layer)[0], crop))
    for prompt in labelling.prompts:
        is_here = prompt.crop.box == crop.box and prompt.layer == layer
        if prompt.answer is None or not is_here:
            continue
        if prompt.voxels.size:
            points = crop.points_on_grid(prompt.voxels)
            if prompt.is_box:
                draft = draft.with_box(bounds(points), prompt.organ)
            else:
                draft = draft.marked(points, prompt.organ)
        draft = replace(draft, edits=draft.edits + prompt.answer.edits)
        if prompt.answer.is_trusted:
            draft = replace(draft, trusted=draft.trusted + prompt.answer.edits)
    return draft


class _TimePoint:
    """One time point of a label map, on the labeller's three axes."""

    dtype = ORGAN_TYPE

    def __init__(self, label_map: LabelMap, crop: Crop) -> None:
        self._label_map, self._crop = label_map, crop

    def read(self, box: Box) -> np.ndarray:
        return self._label_map[self._crop.from_grid(box)].reshape(shape_of(box))

    def pick(self, voxels: list[np.ndarray]) -> np.ndarray:
        labels = np.zeros([len(axis) for axis in voxels], self.dtype)
        reach = tuple(slice(int(axis[0]), int(axis[-1]) + 1) for axis in voxels)
        for part, values in self._label_map.blocks_in(self._crop.from_grid(reach)):
            box = self._crop.to_grid(part)
            if found := samples_within(voxels, box):
                labels[found[0]] = picked(values.reshape(shape_of(box)), found[1])
        return labels
