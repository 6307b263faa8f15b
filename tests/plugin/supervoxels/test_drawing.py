"""Outlines, borders, windows and solids on napari's own canvas."""

import nibabel
import numpy as np
import pytest
from phantoms import ball, blobs, noisy
from qtpy.QtCore import QEvent, Qt
from qtpy.QtTest import QTest
from scipy import ndimage
from window import NO_BUTTON

from napari_isf import iterate, segment

FIRST = 12, 22, 16


def screen(user):
    user.settle()
    return user.viewer.screenshot(flash=False)[..., :3].astype(int)


def readout(user):
    return user.viewer.canvas.overlays["isf_readout"].text


def is_blue(pixels):
    return pixels[..., 2] > pixels[..., 0] + 60


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0)])
def test_outlines_are_a_pixel_wide_and_on_the_borders_at_any_zoom(user, balls, order):
    user.viewer.add_image(balls[0], scale=(3, 1, 1), translate=(4, -9, 20))
    user.run(150)
    user.viewer.dims.order = order
    camera, user.viewer.dims.point = user.viewer.scene.camera, (31, 13, 36)
    for zoom in (1.2, 1.4, 1.1, 1.3):
        camera.zoom = zoom
        user.settle()
    for zoom in (3.3, 37):
        camera.zoom, camera.center = zoom, np.take((40, 13, 36), order[1:])
        point, lines = user.viewer.dims.point, is_blue(screen(user))
        assert user.crosshair == [9, 22, 16]
        assert lines.sum() > 500
        assert ndimage.binary_erosion(lines, np.ones((2, 2))).sum() < 0.02 * lines.sum()
        world = np.tile(point, (lines.sum(), 1))
        pixels = np.argwhere(lines) + 0.5 - np.divide(lines.shape, 2)
        world[:, order[1:]] = camera.center[-2:] + pixels / zoom
        around = []
        for offset in ((-2, -2), (-2, 2), (2, -2), (2, 2)):
            moved = world.copy()
            moved[:, order[1:]] += np.divide(offset, zoom)
            voxels = np.rint((moved - (4, -9, 20)) / (3, 1, 1)).astype(int)
            around.append(user.supervoxels[tuple(voxels.clip(0, (23, 43, 59)).T)])
        assert (np.ptp(around, axis=0) > 0).mean() > 0.98


def test_borders_and_the_key_that_hides_everything(growing):
    growing.look_at(FIRST)
    bare = screen(growing)
    growing.click(FIRST)
    growing.key(Qt.Key.Key_Return)
    growing.press("borders")
    pixels = screen(growing)
    border = (pixels == growing.labelling.organs[1].rgb).all(axis=-1)
    inside = ndimage.binary_fill_holes(border) & ~border
    assert 0 < border.sum() < 0.05 * inside.sum()
    assert 0 < np.abs(pixels - bare)[inside].mean() < 20
    QTest.keyPress(growing.canvas, Qt.Key.Key_H)
    np.testing.assert_array_equal(screen(growing), bare)
    QTest.keyRelease(growing.canvas, Qt.Key.Key_H)
    np.testing.assert_array_equal(screen(growing), pixels)


def test_hovering_tells_a_supervoxels_size_and_mean(ready, balls):
    ready.hover(FIRST)
    ready.settle()
    inside = ready.supervoxels == ready.supervoxels[FIRST]
    assert f"{inside.sum()} voxels, mean {balls[0][inside].mean():.4g}" in readout(
        ready
    )
    ready.widget.toolbox.leave()
    assert "mean" not in readout(ready)


def test_solids_leave_out_the_background_and_can_be_cut_open(user):
    shape, centre = (30, 40, 50), (15, 20, 25)
    image = noisy(10 + 90.0 * ball(shape, centre, 13) + 100 * ball(shape, centre, 6), 1)
    user.viewer.add_image(image, scale=(1, 1, 1), translate=(7, 0, 0), visible=False)
    user.viewer.dims.ndisplay = 3
    user.run(200)
    user.viewer.fit_to_view()
    disc = np.pi * (13 * user.viewer.scene.camera.zoom) ** 2
    assert screen(user).any(axis=-1).sum() == pytest.approx(disc, rel=0.15)
    means = []
    for position in (0, 100):
        user.widget.view_bar.cut.value = position
        user.send(QEvent.Type.MouseMove, user.middle, NO_BUTTON, NO_BUTTON)
        user.settle()
        means.append(float(readout(user).split()[-1]))
    assert means == pytest.approx([100, 200], abs=15)
    user.widget.view_bar.cut.value = 175
    user.widget.toolbox.leave()
    assert screen(user).any(axis=-1).sum() < 0.6 * disc
    user.viewer.dims.ndisplay = 2
    assert is_blue(screen(user)).any()
    assert "cut face" not in user.viewer.layers


def test_a_ct_opens_in_a_window_and_the_run_uses_the_one_chosen(user, tmp_path):
    body = ball((20, 30, 34), (10, 15, 17), 13)
    hounsfield = noisy(np.where(body, 40, -1000), 30).astype(np.int16)
    nibabel.save(nibabel.Nifti1Image(hounsfield, np.eye(4)), tmp_path / "ct.nii")
    (layer,) = user.viewer.open(tmp_path / "ct.nii", plugin="napari-isf")
    control = user.widget.view_bar.window
    assert layer.contrast_limits_range[0] == hounsfield.min()
    for name, window in (("soft tissue", (-160, 240)), ("lung", (-1350, 150))):
        control.value = name
        assert tuple(layer.contrast_limits) == window
        user.run(40)
        expected = segment(layer.data, 40, method="tissue", intensity_range=window)
        np.testing.assert_array_equal(user.supervoxels, expected)
    layer.contrast_limits = 0, 9
    assert control.value == "own contrast"
    control.value = "full range"
    assert tuple(layer.contrast_limits) == (hounsfield.min(), hounsfield.max())


def test_a_run_with_little_still_changing_has_settled(user):
    image = blobs((150, 200))
    steps = iterate(image, 60, max_num_iter=50)
    count = next(s.index + 1 for s in steps if s.changed < 0.01 and not s.converged)
    user.viewer.add_image(image)
    user.form.iterations.value = count
    user.run(60)
    assert f"Settled after {count} iterations" in user.status
