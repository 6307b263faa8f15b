"""Several label layers in a real window: organs that overlap, and many objects."""

import csv
import json

import numpy as np
import pytest
import tifffile
from dicoms import write_dicom
from held import holding
from phantoms import ball, dice, noisy
from qtpy.QtCore import QPoint, Qt
from qtpy.QtGui import QContextMenuEvent
from qtpy.QtWidgets import QAbstractButton, QApplication
from shapely.geometry import shape
from window import SHIFT

from napari_isf.document import label_map
from napari_isf.document.commands import objects, organ_list
from napari_isf.io.stored import recovery
from napari_isf.io.stored.work_file import load_work
from napari_isf.plugin.label.organ_list import LAYER, VOLUME
from napari_isf.plugin.state import organ_layer

FIRST, SECOND = (12, 22, 16), (12, 22, 43)
PAIR, ALONE = ((20, 20), (20, 35)), (50, 60)


def from_menu(user, title):
    table = user.widget.label_panel.organs
    event = QContextMenuEvent(
        QContextMenuEvent.Reason.Mouse, QPoint(9, 9), QPoint(9, 9)
    )
    QApplication.sendEvent(table.viewport(), event)
    table.menu.hide()
    (action,) = (a for a in table.menu.actions() if a.text().startswith(title))
    action.trigger()


def active(user):
    return user.viewer.layers.selection.active.name


def save(user, button):
    user.press(button)
    user.settle()
    user.settle()


@pytest.fixture
def nested(growing):
    """Organ 1 is the first ball, and organ 2 a stroke inside it, on its own layer."""
    user = growing
    user.grow(FIRST)
    user.press("Add")
    from_menu(user, "Put on its own layer")
    user.brush(FIRST, (12, 22, 20))
    user.settle()
    return user


@pytest.fixture
def discs():
    return sum(
        n * ball((70, 90), at, 8) * (np.arange(90) // 28 == at[1] // 28)
        for n, at in enumerate((*PAIR, ALONE), 1)
    )


@pytest.fixture
def nuclei(user, discs):
    """The two discs that touch are objects; the third is not labelled."""
    user.viewer.add_image(noisy(20 + 100.0 * (discs > 0), 3), name="scan")
    user.tab("Label")
    user.settle()
    user.edit_organ(1, name="nuclei")
    user.viewer.layers["organs"].data = np.uint8(np.isin(discs, (1, 2)))
    from_menu(user, "Split into objects")
    user.settle()
    return user


def test_one_layer_shows_nothing_of_the_others(growing):
    panel = growing.widget.label_panel
    shown = [
        b.text()
        for b in panel.native.findChildren(QAbstractButton)
        if not b.visibleRegion().isEmpty()
    ]
    assert "Add" in shown
    assert not [text for text in shown if "layer" in text or "object" in text]
    assert panel.organs.isColumnHidden(LAYER)


def test_tools_work_on_the_chosen_organs_layer_alone(nested, balls):
    user, upper = nested, nested.viewer.layers["organs 2"].data
    liver, stroke = user.organs.copy(), upper.copy()
    assert (active(user), upper[FIRST], liver[FIRST]) == ("organs 2", 2, 1)
    user.edit_organ(1, locked=True)
    user.grow(FIRST)
    user.press("Expand")
    user.settle()
    assert np.count_nonzero(upper) > 2 * np.count_nonzero(stroke)
    user.run(150)
    user.press("label supervoxels")
    user.click(FIRST, keys=SHIFT)
    assert not upper[FIRST]
    np.testing.assert_array_equal(user.organs, liver)
    for _ in range(3):
        user.undo()
    np.testing.assert_array_equal(upper, stroke)
    user.key(Qt.Key.Key_1)
    assert active(user) == "organs"
    user.viewer.layers.selection.active = user.viewer.layers["organs 2"]
    user.settle()
    assert user.workspace.document.organ == 2


def test_a_preview_that_takes_from_an_organ_says_so_and_moves_along(growing):
    user = growing
    user.grow(FIRST)
    liver = user.organs.copy()
    user.press("Add")
    user.click(FIRST)
    user.settle()
    assert "takes voxels from organ 1" in user.status
    grown = user.preview
    from_menu(user, "Put on its own layer")
    user.press("Accept")
    user.settle()
    np.testing.assert_array_equal(user.organs, liver)
    np.testing.assert_array_equal(user.viewer.layers["organs 2"].data == 2, grown == 2)
    user.undo()
    user.undo()
    assert ("organs 2" in user.viewer.layers, active(user)) == (False, "organs")


def test_work_during_a_move_lands_on_the_new_layer_and_is_recovered(growing):
    user = growing
    user.grow(SECOND)
    wanted = user.organs.copy()
    with holding(organ_list, "with_labels") as is_waiting:
        user.press("Own layer")
        user.until(is_waiting)
        user.brush((12, 2, 2), size=1)
        user.widget.storage.flush_all()
    user.settle()
    wanted[12, 2, 2] = 1
    assert not user.organs.any()
    np.testing.assert_array_equal(user.viewer.layers["organs 2"].data, wanted)
    (copy,) = recovery.folder().glob("*.isf")
    np.testing.assert_array_equal(load_work(copy).labelling.map_of(1), wanted)


def test_a_scripts_write_goes_to_the_organs_own_layer(nested):
    user, lower = nested, nested.viewer.layers["organs"]
    liver = user.organs.copy()
    lower.data[12, 20, 14] = 2
    lower.refresh()
    assert user.viewer.layers["organs 2"].data[12, 20, 14] == 2
    np.testing.assert_array_equal(user.organs, liver)


def test_deleting_a_further_layer_in_napari_loses_nothing(nested):
    user, stroke = nested, nested.viewer.layers["organs 2"].data.copy()
    user.viewer.layers.remove("organs 2")
    user.run(50)
    assert "organs 2" not in user.viewer.layers
    user.workspace.choose_organ(2)
    np.testing.assert_array_equal(user.viewer.layers["organs 2"].data, stroke)
    user.viewer.layers.clear()
    user.settle()
    np.testing.assert_array_equal(
        load_work(recovery.abandoned()[0]).labelling.map_of(1), stroke
    )


def test_the_surface_and_the_table_have_whole_organs(nested, tmp_path, choose_file):
    user = nested
    user.press("3 planes")
    user.settle()
    assert list(user.panes[2].meshes) == [2]
    user.key(Qt.Key.Key_1)
    user.settle()
    assert list(user.panes[2].meshes) == [1]
    path = choose_file(tmp_path / "a.csv")
    save(user, "Save CSV…")
    voxels = [
        int(row["voxels"])
        for row in csv.DictReader(path.read_text("utf-8-sig").splitlines())
    ]
    assert voxels == [
        np.count_nonzero(user.viewer.layers[x].data) for x in ("organs", "organs 2")
    ]


@pytest.mark.parametrize("ending", [".nii.gz", ".seg.nrrd", ".ome.zarr"])
def test_an_export_reopens_once_and_labelling_goes_on(
    nested, tmp_path, choose_file, ending
):
    user = nested
    before = [user.viewer.layers[name].data.copy() for name in ("organs", "organs 2")]
    choose_file(tmp_path / f"a{ending}")
    save(user, "Export")
    user.tab("Export")
    user.viewer.layers.remove("organs")
    user.settle()
    for path in sorted(tmp_path.glob(f"a*{ending}"), reverse=True):
        user.viewer.open(path, plugin="napari-isf")
    user.tab("Label")
    user.settle()
    layers = user.workspace.document.label_layers.layers
    assert list(user.viewer.layers)[1:] == layers
    np.testing.assert_array_equal([layer.data for layer in layers], before)
    assert [organ.layer for organ in user.labelling.organs.values()] == [0, 1]


def test_imported_labels_that_overlap_get_a_layer(growing, balls):
    user = growing
    user.grow(FIRST)
    own, other = user.organs.copy(), user.viewer.add_labels(balls[1].copy())
    user.widget.opener.import_layer(user.sources.source, other)
    user.settle()
    np.testing.assert_array_equal(user.organs == 1, own == 1)
    np.testing.assert_array_equal(user.organs == 2, balls[1] == 2)
    np.testing.assert_array_equal(
        user.viewer.layers["organs 2"].data == 3, balls[1] == 1
    )


def test_carrying_leaves_the_other_layers_alone(user):
    discs = np.stack([ball((50, 70), (25, 25 + 4 * t), 12) for t in range(3)])
    user.viewer.add_image(noisy(100.0 * discs, 3))
    user.sources.axes.value = "time", "space", "space"
    user.tab("Label")
    user.settle()
    user.viewer.dims.set_current_step(0, 0)
    user.viewer.layers["organs"].data = first = np.uint8(
        discs * (np.arange(3) == 0)[:, None, None]
    )
    user.press("Add")
    user.press("Own layer")
    user.viewer.layers["organs 2"].data = 2 * first
    user.settle()
    user.press("Carry to later frames")
    user.until(lambda: not user.widget.label_panel.carry.is_running)
    user.settle()
    np.testing.assert_array_equal(user.organs, first)
    assert dice(user.viewer.layers["organs 2"].data == 2, discs) > 0.95


def test_objects_are_grown_merged_split_and_deleted(nuclei, discs):
    user = nuclei
    layer = nuclei.viewer.layers["nuclei"]
    table = nuclei.widget.label_panel.organs
    assert (layer.data.dtype, active(user)) == (np.uint32, "nuclei")
    np.testing.assert_array_equal(layer.data, discs * (discs < 3))
    user.grow(ALONE)
    assert dice(layer.data == 3, discs == 3) > 0.95
    assert (table.rowCount(), table.item(0, VOLUME).text()) == (1, "3 objects")
    user.click(PAIR[0])
    user.settle()
    assert "an object already" in user.status
    user.press("edit objects")
    for action, numbers in (("merge", [2, 2]), ("split", [4, 2])):
        user.press(action)
        user.click(PAIR[1])
        user.click(PAIR[0])
        user.settle()
        assert [layer.data[at] for at in PAIR] == numbers
    user.click(ALONE, keys=SHIFT)
    user.settle()
    np.testing.assert_array_equal(layer.data, np.take([0, 4, 2, 0], discs))
    assert layer.features["index"].tolist() == [2, 4]
    assert layer.features["voxels"].tolist() == [np.sum(discs == n) for n in (2, 1)]
    user.undo()
    user.settle()
    assert layer.features["index"].tolist() == [2, 3, 4]
    user.edit_organ(1, locked=True)
    user.click(ALONE, keys=SHIFT)
    user.brush(ALONE, mode="erase")
    user.settle()
    assert layer.data[ALONE] == 3


def test_naparis_brush_never_joins_an_object_that_was_grown_meanwhile(nuclei):
    user, layer = nuclei, nuclei.viewer.layers["nuclei"]
    user.grow(ALONE)
    user.brush((60, 5))
    user.brush((62, 5))
    assert [layer.data[at] for at in (ALONE, (60, 5), (62, 5))] == [3, 4, 4]


def test_a_table_saved_during_a_split_has_its_objects(
    nuclei, discs, tmp_path, choose_file
):
    user, path = nuclei, choose_file(tmp_path / "a.csv")
    user.press("Add")
    user.edit_organ(2, name="spots")
    user.viewer.layers["organs"].data = np.uint8(2 * (discs == 3))
    user.widget.export_panel.rows.value = "objects"
    with holding(objects, "parted") as is_waiting:
        from_menu(user, "Split into objects")
        user.until(is_waiting)
        user.press("Save CSV…")
    user.until(path.exists)
    rows = csv.DictReader(path.read_text("utf-8-sig").splitlines())
    assert [(row["name"], int(row["voxels"])) for row in rows] == [
        (name, np.sum(discs == n))
        for n, name in enumerate(("nuclei", "nuclei", "spots"), 1)
    ]


def test_objects_go_to_a_table_to_qupath_and_through_saved_work(
    nuclei, discs, tmp_path, choose_file
):
    user = nuclei
    user.press("Add")
    user.edit_organ(2, name="=gland")
    user.viewer.layers["organs"].data = np.uint8(2 * ball(discs.shape, (20, 15), 14))
    user.widget.export_panel.rows.value = "objects"
    path = choose_file(tmp_path / "a.csv")
    save(user, "Save CSV…")
    rows = csv.DictReader(path.read_text("utf-8-sig").splitlines())
    assert [(row["label"], row["organ"]) for row in rows] == [
        ("1", "'=gland"),
        ("2", ""),
    ]
    path = choose_file(tmp_path / "a.geojson")
    save(user, "Export")
    names = [
        one["properties"]["name"] for one in json.loads(path.read_text())["features"]
    ]
    assert names == ["=gland", "nuclei 1", "nuclei 2"]
    assert user.workspace.document.is_unsaved
    choose_file(tmp_path / "a.isf")
    save(user, "Save work…")
    user.viewer.layers.remove("organs")
    user.settle()
    save(user, "Open work…")
    np.testing.assert_array_equal(
        user.viewer.layers["nuclei"].data, discs * (discs < 3)
    )
    assert user.viewer.layers["nuclei"].features["organ"].tolist() == ["=gland", ""]


def test_outlines_of_a_coarser_level_lie_on_the_finest(user, tmp_path, choose_file):
    image = noisy(np.zeros((64, 80)), 1)
    user.viewer.add_image([image, image[::4, ::4]], multiscale=True)
    user.sources.level.value = 1
    user.tab("Label")
    user.settle()
    user.viewer.layers["organs"].data[2:5, 3:4] = 1
    path = choose_file(tmp_path / "a.geojson")
    save(user, "Export")
    (feature,) = json.loads(path.read_text())["features"]
    assert {*map(tuple, feature["geometry"]["coordinates"][0])} == {
        (x, y) for x in (12, 16) for y in (8, 20)
    }


def test_thousands_of_labels_are_one_row_and_keep_their_numbers(
    growing, balls, tmp_path, choose_file
):
    user, labels = growing, np.zeros(balls[0].shape, np.int64)
    labels.flat[:3000] = np.arange(1, 3001) * 1_000_000
    user.widget.opener.import_layer(
        user.sources.source, user.viewer.add_labels(labels.copy(), name="cells")
    )
    user.settle()
    table = user.widget.label_panel.organs
    assert [table.item(0, n).text() for n in (1, VOLUME)] == ["cells", "3,000 objects"]
    assert len(user.viewer.layers["cells"].features) == 3000
    path = choose_file(tmp_path / "a.tif")
    save(user, "Export")
    np.testing.assert_array_equal(tifffile.imread(path), labels)


def test_a_range_of_supervoxels_is_split_into_objects(ready, balls):
    user, form = ready, ready.widget.explore_panel.range
    user.tab("Explore")
    user.settle()
    form.ends[0].insert("70")
    form.ends[0].editingFinished.emit()
    (button,) = (
        b for b in form.native.findChildren(QAbstractButton) if "objects" in b.text()
    )
    button.click()
    user.settle()
    found = user.viewer.layers["objects"].data
    assert (
        min(
            dice(found == found[at], balls[1] == balls[1][at]) for at in (FIRST, SECOND)
        )
        > 0.95
    )
    assert found.max() == 2


def test_layers_of_a_huge_image_follow_the_work_and_export_whole(
    user, monkeypatch, tmp_path, choose_file
):
    discs = ball((90, 120), (60, 90), 10)
    monkeypatch.setattr(organ_layer, "DENSE_VOXELS", discs.size // 2)
    monkeypatch.setattr(label_map, "_BLOCK_VOXELS", 16**2)
    user.viewer.add_image(noisy(100.0 * discs, 3))
    user.tab("Label")
    user.settle()
    user.grow((60, 90))
    user.widget.label_panel.presets.menu().actions()[-1].trigger()
    user.grow((60, 90))
    assert user.viewer.layers["objects"].data.size < discs.size
    path = choose_file(tmp_path / "a.geojson")
    save(user, "Export")
    shapes = [
        shape(one["geometry"]) for one in json.loads(path.read_text())["features"]
    ]
    np.testing.assert_allclose(
        [x.centroid.coords[0] for x in shapes], [(90.5, 60.5)] * 2, atol=0.2
    )


def test_supervoxels_make_objects_and_the_planes_show_and_edit_them(ready, balls):
    user = ready
    user.widget.label_panel.presets.menu().actions()[-1].trigger()
    user.click(FIRST)
    user.click(SECOND, (12, 22, 50))
    user.press("3 planes")
    user.settle()
    layer = user.viewer.layers["objects"]
    assert [layer.data[at] for at in (FIRST, SECOND, (12, 22, 50))] == [1, 2, 2]
    layer.data = np.where(layer.data == 1, np.uint32(1 << 16), layer.data)
    user.workspace.view_state.go_to(user.workspace.document, FIRST)
    user.settle()
    pane, place = user.panes[0], user.place_in(user.panes[0], FIRST).toPoint()
    color = pane.grab().toImage().pixelColor(place + QPoint(2, 2)).getRgbF()[:3]
    assert np.corrcoef(color, layer.get_color(1 << 16)[:3])[0, 1] > 0.99
    user.press("edit objects")
    user.click_in(pane, FIRST, keys=SHIFT)
    user.settle()
    assert np.unique(layer.data).tolist() == [0, 2]


def test_layers_of_a_dicom_series_go_to_one_seg_and_back(
    user, balls, tmp_path, choose_file
):
    for number, plane in enumerate(balls[0].astype(np.uint16)):
        write_dicom(tmp_path / "ct" / str(number), plane, 2.0 * number, number)
    user.viewer.open(tmp_path / "ct", plugin="napari-isf")
    user.tab("Label")
    user.settle()
    layers = [np.uint8(balls[1] > 0), 2 * ball(balls[1].shape, FIRST, 3)]
    user.viewer.layers["organs"].data = layers[0]
    user.press("Add")
    user.press("Own layer")
    user.viewer.layers["organs 2"].data = layers[1]
    path = choose_file(tmp_path / "seg.dcm")
    save(user, "Export")
    found = user.viewer.open(path, plugin="napari-isf")
    np.testing.assert_array_equal([layer.data for layer in found], layers)
