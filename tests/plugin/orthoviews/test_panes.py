"""The two other planes and the surface, judged by the pixels that they show."""

import dask.array as da
import nibabel
import numpy as np
import pytest
import qtpy
from phantoms import dice
from qtpy.QtCore import QPointF, Qt
from qtpy.QtGui import QNativeGestureEvent, QPointingDevice
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication
from scipy import ndimage
from window import CONTROL, RIGHT, SHIFT

from napari_isf import Labeller

FIRST, SECOND = (12, 22, 16), (12, 22, 43)


def open_planes(user):
    user.press("3 planes")
    user.wait(100)
    user.settle()
    return user.panes


def picture(user, pane):
    user.settle()
    image = (
        pane.grab()
        .toImage()
        .convertToFormat(pane.grab().toImage().Format.Format_RGBA8888)
    )
    data = np.frombuffer(bytes_of(image), np.uint8)
    return data.reshape(image.height(), image.width(), 4)[..., :3].astype(int)


def bytes_of(image):
    bits = image.constBits()
    return bits.asstring(image.sizeInBytes()) if qtpy.PYQT6 else bytes(bits)


def seen_at(user, pane, voxel):
    place = user.place_in(pane, voxel)
    return picture(user, pane)[int(place.y()), int(place.x())]


def go_to(user, voxel):
    user.workspace.view_state.go_to(user.workspace.document, voxel)
    user.settle()


def test_a_patient_is_shown_upright_and_in_proportion(user, tmp_path):
    """A cube of 24 mm, to the left, the front and the top, in sagittal slices."""
    data = np.zeros((20, 80, 80), np.uint8)
    data[2:8, 48:72, 48:72] = 200
    nibabel.save(nibabel.Nifti1Image(data, np.diag([4, 1, 1, 1])), tmp_path / "a.nii")
    (image,) = user.viewer.open(tmp_path / "a.nii", plugin="napari-isf")
    axial, coronal, _ = open_planes(user)
    go_to(user, np.argwhere(image.data).mean(axis=0))
    for pane in (axial, coronal):
        is_white = (picture(user, pane) == 255).all(axis=-1)
        rows, columns = np.nonzero(ndimage.binary_opening(is_white, np.ones((5, 5))))
        assert np.ptp(rows) == pytest.approx(np.ptp(columns), abs=2)
        assert rows.max() < pane.height() / 2
        assert columns.min() > pane.width() / 2


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_planes_follow_the_crosshair_time_contrast_and_visibility(user, wrap):
    series = np.random.default_rng(0).integers(0, 256, (6, 7, 8, 9), np.uint8)
    image = user.viewer.add_image(
        wrap(series), scale=(1, 2, 1, -1), translate=(0, 5, 0, 3)
    )
    one, other, _ = open_planes(user)
    user.viewer.dims.set_point(0, 4)
    user.click_in(one, (4, 2, 4, 6), button=RIGHT)
    user.click_in(other, (4, 2, 5, 6), button=RIGHT)
    assert user.crosshair == [4, 2, 5, 6]
    assert user.viewer.dims.point == pytest.approx((4, 9, 5, -3), abs=0.1)
    assert seen_at(user, one, (4, 5, 5, 2))[0] == series[4, 5, 5, 2]
    assert seen_at(user, other, (4, 5, 2, 6))[0] == series[4, 5, 2, 6]
    user.viewer.dims.set_point(0, 1)
    QTest.keyClick(one, Qt.Key.Key_Left)
    image.contrast_limits = 0, 510
    assert seen_at(user, one, (1, 5, 4, 2))[0] == pytest.approx(
        series[1, 5, 4, 2] / 2, abs=1
    )
    user.viewer.dims.order = 0, 3, 1, 2
    assert user.crosshair == [1, 2, 4, 6]
    assert seen_at(user, one, (1, 2, 1, 2))[0] == pytest.approx(
        series[1, 2, 1, 2] / 2, abs=1
    )
    image.visible = False
    assert not seen_at(user, one, (1, 2, 1, 2)).any()


def test_growing_keys_and_undo_work_in_a_pane(growing, balls):
    user, labeller = growing, Labeller(balls[0])
    coronal, sagittal, _ = open_planes(user)
    go_to(user, (3, 22, 43))
    user.click_in(coronal, FIRST)
    labeller.mark([FIRST], 1)
    assert user.crosshair == list(FIRST)
    user.press("Add")
    go_to(user, SECOND)
    user.click_in(sagittal, (1, 11, 43), (23, 33, 43), keys=CONTROL)
    labeller.box((1, 11, 43), (23, 33, 43), 2)
    user.settle()
    np.testing.assert_array_equal(user.preview, labeller.labels)
    red, green, _ = seen_at(user, coronal, (15, 22, 19))
    assert red > green + 40
    QTest.keyClick(coronal, Qt.Key.Key_Return)
    user.settle()
    np.testing.assert_array_equal(user.organs, labeller.labels)
    QTest.keyClick(sagittal, Qt.Key.Key_Z, CONTROL)
    assert not user.organs.any()


def test_supervoxels_and_the_brush_keep_to_the_panes_slice(ready):
    coronal, sagittal, _ = open_planes(ready)
    go_to(ready, FIRST)
    ready.press("this slice only")
    ready.click_in(coronal, FIRST)
    expected = ready.supervoxels == ready.supervoxels[FIRST]
    np.testing.assert_array_equal(
        ready.organs, expected & (np.arange(44) == 22)[:, None]
    )
    ready.click_in(coronal, FIRST, keys=SHIFT)
    layer = ready.viewer.layers["organs"]
    layer.mode, layer.brush_size = "paint", 3
    ready.click_in(sagittal, (5, 5, 16), (5, 9, 16))
    assert ready.organs[4:7, 4:11, 16].sum() == ready.organs.sum() == 21
    ready.undo()
    assert not ready.organs.any()


def test_the_surface_follows_edits_and_a_click_on_it_moves_the_crosshair(
    growing, balls
):
    user, surface = growing, open_planes(growing)[2]
    middle = QPointF(surface.width() / 2, surface.height() / 2)

    def colored():
        pixels = picture(user, surface)
        return (pixels[..., 0] > 1.2 * pixels[..., 1] + 5).mean()

    assert colored() == 0
    user.click(FIRST)
    assert colored() > 0.4
    user.drag_on_canvas(middle, on=surface)
    assert np.abs(np.subtract(user.crosshair, (21, 22, 16))).max() <= 1
    user.drag_on_canvas(middle, middle + QPointF(np.pi / 2 / 0.012, 0), on=surface)
    user.settle()
    user.drag_on_canvas(middle, on=surface)
    assert np.abs(np.subtract(user.crosshair, (12, 22, 7))).max() <= 1
    user.drag_on_canvas(middle, middle + QPointF(0, 200), on=surface)
    user.settle()
    user.drag_on_canvas(middle, on=surface)
    assert np.abs(np.subtract(user.crosshair, (12, 13, 16))).max() <= 1
    user.undo()
    assert colored() == 0


def test_a_lasso_on_the_surface_cuts_what_it_covers(growing, balls):
    user, surface = growing, open_planes(growing)[2]
    user.click(FIRST)
    user.press("cut with a lasso")
    user.settle()
    width, height = surface.width(), surface.height()
    corners = (0, 0), (width / 2, 0), (width / 2, height), (0, height)
    user.drag_on_canvas(*(QPointF(*corner) for corner in corners), on=surface)
    user.settle()
    assert dice(user.organs > 0, (balls[1] == 1) & (np.arange(60) >= 16)) > 0.9


def test_closed_panes_leave_nothing_behind(growing):
    viewer = growing.viewer
    callbacks = len(viewer.dims.events.point.callbacks)
    open_planes(growing)
    assert viewer.layers["outlines"].data.any()
    viewer.window.remove_dock_widget(growing.widget.panes.strip)
    growing.settle()
    assert not growing.widget.view_bar.planes.value
    assert "outlines" not in viewer.layers
    assert len(viewer.dims.events.point.callbacks) == callbacks
    open_planes(growing)
    viewer.window.remove_dock_widget(growing.widget.native)
    assert not viewer.window.dock_widgets
    assert "outlines" not in viewer.layers


@pytest.mark.parametrize("is_inverted", [False, True])
@pytest.mark.parametrize("turns", [[1], [-1], [1 / 8] * 20, [3, 3]])
def test_the_wheel_and_a_trackpad_move_a_pane_as_the_canvas(
    growing, turns, is_inverted
):
    moved = []
    for target in (open_planes(growing)[0], growing.canvas):
        before = sum(growing.crosshair)
        for turn in turns:
            growing.wheel(None, turn, CONTROL, on=target, is_inverted=is_inverted)
        moved.append(sum(growing.crosshair) - before)
    growing.wheel(
        None, -sum(turns) % 1, CONTROL, is_inverted=is_inverted
    )  # napari's rest.
    assert moved[0] == moved[1] != 0


def test_a_pinch_zooms_a_pane(growing):
    pane, place = open_planes(growing)[0], QPointF(50, 50)

    def width():
        return (growing.place_in(pane, SECOND) - growing.place_in(pane, FIRST)).x()

    before, kind = width(), Qt.NativeGestureType.ZoomNativeGesture
    device = QPointingDevice.primaryPointingDevice()
    event = QNativeGestureEvent(kind, device, 2, place, place, place, 0.5, QPointF())
    QApplication.sendEvent(pane, event)
    assert width() == pytest.approx(1.5 * before)


def test_a_box_is_painted_in_a_pane(growing):
    pane = open_planes(growing)[0]
    go_to(growing, FIRST)
    before = seen_at(growing, pane, (12, 22, 4))
    growing.click_in(pane, (2, 22, 4), (22, 22, 28), keys=CONTROL)
    edge = growing.place_in(pane, (8, 22, 3.5))
    near = picture(growing, pane)[int(edge.y()), int(edge.x()) - 3 : int(edge.x()) + 4]
    assert np.ptp(near, axis=1).max() > np.ptp(before) + 50
