"""Photographs, channels, DICOM and Slicer's files, from opening to export."""

import csv

import numpy as np
import pytest
import slicerio
import tifffile
from dicoms import write_dicom
from napari.utils.notifications import notification_manager
from PIL import Image, ImageOps
from qtpy.QtWidgets import QFileDialog

FIRST = (12, 22, 16)


def load(user, path):
    layers = user.viewer.open(path, plugin="napari-isf")
    user.settle()
    return layers[0]


def save(user, button="Export"):
    user.press(button)
    user.settle()
    user.settle()  # A table is measured first, and then written.


def go_on(user, layer):
    user.widget.opener.import_layer(user.sources.require_source(), layer)
    user.settle()


@pytest.mark.parametrize("orientation", [3, 6])
def test_an_upright_mask_fits_a_turned_photograph_and_exports_so(
    user, balls, tmp_path, choose_file, orientation
):
    exif = Image.Exif()
    exif[274] = orientation
    stored = np.rot90(balls[0][12], {3: 2, 6: 1}[orientation]).astype(np.uint8)
    Image.fromarray(stored).save(tmp_path / "photo.jpg", exif=exif)
    Image.fromarray(mask := balls[1][12].astype(np.uint8)).save(tmp_path / "mask.png")
    load(user, tmp_path / "photo.jpg")
    np.testing.assert_array_equal(
        (layer := load(user, tmp_path / "mask.png")).data, mask
    )
    go_on(user, layer)
    path = choose_file(tmp_path / "out.png")
    save(user)
    with Image.open(path) as image:
        assert image.size == stored.shape[::-1]
        np.testing.assert_array_equal(ImageOps.exif_transpose(image), mask)


def test_a_tables_channels_are_named_in_the_files_order(
    user, balls, tmp_path, choose_file
):
    cells = np.stack([balls[0][12] // 50 + level for level in (100, 200, 300)]).astype(
        "u2"
    )
    metadata = {"axes": "CYX", "Channel": {"Name": ["nuclei", "actin", "keratin"]}}
    tifffile.imwrite(
        tmp_path / "a.ome.tif", cells, photometric="minisblack", metadata=metadata
    )
    load(user, tmp_path / "a.ome.tif")
    user.viewer.layers.selection.active = user.viewer.layers[1]
    user.sources.channels.value = True
    user.run(20)
    user.widget.export_panel.rows.value = "supervoxels"
    path = choose_file(tmp_path / "table.csv")
    save(user, "Save CSV…")
    row = next(csv.DictReader(path.read_text("utf-8-sig").splitlines()))
    means = [(key, float(value) // 100) for key, value in row.items() if "mean" in key]
    assert means == [("mean nuclei", 1), ("mean actin", 2), ("mean keratin", 3)]


@pytest.fixture
def cine(tmp_path, balls):
    """Five slices that are unevenly spaced, at three trigger times."""
    for number, (z, phase) in enumerate(np.ndindex(5, 3)):
        plane, height = balls[0][10 + z].astype(np.uint16), [0, 2, 4, 8, 12][z]
        path = tmp_path / f"heart/{number}"
        write_dicom(
            path, plane, height, number, TriggerTime=40 * phase, RescaleIntercept=0
        )
    return tmp_path / "heart"


@pytest.mark.parametrize("content", ["organs", "supervoxels, as shown"])
@pytest.mark.parametrize("axes", ["tsss", "ttss"])
def test_a_seg_of_a_cine_stack_opens_where_it_was_made(
    user, cine, choose_file, content, axes
):
    load(user, cine)
    user.sources.axes.value = tuple({"t": "time", "s": "space"}[a] for a in axes)
    user.viewer.dims.current_step = (1, 1, 0, 0)
    user.run(30)
    user.click((1, 1, 22, 16))
    user.widget.export_panel.content.value = content
    path = choose_file(cine.with_name("seg.dcm"))
    save(user)
    expected = user.organs.copy()
    if content != "organs":
        supervoxels = user.workspace.document.supervoxels
        expected[supervoxels.crop.box] = supervoxels.crop.expand(supervoxels.shown)
    assert expected[1].any()
    np.testing.assert_array_equal(load(user, path).data, expected)


def test_a_seg_that_cannot_be_written_is_refused_before_a_file_is_chosen(
    user, cine, monkeypatch
):
    load(user, cine)
    user.run(30)
    asked = []
    monkeypatch.setattr(
        QFileDialog,
        "getSaveFileName",
        lambda *a: asked.append((a[3], user.status)) or ("", ""),
    )
    for content in ("supervoxels, as shown", "supervoxels, all iterations"):
        user.widget.export_panel.content.value = content
        user.press("Export")
    assert ["DICOM SEG" in kinds for kinds, _ in asked] == [True, False]
    assert "Use .nii.gz" in asked[1][1]


def test_what_a_discs_reader_leaves_out_is_said_once(user, cine, balls):
    write_dicom(cine / "other", balls[0][0].astype(np.uint16), 0, 1, SeriesNumber=7)
    Image.new("L", (9, 9)).save(cine / "logo.png")
    before = len(notification_manager.records)
    load(user, cine)
    said = " ".join(str(one.message) for one in notification_manager.records[before:])
    assert (len(user.viewer.layers), said.count("logo.png")) == (2, 1)


def test_real_overlapping_segments_keep_their_codes_and_their_voxels(
    user, data, tmp_path, choose_file
):
    source = data / "formats/slicer/SegmentationOverlapping.seg.nrrd"
    load(user, source.with_name("CTChest4.nrrd"))
    go_on(user, load(user, source))
    work = choose_file(tmp_path / "work.isf")
    save(user, "Save work…")
    user.viewer.layers.clear()
    user.settle()
    user.widget.open_work(work)
    user.settle()
    path = choose_file(tmp_path / "out.seg.nrrd")
    save(user)
    before, after = (slicerio.read_segmentation(str(one)) for one in (source, path))
    assert len(after["voxels"]) == 2
    for old, new in zip(before["segments"], after["segments"], strict=True):
        assert (new["name"], new["terminology"]) == (old["name"], old["terminology"])
        had = before["voxels"][old["layer"]] == old["labelValue"]
        np.testing.assert_array_equal(
            after["voxels"][new["layer"]] == new["labelValue"], had
        )
