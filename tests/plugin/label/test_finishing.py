"""Finishing touches, and answering the labeller's doubts."""

import threading

import numpy as np
from phantoms import ball, dice, noisy
from qtpy.QtCore import Qt
from scipy import ndimage
from window import SHIFT

from napari_isf import Labeller
from napari_isf._utils.boxes import whole
from napari_isf.document.commands.painting import PaintVoxels
from napari_isf.document.patches import Patch
from napari_isf.interactive.finishing import morphology

FIRST = 12, 22, 16


def paint(user, mask, organ=1):
    user.editor.submit(PaintVoxels([Patch(whole(mask.shape), mask, organ)]))


def finish(user, text):
    user.press(text)
    user.settle()
    return user.organs.copy()


def test_touches_are_physical_respect_locks_and_undo_one_by_one(user, balls):
    user.viewer.add_image(balls[0], scale=(2, 0.5, 0.5), units="mm")
    user.widget.tabs.setCurrentIndex(1)
    form, solid = user.widget.finish_form, balls[1] == 1
    rough, wall = solid.copy(), np.zeros_like(solid)
    rough[FIRST], rough[1, 1, 1], rough[3, 2:6, 50:54], wall[..., 26] = (
        False,
        True,
        True,
        True,
    )
    paint(user, rough)
    paint(user, wall, 2)
    user.edit_organ(2, locked=True)
    form.size.setValue(1)
    form.least.setValue(2)
    assert (form.size.suffix(), form.least.suffix()) == (" mm", " mm³")
    states = [user.organs.copy(), finish(user, "Drop small")]
    assert np.argwhere(states[0] != states[1]).tolist() == [[1, 1, 1]]
    states += [finish(user, "Keep largest"), finish(user, "Fill holes")]
    np.testing.assert_array_equal(states[-1] == 1, solid)
    states.append(finish(user, "Expand"))
    near = ndimage.distance_transform_edt(~solid, (2, 0.5, 0.5)) <= 1
    np.testing.assert_array_equal(states[-1], np.where(wall, 2, near))
    states += [finish(user, "Shrink"), finish(user, "Smooth")]
    assert dice(states[-1] == 1, solid) > 0.97
    for expected in states[-2::-1]:
        user.undo()
        np.testing.assert_array_equal(user.organs, expected)
    user.workspace.choose_organ(2)
    np.testing.assert_array_equal(finish(user, "Expand"), states[0])
    assert "locked" in user.status


def test_an_edit_during_a_touch_shows_at_once_and_comes_after_it(
    growing, balls, monkeypatch
):
    largest, gate = morphology.largest_piece, threading.Event()
    monkeypatch.setattr(
        morphology, "largest_piece", lambda x: gate.wait() and largest(x)
    )
    larger = ball(balls[1].shape, (12, 22, 43), 11)
    paint(growing, (balls[1] == 1) | ball(balls[1].shape, (12, 22, 43), 3))
    growing.press("Keep largest")
    growing.wait(50)
    paint(growing, larger)
    assert growing.organs[larger].all()
    gate.set()
    growing.settle()
    np.testing.assert_array_equal(growing.organs, (balls[1] == 1) | larger)


def test_a_lasso_cuts_through_all_slices_or_one(growing, balls):
    solid, corners = balls[1] == 1, [(12, 5, 2), (12, 5, 15), (12, 40, 15), (12, 40, 2)]
    is_left = np.arange(60) <= 15
    paint(growing, solid)
    growing.press("cut with a lasso")
    growing.click(*corners)
    growing.settle()
    np.testing.assert_array_equal(growing.organs, solid & ~is_left)
    growing.undo()
    growing.press("this slice only")
    growing.click(*corners, keys=SHIFT)
    growing.settle()
    solid[12] &= is_left
    np.testing.assert_array_equal(growing.organs, solid)
    growing.click(FIRST)
    assert "Drag a line" in growing.status


def test_filling_between_slices(growing, balls):
    solid = balls[1] == 1
    paint(growing, solid & (np.arange(24) % 4 == 0)[:, None, None])
    assert dice(finish(growing, "Fill between slices")[4:21], solid[4:21]) > 0.98
    finish(growing, "Fill between slices")
    assert "every few slices" in growing.status


def test_doubts_are_the_labellers_and_two_keys_answer_them(user):
    truth = ball((30, 40, 50), (15, 20, 25), 11)
    image = noisy(truth * 10.0, 12)
    user.viewer.add_image(image)
    user.widget.tabs.setCurrentIndex(1)
    user.key(Qt.Key.Key_Y)
    assert "Nothing is asked" in user.status
    finish(user, "Next uncertain point")
    assert "Click inside it first" in user.status
    labeller = Labeller(image)
    labeller.mark([(15, 20, 25)], 1)
    user.click((15, 20, 25))
    user.key(Qt.Key.Key_D)
    for key, organ in ((Qt.Key.Key_Y, 1), (Qt.Key.Key_N, 0)):
        user.settle()
        voxel = labeller.doubt()
        assert user.crosshair == list(voxel)
        assert user.viewer.layers["outlines"].data.any()
        user.key(key)
        labeller.mark([voxel], organ)
    user.settle()
    np.testing.assert_array_equal(user.preview, labeller.labels)
    user.undo()
    user.key(Qt.Key.Key_N)
    assert "Nothing is asked" in user.status
