import threading

import dask.array as da
import numpy as np
import pytest
import tifffile
from phantoms import ball, dice, noisy
from qtpy.QtCore import Qt
from window import CONTROL, SHIFT

from napari_isf import Labeller
from napari_isf.document import label_map, preview
from napari_isf.plugin.label.organ_list import VOLUME
from napari_isf.plugin.state import organ_layer

FIRST, SECOND, OUTSIDE = (12, 22, 16), (12, 22, 43), (12, 4, 30)
AROUND_SECOND = (12, 11, 32), (12, 33, 54)


@pytest.fixture
def gate(monkeypatch):
    """The labeller answers only while this is set."""
    answer, is_open = preview.answered, threading.Event()
    monkeypatch.setattr(preview, "answered", lambda *a: is_open.wait() and answer(*a))
    yield is_open
    is_open.set()


def test_with_no_run_it_gives_the_labellers_labels_and_undo_is_exact(growing, balls):
    user, labeller, previews = growing, Labeller(balls[0]), []
    user.click(FIRST)
    labeller.mark([FIRST], 1)
    previews.append(labeller.labels)
    user.press("Add")
    user.click(*AROUND_SECOND, keys=CONTROL)
    labeller.box(*AROUND_SECOND, 2)
    previews.append(labeller.labels)
    user.click((12, 15, 12), (12, 15, 20), keys=SHIFT)
    labeller.mark([(12, 15, x) for x in range(12, 21)], 0)
    user.settle()
    np.testing.assert_array_equal(user.preview, labeller.labels)
    assert (previews[1] == balls[1]).mean() > 0.99
    assert len(user.viewer.layers["boxes"].data) == 4
    size = user.widget.label_panel.organs.item(1, VOLUME).text()
    assert size == f"→ {(labeller.labels == 2).sum():,}"
    assert not user.organs.any()

    user.key(Qt.Key.Key_Return)
    user.settle()
    np.testing.assert_array_equal(user.organs, labeller.labels)
    assert [layer.name for layer in user.viewer.layers] == ["scan", "organs"]
    for expected in (labeller.labels, *previews[::-1]):
        user.undo()
        user.settle()
        np.testing.assert_array_equal(user.preview, expected)
        assert not user.organs.any()


def test_quick_clicks_wait_their_turn_and_accept_starts_the_next_organ(
    growing, balls, gate
):
    growing.press("next organ on Accept")
    growing.click(OUTSIDE)
    growing.undo()
    for voxel in (FIRST, SECOND):
        growing.click(voxel)
        growing.key(Qt.Key.Key_Return)
    assert not growing.organs.any()
    gate.set()
    growing.settle()
    assert (growing.organs == balls[1]).mean() > 0.99
    assert growing.workspace.document.organ == 3


def test_mistaken_marks_are_explained_and_lose_nothing(user, balls):
    image = balls[0].copy()
    image[12, 40, 55] = np.nan
    user.widget.tabs.setCurrentIndex(1)
    user.viewer.add_image(image, contrast_limits=(0, 220))
    user.settle()
    user.viewer.scene.camera.zoom /= 2
    user.press("Accept")
    assert "no preview" in user.status
    user.click(OUTSIDE, keys=SHIFT)
    user.settle()
    assert "background already" in user.status
    user.click(FIRST)
    user.settle()
    before = user.preview
    for voxel, message in (((12, -5, 9), "outside the image"), ((12, 40, 55), "NaN")):
        user.click(voxel)
        user.settle()
        assert message in user.status
        np.testing.assert_array_equal(user.preview, before)
    user.viewer.layers.selection.active = user.viewer.layers[0]
    user.click(SECOND)
    assert "select the organs layer" in user.status
    assert user.labelling.marks == {OUTSIDE: 0, FIRST: 1}


def test_continued_labels_are_corrected_and_the_brush_has_the_last_word(growing, balls):
    user, leak = growing, ball(balls[1].shape, (12, 10, 16), 7) & (balls[1] == 0)
    layer = user.viewer.add_labels((balls[1] + leak).astype(np.uint8))
    user.widget.opener.import_layer(user.sources.source, layer)
    user.settle()
    user.click((12, 8, 16), keys=SHIFT)
    user.settle()
    assert layer.data[12, 8, 16] == 1
    assert (
        user.viewer.layers["grown (preview)"]
        .get_color(user.preview[12, 8, 16])[:3]
        .max()
        == 0
    )
    layer.data_setitem(tuple(np.array([[12], [6], [16]])), 2)
    user.press("Accept")
    user.settle()
    assert layer.data[12, 6, 16] == 2
    assert dice(layer.data == 1, balls[1] == 1) > 0.97
    assert (layer.data[balls[1] == 2] == 2).all()


def test_a_snap_is_previewed_and_enter_need_not_wait_for_it(growing, balls):
    user, shifted = growing, np.roll(balls[1], 2, axis=1).astype(np.uint8)
    user.press("Snap to edges")
    user.settle()
    assert "no voxels" in user.status
    layer = user.viewer.add_labels(shifted.copy())
    user.widget.opener.import_layer(user.sources.source, layer)
    user.settle()
    user.press("Snap to edges")
    user.settle()
    assert "snapped border" in user.status
    np.testing.assert_array_equal(layer.data, shifted)
    changes = user.preview > 0
    user.undo()
    user.settle()
    assert not user.labelling.prompts
    user.press("Snap to edges")
    user.press("Accept")
    user.settle()
    np.testing.assert_array_equal(layer.data != shifted, changes)
    assert dice(layer.data == 1, balls[1] == 1) > 0.95
    np.testing.assert_array_equal(layer.data == 2, shifted == 2)


def test_s_steps_through_sizes_also_before_the_click_is_answered(user, gate):
    shape, middle = (200, 200), (100, 100)
    image = noisy(80.0 * ball(shape, middle, 60) + 100 * ball(shape, middle, 22), 6)
    user.viewer.add_image(image)
    user.widget.tabs.setCurrentIndex(1)
    user.settle()
    user.press("Other size")
    user.settle()
    assert "Click inside an organ first" in user.status
    user.click(middle)
    user.key(Qt.Key.Key_S)
    gate.set()
    user.settle()
    labeller = Labeller(image)
    labeller.mark([middle], 1)
    first = labeller.labels
    assert labeller.next_size()
    np.testing.assert_array_equal(user.preview, labeller.labels)
    assert len(user.labelling.prompts) == 1
    user.undo()
    user.settle()
    np.testing.assert_array_equal(user.preview, first)


def test_what_will_be_removed_shows_also_when_more_is_added(growing):
    user = growing
    user.brush(OUTSIDE, size=5)
    user.click(FIRST)
    user.click(OUTSIDE, keys=SHIFT)
    user.settle()
    assert user.workspace.document.previews[0].gains[1] > 0
    color = user.viewer.layers["grown (preview)"].get_color(user.preview[OUTSIDE])
    assert color.tolist() == [0, 0, 0, 1]


def test_a_locked_organ_keeps_its_voxels_and_its_preview(growing):
    user = growing
    user.click(FIRST)
    user.settle()
    locked = user.preview == 1
    user.edit_organ(1, locked=True)
    user.press("Add")
    user.click(FIRST, SECOND)
    user.press("Accept")
    user.settle()
    np.testing.assert_array_equal(user.organs == 1, locked)
    assert user.organs[SECOND] == 2


def test_the_zoomed_supervoxels_can_be_shown_and_a_run_changes_nothing(growing):
    growing.click(FIRST)
    growing.press("show supervoxels")
    growing.settle()
    document, before = growing.workspace.document, growing.preview
    crop, zoomed = document.zoom
    assert zoomed[crop.to_local(FIRST)] > 0
    assert len(np.unique(zoomed)) > 100
    assert growing.viewer.layers["outlines"].data.any()
    growing.press("show supervoxels")
    assert not growing.viewer.layers["outlines"].data.any()
    growing.press("show supervoxels")
    growing.run(50)
    np.testing.assert_array_equal(growing.preview, before)


def test_a_files_channels_can_be_grown_on_together(user, balls, tmp_path):
    stack = np.float32([balls[0][12, ::-1] / 9, balls[0][12]])
    tifffile.imwrite(tmp_path / "two.ome.tif", stack, metadata={"axes": "CYX"})
    user.viewer.open(tmp_path / "two.ome.tif", plugin="napari-isf")
    user.widget.tabs.setCurrentIndex(1)
    user.widget.tabs.setCurrentIndex(0)
    user.sources.image.value = user.viewer.layers[0].unique_id
    user.sources.channels.value = True
    user.widget.tabs.setCurrentIndex(1)
    user.settle()
    user.click(FIRST[1:])
    user.settle()
    labeller = Labeller(stack, channel_axis=0)
    labeller.mark([FIRST[1:]], 1)
    np.testing.assert_array_equal(user.preview, labeller.labels)


def test_a_click_in_the_grid_view_makes_one_mark(growing):
    growing.viewer.canvas.grid.enabled = True
    growing.wait(100)
    growing.viewer.fit_to_view()
    growing.wait(100)
    place = growing.middle
    place.setX(place.x() / 2)
    growing.drag_on_canvas(place)
    growing.settle()
    assert len(growing.labelling.marks) == 1


def test_a_time_point_of_a_lazy_series_too_large_for_a_plain_canvas(
    user, balls, monkeypatch
):
    monkeypatch.setattr(organ_layer, "DENSE_VOXELS", balls[0].size // 2)
    monkeypatch.setattr(label_map, "_BLOCK_VOXELS", 16**3)
    series = da.from_array(np.stack([balls[0][::-1] / 2, balls[0]] * 3), 20)
    user.viewer.add_image(series, contrast_limits=(0, 220))
    user.widget.tabs.setCurrentIndex(1)
    user.settle()
    for voxel in (FIRST, SECOND):
        user.click((3, *voxel))
        user.press("Accept")
        user.settle()
    found = np.asarray(user.labelling.label_map)
    assert dice(found[3] > 0, balls[1] > 0) > 0.95
    assert found.sum() == found[3].sum()
    assert user.viewer.layers["organs"].get_value((3, *SECOND), world=True) == 1


def test_marks_boxes_and_the_preview_survive_saving_and_a_crash(
    growing, gate, tmp_path, choose_file
):
    user = growing
    gate.set()
    user.click(*AROUND_SECOND, keys=CONTROL)
    user.settle()
    answered = user.preview
    gate.clear()
    user.click(FIRST)
    path = choose_file(tmp_path / "work.isf")
    user.press("Save work…")
    gate.set()
    user.settle()
    expected = user.preview
    assert expected.sum() > answered.sum()
    user.undo()
    user.click(FIRST)
    user.settle()

    gate.clear()
    user.viewer.layers.remove("organs")  # What is unsaved goes where a crash leaves it.
    user.settle()
    user.press("Restore")
    user.settle()
    np.testing.assert_array_equal(user.preview, expected)
    assert len(user.viewer.layers["boxes"].data) == 4
    assert user.labelling.marks == {FIRST: 1}

    gate.set()
    user.viewer.layers.remove("organs")
    user.settle()
    user.viewer.open(path, plugin="napari-isf")
    user.settle()
    np.testing.assert_array_equal(user.preview, expected)


def test_a_run_brings_back_the_deleted_layers_of_marks_and_preview(growing):
    user = growing
    user.click(FIRST)
    user.settle()
    grown = user.preview
    for name in ("marks", "grown (preview)"):
        user.viewer.layers.remove(name)
    user.run(20)
    np.testing.assert_array_equal(user.preview, grown)
    assert user.viewer.layers["marks"].data.tolist() == [list(FIRST)]


def test_work_that_replaces_a_blank_start_takes_its_layers_names(growing):
    user = growing
    user.run(20)
    user.grow(FIRST)
    labels = user.organs.copy()
    user.viewer.layers.remove("organs")
    user.settle()
    user.run(20)
    user.press("Restore")
    user.settle()
    assert {"organs", "supervoxels"} <= {layer.name for layer in user.viewer.layers}
    np.testing.assert_array_equal(user.organs, labels)
