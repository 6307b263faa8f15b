"""**Find all**, in a real window."""

import numpy as np
import pytest
from held import holding
from phantoms import noisy, object_f1, scattered_balls
from qtpy.QtCore import Qt
from scipy import ndimage
from window import SHIFT

from napari_isf import ObjectFinder
from napari_isf.document.commands.painting import PaintVoxels
from napari_isf.document.patches import Patch
from napari_isf.io.stored.work_file import load_work
from napari_isf.learning.finder import search

TRUTH = scattered_balls((150, 220), [10] * 17)
IMAGE = noisy(np.select([TRUTH == 17, TRUTH > 0], [-100.0, 100]), 6)
BRIGHT = TRUTH * (TRUTH < 17)
MIDDLES = [None, *ndimage.center_of_mass(TRUTH, TRUTH, range(1, 18))]


def objects(user):
    return np.asarray(user.labelling.map_of(min(user.labelling.layers)))


def shown(user):
    """The objects and their preview, as pieces."""
    return ndimage.label((objects(user) > 0) | (user.preview > 0))[0]


def hint(user):
    return user.widget.label_panel.tools.help.text()


def begin(user, image=IMAGE):
    user.viewer.add_image(image, name="scan")
    user.tab("Label")
    user.settle()


def show_three(user, values=(1, 2, 3), time=()):
    for value in values:
        user.click((*time, *MIDDLES[value]))
    user.press("Find all")


@pytest.fixture
def found(user):
    begin(user)
    show_three(user)
    user.settle()
    return user


def test_three_clicks_find_all_and_accept_is_one_step(found):
    user, given = found, objects(found)
    assert object_f1(given, TRUTH * (TRUTH <= 3)) == 1
    assert object_f1(shown(user), BRIGHT) == 1
    assert hint(user).startswith("13 found")
    is_white = user.viewer.layers["grown (preview)"].colormap.map(user.preview).all(
        -1
    ) & (user.preview > 1)
    further = (user.preview > 0) & (given == 0)
    np.testing.assert_array_equal(
        is_white, further & ~ndimage.binary_erosion(further, border_value=1)
    )
    user.press("Accept")
    user.settle()
    assert object_f1(objects(user), BRIGHT) == 1
    np.testing.assert_array_equal(objects(user)[given > 0], given[given > 0])
    assert "grown (preview)" not in user.viewer.layers
    assert user.viewer.layers["objects"].features["index"].tolist() == [*range(1, 17)]
    assert hint(user).startswith("Grow")
    user.undo()
    user.settle()
    np.testing.assert_array_equal(objects(user), given)
    assert object_f1(shown(user), BRIGHT) == 1
    user.undo()
    user.settle()
    assert list(user.labelling.layers) == [0]
    assert len(user.labelling.prompts) == 3


def test_a_click_adds_and_a_shift_click_rejects_also_in_haste(user):
    begin(user)
    with holding(search, "instances"):
        show_three(user)
        user.click(MIDDLES[17])
        user.click(MIDDLES[9], keys=SHIFT)
        user.key(Qt.Key.Key_Return)
    user.settle()
    assert object_f1(objects(user), TRUTH * (TRUTH != 9)) == 1
    assert not user.labelling.prompts


def test_a_shift_click_removes_an_example_and_tells_of_a_miss(found):
    found.click((0, 0), keys=SHIFT)
    found.settle()
    assert "Nothing was found there" in found.status
    found.click(MIDDLES[2], keys=SHIFT)
    found.settle()
    assert object_f1(shown(found), BRIGHT * (TRUTH != 2)) == 1


def test_it_shows_progress_and_stopping_changes_nothing(user):
    begin(user)
    finding = user.widget.finding
    with holding(search, "instances"):
        show_three(user)
        user.until(lambda: finding.progress.value() > 50)
        assert finding.progress.isVisible()
        user.press("Stop")
    user.settle()
    user.until(finding.progress.isHidden)
    assert user.status == "Stopped. Nothing has changed."
    assert list(user.labelling.layers) == [0]
    assert len(user.labelling.prompts) == 3


def test_with_no_example_it_says_what_to_do(growing):
    growing.press("Find all")
    growing.settle()
    assert "Click inside two or three" in growing.status


def left_of(column):
    return TRUTH * np.isin(TRUTH, [v for v in range(1, 17) if MIDDLES[v][1] < column])


def test_it_keeps_to_an_organ_and_takes_nothing_from_it(user):
    begin(user)
    box, inside = np.s_[0:150, 0:110], left_of(109.5)
    user.editor.submit(PaintVoxels([Patch(box, np.ones((150, 110), bool), 1)], 0))
    user.press("Add")
    user.widget.finding.scope.value = 1
    show_three(user, np.unique(inside)[1:4])
    user.press("Accept")
    user.settle()
    assert object_f1(objects(user), inside) == 1
    assert user.organs[box].all()


def test_it_keeps_to_a_drawn_rectangle_with_examples_outside_it(user):
    begin(user)
    user.viewer.add_shapes([[(0, 0), (149, 109)]], shape_type="rectangle")
    user.workspace.activate_organs()
    user.widget.finding.scope.value = "drawn rectangle"
    outside = np.setdiff1d(BRIGHT, left_of(109.5))[:2]
    show_three(user, outside)
    user.settle()
    assert object_f1(shown(user), left_of(109.5) + TRUTH * np.isin(TRUTH, outside)) == 1


def test_in_a_series_it_searches_the_time_point_in_view(user):
    begin(user, np.stack([IMAGE] * 3))
    user.sources.axes.value = ("time", "space", "space")
    user.settle()
    show_three(user, time=[1])
    user.press("Accept")
    user.settle()
    assert object_f1(objects(user)[1], BRIGHT) == 1
    assert not objects(user)[::2].any()


def test_saved_work_keeps_the_preview_and_the_rejections(found, choose_file, tmp_path):
    found.click(MIDDLES[9], keys=SHIFT)
    path = choose_file(tmp_path / "work.isf")
    found.press("Save work…")
    found.settle()
    rejection, preview = load_work(path).labelling.prompts
    assert TRUTH[tuple(rejection.voxels.T)].tolist() == [9]
    expected = BRIGHT * ~np.isin(TRUTH, (1, 2, 3, 9))
    assert object_f1(np.asarray(preview.objects), expected) == 1


def test_a_saved_finder_works_on_the_next_image(found, choose_file, tmp_path):
    user, menu, path = found, found.widget.finding.menu, tmp_path / "finder.json"
    user.press("Accept")
    choose_file(path)
    user.pick(menu, "Save…")
    user.settle()
    assert object_f1(ObjectFinder.load(path).apply(IMAGE), BRIGHT) == 1
    user.viewer.layers.clear()
    user.settle()
    begin(user, IMAGE + 5)
    user.pick(menu, "Apply a saved one…")
    user.settle()
    assert hint(user).startswith("16 found")
    user.click(MIDDLES[17])
    user.click(MIDDLES[9], keys=SHIFT)
    user.press("Accept")
    user.settle()
    assert object_f1(objects(user), TRUTH * (TRUTH != 9)) == 1


def test_a_click_after_accept_grows_even_if_that_still_waits(user):
    begin(user)
    with holding(search, "instances"):
        show_three(user)
        user.key(Qt.Key.Key_Return)
        user.click(MIDDLES[17])
    user.settle()
    assert object_f1(objects(user), BRIGHT) == 1
    assert object_f1(user.preview, TRUTH * (TRUTH == 17)) == 1


def test_a_preview_that_mends_an_accepted_example_counts(user):
    begin(user)
    half = (TRUTH == 1) & (np.indices(TRUTH.shape)[1] < MIDDLES[1][1] - 3)
    user.editor.submit(PaintVoxels([Patch(np.s_[0:150, 0:220], half, 1)], 0))
    show_three(user)
    user.settle()
    assert object_f1(objects(user), TRUTH * (TRUTH <= 3)) == 1
    assert objects(user).max() == 3
