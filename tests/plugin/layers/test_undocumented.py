"""If one of these fails, napari has changed: mend plugin/layers/undocumented.py."""

import numpy as np
import pytest
from qtpy.QtCore import Qt

from napari_isf.plugin.layers import undocumented

SHAPE, MIDDLE = (9, 40, 50), (4, 20, 25)
EDITS = {
    "brush": lambda layer: layer.paint(MIDDLE, 2),
    "brush at a corner": lambda layer: layer.paint((0, 0, 49), 2),
    "fill": lambda layer: layer.fill((4, 2, 2), 2),
    "polygon": lambda layer: layer.paint_polygon(
        [(4, 1, 1), (4, 30, 5), (4, 9, 40)], 2
    ),
    "data_setitem": lambda layer: layer.data_setitem(
        tuple(np.array([[1, 5], [2, 7], [3, 3]])), 2
    ),
}


@pytest.fixture
def layer(user):
    """One that is not ours."""
    labels = np.zeros(SHAPE, np.uint16)
    labels[:, :, 24] = 1
    return user.viewer.add_labels(labels)


def replay(layer):
    """An array that follows the layer's paint events, and the layer at each."""
    copy, seen = layer.data.copy(), []

    def follow(event):
        seen.append(layer.data.copy())
        for box, mask, values in undocumented.painted_in(event):
            np.copyto(copy[box], values, "unsafe", mask)

    layer.events.paint.connect(follow)
    return copy, seen


@pytest.mark.parametrize(
    ("edit", "axes"), [*((edit, 2) for edit in EDITS), ("brush", 3), ("fill", 3)]
)
def test_paint_events_tell_all_that_changes(layer, edit, axes):
    before, layer.n_edit_dimensions = layer.data.copy(), axes
    copy, seen = replay(layer)
    EDITS[edit](layer)
    assert (layer.data != before).any()
    np.testing.assert_array_equal(copy, layer.data)
    np.testing.assert_array_equal(seen, [before])


def test_a_drag_is_one_event_after_its_release(user, layer):
    copy, seen = replay(layer)
    layer.mode, layer.selected_label = "paint", 2
    user.button_down((4, 10, 10))
    user.drag_to((4, 30, 40))
    assert layer.data[MIDDLE] == 2
    assert not seen
    user.button_up((4, 30, 40))
    assert len(seen) == 1
    np.testing.assert_array_equal(copy, layer.data)


@pytest.mark.parametrize("size", [1, 2, 5, 10])
def test_the_brushs_radius(layer, size):
    layer.brush_size = size
    layer.paint(MIDDLE, 2)
    distances = np.linalg.norm(np.indices(SHAPE[1:]).T - MIDDLE[1:], axis=-1).T
    expected = distances <= undocumented.brush_radius(layer)
    np.testing.assert_array_equal(layer.data[4] == 2, expected)


def test_shortcuts_find_our_undo_and_only_scripts_refresh_plainly(user, layer):
    calls = []
    undocumented.redirect(
        layer,
        *(lambda name=name: calls.append(name) for name in ("undo", "redo", "refresh")),
    )
    layer.mode = "paint"
    user.click((4, 10, 10), (4, 30, 40))
    user.look_at((5, 10, 10))
    user.key(Qt.Key.Key_BracketRight)
    user.undo()
    user.redo()
    layer.refresh()
    assert calls == ["undo", "redo", "refresh"]
    undocumented.release(layer)
    user.undo()
    assert not layer.data[4, 10, 10]


def test_naparis_one_double_click_callback_zooms(user, layer):
    callbacks, camera = (
        user.viewer.mouse_double_click_callbacks,
        user.viewer.scene.camera,
    )
    (own,) = filter(undocumented.is_naparis_own, callbacks)
    before = camera.zoom
    user.double_click(MIDDLE)
    assert camera.zoom > before
    callbacks.remove(own)
    before = camera.zoom
    user.double_click(MIDDLE)
    callbacks.insert(0, own)
    assert camera.zoom == before
