"""An action goes to the organ, the time point and the channel that the user sees."""

import csv

import dask.array as da
import numpy as np
import tifffile
from phantoms import ball, dice, noisy
from qtpy.QtCore import QPoint
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QStyledItemDelegate
from window import CONTROL, LEFT

from napari_isf.document import label_map
from napari_isf.plugin.label import organ_list
from napari_isf.plugin.state import organ_layer

FIRST, SECOND = (12, 22, 16), (12, 22, 43)


def begin(user, image):
    user.viewer.add_image(image, contrast_limits=(0, 220))
    user.widget.tabs.setCurrentIndex(1)
    user.settle()


def test_the_table_has_each_time_point_and_the_surface_the_one_in_view(
    user, balls, tmp_path, choose_file
):
    small = noisy(20.0 + 100 * ball(balls[0].shape, FIRST, 5), 3)
    begin(user, np.stack([small, *[balls[0]] * 4]))
    for time in (0, 3):
        user.grow((time, *FIRST))
    path = choose_file(tmp_path / "table.csv")
    user.press("Save CSV…")
    user.press("Show surface")
    user.settle()
    rows = csv.DictReader(path.read_text("utf-8-sig").splitlines())
    sizes = {int(row["time"]): int(row["voxels"]) for row in rows}
    assert sizes == {time: user.organs[time].sum() for time in (0, 3)}
    assert sizes[3] > 2 * sizes[0]
    assert set(user.viewer.layers["organ 1 surface"].vertices[:, 0]) == {3}


def test_a_series_too_long_for_its_layer_is_exported_whole(
    user, balls, tmp_path, choose_file, monkeypatch
):
    monkeypatch.setattr(organ_layer, "DENSE_VOXELS", 2 * balls[0].size)
    begin(user, da.from_array(np.stack([balls[0]] * 6)))
    user.grow((3, *FIRST))
    path = choose_file(tmp_path / "series.ome.tif")
    user.press("Export")
    user.settle()
    written = tifffile.imread(path)
    assert written.shape == (6, *balls[0].shape) != user.organs.shape
    assert dice(written[3] == 1, balls[1] == 1) > 0.95
    assert written.sum() == written[3].sum()


def test_the_layer_of_a_very_large_scan_widens_for_a_touch_and_the_brush(
    user, balls, tmp_path, choose_file, monkeypatch
):
    monkeypatch.setattr(organ_layer, "DENSE_VOXELS", balls[0].size - 1)
    monkeypatch.setattr(label_map, "_BLOCK_VOXELS", 4**3)
    begin(user, da.from_array(balls[0]))
    user.click((12, 11, 5), (12, 33, 27), keys=CONTROL)
    user.press("Expand")
    user.settle()
    assert user.organs.sum() == user.labelling.counts[1] > 2 * (balls[1] == 1).sum()
    assert user.organs.size < balls[0].size / 2
    before = user.labelling.counts[1]
    user.brush((12, 40, 55), size=1)
    assert user.labelling.counts[1] == before + 1


def test_growing_reads_the_channel_that_is_chosen(user, balls, tmp_path):
    stack = np.uint8([noisy(30.0 + 90 * (balls[1] == n), 3) for n in (1, 2)])
    tifffile.imwrite(tmp_path / "two.ome.tif", stack, metadata={"axes": "CZYX"})
    one, other = user.viewer.open(tmp_path / "two.ome.tif", plugin="napari-isf")
    selection = user.viewer.layers.selection
    selection.active = one
    user.widget.tabs.setCurrentIndex(1)
    user.settle()
    selection.active = other
    selection.active = user.viewer.layers["organs"]
    user.grow(SECOND)
    assert dice(user.organs == 1, balls[1] == 2) > 0.95


def test_the_highlighted_organ_is_the_chosen_one(growing):
    user, table = growing, growing.widget.label_panel.organs
    user.press("Add")
    lock, name = (
        table.visualItemRect(table.item(0, column))
        for column in (organ_list.LOCKED, organ_list.NAME)
    )
    beside_the_box = QPoint(lock.right() - 1, lock.center().y())
    for place, chosen in ((beside_the_box, 2), (name.center(), 1)):
        QTest.mouseClick(table.viewport(), LEFT, pos=place)
        assert table.selectedItems()[0].row() + 1 == chosen
        assert user.workspace.document.organ == chosen


def test_undoing_delete_chooses_the_organ_again(growing):
    growing.grow(FIRST)
    growing.press("Delete")
    growing.undo()
    growing.grow(SECOND)
    assert growing.organs[FIRST] == growing.organs[SECOND] == 1


def test_deleting_one_of_many_organs_measures_few_cells(growing, balls):
    user, table, measured = growing, growing.widget.label_panel.organs, []

    class Counting(QStyledItemDelegate):
        def sizeHint(self, *arguments):
            measured.append(None)
            assert len(measured) < 100_000
            return super().sizeHint(*arguments)

    labels = np.zeros(balls[0].shape, np.uint16)
    labels.flat[:2100] = range(1, 2101)
    named = {"organs": [{"value": 1, "name": "an atlas", "color": "#010203"}]}
    layer = user.viewer.add_labels(labels, metadata={"napari_isf": named})
    user.widget.opener.import_layer(user.sources.source, layer)
    user.settle()
    table.setItemDelegate(Counting(table))
    user.workspace.choose_organ(1990)
    user.press("Delete")
    user.settle()
    assert len(user.labelling.organs) == 2099
    assert 0 < len(measured) < 5000
    user.workspace.choose_organ(2100)
    assert table.horizontalHeaderItem(1).text() == "organ (2,001 of 2,099)"
    assert table.selectedItems()[0].text() == "2100"


def test_a_run_starts_in_3d_with_the_mouse_on_the_canvas(ready):
    said = []
    ready.widget.status.said.connect(lambda text, is_error: said.append(is_error))
    ready.viewer.mouse_over_canvas = True
    ready.hover(FIRST)
    ready.viewer.dims.ndisplay = 3
    ready.run(40)
    assert ready.supervoxels.max() == 40
    assert not any(said)
