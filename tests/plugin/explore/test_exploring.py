"""Paths, costs, measurements, the range, and two settings side by side."""

import nibabel
import numpy as np
import pandas
import pyqtgraph
import pytest
import tifffile
from phantoms import blobs, dice, noisy
from qtpy.QtCore import QPointF, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QTableView
from scipy import ndimage

from napari_isf import iterate, measure, segment
from napari_isf._utils.threads import Workers
from napari_isf.isf.image.features import prepare
from napari_isf.isf.settings import Settings
from napari_isf.plugin.explore import forest

VOXEL = (12, 22, 16)


@pytest.fixture
def exploring(ready):
    ready.tab("Explore")
    return ready


def path_in(step, voxel):
    path = [np.ravel_multi_index(voxel, step.labels.shape)]
    while (parent := step.parents.flat[path[-1]]) != path[-1]:
        path.append(parent)
    return np.transpose(np.unravel_index(path, step.labels.shape))


def type_range(user, low, high):
    for end, text in zip(
        user.widget.explore_panel.range.ends, (low, high), strict=True
    ):
        end.clear()
        QTest.keyClicks(end, text)
    QTest.keyClick(end, Qt.Key.Key_Return)


def test_the_path_and_the_tree_under_the_cursor_in_a_slice(exploring, balls):
    steps = list(iterate(balls[0], 150, method="tissue", forest=True))
    for switch in ("its path", "its tree"):
        exploring.press(switch)
    for step in (steps[-1], steps[0]):
        exploring.widget.iterations.slider.value = step.index + 1
        exploring.hover(VOXEL)  # Before the forest is there.
        exploring.settle()
        path = path_in(step, VOXEL)
        assert len(path) > 2
        assert exploring.drawn("optimum path", *path).all()
        tree = exploring.workspace.document.highlights["tree"]
        voxels = np.argwhere(step.labels == step.labels[VOXEL])
        assert {*map(tuple, tree.ends[:, 0]), tuple(path[-1])} == {*map(tuple, voxels)}
    exploring.widget.toolbox.leave()
    assert not exploring.drawn("optimum path", *path).any()
    exploring.hover(VOXEL)
    exploring.settle()
    text = exploring.viewer.canvas.overlays["isf_readout"].text
    assert f"path cost {steps[0].costs[VOXEL]:.4g}, in {len(path) - 1} steps" in text


def test_highlights_are_layers_in_3d_and_go_with_it(exploring, balls):
    *_, before, step = iterate(balls[0], 150, method="tissue", forest=True)
    for switch in ("its path", "changed voxels"):
        exploring.press(switch)
    exploring.viewer.dims.ndisplay = 3
    exploring.settle()
    exploring.widget.toolbox.hover(VOXEL, (0, 1, 2))
    exploring.settle()
    layers, path = exploring.viewer.layers, path_in(step, VOXEL)
    np.testing.assert_array_equal(layers["optimum path"].data.sum(axis=1), path[1:])
    np.testing.assert_array_equal(
        layers["changed voxels"].data, step.labels != before.labels
    )
    exploring.widget.toolbox.leave()
    assert not layers["optimum path"].visible
    exploring.viewer.dims.ndisplay = 2
    exploring.settle()
    assert {x.name for x in layers} == {"scan", "supervoxels", "outlines", "organs"}


def test_path_costs_are_an_image_that_is_never_segmented(exploring, balls):
    panel = exploring.widget.explore_panel
    panel.color.value = "path cost"
    exploring.form.method.value = "merged"
    exploring.run(20)
    *_, step = iterate(balls[0], 20, method="merged", forest=True)
    layer = exploring.viewer.layers["path cost (log₁₀)"]
    np.testing.assert_allclose(layer.data, np.log10(step.costs + 1), atol=1e-5)
    assert "fine forest" in panel.note.text()
    exploring.hover(VOXEL)
    assert exploring.tinted("under the cursor")[VOXEL]
    exploring.viewer.layers.selection.active = layer
    assert exploring.sources.source.layer.name == "scan"
    panel.color.value = "nothing"
    assert layer not in exploring.viewer.layers


def test_labels_with_no_position_open_on_the_scan_and_not_on_its_colours(
    user, balls, tmp_path
):
    turned = np.array([[0, 0, -2, 0], [1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1.0]])
    nibabel.save(nibabel.Nifti1Image(balls[0].T, turned), tmp_path / "scan.nii")
    tifffile.imwrite(tmp_path / "mask.tif", (balls[1] == 2).astype(np.uint8))
    (scan,) = user.viewer.open(tmp_path / "scan.nii", plugin="napari-isf")
    user.run(20)
    user.widget.explore_panel.color.value = "mean"
    user.settle()
    (mask,) = user.viewer.open(tmp_path / "mask.tif", plugin="napari-isf")
    np.testing.assert_array_equal(mask.data > 0, scan.data > 160)


@pytest.mark.parametrize("budget", [1, 10**9])
def test_a_replay_gives_any_iteration_in_any_order(monkeypatch, budget):
    monkeypatch.setattr(forest, "BUDGET", budget)
    image = noisy(blobs((30, 40)), 3)
    steps = list(iterate(image, 9, forest=True))
    again = forest.Replay(prepare(image, Workers()), Settings(9), None)
    for index in (1, 2, 0, len(steps) - 1, 1, 1):
        np.testing.assert_array_equal(again.paths(index).costs, steps[index].costs)


def assert_features_fit(user, image):
    user.settle()
    labels, features = user.supervoxels, user.viewer.layers["supervoxels"].features
    assert features["index"].tolist() == list(range(labels.max() + 1))
    rows = features[1:]
    np.testing.assert_allclose(rows["mean"], ndimage.mean(image, labels, rows["index"]))
    volume = np.prod(user.viewer.layers["scan"].scale)
    np.testing.assert_allclose(rows["size"], np.bincount(labels.ravel())[1:] * volume)


def test_features_follow_the_iteration_the_granularity_and_the_scale(exploring, balls):
    assert_features_fit(exploring, balls[0])
    exploring.widget.iterations.slider.value = 1
    assert_features_fit(exploring, balls[0])
    exploring.widget.label_panel.tools.granularity.regions.value = 20
    assert_features_fit(exploring, balls[0])
    assert exploring.supervoxels.max() == 20
    exploring.viewer.layers["scan"].scale = 3, 1, 0.5
    assert_features_fit(exploring, balls[0])


def test_a_row_of_naparis_table_selects_its_supervoxel(exploring):
    layer = exploring.viewer.layers["supervoxels"]
    exploring.viewer.layers.selection.active = layer
    _, widget = exploring.viewer.window.add_plugin_dock_widget(
        "napari", "Features table widget"
    )
    table = widget.findChild(QTableView)
    table.selectRow(7)
    assert layer.selected_label == layer.features["index"][7] == 7
    exploring.widget.label_panel.tools.granularity.regions.value = 20
    exploring.settle()
    rows = table.model().rowCount()
    exploring.viewer.window.remove_dock_widget(widget)
    assert rows == 21


def test_every_channel_of_a_file_is_measured_under_its_name(user, tmp_path):
    image = noisy(blobs((2, 30, 40)), 2).astype(np.float32)
    metadata = {"axes": "CYX", "Channel": {"Name": ["DAPI", "GFP"]}}
    tifffile.imwrite(tmp_path / "cells.ome.tif", image, metadata=metadata)
    user.viewer.open(tmp_path / "cells.ome.tif", plugin="napari-isf")
    user.run(10)
    table, _ = measure(image, user.supervoxels, channel_axis=0)
    features = user.viewer.layers["supervoxels"].features[1:]
    np.testing.assert_allclose(features["mean-DAPI"], table["mean-0"])
    np.testing.assert_allclose(features["std-GFP"], table["std-1"])
    assert user.widget.explore_panel.range.measure.value == "mean-DAPI"


def test_colouring_by_a_measurement_in_slices_and_in_3d(exploring):
    labels, panel = exploring.supervoxels, exploring.widget.explore_panel
    for name in ("mean", "size"):
        panel.color.value = name
        exploring.settle()
    sizes = np.bincount(labels.ravel())
    layer = exploring.viewer.layers["supervoxels by size"]
    np.testing.assert_array_equal(layer.data, sizes[labels])
    assert sizes[1:].min() <= layer.contrast_limits[0] < np.median(sizes)
    assert np.median(sizes) < layer.contrast_limits[1] <= sizes.max()
    panel.color.value = "mean"
    exploring.viewer.dims.ndisplay = 3
    exploring.settle()
    dim, bright = (
        exploring.viewer.layers["supervoxels"].get_color(labels[12, 22, x])
        for x in (16, 43)
    )
    assert bright[:3].sum() > dim[:3].sum() + 0.5


def test_a_dragged_range_is_highlighted_and_labelled_in_one_step(exploring, balls):
    histogram = exploring.widget.explore_panel.range.histogram
    exploring.wait(50)
    places = (
        QPointF(histogram.mapFromScene(histogram.plotItem.vb.mapViewToScene(point)))
        for point in (QPointF(x, 1) for x in (histogram.span[0], 100, 160))
    )
    exploring.drag_on_canvas(*places, on=histogram.viewport())
    tinted = exploring.tinted("in the range")
    assert dice(tinted, balls[1] == 2) > 0.95
    exploring.look_at((12, 0, 0))
    assert exploring.drawn("in the range", (12, 22, 43), (12, 22, 16)).tolist() == [
        1,
        0,
    ]
    exploring.press("Label them as")
    exploring.settle()
    np.testing.assert_array_equal(exploring.organs == 1, tinted)
    exploring.undo()
    assert not exploring.organs.any()


def test_the_range_labels_what_is_shown_now_and_spares_locked_organs(exploring, balls):
    exploring.widget.label_panel.add_list("brain")
    exploring.click((12, 22, 43))
    locked = exploring.organs == 1
    exploring.edit_organ(1, locked=True)
    exploring.widget.explore_panel.range.organ.value = 2
    type_range(exploring, "100", "")
    exploring.widget.label_panel.tools.granularity.regions.value = 3
    exploring.press("Label them as")  # Before those are measured.
    exploring.settle()
    labels = exploring.supervoxels
    means = ndimage.mean(balls[0], labels, labels)
    np.testing.assert_array_equal(
        exploring.organs, np.where(locked, 1, 2 * (means > 100))
    )


@pytest.mark.parametrize(
    ("low", "high", "message"),
    [("", "", "Drag one"), ("900", "", "Widen it"), ("9", "1", "Drag one")],
)
def test_a_range_of_all_or_nothing_labels_nothing(exploring, low, high, message):
    type_range(exploring, low, high)
    assert ("two numbers" in exploring.status) == (high == "1")
    exploring.press("Label them as")
    exploring.settle()
    assert message in exploring.status
    assert not exploring.organs.any()


def test_both_tables_are_saved_as_csv(ready, balls, tmp_path, choose_file):
    table, edges = measure(balls[0], ready.supervoxels)
    for rows in ("supervoxels", "neighbours"):
        ready.widget.export_panel.rows.value = rows
        choose_file(tmp_path / f"{rows}.csv")
        ready.press("Save CSV…")
        ready.settle()
    saved = pandas.read_csv(tmp_path / "supervoxels.csv")
    for name in ("label", "mean", "compactness"):
        np.testing.assert_allclose(saved[name], table[name])
    saved = pandas.read_csv(tmp_path / "neighbours.csv")
    np.testing.assert_allclose(saved, pandas.DataFrame(edges))


def orange_in(pane):
    picture = pane.grab().toImage()
    colors = pyqtgraph.functions.ndarray_from_qimage(picture)
    return (colors.reshape(*pane.pixels, 4)[..., :3] == (0, 140, 255)).all(axis=-1)


def test_side_by_side_marks_the_borders_that_only_one_has(user):
    image = noisy(blobs((30, 30)), 3)
    user.viewer.add_image(image)
    user.run(9)
    user.press("side by side")
    user.settle()
    row = user.widget.side_by_side.strip
    assert not orange_in(row.left).any()
    user.form.alpha.value = 0.01
    user.run()
    held, now = segment(image, 9), segment(image, 9, alpha=0.01)
    assert "alpha 0.5" in row.left.caption
    assert "alpha 0.01" in row.right.caption
    for pane, own, other in ((row.left, held, now), (row.right, now, held)):
        alone = (own[:, 1:] != own[:, :-1]) & (other[:, 1:] == other[:, :-1])
        section, orange = pane.section(user.workspace.document), orange_in(pane)
        borders = np.argwhere(np.ones_like(alone)) + np.array([0, 0.5])
        rows, columns = np.rint(section.pixel_of(borders)).astype(int).T
        seen = (rows > 40) & (rows < len(orange)) & (columns > 0)
        seen &= columns < orange.shape[1] - 1
        marked = (
            orange[rows[seen], columns[seen]] | orange[rows[seen], columns[seen] + 1]
        )
        assert marked.any()
        np.testing.assert_array_equal(marked, alone.ravel()[seen])
    user.viewer.window.remove_dock_widget(row)
    assert not user.widget.explore_panel.side_by_side.value
