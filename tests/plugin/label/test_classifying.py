"""The option "label the rest", in a real window."""

import numpy as np
import pytest
from held import holding
from phantoms import dice, noisy, strokes, tissues
from qtpy.QtCore import Qt
from window import PLAIN, SHIFT

from napari_isf import Classifier
from napari_isf.document import supervoxels
from napari_isf.document.commands.classifying import MakeSupervoxels
from napari_isf.plugin.label import classifying, nearby

IMAGE, TRUTH = tissues((110, 130))
FIRST, SECOND, OUTSIDE = (12, 22, 16), (12, 22, 43), (12, 4, 30)


def begin(user, image=IMAGE, count=None, **options):
    user.viewer.add_image(image, name="scan", **options)
    if count:
        user.run(count)
    user.tab("Label")
    user.press("label supervoxels")
    user.press("Add")
    user.press("label the rest")


def teach(user, truth=TRUTH, time=()):
    for value, voxels in strokes(truth).items():
        user.workspace.choose_organ(value or 1)
        for voxel in voxels[4::8]:
            user.click((*time, *voxel), keys=PLAIN if value else SHIFT)


def shown(user):
    return np.where(user.organs > 0, user.organs, user.preview)


def worst_dice(labels, truth=TRUTH):
    return min(dice(labels == value, truth == value) for value in range(3))


def choose(user, text):
    menu = user.widget.applying.button.menu()
    menu.aboutToShow.emit()
    next(action for action in menu.actions() if action.text() == text).trigger()


@pytest.fixture
def taught(user):
    begin(user)
    user.settle()
    teach(user)
    user.settle()
    return user


def test_with_no_run_it_makes_supervoxels_and_labels_the_rest(taught):
    user, clicked, expected = taught, taught.organs.copy(), shown(taught)
    assert user.supervoxels.max() > 500
    assert 0 < (clicked > 0).mean() < 0.05
    assert worst_dice(expected) > 0.85
    user.press("Accept")
    user.settle()
    np.testing.assert_array_equal(user.organs, expected)
    assert not user.widget.classifying.switch.value
    user.undo()
    user.settle()
    np.testing.assert_array_equal(user.organs, clicked)
    np.testing.assert_array_equal(shown(user), expected)
    assert user.widget.classifying.switch.value


def test_the_users_supervoxels_and_granularity_change_the_answer(user):
    begin(user, count=300)
    teach(user)
    assert user.supervoxels.max() <= 300
    answers = []
    for change in (
        lambda: None,
        lambda: setattr(user.widget.label_panel.tools.granularity.regions, "value", 40),
        lambda: (setattr(user.form.alpha, "value", 0.01), user.run()),
    ):
        change()
        user.settle()
        answers.append(shown(user))
        assert worst_dice(answers[-1]) > 0.8
    assert len({answer.tobytes() for answer in answers}) == 3


def test_one_class_asks_for_a_second(ready):
    ready.press("label the rest")
    ready.click(FIRST)
    ready.settle()
    assert "needs two classes" in ready.status
    assert not ready.workspace.document.previews
    ready.click(OUTSIDE, keys=SHIFT)
    ready.settle()
    assert (shown(ready)[12, 22, 22], shown(ready)[12, 40, 30]) == (1, 0)
    ready.press("label the rest")
    ready.settle()
    assert not ready.workspace.document.previews
    assert ready.organs[FIRST] == 1


def test_the_cue_overrules_and_can_be_undone(user, balls):
    begin(user, noisy(100.0 * (balls[1] > 0), 3), 150)
    user.workspace.choose_organ(1)
    user.click(FIRST)
    user.click((12, 4, 2), (12, 4, 57), (12, 40, 57), keys=SHIFT)
    seconds = []
    for cue in ("place", "looks"):
        user.widget.classifying.cue.value = cue
        user.settle()
        seconds.append(shown(user)[SECOND])
    assert seconds == [0, 1]
    user.undo()
    assert user.widget.classifying.cue.value == "place"


def test_a_locked_organ_teaches_but_stays_as_it_is(taught):
    user, locked = taught, taught.organs == 2
    user.edit_organ(2, locked=True)
    user.press("Accept")
    user.settle()
    np.testing.assert_array_equal(user.organs == 2, locked)
    assert dice(user.organs == 1, TRUTH == 1) > 0.85


def test_nobody_waits_for_the_supervoxels(taught):
    user, expected = taught, shown(taught)
    user.viewer.layers.clear()
    user.settle()
    with holding(classifying, "small_supervoxels"):
        begin(user)
        teach(user)
        user.workspace.choose_organ(1)
    user.settle()
    np.testing.assert_array_equal(shown(user), expected)


@pytest.mark.parametrize(
    ("module", "name"),
    [(supervoxels, "Description"), (classifying, "small_supervoxels")],
)
def test_undo_and_accept_take_their_turn(user, module, name):
    with holding(module, name) as is_held:
        begin(user)
        user.until(is_held)
        teach(user)
        user.click(tuple(strokes(TRUTH)[0][0]))
        user.undo()
        user.press("Accept")
    user.settle()
    assert worst_dice(user.organs) > 0.85
    assert user.organs[strokes(TRUTH)[0][0]] == 0


@pytest.mark.parametrize("button", ["Open work…", "Restore"])
def test_the_preview_comes_back(taught, tmp_path, choose_file, button):
    user, expected = taught, shown(taught)
    choose_file(tmp_path / "work.isf")
    if button != "Restore":
        user.press("Save work…")
        user.settle()
    user.viewer.layers.remove("organs")
    user.settle()
    user.press(button)
    user.settle()
    np.testing.assert_array_equal(shown(user), expected)
    assert user.widget.classifying.switch.value


def test_the_slice_in_view_comes_first(user, monkeypatch):
    image, truth = tissues((30, 50, 60))
    monkeypatch.setattr(nearby, "_QUICK_VOXELS", 1)
    with holding(supervoxels.Supervoxels, "indexed"):
        begin(user, image)
        user.until(lambda: user.workspace.document.supervoxels)
        teach(user, truth[15], (15,))
        user.until(lambda: "first guess for this slice" in user.status)
        user.until(
            lambda: not user.widget.jobs.is_running("preview", user.workspace.document)
        )
        assert worst_dice(shown(user)[15], truth[15]) > 0.7
        assert not user.preview[:5].any()
    user.settle()
    assert worst_dice(shown(user), truth) > 0.75


def test_it_comes_even_before_the_supervoxels(user, monkeypatch):
    image, truth = tissues((30, 50, 60))
    monkeypatch.setattr(nearby, "_QUICK_VOXELS", 1)
    with holding(MakeSupervoxels, "apply"):
        begin(user, image)
        teach(user, truth[15], (15,))
        document = user.workspace.document
        user.until(lambda: not user.widget.jobs.is_running("preview", document))
        assert document.supervoxels is None
        assert worst_dice(shown(user)[15], truth[15]) > 0.7
        user.press("Accept")
    user.settle()
    assert worst_dice(user.organs, truth) > 0.75
    assert not document.previews


def test_uncertainty_is_shown_and_asked_about(taught):
    user = taught
    user.widget.explore_panel.color.value = "uncertainty"
    user.settle()
    values, is_wrong = user.viewer.layers["uncertainty"].data, shown(user) != TRUTH
    assert values[is_wrong].mean() > values[~is_wrong].mean() + 0.1
    user.workspace.activate_organs()
    user.press("Next uncertain point")
    asked = []
    for _ in range(3):
        user.settle()
        asked.append(at := tuple(map(int, user.crosshair)))
        value = shown(user)[at]
        assert f"in {f'organ {value}' if value else 'the background'}?" in user.status
        assert user.viewer.layers["uncertainty"].data[at] > values.mean()
        user.key(Qt.Key.Key_Y)
        user.settle()
        assert shown(user)[at] == user.organs[at] == value
    assert len(set(asked)) == 3
    user.press("Accept")
    user.settle()
    assert "uncertainty" not in user.viewer.layers


def test_a_saved_classifier_labels_the_next_image(taught, tmp_path, choose_file):
    user, (image, truth) = taught, tissues((90, 140), 1)
    user.edit_organ(2, name="<b>bone")
    user.press("Accept")
    path = choose_file(tmp_path / "tissue.json")
    choose(user, "Save…")
    user.settle()
    expected = Classifier.load(path).apply(image)
    assert worst_dice(expected, truth) > 0.8
    user.viewer.layers.clear()
    user.viewer.add_image(image)
    user.settle()
    choose(user, "Apply a saved one…")
    user.until(lambda: "Classified." in user.status)
    np.testing.assert_array_equal(user.organs, expected)
    assert user.labelling.organs[2].name == "<b>bone"
    user.undo()
    assert not user.organs.any()
    user.viewer.layers.clear()
    user.viewer.add_image(image, scale=(9, 9))
    user.settle()
    choose(user, "Apply a saved one…")
    user.until(lambda: "but these are 9 × 9" in user.status)


def test_all_time_points_follow_one(user):
    frames, truths = np.stack([tissues((70, 80), n) for n in range(3)], axis=1)
    begin(user, frames, axis_labels=("t", "y", "x"))
    user.look_at((1, 0, 0))
    teach(user, truths[1].astype(int), (1,))
    user.settle()
    own = shown(user)[1]
    choose(user, "Apply to all time points")
    user.until(lambda: "Classified 2 time points" in user.status)
    np.testing.assert_array_equal(user.organs[1], own)
    assert min(map(worst_dice, user.organs, truths)) > 0.75
