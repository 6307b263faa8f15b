from itertools import permutations

import numpy as np
import pytest
from app_model.types import OperatingSystem
from phantoms import ball, blobs, dice, noisy, pieces
from qtpy.QtCore import QEvent, QPointF, Qt
from qtpy.QtTest import QTest
from window import LEFT, NO_BUTTON, SHIFT

from napari_isf.plugin.label.organ_list import LOCKED, NAME, VOLUME

FIRST, SECOND, OUTSIDE = (12, 22, 16), (12, 22, 43), (12, 4, 30)


def around(user, voxel):
    return user.supervoxels == user.supervoxels[voxel]


def test_click_erase_undo_and_redo(ready):
    ready.click(FIRST)
    np.testing.assert_array_equal(ready.organs, around(ready, FIRST))
    ready.click(FIRST, keys=SHIFT)
    assert not ready.organs.any()
    ready.look_at((2, 0, 0))
    ready.undo()
    np.testing.assert_array_equal(ready.organs, around(ready, FIRST))
    ready.undo()
    assert not ready.organs.any()
    ready.redo()
    np.testing.assert_array_equal(ready.organs, around(ready, FIRST))


def test_a_new_run_changes_no_organ(ready):
    ready.click(FIRST, SECOND)
    before = ready.organs.copy()
    ready.run(7)
    np.testing.assert_array_equal(ready.organs, before)
    ready.undo()
    assert not ready.organs.any()


def test_a_fast_drag_skips_nothing_does_not_pan_and_is_one_step(user):
    user.viewer.add_image(blobs((60, 200)))
    user.run(120)
    centre = user.viewer.scene.camera.center
    user.click((30, 2), (30, 197))
    crossed = np.unique(user.supervoxels[30, 2:198])
    assert crossed.size >= 10
    np.testing.assert_array_equal(user.organs, np.isin(user.supervoxels, crossed))
    assert user.viewer.scene.camera.center == centre
    user.undo()
    assert not user.organs.any()


def test_space_pans_and_a_double_click_does_not_zoom(ready):
    camera = ready.viewer.scene.camera
    centre, zoom = camera.center, camera.zoom
    QTest.keyPress(ready.canvas, Qt.Key.Key_Space)
    ready.click(FIRST, OUTSIDE, SECOND)
    QTest.keyRelease(ready.canvas, Qt.Key.Key_Space)
    assert camera.center != centre
    assert not ready.organs.any()
    ready.send(QEvent.Type.MouseButtonDblClick, ready.look_at(FIRST), LEFT, LEFT)
    ready.send(QEvent.Type.MouseButtonRelease, ready.look_at(FIRST), LEFT, NO_BUTTON)
    assert camera.zoom == zoom
    assert ready.organs[FIRST] == 1


@pytest.mark.parametrize("scale", [(2, 1), (5, 1, 1), (-1, 1, 1)])
def test_clicks_land_on_the_voxel_shown_in_every_axis_order(user, scale):
    shape = (5, 7, 9)[-len(scale) :]
    user.viewer.add_image(
        blobs(shape), scale=scale, translate=(11, -4, 3)[-len(scale) :]
    )
    user.run(int(np.prod(shape)))
    voxel = (1, 5, 2)[-len(scale) :]
    for order in permutations(range(len(shape))):
        user.viewer.dims.ndisplay = 3
        user.viewer.dims.ndisplay = 2
        user.viewer.dims.order = order
        user.viewer.fit_to_view()
        user.click(voxel)
        assert np.argwhere(user.organs).tolist() == [list(voxel)]
        assert user.widget.label_panel.organs.item(0, VOLUME).text() == str(
            abs(np.prod(scale))
        )
        user.undo()


def test_clicks_land_beside_a_layer_in_other_units(user):
    user.viewer.add_image(blobs((5, 7, 9)), scale=(2, 1, 1), units="mm")
    user.run(315)
    user.viewer.add_points([(0, 0, 0)], units="um")
    user.viewer.layers.selection.active = user.viewer.layers["organs"]
    user.wait(50)
    user.viewer.fit_to_view()
    user.viewer.dims.set_point(0, 6000)
    user.drag_on_canvas(user.middle)
    assert np.argwhere(user.organs).tolist() == [[3, 3, 4]]


def test_on_an_oblique_layer_the_label_appears_under_the_cursor(user):
    affine = np.array([[0.9, 0.3, 0, 0], [-0.3, 0.9, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
    with pytest.warns(UserWarning, match="Non-orthogonal"):  # noqa: PT031
        user.viewer.add_image(np.zeros((5, 7, 9)), affine=affine)
        user.run(315)
        user.drag_on_canvas(user.middle + QPointF(9, 9))
        user.viewer.layers["organs"].opacity = 1
        user.widget.toolbox.leave()
        picture = user.viewer.screenshot(flash=False)
        color = user.labelling.organs[1].rgb
        user.viewer.layers.clear()
    red, green, blue, _ = picture[len(picture) // 2 + 9, picture.shape[1] // 2 + 9]
    assert (red, green, blue) == pytest.approx(color, abs=3)


def test_a_locked_organ_survives_drags_and_the_brush(ready):
    table = ready.widget.label_panel.organs
    ready.widget.label_panel.add_list("brain")
    ready.click(FIRST)
    finished = ready.organs == 1
    table.item(0, LOCKED).setCheckState(Qt.CheckState.Checked)
    table.item(1, NAME).setText("<i>right")
    ready.key(Qt.Key.Key_2)
    ready.click(SECOND, (12, 22, 2))
    ready.viewer.layers["organs"].mode = "paint"
    ready.click(FIRST, OUTSIDE)
    ready.viewer.layers["organs"].paint_polygon(
        [(12, 15, 9), (12, 15, 23), (12, 30, 16)], 2
    )
    ready.wait(10)
    np.testing.assert_array_equal(ready.organs == 1, finished)
    assert ready.organs[SECOND] == ready.organs[OUTSIDE] == 2
    assert ready.labelling.counts[2] == (ready.organs == 2).sum()
    assert ready.labelling.organs[2].name == "<i>right"


def test_one_history_covers_clicks_and_naparis_own_tools(ready):
    layer, states = ready.viewer.layers["organs"], [ready.organs.copy()]
    for mode, voxels in (
        ("pan_zoom", [FIRST]),
        ("paint", [SECOND, OUTSIDE]),
        ("erase", [FIRST]),
        ("fill", [(12, 40, 3)]),
    ):
        layer.mode = mode
        ready.click(*voxels)
        assert (ready.organs != states[-1]).any()
        states.append(ready.organs.copy())
    for state in states[-2::-1]:
        ready.undo()
        np.testing.assert_array_equal(ready.organs, state)
    for state in states[1:]:
        ready.redo()
        np.testing.assert_array_equal(ready.organs, state)


def outlined(user):
    return user.tinted("under the cursor")


def test_hover_shows_what_a_click_takes_and_the_wheel_resizes_it(ready):
    ready.hover(FIRST)
    np.testing.assert_array_equal(outlined(ready)[12], around(ready, FIRST)[12])
    for _ in range(2):
        ready.wheel(FIRST, +1, SHIFT)
    larger = outlined(ready)
    ready.click(FIRST)
    np.testing.assert_array_equal(ready.organs[12], larger[12])
    assert ready.organs.sum() > around(ready, FIRST).sum()
    for _ in range(2):
        ready.key(Qt.Key.Key_BracketLeft)
    np.testing.assert_array_equal(outlined(ready)[12], around(ready, FIRST)[12])


def test_this_slice_only(ready):
    ready.press("this slice only")
    ready.click(FIRST)
    assert np.flatnonzero(ready.organs.any(axis=(1, 2))).tolist() == [12]
    np.testing.assert_array_equal(ready.organs[12], around(ready, FIRST)[12])


@pytest.mark.parametrize("how", ["a click", "a drag", "two clicks"])
def test_a_supervoxel_that_straddles_an_edge_is_split_in_place(user, how):
    right = np.indices((40, 60))[1] >= 23
    user.viewer.add_image(noisy(right * 50.0, 1))
    user.run(1)
    user.press("split a supervoxel")
    if how == "two clicks":
        user.click((20, 5), keys=SHIFT)
        user.click((20, 28), keys=SHIFT)
    else:
        user.click(*[(20, 5), (20, 28)][: 2 if how == "a drag" else 1])
    user.settle()
    labels = user.supervoxels
    assert labels.max() == pieces(labels) == (4 if how == "a click" else 2)
    assert not set(labels[right]) & set(labels[~right])
    user.undo()
    assert user.supervoxels.max() == 1


def test_granularity_changes_the_regions_and_not_the_organs(ready, balls):
    ready.click(OUTSIDE)
    before, regions = (
        ready.organs.copy(),
        ready.widget.label_panel.tools.granularity.regions,
    )
    regions.value = 6
    assert ready.supervoxels.max() == pieces(ready.supervoxels) == 6
    np.testing.assert_array_equal(ready.organs, before)
    ready.press("split a supervoxel")
    ready.click(OUTSIDE)
    ready.settle()
    assert ready.supervoxels.max() == pieces(ready.supervoxels) == 9
    ready.widget.label_panel.tools.granularity.slider.value = 24
    ready.settle()
    assert regions.value == ready.supervoxels.max() == 3
    ready.press("label supervoxels")
    ready.click(SECOND)
    assert dice((ready.organs > before), balls[1] == 2) > 0.98


def test_in_3d_a_click_takes_the_first_visible_structure(user):
    shape = (60, 31, 31)
    far, near = ball(shape, (15, 15, 15), 8), ball(shape, (42, 15, 15), 8)
    image = user.viewer.add_image(far * 100.0 + near * 80.0)
    user.run(100)
    user.viewer.dims.ndisplay = 3
    user.viewer.reset_view()
    user.settle()

    def clicked(offset=0):
        user.drag_on_canvas(user.middle + QPointF(offset, offset))
        found = user.organs > 0
        user.undo()
        return found

    assert near[clicked()].mean() > 0.9
    assert not clicked(12 * user.viewer.scene.camera.zoom).any()
    image.experimental_clipping_planes = [
        {"position": (30, 0, 0), "normal": (-1, 0, 0)}
    ]
    assert far[clicked()].mean() > 0.9
    image.experimental_clipping_planes = []
    image.depiction, image.plane = (
        "plane",
        {"position": (29, 15, 15), "normal": (1, 0, 0)},
    )
    assert clicked()[29, 15, 15]
    user.drag_on_canvas(user.middle, user.middle + QPointF(40, 0))
    assert not user.organs.any()


def test_an_existing_layer_is_continued_and_its_array_is_left_alone(ready, balls):
    truth = balls[1].astype(np.uint8)
    layer = ready.viewer.add_labels(truth, name="earlier")
    menu = ready.widget.label_panel.import_button.menu()
    menu.aboutToShow.emit()
    (action,) = menu.actions()
    action.trigger()
    ready.settle()
    ready.click(OUTSIDE)
    np.testing.assert_array_equal(
        layer.data, np.where(around(ready, OUTSIDE), 1, truth)
    )
    np.testing.assert_array_equal(truth, balls[1])
    assert list(ready.labelling.organs) == [1, 2]


def test_other_code_that_edits_the_layer_shares_the_history(ready, balls):
    layer = ready.viewer.layers["organs"]
    layer.data = balls[1]
    layer.data_setitem((np.array([0]),) * 3, 300)
    assert ready.labelling.counts[2] == (balls[1] == 2).sum()
    assert ready.organs[0, 0, 0] == 300
    layer.undo()
    np.testing.assert_array_equal(ready.organs, balls[1])
    layer.undo()
    assert not ready.organs.any()


def test_a_trackpad_resizes_by_whole_notches(ready):
    ready.hover(FIRST)
    sizes = []
    for _ in range(8):
        ready.wheel(FIRST, -1 / 8, SHIFT, is_inverted=True)
        sizes.append(outlined(ready).sum())
    assert sizes[0] == sizes[6] < sizes[7]


@pytest.fixture
def mac(monkeypatch):
    monkeypatch.setattr("app_model.types._constants._CURRENT", OperatingSystem.MACOS)


def test_cmd_z_undoes_on_a_mac(mac, ready):
    """Qt reports Cmd as its Control."""
    ready.click(FIRST)
    labelled = ready.organs.copy()
    for press, expected in ((ready.undo, 0 * labelled), (ready.redo, labelled)):
        ready.viewer.layers.selection.active = ready.viewer.layers["supervoxels"]
        press()
        np.testing.assert_array_equal(ready.organs, expected)
    assert labelled.any()
