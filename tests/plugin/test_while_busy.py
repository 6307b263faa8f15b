"""Acting while a job runs, where that takes a window. See also tests/document."""

import gc
import weakref

import numpy as np
import pytest
import qtpy
import tifffile
from held import holding
from phantoms import ball, dice
from qtpy.QtCore import QEvent
from window import LEFT, NO_BUTTON

from napari_isf.document import preview
from napari_isf.document.commands import finishing
from napari_isf.io.stored import recovery
from napari_isf.io.stored.work_file import load_work
from napari_isf.plugin.files import storage
from napari_isf.plugin.state import runs

FIRST, SECOND, OUTSIDE, RIM = (12, 22, 16), (12, 22, 43), (12, 4, 30), (12, 22, 22)


def test_a_drag_ends_although_the_first_supervoxels_arrive_in_it(growing):
    user = growing
    with holding(runs, "features_for") as is_held:
        user.press("Run")
        user.until(is_held)
        user.button_down(FIRST)
    user.settle()
    user.button_up(FIRST)
    assert user.labelling.marks == {FIRST: 1}
    user.grow(SECOND)
    user.brush(OUTSIDE)
    user.undo()
    assert [user.organs[at] for at in (FIRST, SECOND, OUTSIDE)] == [1, 1, 0]


def test_a_click_stays_one_although_the_view_is_fitted_in_it(growing):
    user, place = growing, growing.look_at(FIRST)
    user.button_down(FIRST)
    user.viewer.scene.camera.zoom /= 2
    user.send(QEvent.Type.MouseButtonRelease, place, LEFT, NO_BUTTON)
    user.settle()
    assert user.labelling.marks == {FIRST: 1}


def test_a_job_may_land_in_the_middle_of_a_brush_stroke(growing):
    user, layer = growing, growing.viewer.layers["organs"]
    user.grow(FIRST)
    with holding(finishing, "operation_patch") as is_held:
        user.press("Expand")
        user.until(is_held)
        layer.selected_label, layer.mode, layer.brush_size = 2, "paint", 3
        user.button_down((12, 11, 12))
        user.drag_to((12, 11, 20))
    user.settle()
    user.button_up((12, 11, 20))
    assert (user.organs[12, 11, 12:21] == 2).all()
    assert user.organs[12, 22, 27] == 1
    np.testing.assert_array_equal(user.labelling.label_map, user.organs)
    user.undo()
    assert (user.organs[12, 11, 15:18] == 1).all()
    while user.editor.shown.undo_steps:
        user.undo()
    assert not user.organs.any()


def test_naparis_eraser_wins_over_the_preview_where_no_voxel_changes(growing):
    user = growing
    with holding(preview, "answered"):
        user.click(FIRST)
        user.brush(RIM, mode="erase")
        user.press("Accept")
    user.settle()
    assert (user.organs[FIRST], user.organs[RIM]) == (1, 0)


@pytest.mark.parametrize("button", ["Save work…", "Export"])
def test_a_file_holds_what_was_asked_for_before_it_and_no_more(
    growing, balls, tmp_path, choose_file, button
):
    user, is_export = growing, button == "Export"
    path = choose_file(tmp_path / ("labels.tif" if is_export else "work.isf"))
    with holding(preview, "answered"):
        user.click(FIRST)
        for text in ("Accept", button, "Delete"):
            user.press(text)
    user.settle()
    written = (
        tifffile.imread(path) if is_export else load_work(path).labelling.label_map
    )
    assert dice(np.asarray(written) == 1, balls[1] == 1) > 0.95
    assert not user.organs.any()


def test_work_that_is_closed_while_it_opens_stays_closed(
    growing, tmp_path, choose_file
):
    user = growing
    user.grow(FIRST)
    choose_file(tmp_path / "work.isf")
    user.press("Save work…")
    user.widget.tabs.setCurrentIndex(2)
    user.viewer.layers.remove("organs")
    user.settle()
    with holding(storage, "find_image") as is_held:
        user.press("Open work…")
        user.until(is_held)
        user.viewer.layers.remove("organs")
        user.until(lambda: not user.workspace.documents)
    user.wait(200)
    assert user.workspace.document is None
    user.widget.tabs.setCurrentIndex(1)
    user.settle()
    user.brush(OUTSIDE)
    user.until(lambda: any(recovery.folder().glob("[0-9]*.isf")))
    (copy,) = recovery.folder().glob("[0-9]*.isf")
    np.testing.assert_array_equal(load_work(copy).labelling.label_map, user.organs)


def test_an_accept_that_waits_is_recovered_after_its_layer_is_deleted(growing, balls):
    user = growing
    with holding(preview, "answered"):
        user.click(FIRST)
        user.press("Accept")
        user.viewer.layers.remove("organs")
        user.until(lambda: user.workspace.document is None)
    user.settle()
    user.press("Restore")
    user.settle()
    assert dice(user.organs == 1, balls[1] == 1) > 0.95


def test_a_replaced_run_is_freed(ready):
    records = []
    for count in range(100, 103):
        ready.run(count)
        records.append(weakref.ref(ready.workspace.document.run))
    gc.collect()
    assert [record() is not None for record in records] == [False, False, True]


@pytest.mark.parametrize("has_panes", [False, True])
def test_a_closed_scan_is_freed_with_all_that_was_made_for_it(user, balls, has_panes):
    user.viewer.add_image(balls[0].copy(), name="scan")
    user.run(150)
    user.widget.tabs.setCurrentIndex(1)
    if has_panes:
        user.press("3 planes")
        user.press("borders")
    user.press("label supervoxels")
    user.hover(FIRST)
    user.click(FIRST)
    user.press("grow from marks")
    user.grow(SECOND)
    user.click(RIM)
    user.press("Next uncertain point")
    user.press("Measure")
    user.settle()
    document = user.workspace.document
    parts = {
        "document": document,
        "run": document.run,
        "labelling": document.labelling,
        "supervoxels": document.supervoxels.fine,
        "features": document.supervoxels.features,
        "organs": user.organs,
        "image": user.viewer.layers["scan"].data,
    }
    if qtpy.PYSIDE6:  # There napari keeps removed layers, with no plugin too.
        del parts["supervoxels"], parts["organs"], parts["image"]
    parts = {name: weakref.ref(part) for name, part in parts.items()}
    del document
    user.viewer.layers.clear()
    user.settle()
    user.viewer.add_image(ball((9, 9, 9), (4, 4, 4), 3) * 1.0)
    user.settle()
    gc.collect()
    assert [name for name, part in parts.items() if part() is not None] == []
