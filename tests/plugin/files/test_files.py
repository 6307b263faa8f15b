import csv
import json
import subprocess
import sys
from pathlib import Path

import dask.array as da
import nibabel
import numpy as np
import pytest
import SimpleITK
import tifffile
from phantoms import blobs, pieces
from window import SHIFT

from napari_isf.cli import main
from napari_isf.document import label_map
from napari_isf.io.reading import read
from napari_isf.io.stored import recovery
from napari_isf.plugin.export import panel
from napari_isf.plugin.state import organ_layer

FIRST, OUTSIDE = (12, 22, 16), (12, 4, 30)
LAS = np.diag([-1.0, 1.0, 2.0, 1.0])


@pytest.fixture
def scan_file(tmp_path, balls):
    path = tmp_path / "scan.nii.gz"
    nibabel.save(nibabel.Nifti1Image(balls[0].T.astype(np.float32), LAS), path)
    return path


@pytest.fixture
def labelled(user, scan_file):
    user.viewer.open(scan_file, plugin="napari-isf")
    user.run(150)
    user.widget.label_panel.add_list("brain")
    user.click(FIRST)
    return user


def test_the_patients_sides_are_named_on_the_canvas(labelled):
    overlays = labelled.viewer.canvas.overlays
    edges = ["isf_top_center", "isf_middle_left", "isf_middle_right"]
    assert [overlays[edge].text for edge in edges] == ["A", "R", "L"]
    labelled.viewer.dims.order = (2, 0, 1)
    assert [overlays[edge].text for edge in edges] == ["S", "A", "P"]


@pytest.mark.parametrize("ending", [".nii.gz", ".ome.tif", ".tif", ".seg.nrrd"])
def test_an_export_reopens_as_labels_and_labelling_goes_on(
    labelled, scan_file, choose_file, ending
):
    user, before = labelled, labelled.organs.copy()
    path = choose_file(scan_file.with_name("out" + ending))
    user.press("Export")
    user.settle()
    user.viewer.layers.clear()
    user.settle()
    assert not recovery.abandoned()
    user.viewer.open(scan_file, plugin="napari-isf")
    (layer,) = user.viewer.open(path, plugin="napari-isf")
    np.testing.assert_array_equal(layer.data, before)
    user.run()
    user.click(OUTSIDE)
    assert user.labelling.organs[3].name == "cerebellum"
    assert layer.data[FIRST] == layer.data[OUTSIDE] == 1


def test_labels_drawn_without_the_widget_are_saved_on_the_scans_grid(user, scan_file):
    (image,) = user.viewer.open(scan_file, plugin="napari-isf")
    layer = user.viewer.add_labels(
        (image.data > 160).astype(np.int64), scale=image.scale, units="mm"
    )
    path = scan_file.with_name("hand.nii")
    layer.save(str(path), plugin="napari-isf")
    written = nibabel.load(path)
    np.testing.assert_array_equal(
        written.dataobj, nibabel.load(scan_file).get_fdata() > 160
    )
    np.testing.assert_array_equal(written.affine, LAS)


def test_export_choices_and_the_input_is_never_replaced(
    labelled, scan_file, choose_file, monkeypatch
):
    user, content, original = (
        labelled,
        labelled.widget.export_panel.content,
        scan_file.read_bytes(),
    )

    def export(what, name):
        content.value = what
        path = choose_file(scan_file.with_name(name))
        user.press("Export")
        user.settle()
        return path

    export("organs", scan_file.name)
    assert "is an input" in user.status
    assert scan_file.read_bytes() == original
    export("organs, one mask each", "m.nii")
    mask = scan_file.with_name("m_1_left_hemisphere.nii")
    assert nibabel.load(mask).get_fdata().sum() == (user.organs == 1).sum()
    mask.write_text("mine")
    monkeypatch.setattr(panel, "confirm", lambda *_: False)
    export("organs, one mask each", "m.nii")
    assert mask.read_text() == "mine"
    frames = tifffile.imread(export("supervoxels, all iterations", "all.tif"))
    assert frames.shape == (len(user.workspace.document.run.log.steps), 24, 44, 60)
    user.widget.label_panel.tools.granularity.regions.value = 9
    assert tifffile.imread(export("supervoxels, as shown", "cut.tif")).max() == 9


def test_the_table_and_the_surface(labelled, scan_file, choose_file):
    user, inside = labelled, labelled.organs == 1
    user.edit_organ(1, name="=1+1")
    path = choose_file(scan_file.with_name("table.csv"))
    user.press("Save CSV…")
    user.settle()
    (row,) = csv.DictReader(path.read_text("utf-8-sig").splitlines())
    assert row["name"] == "'=1+1"
    assert float(row["volume (mm³)"]) == 2 * inside.sum()
    assert float(row["mean"]) == pytest.approx(
        user.viewer.layers[0].data[inside].mean()
    )
    user.widget.export_panel.rows.value = "supervoxels"
    user.press("Measure")
    user.settle()
    assert user.widget.export_panel.table.model().rowCount() == 150
    path = choose_file(scan_file.with_name("mesh.obj"))
    user.press("Save mesh…")
    user.press("Show surface")
    user.settle()
    vertices = np.array(
        [line.split()[1:] for line in path.read_text().splitlines() if line[0] == "v"],
        float,
    )
    centroid = [float(row[f"centroid {axis} (mm)"]) for axis in "RAS"]
    np.testing.assert_allclose(vertices.mean(axis=0), centroid, atol=1)
    assert len(user.viewer.layers["=1+1 surface"].vertices) == len(vertices)


def test_saved_settings_give_the_same_labels_on_the_command_line(
    labelled, scan_file, choose_file
):
    labelled.form.method.value, labelled.form.sigma.value = "mix-root", 0.5
    labelled.run(40)
    settings = choose_file(scan_file.with_name("settings.json"))
    labelled.press("Save settings…")
    out = scan_file.with_name("out.nii")
    assert (
        main(["segment", str(scan_file), str(out), "--parameters", str(settings)]) == 0
    )
    expected = labelled.supervoxels
    np.testing.assert_array_equal(
        labelled.viewer.open(out, plugin="napari-isf")[0].data, expected
    )
    settings.write_text(json.dumps({"n_segments": 77, "method": "regmin"}))
    labelled.press("Load settings…")
    assert (labelled.form.count.value, labelled.form.components["path_cost"].value) == (
        77,
        "f3",
    )


@pytest.fixture
def saved(labelled, scan_file, choose_file):
    user = labelled
    user.press("grow from marks")
    user.click(OUTSIDE, keys=SHIFT)
    user.widget.label_panel.tools.granularity.regions.value = 20
    state = user.organs.copy(), user.supervoxels.copy(), user.labelling.marks
    path = choose_file(scan_file.with_name("work.isf"))
    user.press("Save work…")
    user.settle()
    user.viewer.layers.clear()
    user.form.count.value = 3
    user.settle()
    return path, state


def test_saved_work_opens_whole(user, saved):
    path, (organs, supervoxels, marks) = saved
    user.viewer.open(path, plugin="napari-isf")
    user.settle()
    assert user.viewer.layers[0].name == "scan"
    np.testing.assert_array_equal(user.organs, organs)
    np.testing.assert_array_equal(user.supervoxels, supervoxels)
    assert (user.labelling.marks, user.form.count.value) == (marks, 150)
    assert user.widget.label_panel.tools.granularity.regions.max == 150


@pytest.mark.parametrize("fate", ["moved", "changed"])
def test_the_labels_open_without_their_image_and_it_is_asked_for(
    user, saved, scan_file, choose_file, fate
):
    moved = scan_file.rename(scan_file.with_name("elsewhere.nii.gz"))
    if fate == "changed":
        nibabel.save(
            nibabel.Nifti1Image(np.ones((60, 44, 24), np.float32), LAS), scan_file
        )
    user.press("Open work…")
    user.settle()
    assert {"moved": "no longer at", "changed": "has changed"}[fate] in user.status
    np.testing.assert_array_equal(user.organs, saved[1][0])
    choose_file(moved)
    user.press("Locate image…")
    user.settle()
    assert user.workspace.document.source.layer == user.viewer.layers["elsewhere"]


_LABEL_THEN_HANG = """
import napari, sys
from napari_isf.io.stored import recovery
from window import User
user = User(napari.Viewer())
user.viewer.open(sys.argv[1], plugin="napari-isf")
user.run(150)
user.click((12, 22, 16))
user.until(lambda: list(recovery.folder().glob("[0-9]*.isf")))
print((user.organs == 1).sum(), flush=True)
user.until(lambda: False)
"""


def test_labelling_is_offered_back_after_a_kill(user, scan_file):
    command = [sys.executable, "-c", _LABEL_THEN_HANG, str(scan_file)]
    with subprocess.Popen(
        command, cwd=Path(__file__).parents[2], stdout=subprocess.PIPE
    ) as process:
        try:
            voxels = next(
                int(line) for line in process.stdout if line.strip().isdigit()
            )
            assert not recovery.abandoned()
        finally:
            process.kill()
    user.widget.banner.refresh()
    assert "scan" in user.widget.banner.text.text()
    user.press("Restore")
    user.settle()
    assert (user.organs == 1).sum() == voxels > 0
    assert user.viewer.layers[0].name == "scan"


def test_deleting_the_organs_layer_loses_nothing(labelled):
    before = labelled.organs.copy()
    labelled.viewer.layers.remove("organs")
    labelled.settle()
    labelled.press("Restore")
    labelled.settle()
    np.testing.assert_array_equal(labelled.organs, before)


@pytest.fixture
def huge(user):
    image = blobs((40, 150, 170))
    user.viewer.add_image(
        da.from_array(image, 32),
        scale=(2, 1, 1),
        translate=(0, 5, 5),
        contrast_limits=(0, 100),
    )
    return image


@pytest.mark.parametrize("near", [True, False])
def test_regions_keep_what_was_labelled_and_export_in_place(
    user, huge, tmp_path, choose_file, monkeypatch, near
):
    def label_in(corners, voxel):
        user.viewer.add_shapes([corners], ndim=2)
        user.run(30)
        user.click(voxel)

    def organ_at(voxel):
        place = user.viewer.layers[0].data_to_world(voxel)
        user.look_at(voxel)
        return user.viewer.layers["organs"].get_value(place, world=True)

    monkeypatch.setattr(organ_layer, "DENSE_VOXELS", huge.size - 1 if near else 1000)
    monkeypatch.setattr(label_map, "_BLOCK_VOXELS", 16**3)
    camera = user.viewer.scene.camera
    user.sources.region.value = "region in view"
    camera.center, camera.zoom = (0, 45, 45), 15
    user.run(30)
    assert np.prod(user.supervoxels.shape) < huge.size / 5
    user.click((20, 40, 40))

    user.viewer.fit_to_view()
    user.sources.region.value = "drawn rectangle"
    label_in([[105, 115], [144, 164]], (20, 120, 130))
    assert user.supervoxels.shape == (20, 40, 50)
    assert organ_at((20, 120, 130)) == 1
    assert organ_at((20, 40, 40)) == (1 if near else None)
    user.viewer.layers["organs"].mode = "paint"
    user.click((20, 105, 150))
    user.viewer.layers["organs"].mode = "pan_zoom"
    assert np.asarray(user.labelling.label_map)[20, 105, 150] == 1

    path = choose_file(tmp_path / "region.nii")
    user.press("Export")
    user.settle()
    written = nibabel.load(path)
    places = nibabel.affines.apply_affine(
        np.diag([-1, -1, 1, 1]) @ written.affine,  # A plain grid lies as in ITK.
        np.argwhere(written.get_fdata()),
    )
    voxels = np.argwhere(np.asarray(user.labelling.label_map))
    expected = voxels[near | (voxels[:, 1] >= 100)] * (2, 1, 1) + (0, 5, 5)
    np.testing.assert_allclose(places.mean(axis=0)[::-1], expected.mean(axis=0))
    assert ("not in it" in user.status) != near

    label_in([[25, 25], [65, 65]], (20, 25, 25))
    assert organ_at((20, 40, 40)) == 1


def test_blocks_run_in_the_background_and_open_lazily(
    user, huge, tmp_path, choose_file
):
    choose_file(tmp_path / "out.zarr")
    user.form.count.value = 500
    user.press("Run in blocks…")
    user.until(lambda: not user.panel.blocks.is_running)
    layer = user.viewer.layers["out"]
    made_by = read(tmp_path / "out.zarr")[0].made_by["parameters"]
    assert (made_by["method"], made_by["alpha"]) == ("grid-mean", 0.1)
    assert isinstance(layer.data[0], da.Array)
    assert pieces(np.asarray(layer.data[0])) == pytest.approx(500, rel=0.1)
    assert layer.data_to_world((3, 4, 5)) == user.viewer.layers[0].data_to_world(
        (3, 4, 5)
    )


def test_channels_open_as_layers_and_can_be_used_together(user, tmp_path):
    left, top = np.indices((40, 50))[1] < 17, np.indices((40, 50))[0] < 13
    stack = np.array([left, top], np.uint16) * 900
    tifffile.imwrite(
        tmp_path / "two.ome.tif",
        stack,
        metadata={"axes": "CYX", "Channel": {"Name": ["a", "b"]}},
    )
    layers = user.viewer.open(tmp_path / "two.ome.tif", plugin="napari-isf")
    assert [layer.name for layer in layers] == ["two a", "two b"]
    user.sources.channels.value = True
    user.run(12)
    assert all(
        np.ptp((left + 2 * top)[user.supervoxels == n]) == 0 for n in range(1, 13)
    )


def test_the_voxel_size_can_be_corrected(ready, tmp_path, choose_file):
    ready.click(FIRST)
    field = ready.sources.voxel_size
    field.value = "2 0.5 0.5 um"
    field.native.setModified(True)
    field.native.editingFinished.emit()
    assert tuple(ready.viewer.layers["organs"].scale) == (2, 0.5, 0.5)
    path = choose_file(tmp_path / "sized.seg.nrrd")
    ready.press("Export")
    ready.settle()
    assert SimpleITK.ReadImage(path).GetSpacing() == pytest.approx((5e-4, 5e-4, 2e-3))
