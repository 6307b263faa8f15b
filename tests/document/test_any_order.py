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

from napari_isf._utils.boxes import whole
from napari_isf.document import label_map
from napari_isf.document.commands.finishing import ApplyOperation, MaskOperation
from napari_isf.document.commands.growing import Accept, ClearMarks, Mark
from napari_isf.document.commands.organ_list import AddOrgan, DeleteOrgan, EditOrgan
from napari_isf.document.commands.painting import PaintFound, PaintVoxels
from napari_isf.document.crop import Crop
from napari_isf.document.editor import Editor
from napari_isf.document.history import Redo, Undo
from napari_isf.document.label_map import Patch
from napari_isf.document.labelling import Labelling
from napari_isf.document.preview import preview_of
from napari_isf.document.prompts import Answer, Prompt
from napari_isf.interactive.draft import Edit
from napari_isf.io.export import export
from napari_isf.io.scan import Scan
from napari_isf.io.space.geometry import Geometry
from napari_isf.io.stored.work_file import Reference, Work, load_work, save_work
from napari_isf.isf.settings import Settings

SHAPE, SPACE = (2, 3, 4, 5), (1, 2, 3)
ROLES = "time", "space", "space", "space"
IMAGE = Reference("scan", None, "", SHAPE, ROLES, 0, {}, Geometry((1.0, 1.0, 1.0)))
documents = st.sampled_from([0, 0, 0, 1])
organs, values = st.integers(1, 3), st.integers(0, 3)
voxels = st.tuples(*(st.integers(0, n - 1) for n in SHAPE))


def cube(voxel):
    offsets = np.abs(np.indices(SHAPE).T - voxel).T
    return (offsets[0] == 0) & (offsets <= 1).all(axis=0)


def grown(labels, voxel):
    """It stands in for the labeller, and as that does, depends on earlier edits."""
    return cube(voxel) & (labels == labels[voxel])


def answered(prompt, earlier, _):
    mask = grown(np.asarray(earlier.label_map), tuple(prompt.voxels[0]))[
        prompt.crop.box
    ][0]
    return replace(
        prompt, answer=Answer((Edit.of(whole(mask.shape), mask, prompt.organ),))
    )


@dataclass
class Plain:
    """What the manual promises, on whole arrays, with no queue and no workers."""

    labels: np.ndarray = field(default_factory=partial(np.zeros, SHAPE, int))
    organs: dict = field(default_factory=dict)  # Whether each is locked, and visible.
    marks: list = field(
        default_factory=list
    )  # Each is an organ, its voxel and its mask.

    @property
    def protected(self):
        return [v for v, o in self.organs.items() if o["locked"] or not o["visible"]]

    @property
    def preview(self):
        preview = self.labels.copy()
        for organ, _, mask in self.marks:
            preview[mask] = organ
        return np.where(np.isin(self.labels, self.protected), self.labels, preview)

    @property
    def summary(self):
        marks = {voxel: organ for organ, voxel, _ in self.marks if voxel}
        return self.labels.tolist(), self.preview.tolist(), self.organs, marks

    @property
    def everything(self):
        return self.summary, [(o, v, mask.tolist()) for o, v, mask in self.marks]

    def add(self, organ):
        if organ:
            self.organs.setdefault(organ, {"locked": False, "visible": True})

    def edit(self, organ, changes):
        self.organs.get(organ, {}).update(changes)

    def delete(self, organ):
        if organ in self.organs and not self.organs[organ]["locked"]:
            del self.organs[organ]
            self.labels[self.labels == organ] = 0
            self.marks = [mark for mark in self.marks if mark[0] != organ]

    def paint(self, mask, value):
        is_open = ~np.isin(self.labels, self.protected) & (value not in self.protected)
        mask = mask & (is_open | (self.labels == value))
        if (self.labels[mask] != value).any():
            self.add(value)
        self.labels[mask] = value
        self.marks = [
            (organ, None if voxel and mask[voxel] else voxel, own & ~mask)
            for organ, voxel, own in self.marks
        ]

    def mark(self, voxel, organ):
        if organ not in self.protected:
            self.add(organ)
            self.marks.append((organ, voxel, grown(self.labels, voxel)))

    def accept(self):
        self.labels, self.marks = self.preview, []

    def clear(self):
        self.marks = []

    def expand(self, time, organ):
        gained = np.zeros(SHAPE, bool)
        gained[time] = ndimage.binary_dilation(self.labels[time] == organ)
        if organ not in self.protected:
            self.paint(gained & (self.labels == 0), organ)


def summary(labelling):
    labels = np.asarray(labelling.label_map)
    shown = labels.copy()
    if preview := preview_of(labelling):
        np.copyto(shown[preview.box], preview.values, where=preview.changed)
        gains = np.bincount(shown.ravel(), minlength=4) - np.bincount(
            labels.ravel(), minlength=4
        )
        assert [preview.gains[value] for value in range(4)] == gains.tolist()
    states = {
        value: {"locked": organ.locked, "visible": organ.visible}
        for value, organ in labelling.organs.items()
    }
    return labels.tolist(), shown.tolist(), states, labelling.marks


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
        is_slow=st.booleans(),
        goes_on=st.booleans(),
    )
    def paint(self, at, voxel, value, is_slow, goes_on):
        twins, patches = self.documents[at], [Patch(whole(SHAPE), cube(voxel), value)]
        twins.gesture = twins.gesture if goes_on else object()
        kind, given = (PaintFound, patches.copy) if is_slow else (PaintVoxels, patches)
        twins.do(kind(given, gesture=twins.gesture), Plain.paint, cube(voxel), value)

    @rule(at=documents, voxel=voxels, organ=values)
    def mark(self, at, voxel, organ):
        prompt = Prompt(Crop.time_point(voxel, SHAPE, SPACE), organ, np.array([voxel]))
        self.documents[at].do(Mark(prompt, None), Plain.mark, voxel, organ)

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

    @rule(at=documents, organ=organs, adds=st.booleans())
    def add_or_delete(self, at, organ, adds):
        kind, change = (AddOrgan, Plain.add) if adds else (DeleteOrgan, Plain.delete)
        self.documents[at].do(kind(organ), change, organ)

    @rule(at=documents, organ=organs, name=st.sampled_from(["locked", "visible"]))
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
            scan = Scan(
                np.asarray(labelling.label_map), "TZYX", IMAGE.geometry, organs=()
            )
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
            labels = np.asarray(labelling.label_map)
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
                exported = tifffile.imread(path.with_suffix(".tif"))
                np.testing.assert_array_equal(exported, plain.labels)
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
