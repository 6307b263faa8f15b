"""Editors against plain arrays, while their workers finish in any order."""

import tempfile
from collections import Counter
from concurrent.futures import Future
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import tifffile
from held import HeldWorkers
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from scipy import ndimage
from skimage.measure import label

from napari_isf._utils.boxes import whole
from napari_isf.document import label_map
from napari_isf.document.commands.finishing import ApplyOperation, MaskOperation
from napari_isf.document.commands.growing import Accept, ClearMarks, Mark
from napari_isf.document.commands.objects import AddObjects, DeleteObjects, MergeObjects
from napari_isf.document.commands.organ_list import (
    AddOrgan,
    DeleteOrgan,
    EditOrgan,
    MoveOrgan,
)
from napari_isf.document.commands.painting import PaintFound, PaintNumbers, PaintVoxels
from napari_isf.document.crop import Crop
from napari_isf.document.editor import Editor
from napari_isf.document.history import Redo, Undo
from napari_isf.document.labelling import Labelling
from napari_isf.document.patches import Patch
from napari_isf.document.preview import preview_of
from napari_isf.document.prompts import Answer, Prompt
from napari_isf.interactive.draft import Edit
from napari_isf.io.export import export
from napari_isf.io.masks.layers import blank, with_layers_of
from napari_isf.io.scan import Scan
from napari_isf.io.space.geometry import Geometry
from napari_isf.io.stored.work_file import Reference, Work, load_work, save_work
from napari_isf.isf.settings import Settings

SHAPE, SPACE = (2, 3, 4, 5), (1, 2, 3)
ROLES = "time", "space", "space", "space"
IMAGE = Reference("scan", None, "", SHAPE, ROLES, 0, {}, Geometry((1.0, 1.0, 1.0)))
documents = st.sampled_from([0, 0, 0, 1])
organs, values = st.integers(1, 3), st.integers(0, 3)
ROW = 4  # The value of the layer of objects in the list.
LAYERS = 0, 1, -ROW
rows, organ_layers = st.integers(1, ROW), st.sampled_from([0, 0, 1])
voxels = st.tuples(*(st.integers(0, n - 1) for n in SHAPE))


def cube(voxel):
    offsets = np.abs(np.indices(SHAPE).T - voxel).T
    return (offsets[0] == 0) & (offsets <= 1).all(axis=0)


def grown(labels, voxel):
    """It stands in for the labeller, and as that does, depends on earlier edits."""
    return cube(voxel) & (labels == labels[voxel])


def answered(prompt, earlier, _):
    labels = np.asarray(earlier.map_of(prompt.layer))
    mask = grown(labels, tuple(prompt.voxels[0]))[prompt.crop.box][0]
    return replace(
        prompt, answer=Answer((Edit.of(whole(mask.shape), mask, prompt.organ),))
    )


@dataclass
class Plain:
    """What the manual promises, on whole arrays, with no queue and no workers."""

    labels: dict = field(
        default_factory=lambda: {k: np.zeros(SHAPE, int) for k in LAYERS}
    )
    organs: dict = field(default_factory=dict)  # Each one's lock, visibility and layer.
    marks: list = field(
        default_factory=list
    )  # Each is an organ, voxel, mask and layer.

    @property
    def protected(self):
        return [v for v, o in self.organs.items() if o["locked"] or not o["visible"]]

    @property
    def has_open_objects(self):
        return ROW in self.organs and ROW not in self.protected

    def preview(self, layer):
        labels = self.labels[layer]
        preview = labels.copy()
        for organ, _, mask, own in self.marks:
            preview[mask & (own == layer)] = organ
        is_closed = labels > 0 if layer < 0 else np.isin(labels, self.protected)
        return np.where(is_closed, labels, preview)

    @property
    def summary(self):
        marks = {voxel: organ for organ, voxel, *_ in self.marks if voxel}
        layers = [(self.labels[k].tolist(), self.preview(k).tolist()) for k in LAYERS]
        return layers, self.organs, marks

    @property
    def everything(self):
        return self.summary, [(o, v, mask.tolist(), k) for o, v, mask, k in self.marks]

    def layer_of(self, organ, default):
        return self.organs.get(organ, {"layer": default})["layer"]

    def add(self, organ, layer=0):
        if organ:
            self.organs.setdefault(
                organ, {"locked": False, "visible": True, "layer": layer}
            )

    def edit(self, organ, changes):
        self.organs.get(organ, {}).update(changes)

    def delete(self, organ):
        if organ in self.organs and not self.organs[organ]["locked"]:
            labels = self.labels[self.organs.pop(organ)["layer"]]
            labels[(labels == organ) | (organ == ROW)] = 0
            self.marks = [mark for mark in self.marks if mark[0] != organ]
            self.drop_lost_marks()

    def drop_lost_marks(self):
        layers = {0, *(organ["layer"] for organ in self.organs.values())}
        self.marks = [mark for mark in self.marks if mark[3] in layers]

    def move(self, organ, layer):
        if (old := self.layer_of(organ, layer)) == layer:
            return
        own = self.labels[old] == organ
        if self.labels[layer][own].any():
            return
        self.labels[old][own] = 0
        self.write(own, organ, layer)
        self.organs[organ]["layer"], corrected = layer, None
        for index, (marked, voxel, mask, at) in enumerate(self.marks):
            corrected = marked if marked and at == old else corrected
            if at == old and corrected == organ:
                self.marks[index] = marked, voxel, mask, layer
        self.drop_lost_marks()

    def write(self, mask, values, layer):
        self.labels[layer] = np.where(mask, values, self.labels[layer])
        self.marks = [
            (organ, None if voxel and mask[voxel] else voxel, own & ~mask, at)
            if at == layer
            else (organ, voxel, own, at)
            for organ, voxel, own, at in self.marks
        ]

    def paint(self, mask, value, layer):
        labels = self.labels[layer := self.layer_of(value, layer)]
        is_open = ~np.isin(labels, self.protected) & (value not in self.protected)
        mask = mask & (is_open | (labels == value))
        if (labels[mask] != value).any():
            self.add(value, layer)
        self.write(mask, value, layer)

    def paint_objects(self, mask, number):
        if self.has_open_objects:
            self.write(mask, number, -ROW)

    def join_objects(self, voxels, deletes):
        labels, time = self.labels[-ROW], np.indices(SHAPE)[0] == voxels[0][0]
        numbers = [labels[voxel] for voxel in voxels if labels[voxel]]
        if numbers:
            kept = 0 if deletes else numbers[0]
            self.paint_objects(np.isin(labels, numbers) & time & (labels != kept), kept)

    def mark(self, voxel, organ, layer):
        layer = self.layer_of(organ, layer)
        is_free = layer >= 0 or (
            self.has_open_objects and not self.labels[layer][voxel]
        )
        if organ not in self.protected and is_free:
            self.add(organ, layer)
            self.marks.append((organ, voxel, grown(self.labels[layer], voxel), layer))

    def accept(self):
        objects, previews = self.labels[-ROW], {k: self.preview(k) for k in LAYERS}
        for frame, is_new in zip(objects, previews[-ROW] != objects, strict=True):
            frame[is_new] = objects.max() + label(is_new)[is_new]
        self.labels, self.marks = previews | {-ROW: objects}, []

    def clear(self):
        self.marks = []

    def expand(self, time, organ):
        labels = self.labels[layer := self.layer_of(organ, 0)]
        gained = np.zeros(SHAPE, bool)
        gained[time] = ndimage.binary_dilation(labels[time] == organ)
        if organ not in self.protected:
            self.paint(gained & (labels == 0), organ, layer)


def summary(labelling):
    layers = []
    for layer in LAYERS:
        labels = np.asarray(labelling.map_of(layer))
        shown = labels.copy()
        if preview := preview_of(labelling, layer):
            np.copyto(shown[preview.box], preview.values, where=preview.changed())
            gains = Counter(shown[shown != labels].tolist())
            gains.subtract(labels[shown != labels].tolist())
            assert preview.gains == gains
        layers.append((labels.tolist(), shown.tolist()))
    states = {
        value: {"locked": organ.locked, "visible": organ.visible, "layer": organ.layer}
        for value, organ in labelling.organs.items()
    }
    return layers, states, labelling.marks


class Twins:
    """An editor, and the same edits on plain arrays."""

    def __init__(self, workers):
        self.editor = Editor(Labelling.of(SHAPE), workers.start)
        self.past, self.future, self.gesture = [(Plain(), None)], [], None
        self.errors, self.drawn = [], self.editor.shown
        self.editor.failed.connect(lambda error: self.errors.append(error))
        self.editor.changed.connect(self.draw)

    @property
    def plain(self):
        return self.past[-1][0]

    def draw(self, before, after):
        assert before is self.drawn
        self.drawn = after

    def do(self, command, change, *arguments):
        self.editor.submit(command)
        change(new := deepcopy(self.plain), *arguments)
        if new.everything != self.plain.everything:
            if command.gesture is not None and command.gesture is self.past[-1][1]:
                self.past.pop()
            self.past, self.future = [*self.past, (new, command.gesture)], []

    def undo(self):
        self.editor.submit(Undo())
        if self.past[1:]:
            self.future.append((self.past.pop()[0], None))

    def redo(self):
        self.editor.submit(Redo())
        if self.future:
            self.past.append(self.future.pop())


class HastyUser(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.workers, self.folder = HeldWorkers(), tempfile.TemporaryDirectory()
        self.documents = Twins(self.workers), Twins(self.workers)
        self.files = []  # Each is a path, and the work at the time of asking.

    @rule(
        at=documents,
        voxel=voxels,
        value=values,
        layer=organ_layers,
        is_slow=st.booleans(),
        goes_on=st.booleans(),
    )
    def paint(self, at, voxel, value, layer, is_slow, goes_on):
        twins, patches = self.documents[at], [Patch(whole(SHAPE), cube(voxel), value)]
        twins.gesture = twins.gesture if goes_on else object()
        kind, given = (PaintFound, patches.copy) if is_slow else (PaintVoxels, patches)
        command = kind(given, layer, gesture=twins.gesture)
        twins.do(command, Plain.paint, cube(voxel), value, layer)

    @rule(at=documents, voxel=voxels, organ=st.integers(0, ROW), layer=organ_layers)
    def mark(self, at, voxel, organ, layer):
        crop, layer = (
            Crop.time_point(voxel, SHAPE, SPACE),
            -ROW if organ == ROW else layer,
        )
        prompt = Prompt(crop, organ, np.array([voxel]), layer=layer)
        self.documents[at].do(Mark(prompt, None), Plain.mark, voxel, organ, layer)

    @rule(at=documents, organ=organs, layer=st.sampled_from([1, 1, 0]))
    def move(self, at, organ, layer):
        self.documents[at].do(MoveOrgan(organ, layer), Plain.move, organ, layer)

    @rule(at=documents, voxel=voxels, number=st.sampled_from([0, 1, 2, 70_000]))
    def paint_objects(self, at, voxel, number):
        twins, patch = self.documents[at], Patch(whole(SHAPE), cube(voxel), number)
        twins.do(AddObjects(ROW), Plain.add, ROW, -ROW)
        twins.do(PaintNumbers([patch], -ROW), Plain.paint_objects, patch.mask, number)

    @rule(at=documents, one=voxels, other=voxels, deletes=st.booleans())
    def merge_or_delete_objects(self, at, one, other, deletes):
        both = [one, (one[0], *other[1:])]
        kind = DeleteObjects if deletes else MergeObjects
        command = kind(-ROW, Crop.time_point(one, SHAPE, SPACE), np.array(both))
        self.documents[at].do(command, Plain.join_objects, both, deletes)

    @rule(at=documents, accepts=st.sampled_from([True, True, True, False]))
    def accept_or_clear(self, at, accepts):
        pair = (Accept(), Plain.accept) if accepts else (ClearMarks(), Plain.clear)
        self.documents[at].do(*pair)

    @rule(at=documents, voxel=voxels, organ=organs)
    def expand(self, at, voxel, organ):
        touch = MaskOperation(lambda mask, _: ndimage.binary_dilation(mask), 1)
        command = ApplyOperation(
            Crop.time_point(voxel, SHAPE, SPACE), organ, (1, 1, 1), touch
        )
        self.documents[at].do(command, Plain.expand, voxel[0], organ)

    @rule(at=documents, organ=rows, adds=st.booleans())
    def add_or_delete(self, at, organ, adds):
        adds = adds and organ != ROW
        kind, change = (AddOrgan, Plain.add) if adds else (DeleteOrgan, Plain.delete)
        self.documents[at].do(kind(organ), change, organ)

    @rule(at=documents, organ=rows, name=st.sampled_from(["locked", "visible"]))
    def lock_or_hide(self, at, organ, name):
        twins = self.documents[at]
        changes = {name: not twins.plain.organs.get(organ, {}).get(name)}
        twins.do(EditOrgan(organ, changes), Plain.edit, organ, changes)

    @rule(at=documents, moves=st.sampled_from(["u", "r", "uu", "ur"]))
    def undo_or_redo(self, at, moves):
        for move in moves:
            (Twins.undo if move == "u" else Twins.redo)(self.documents[at])

    @rule(at=documents)
    def save_and_export(self, at):
        twins, path = (
            self.documents[at],
            Path(self.folder.name, f"{len(self.files)}.isf"),
        )
        self.files.append((path, twins.plain))

        def write(labelling):
            save_work(path, Work(IMAGE, Settings(), labelling))
            scan = with_layers_of(labelling, Scan(blank(SHAPE), "TZYX", IMAGE.geometry))
            export(path.with_suffix(".tif"), scan)

        twins.editor.read(
            lambda now: self.workers.start(partial(write, now.labelling), Future.result)
        )

    @precondition(lambda self: self.workers.jobs)
    @rule(choices=st.lists(st.integers(0, 9), min_size=1, max_size=6))
    def let_workers_finish(self, choices):
        for choice in choices:
            if self.workers.jobs:
                self.workers.finish(choice % len(self.workers.jobs))

    @invariant()
    def editors_at_rest_agree_with_the_arrays(self):
        for twins in self.documents:
            labelling = twins.editor.shown.labelling
            labels = np.array([labelling.organ_map(layer) for layer in LAYERS])
            assert twins.drawn is twins.editor.shown
            assert all(type(error) is ValueError for error in twins.errors)
            assert labelling.counts == Counter(labels[labels > 0].tolist())
            if not twins.editor.waiting:
                assert summary(labelling) == twins.plain.summary
                assert set(labelling.counts) <= set(labelling.organs)

    def teardown(self):
        with self.folder:
            self.workers.finish_all()
            for path, plain in self.files:
                assert summary(load_work(path).labelling) == plain.summary
                files = sorted(path.parent.glob(f"{path.stem}[._]*tif"))
                exported = [x.tolist() for x in map(tifffile.imread, files) if x.any()]
                assert exported == [
                    x.tolist() for x in plain.labels.values() if x.any()
                ]
        for twins in self.documents:
            assert not twins.editor.waiting
            for move in [twins.undo] * len(twins.past) + [twins.redo] * len(twins.past):
                move()
                assert summary(twins.editor.shown.labelling) == twins.plain.summary


@pytest.mark.parametrize("block_voxels", [8, 1000])
def test_the_result_is_that_of_a_patient_user(monkeypatch, block_voxels):
    monkeypatch.setattr(label_map, "_BLOCK_VOXELS", block_voxels)
    monkeypatch.setattr("napari_isf.document.preview.answered", answered)
    run_state_machine_as_test(HastyUser, settings=settings(max_examples=40))
