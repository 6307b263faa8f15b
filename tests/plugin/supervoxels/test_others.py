"""Supervoxels from a layer, a file or scikit-image, in use and as rivals."""

import csv
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
from phantoms import dice
from PIL import Image
from scipy import ndimage
from skimage import segmentation
from window import SHIFT

from napari_isf import evaluation
from napari_isf.io.reading import read

FIRST, SECOND, OUTSIDE = (12, 22, 16), (12, 22, 43), (12, 4, 30)
SLIC = "scikit-image's SLIC"


@pytest.fixture
def slic(balls):
    """With large, sparse numbers, a gap, and one label in two places."""
    labels = segmentation.slic(balls[0], 200, 0.1, channel_axis=None) * 100_003
    labels[:, 38:] = labels[11:14, 25:28, 15:18] = 0
    labels[labels == labels[SECOND]] = labels[FIRST]
    return labels


@pytest.fixture
def borrower(user, balls, slic):
    user.viewer.add_image(balls[0], name="scan")
    user.viewer.add_labels(slic, name="theirs")
    user.pick(user.widget.others.button, "theirs")
    user.settle()
    return user


def piece_at(labels, voxel):
    pieces = ndimage.label(labels == labels[voxel], np.ones((3, 3, 3)))[0]
    return pieces == pieces[voxel]


def test_a_click_takes_one_piece_and_the_layer_is_left_as_it_was(borrower, slic):
    before = slic.copy()
    assert "from theirs. Stray pieces" in borrower.status
    borrower.click(FIRST)
    borrower.click((12, 41, 30))
    np.testing.assert_array_equal(borrower.organs == 1, piece_at(slic, FIRST))
    assert "no supervoxel here" in borrower.status
    assert not borrower.viewer.layers["theirs"].visible
    np.testing.assert_array_equal(borrower.viewer.layers["theirs"].data, before)


def test_they_are_measured_merged_and_split(borrower, balls, slic):
    label, count = borrower.supervoxels[FIRST], borrower.supervoxels.max()
    row = borrower.viewer.layers["supervoxels"].features.iloc[label]
    assert row["mean"] == pytest.approx(balls[0][piece_at(slic, FIRST)].mean())
    borrower.press("split a supervoxel")
    borrower.click(OUTSIDE)
    borrower.settle()
    assert borrower.supervoxels.max() == count + 3
    borrower.widget.label_panel.tools.granularity.regions.value = 3
    borrower.settle()
    merged = borrower.supervoxels
    np.testing.assert_array_equal(merged > 0, slic > 0)
    assert dice(merged == merged[SECOND], balls[1] == 2) > 0.95


def test_the_rest_of_them_is_labelled_but_not_their_gaps(borrower, balls, slic):
    borrower.press("label the rest")
    borrower.click(FIRST)
    borrower.click(OUTSIDE, keys=SHIFT)
    borrower.click(SECOND, keys=SHIFT)
    borrower.press("Accept")
    borrower.settle()
    assert dice(borrower.organs == 1, balls[1] == 1) > 0.95
    assert not borrower.organs[slic == 0].any()


def test_saved_work_and_exports_do_not_pass_them_off_as_isfs(
    borrower, choose_file, tmp_path
):
    borrower.click(FIRST)
    before = borrower.supervoxels.copy()
    choose_file(tmp_path / "work.isf")
    borrower.press("Save work…")
    borrower.settle()
    for name in ("theirs", "organs"):
        borrower.viewer.layers.remove(name)
    borrower.settle()
    borrower.press("Open work…")
    borrower.settle()
    np.testing.assert_array_equal(borrower.supervoxels, before)
    assert borrower.widget.iterations.note.text() == "On show are those of theirs."
    borrower.press("Keep")
    assert borrower.viewer.layers[-1].name == f"theirs ({before.max()})"
    borrower.widget.export_panel.content.value = "supervoxels, as shown"
    path = choose_file(tmp_path / "out.tif")
    borrower.press("Export")
    borrower.settle()
    assert read(path)[0].made_by["parameters"] is None


def test_a_file_of_many_labels_is_taken_and_an_image_is_not(
    ready, balls, choose_file, tmp_path
):
    cubes = np.arange(12 * 22 * 30).reshape(12, 22, 30)
    cubes = np.kron(cubes, np.ones((2, 2, 2))).astype(np.int32)
    tifffile.imwrite(choose_file(tmp_path / "a.tif"), cubes, photometric="minisblack")
    ready.pick(ready.widget.others.button, "from a file…")
    ready.settle()
    np.testing.assert_array_equal(ready.supervoxels, cubes + 1)
    tifffile.imwrite(choose_file(tmp_path / "b.tif"), np.float32(balls[0]))
    ready.pick(ready.widget.others.button, "from a file…")
    ready.settle()
    assert "b.tif is an image" in ready.status


@pytest.mark.parametrize("action", ["Run", "Cancel", "delete"])
def test_what_the_user_does_next_wins(ready, action):
    before = ready.supervoxels.copy()
    ready.pick(ready.widget.others.button, SLIC)
    ready.viewer.layers.clear() if action == "delete" else ready.press(action)
    ready.settle()
    if action == "delete":
        assert not ready.viewer.layers
    else:
        np.testing.assert_array_equal(ready.supervoxels, before)


def test_rivals_are_scored_against_real_labels_saved_and_adopted(
    ready, balls, choose_file, tmp_path
):
    own, theirs = ready.supervoxels.copy(), np.indices(balls[1].shape)[2] // 9 + 1
    ready.press("Keep")
    ready.viewer.add_labels(theirs, name="=slabs")
    ready.viewer.add_labels(np.ones((3, 5), int), name="elsewhere")
    ready.viewer.add_labels(0 * theirs, name="empty")
    truth = ready.viewer.add_labels(balls[1], name="truth")
    dock, compare = ready.viewer.window.add_plugin_dock_widget(
        "napari-isf", "Compare settings"
    )
    ready.wait(50)
    assert dock.height() > 500
    assert not compare.start_button.visibleRegion().isEmpty()
    offered = map(compare.truth.native.itemText, range(len(compare.truth.choices)))
    assert list(offered) == ["none", "=slabs", "elsewhere", "empty", "truth"]
    compare.truth.value, compare.vary.value = truth.unique_id, "other supervoxels"
    ready.press("Compare", compare)
    ready.until(lambda: not compare.is_running)
    assert "Left out: elsewhere" in compare.status.text()
    assert "Left out: empty" in compare.status.text()
    path = choose_file(tmp_path / "scores.csv")
    ready.press("Save…", compare)
    rows = list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))
    isf, slic, watershed, kept, slabs = rows
    assert "method='tissue'" in isf["settings"]
    assert (watershed["supervoxels"], slabs["other supervoxels"]) == (
        "150",
        "'=slabs (7)",
    )
    assert int(slic["supervoxels"]) == pytest.approx(150, rel=0.2)
    for row, labels in ((isf, own), (kept, own), (slabs, theirs)):
        expected = evaluation.boundary_recall(labels, balls[1])
        assert float(row["boundary recall"]) == pytest.approx(expected)
    path = choose_file(tmp_path / "scores.svg")
    ready.press("Save…", compare)
    assert "boundary recall" in "".join(ElementTree.parse(path).getroot().itertext())
    for index, labels in ((4, theirs), (0, own)):
        compare.table.clicked.emit(compare.table.model().index(index, 0))
        ready.settle()
        np.testing.assert_array_equal(ready.supervoxels, labels)
    assert ready.widget.iterations.play.isEnabled()
    ready.viewer.window.remove_dock_widget(compare.native)
    assert "missed boundaries" not in ready.viewer.layers


def test_side_by_side_takes_rivals_and_is_saved_with_its_settings(
    ready, choose_file, tmp_path
):
    same = ready.viewer.add_labels(ready.supervoxels.copy(), name="a <copy>")
    ready.press("side by side")
    strip = ready.widget.side_by_side.strip
    strip.choices[0].value = str(same.unique_id)
    ready.settle()
    assert strip.left.caption.startswith("a <copy> (150)\n0% of borders")
    path = choose_file(tmp_path / "both.svg")
    strip.findChild(type(ready.panel.run_button)).click()
    text = "".join(ElementTree.parse(path).getroot().itertext())
    assert "from a <copy>" in text
    strip.choices[0].value = "scikit-image's watershed"
    ready.run(40)
    assert strip.left.caption.startswith("scikit-image's watershed (40)")
    assert "\n0%" not in strip.right.caption
    path = choose_file(tmp_path / "both.png")
    strip.findChild(type(ready.panel.run_button)).click()
    with Image.open(path) as picture:
        assert "n_segments=40" in picture.text["Description"]
        assert (np.asarray(picture)[..., :3] == (255, 140, 0)).all(axis=-1).any()


def test_compare_has_room_if_opened_first_and_offers_organs_once_labelled(user, balls):
    window = user.viewer.window
    window.remove_dock_widget(user.widget.native)
    user.viewer.add_image(balls[0], name="scan")
    theirs = user.viewer.add_labels(balls[1] + 1, name="theirs")
    dock, compare = window.add_plugin_dock_widget("napari-isf", "Compare settings")
    user = type(user)(user.viewer)
    assert dock.height() > 500
    assert compare.truth.choices == ("", theirs.unique_id)
    user.pick(user.widget.others.button, "theirs")
    user.settle()
    assert compare.truth.choices == ("",)
    user.click(FIRST)
    assert compare.truth.choices == ("", user.viewer.layers["organs"].unique_id)
