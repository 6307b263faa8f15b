"""napari's own keys and tools, scripts, and other plugins, beside the widget."""

import numpy as np
import pytest
import tifffile
from qtpy.QtCore import Qt
from window import CONTROL

from napari_isf.io.stored import recovery
from napari_isf.io.stored.work_file import load_work

FIRST, SECOND = (12, 22, 16), (12, 22, 43)


def test_other_plugins_callbacks_and_keys_stay_and_are_called(user, balls):
    heard, viewer = [], user.viewer

    def on_double_click(*_):
        heard.append("double click")

    def bind(event):
        if event.value.name == "organs":
            event.value.bind_key("D", lambda _: heard.append("D"), overwrite=True)

    before = [*viewer.mouse_double_click_callbacks]
    viewer.mouse_double_click_callbacks.append(on_double_click)
    viewer.layers.events.inserted.connect(bind)
    viewer.add_image(balls[0])
    user.run(150)
    viewer.layers.events.inserted.disconnect(bind)
    for mode in ("paint", "pan_zoom"):
        viewer.layers["organs"].mode = mode
    user.double_click(FIRST)
    user.key(Qt.Key.Key_D)
    assert heard == ["double click", "D"]
    assert user.organs[FIRST] == 1
    viewer.mouse_double_click_callbacks.remove(on_double_click)
    viewer.window.remove_dock_widget(user.widget.native)
    assert viewer.mouse_double_click_callbacks == [
        f for f in before if "napari_isf" not in f.__module__
    ]


def test_enter_ends_a_polygon_and_accepts_nothing(growing):
    user = growing
    user.click(FIRST)
    user.settle()
    user.viewer.layers["organs"].mode = "polygon"
    for corner in ((12, 5, 35), (12, 5, 55), (12, 30, 45)):
        user.hover(corner)
        user.click(corner)
    user.key(Qt.Key.Key_Return)
    user.settle()
    assert (user.organs[12, 12, 45], user.organs[FIRST]) == (1, 0)
    np.testing.assert_array_equal(user.labelling.label_map, user.organs)


def test_control_y_shows_3d_and_brackets_size_naparis_brush(growing):
    layer = growing.viewer.layers["organs"]
    layer.mode, layer.brush_size = "paint", 5
    growing.key(Qt.Key.Key_BracketRight)
    assert layer.brush_size == 6
    layer.mode = "pan_zoom"
    growing.key(Qt.Key.Key_Y, CONTROL)
    assert growing.viewer.dims.ndisplay == 3


@pytest.mark.parametrize("refreshes", [True, False])
def test_writes_from_the_console_are_exported(
    growing, balls, tmp_path, choose_file, refreshes
):
    user, layer = growing, growing.viewer.layers["organs"]
    user.brush((12, 4, 30))
    layer.data[balls[1] == 2] = 7
    if refreshes:
        layer.refresh()
    expected, path = layer.data.copy(), choose_file(tmp_path / "labels.tif")
    user.press("Export")
    user.settle()
    np.testing.assert_array_equal(tifffile.imread(path), expected)
    assert user.labelling.counts[7] == (balls[1] == 2).sum()
    user.undo()
    np.testing.assert_array_equal(layer.data, expected * (expected != 7))


def test_writes_from_the_console_are_autosaved_and_respect_locks(growing, balls):
    user, layer = growing, growing.viewer.layers["organs"]
    layer.data[balls[1] == 1] = 1
    layer.refresh()
    user.edit_organ(1, locked=True)
    layer.data[balls[1] > 0] = 2
    layer.refresh()
    np.testing.assert_array_equal(layer.data, balls[1])
    user.until(lambda: any(recovery.folder().glob("[0-9]*.isf")))
    (copy,) = recovery.folder().glob("[0-9]*.isf")
    np.testing.assert_array_equal(load_work(copy).labelling.label_map, balls[1])


def test_labels_of_another_shape_get_a_layer_of_their_own(growing):
    growing.brush(FIRST)
    before, other = growing.organs.copy(), np.ones((24, 10, 10), int)
    growing.viewer.layers["organs"].data = other
    assert "shape" in growing.status
    np.testing.assert_array_equal(growing.organs, before)
    np.testing.assert_array_equal(growing.viewer.layers["refused labels"].data, other)
