"""Few controls and few layers, and keys that do what the hints say."""

import numpy as np
import pytest
import tifffile
from qtpy import QtWidgets
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest
from window import CONTROL, LEFT

from napari_isf.isf.settings import Settings
from napari_isf.plugin.supervoxels.drawing.outline_drawing import OUTLINE

FIRST = 12, 22, 16
CONTROLS = (
    QtWidgets.QAbstractButton,
    QtWidgets.QComboBox,
    QtWidgets.QAbstractSpinBox,
    QtWidgets.QSlider,
    QtWidgets.QLineEdit,
    QtWidgets.QTableView,
)


def controls_in(widget):
    if isinstance(widget, CONTROLS):
        return 1
    children = (x for x in widget.children() if isinstance(x, QtWidgets.QWidget))
    return sum(controls_in(x) for x in children if x.isVisible())


def names(user):
    return {layer.name for layer in user.viewer.layers}


def test_no_tab_has_over_16_controls_or_scrolls_with_any_tool(user, balls):
    user.viewer.add_image(np.stack([balls[0]] * 5), name="series")
    user.run(50)
    user.pick(user.widget.label_panel.presets, "a layer of objects, such as nuclei")
    for tab in range(4):
        user.widget.tabs.setCurrentIndex(tab)
        for tool in user.widget.toolbox.tools:
            user.press(tool.name)
            user.wait(10)
            area = user.widget.tabs.currentWidget()
            assert 8 < controls_in(area) <= 16
            assert not area.verticalScrollBar().maximum()
            assert not area.horizontalScrollBar().maximum()
            help_line = user.widget.label_panel.tools.help
            width = help_line.fontMetrics().horizontalAdvance(help_line.text())
            assert tab != 1 or width < help_line.width()


def test_a_popup_fits_the_screen_and_closing_it_takes_what_was_typed(ready):
    ready.press("More settings")
    panel, box = ready.panel.more.panel, ready.sources.voxel_size.native
    assert panel.screen().geometry().contains(panel.geometry())
    box.setFocus()
    box.selectAll()
    QTest.keyClicks(box, "3 1 1 mm")
    QTest.mouseClick(panel, LEFT, pos=QPoint(-50, -50))
    ready.settle()
    assert not panel.isVisible()
    assert list(ready.viewer.layers["scan"].scale) == [3, 1, 1]


def test_keys_reach_the_canvas_through_an_open_popup(ready):
    ready.tab("Label")
    ready.click(FIRST)
    ready.press("Finish the organ")
    panel = ready.widget.label_panel.finish.panel
    assert ready.organs.any()
    QTest.keyClick(panel, Qt.Key.Key_Z, CONTROL)
    assert not ready.organs.any()
    QTest.keyClick(panel, Qt.Key.Key_Escape)
    assert not panel.isVisible()


def test_keys_choose_tools_and_naparis_hint_follows_the_digits(ready):
    layer, tools = ready.viewer.layers["organs"], ready.widget.label_panel.tools
    assert "<1> to <9> to choose an organ" in ready.viewer.help
    assert "eraser" not in ready.viewer.help
    layer.mode = "paint"
    assert "use <1> for activate the label eraser" in ready.viewer.help
    ready.key(Qt.Key.Key_1)
    assert layer.mode == "erase"
    for tool, icon in tools.buttons.items():
        ready.key(Qt.Key(ord(tool.key)))
        assert (ready.widget.toolbox.tool is tool) != tool.needs_objects
        assert icon.isChecked() != tool.needs_objects
        assert f"({tool.key})" in icon.toolTip()
    assert layer.mode == "pan_zoom"
    assert "eraser" not in ready.viewer.help


def test_marks_are_put_away_with_their_tool_and_come_back(growing):
    growing.click(FIRST)
    growing.press("show supervoxels")
    growing.settle()
    marks, preview = growing.viewer.layers["marks"].data, growing.preview
    growing.press("only look")
    growing.settle()
    assert not {"marks", "zoomed supervoxels"} & names(growing)
    assert growing.workspace.document.zoom is None
    np.testing.assert_array_equal(growing.preview, preview)
    growing.press("grow from marks")
    np.testing.assert_array_equal(growing.viewer.layers["marks"].data, marks)


def test_seeds_are_a_layer_only_in_3d_and_only_while_wanted(ready):
    usual = names(ready)
    ready.press("seeds")
    ready.settle()
    assert names(ready) == usual
    ready.viewer.dims.ndisplay = 3
    ready.settle()
    seeds = ready.viewer.layers["seeds"].data.astype(int)
    np.testing.assert_array_equal(ready.supervoxels[*seeds.T], np.arange(1, 151))
    ready.press("seeds")
    ready.settle()
    assert "seeds" not in names(ready)


def test_a_changed_method_is_custom_and_reset_brings_all_back(ready, balls):
    form = ready.form
    usual = Settings(316, "tissue", alpha=0.4, convert2lab=False)
    form.components["sampling"].value = "grid"
    assert form.method.current_choice == "custom"
    assert ready.panel.request().settings.name_of("seed_update") == "settle"
    form.method.value = "tissue"
    assert form.components["sampling"].value == "tissue"
    assert "custom" not in form.method.choices
    form.method.value, form.components["adjacency"].value = "mix-root", "full"
    form.alpha.value, form.sigma.value, form.iterations.value = 3, 2, 4
    form.beta.value, form.guard.value, form.range_mode.value = 5, True, "typed in"
    ready.sources.mask.value = ready.viewer.layers["organs"].unique_id
    ready.press("Reset")
    request = ready.panel.request()
    assert (request.settings, request.mask) == (usual, None)
    ready.viewer.add_image(balls[0][0])
    assert (form.method.value, form.count.value) == ("grid-mean", 44 * 60 // 50)


def test_the_brain_has_its_own_settings_and_unsaturated_white_matter(user, balls):
    (brain,) = user.viewer.open_sample("napari-isf", "brain")
    assert np.percentile(brain.data[brain.data > 0], 99.9) < brain.contrast_limits[1]
    lively = Settings(1500, "mix-mean", alpha=0.12, convert2lab=False)
    assert user.panel.request().settings == lively
    user.viewer.add_image(balls[0])
    plain = Settings(316, "tissue", alpha=0.4, convert2lab=False)
    assert user.panel.request().settings == plain


def test_outlines_have_a_colour_and_a_width(user):
    user.viewer.add_image(np.full((50, 60, 3), (200, 120, 190), np.uint8))
    user.run(9)
    user.tab("Label")
    layer, bar = user.viewer.layers["outlines"], user.widget.view_bar
    red, green, blue, opacity = layer.get_color(OUTLINE)
    assert green > 0.8 > 0.2 > max(red, blue)
    thin = np.count_nonzero(layer.data == OUTLINE)
    bar.outline_color.value, bar.outline_width.value = "black", 3
    assert list(layer.get_color(OUTLINE)) == [0, 0, 0, opacity]
    assert np.count_nonzero(layer.data == OUTLINE) == pytest.approx(3 * thin, rel=0.1)


def test_of_40_channels_a_few_show_and_one_of_those_is_segmented(user, tmp_path):
    stack = np.random.default_rng(0).random((40, 30, 32), np.float32)
    tifffile.imwrite(tmp_path / "many.ome.tif", stack, metadata={"axes": "CYX"})
    layers = user.viewer.open(tmp_path / "many.ome.tif", plugin="napari-isf")
    user.settle()
    assert [x.visible for x in layers] == [True] * 3 + [False] * 37
    assert user.sources.source.layer.visible
    assert "This channel alone." in user.panel.note.text()
    user.sources.image.value = layers[20].unique_id
    user.run(9)
    assert user.sources.source.layer == layers[20]
    user.viewer.layers.selection.active = layers[-1]
    layers[-1].visible = True
    assert user.sources.source.layer == layers[-1]


def test_the_planes_open_at_the_last_click(ready):
    ready.click((9, 30, 50))
    ready.press("3 planes")
    ready.settle()
    assert ready.crosshair == [9, 30, 50]


def test_one_iteration_is_not_said_to_be_changing(ready):
    ready.form.iterations.value = 1
    ready.run()
    assert "after 1 iteration" in ready.status
    assert "%" not in ready.status


def test_a_run_keeps_the_channel_that_was_chosen_in_the_list(user, tmp_path):
    stack = np.random.default_rng(0).random((2, 30, 32), np.float32)
    tifffile.imwrite(tmp_path / "two.ome.tif", stack, metadata={"axes": "CYX"})
    first, _ = user.viewer.open(tmp_path / "two.ome.tif", plugin="napari-isf")
    user.sources.image.value = first.unique_id
    user.run(9)
    assert user.sources.source.layer == first
