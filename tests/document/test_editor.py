"""A user who does not wait for the workers loses nothing. No window is needed."""

import gc
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from held import HeldWorkers
from phantoms import ball, dice, noisy
from scipy import ndimage

from napari_isf import segment
from napari_isf._utils.boxes import whole
from napari_isf._utils.threads import Workers
from napari_isf.document import history
from napari_isf.document.commands.finishing import ApplyOperation, MaskOperation
from napari_isf.document.commands.growing import Accept, Mark
from napari_isf.document.commands.organ_list import AddPreset, DeleteOrgan, EditOrgan
from napari_isf.document.commands.painting import PaintFound, PaintVoxels
from napari_isf.document.commands.splitting import ShowSupervoxels, SplitSupervoxel
from napari_isf.document.crop import Crop
from napari_isf.document.editor import Editor
from napari_isf.document.history import Redo, Undo
from napari_isf.document.labelling import Labelling
from napari_isf.document.organs import Organ
from napari_isf.document.patches import Patch
from napari_isf.document.preview import ImageReader
from napari_isf.document.prompts import Prompt
from napari_isf.document.supervoxels import Supervoxels
from napari_isf.isf.image.features import prepare
from napari_isf.isf.settings import Settings

SHAPE, LEFT, RIGHT, RIM = (20, 30, 50), (10, 15, 13), (10, 15, 36), (10, 15, 18)
BALLS = ball(SHAPE, LEFT, 8), ball(SHAPE, RIGHT, 8)
DOT = ball(SHAPE, RIM, 1)
IMAGE = noisy(20.0 + 100 * BALLS[0] + 180 * BALLS[1], 3)
CROP = Crop(whole(SHAPE), (0, 1, 2))
EXPAND = ApplyOperation(
    CROP, 1, (1, 1, 1), MaskOperation(lambda m, _: ndimage.binary_dilation(m), 1)
)


class Desk:
    """An editor, its workers, and all that it has reported."""

    def __init__(self):
        self.workers, self.errors = HeldWorkers(), []
        self.editor = Editor(
            Labelling.of(SHAPE, [Organ.numbered(1)]), self.workers.start
        )
        self.editor.failed.connect(lambda error: self.errors.append(str(error)))

    def ask(self, *commands):
        for command in commands:
            self.editor.submit(command)

    def do(self, *commands):
        """All are asked for before any worker comes back."""
        self.ask(*commands)
        self.workers.finish_all()
        assert not self.editor.waiting
        return self.labels

    @property
    def labels(self):
        return np.asarray(self.editor.shown.labelling.label_map)


@pytest.fixture
def desk():
    return Desk()


def paint(mask, organ, **options):
    return PaintVoxels([Patch(whole(SHAPE), mask, organ)], **options)


def click(voxel, organ=1):
    image = ImageReader(lambda: IMAGE[..., None], (1, 1, 1))
    return Mark(Prompt(CROP, organ, np.array([voxel])), image)


def supervoxels(count):
    labels, features = segment(IMAGE, count), prepare(IMAGE, Workers())
    return Supervoxels(labels, count, CROP, Settings(), features)


def test_undo_during_a_touch_takes_back_the_touch_and_not_the_edit_before(desk):
    before = desk.do(paint(BALLS[0], 1), paint(BALLS[1], 2))
    desk.ask(EXPAND, Undo())
    np.testing.assert_array_equal(desk.labels, before)
    np.testing.assert_array_equal(desk.do(), before)
    expected = ndimage.binary_dilation(BALLS[0]) + 2 * BALLS[1]
    np.testing.assert_array_equal(desk.do(Redo()), expected)


def test_paint_during_a_job_shows_at_once_and_lands_after_it(desk):
    desk.ask(paint(BALLS[0], 1), EXPAND, paint(DOT, 0))
    np.testing.assert_array_equal(desk.labels, BALLS[0] & ~DOT)
    np.testing.assert_array_equal(desk.do(), ndimage.binary_dilation(BALLS[0]) & ~DOT)


def test_accept_is_not_dropped_by_the_next_edit(desk):
    desk.do(click(LEFT))
    labels = desk.do(Accept(), paint(DOT, 2))
    assert dice(labels == 1, BALLS[0]) > 0.95
    np.testing.assert_array_equal(labels == 2, DOT)
    assert not desk.editor.shown.labelling.prompts


def test_a_lock_does_not_overtake_the_clicks_and_the_accept_before_it(desk):
    labels = desk.do(
        click(LEFT), click(RIGHT), Accept(), EditOrgan(1, {"locked": True})
    )
    assert dice(labels == 1, BALLS[0] | BALLS[1]) > 0.95
    np.testing.assert_array_equal(desk.do(paint(DOT, 0), click(RIM)), labels)
    assert desk.errors == [
        "organ 1 is locked or hidden. Change that, or choose another organ."
    ]


@pytest.mark.parametrize("is_answered", [False, True])
@pytest.mark.parametrize("value", [0, 2])
def test_the_brush_and_the_eraser_win_over_the_preview(desk, is_answered, value):
    (desk.do if is_answered else desk.ask)(click(LEFT))
    labels = desk.do(paint(DOT, value), Accept())
    assert (labels[DOT] == value).all()
    assert dice(labels == 1, BALLS[0] & ~DOT) > 0.95


def test_a_reader_gets_the_work_as_it_was_when_it_asked(desk):
    seen = []
    desk.ask(paint(BALLS[0], 1), EXPAND)
    desk.editor.read(seen.append)
    assert not desk.do(DeleteOrgan(1)).any()
    expected = ndimage.binary_dilation(BALLS[0])
    np.testing.assert_array_equal(seen[0].labelling.label_map, expected)


def test_a_gesture_is_one_step_and_needs_no_end(desk):
    drag = object()
    desk.do(paint(BALLS[0], 1, gesture=drag), paint(BALLS[1], 1, gesture=drag))
    desk.do(paint(DOT, 2))
    np.testing.assert_array_equal(desk.do(Undo()), BALLS[0] | BALLS[1])
    assert not desk.do(Undo()).any()


def test_a_second_quick_split_keeps_the_first(desk):
    first = supervoxels(20)
    desk.do(ShowSupervoxels(first), SplitSupervoxel((LEFT,)), SplitSupervoxel((RIGHT,)))
    shown = desk.editor.shown.supervoxels.shown
    for voxel in (LEFT, RIGHT):
        assert len(np.unique(shown[first.shown == first.shown[voxel]])) == 4
    desk.do(Undo(), Undo())
    np.testing.assert_array_equal(desk.editor.shown.supervoxels.shown, first.shown)


def test_a_split_of_replaced_supervoxels_leaves_no_empty_step(desk):
    desk.do(paint(DOT, 1), ShowSupervoxels(supervoxels(20)))
    desk.do(SplitSupervoxel((LEFT,)), ShowSupervoxels(newer := supervoxels(30)))
    assert not desk.do(Undo()).any()
    assert desk.editor.shown.supervoxels is newer


def test_a_split_costs_the_history_only_its_own_box(desk, monkeypatch):
    first = supervoxels(200)
    monkeypatch.setattr(history, "BUDGET", first.fine.nbytes // 2)
    desk.do(paint(DOT, 1), ShowSupervoxels(first), SplitSupervoxel((LEFT,)))
    assert not desk.do(Undo(), Undo()).any()
    assert not desk.errors


def test_the_history_keeps_to_its_budget_and_drops_the_oldest(desk, monkeypatch):
    monkeypatch.setattr(history, "BUDGET", 100_000)
    noise = np.random.default_rng(0).integers(1, 200, (12, *SHAPE))  # 29 kB at least.
    desk.do(*(paint(np.ones(SHAPE, bool), values) for values in noise))
    steps = len(desk.editor.shown.undo_steps)
    assert 1 <= steps <= 3
    np.testing.assert_array_equal(desk.do(*[Undo()] * 12), noise[-1 - steps])


def test_a_ready_list_replaces_only_blank_organs(desk):
    desk.do(paint(DOT, 2), *[AddPreset([Organ.numbered(1, "patella")])] * 2)
    organs = desk.editor.shown.labelling.organs.values()
    assert [organ.name for organ in organs] == ["patella", "organ 2"]


def test_a_failure_in_a_worker_or_a_listener_stops_nothing_else(desk):
    desk.editor.submit(paint(BALLS[0], 1), then=lambda _: [][0])
    labels = desk.do(PaintFound(lambda: 1 / 0), paint(BALLS[1], 2))
    np.testing.assert_array_equal(labels, BALLS[0] + 2 * BALLS[1])
    assert desk.errors == ["list index out of range", "division by zero"]
    assert len(desk.editor.shown.undo_steps) == 2


def test_closing_finishes_what_waits_and_refuses_more():
    with ThreadPoolExecutor(1) as pool:
        editor = Editor(Labelling.of(SHAPE), lambda work, _: pool.submit(work))
        for command in (paint(BALLS[0], 1), EXPAND, EXPAND):
            editor.submit(command)
        editor.close()
        editor.finish()
    expected = ndimage.binary_dilation(BALLS[0], iterations=2)
    np.testing.assert_array_equal(editor.shown.labelling.label_map, expected)
    with pytest.raises(ValueError, match="closed"):
        editor.submit(Undo())


def test_supervoxels_that_were_never_committed_are_let_go(desk):
    desk.ask(paint(DOT, 1), EXPAND)
    runs = [supervoxels(count) for count in (10, 11, 12)]
    desk.ask(*map(ShowSupervoxels, runs))
    runs = list(map(weakref.ref, runs))
    gc.collect()
    assert [run() is not None for run in runs] == [False, False, True]
