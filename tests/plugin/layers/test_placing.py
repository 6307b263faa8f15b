"""Layers lie where their headers say, and labels go from one grid to another."""

import shutil
from pathlib import Path

import nibabel
import numpy as np
import pytest
import SimpleITK
import tifffile
from dicoms import write_series
from napari.components import ViewerModel
from qtpy.QtCore import QEventLoop, QTimer
from qtpy.QtWidgets import QApplication
from scipy.spatial.transform import Rotation
from skimage.data import astronaut

from napari_isf.plugin.files.volume_picker import VolumePicker

FIRST, SECOND = (12, 22, 16), (12, 22, 43)
TURN = Rotation.from_euler("xz", (9, -14), degrees=True).as_matrix()
SAGITTAL = np.array([[0, 0, 1], [1, 0, 0], [0, -1, 0]])


def itk_image(voxels, axes=SAGITTAL, spacing=(1, 1, 2), origin=(30, -80, 55)):
    image = SimpleITK.GetImageFromArray(voxels)
    image.SetSpacing(spacing)
    image.SetOrigin(origin)
    image.SetDirection(np.ravel(axes) * 1.0)
    return image


def load(viewer, image, path):
    SimpleITK.WriteImage(image, path)
    return viewer.open(path, plugin="napari-isf")[0]


def resampled(image, spacing, axes):
    """Onto a grid of other voxels about the same middle."""
    middle = image.TransformContinuousIndexToPhysicalPoint(
        np.divide(image.GetSize(), 2)
    )
    size = [int(90 / side) for side in spacing]
    origin = middle - axes @ (np.multiply(size, spacing) / 2)
    grid = itk_image(np.zeros(size[::-1]), axes, spacing, origin)
    return SimpleITK.Resample(image, grid, interpolator=SimpleITK.sitkNearestNeighbor)


def middle_of(layer, least):
    return layer.data_to_world(np.argwhere(np.asarray(layer.data) >= least).mean(0))


def go_on(user, name):
    menu = user.widget.label_panel.import_button.menu()
    menu.aboutToShow.emit()
    (action,) = (action for action in menu.actions() if action.text() == name)
    action.trigger()
    user.settle()
    return np.asarray(user.workspace.document.organ_slot.layer.data)


@pytest.mark.parametrize("axes", [np.eye(3), SAGITTAL, TURN @ SAGITTAL])
@pytest.mark.parametrize("ending", [".nii", ".nrrd", ".mha"])
def test_a_cropped_mask_lies_on_its_scan_with_no_window(
    viewer, tmp_path, balls, axes, ending, monkeypatch
):
    monkeypatch.setattr("napari.current_viewer", lambda: None)
    model = ViewerModel()
    image = load(model, itk_image(balls[0], axes), tmp_path / "ct.nii")
    crop = SimpleITK.DICOMOrient(itk_image(balls[1], axes)[33:55, 10:, 2:22], "RAS")
    labels = load(model, crop, tmp_path / f"liver{ending}")
    assert middle_of(labels, 2) == pytest.approx(middle_of(image, 160), abs=1e-3)
    plane = load(
        model, itk_image(balls[1], axes)[43:44, 10:, 2:22], tmp_path / "a.nrrd"
    )
    assert middle_of(plane, 2) == pytest.approx(middle_of(image, 160), abs=1e-3)


@pytest.mark.parametrize(
    ("spacing", "axes"),
    [((1, 1, 1), np.eye(3)), ((1, 1, 2), TURN), ((1, 2, 1), np.eye(3))],
)
def test_a_mask_on_other_voxels_overlays_and_is_continued(
    user, tmp_path, balls, spacing, axes
):
    image = load(user.viewer, itk_image(balls[0]), tmp_path / "ct.nii")
    mask = resampled(itk_image(balls[1]), spacing, axes)
    labels = load(user.viewer, mask, tmp_path / "liver.nii")
    assert middle_of(labels, 2) == pytest.approx(middle_of(image, 160), abs=0.6)
    assert user.sources.source.layer == image
    found, expected = go_on(user, "liver") == 2, image.data > 160
    assert 2 * (found & expected).sum() / (found.sum() + expected.sum()) > 0.93


def test_organs_move_to_a_registered_scan_and_export_on_that(
    user, tmp_path, balls, choose_file
):
    first = load(user.viewer, itk_image(balls[0]), tmp_path / "t1.nii")
    load(user.viewer, itk_image(balls[1]), tmp_path / "liver.nii")
    go_on(user, "liver")
    user.edit_organ(2, name="spleen")
    other = resampled(itk_image(balls[0]), (1, 1, 3), np.eye(3))
    second = load(user.viewer, other, tmp_path / "t2.nii")
    assert middle_of(second, 160) == pytest.approx(middle_of(first, 160), abs=0.6)
    go_on(user, "liver")
    assert "resampled" in user.status
    assert user.labelling.organs[2].name == "spleen"
    path = choose_file(tmp_path / "out.nii")
    user.press("Export")
    user.settle()
    written, expected = (
        SimpleITK.GetArrayFromImage(x)
        for x in (SimpleITK.ReadImage(path) == 2, other > 160)
    )
    assert (written != expected).sum() < 0.02 * expected.sum()
    choose_file(tmp_path / "work.isf")
    user.press("Save work…")
    user.settle()
    user.viewer.layers.clear()
    user.settle()
    user.press("Open work…")
    user.settle()
    assert middle_of(user.viewer.layers["organs"], 2) == pytest.approx(
        middle_of(user.viewer.layers["t2"], 160), abs=0.1
    )


def test_a_mask_with_no_position_takes_that_of_its_scan(user, tmp_path, balls):
    image = load(user.viewer, itk_image(balls[0], -np.eye(3)), tmp_path / "ct.nii")
    tifffile.imwrite(tmp_path / "liver.tif", balls[1].astype(np.uint8))
    (labels,) = user.viewer.open(tmp_path / "liver.tif", plugin="napari-isf")
    assert middle_of(labels, 2) == pytest.approx(middle_of(image, 160))


def test_labels_that_lie_elsewhere_are_refused_and_a_far_scan_comes_into_view(
    user, tmp_path, balls
):
    load(user.viewer, itk_image(balls[1]), tmp_path / "liver.nii")
    image = load(
        user.viewer, itk_image(balls[0], origin=(900, 900, 900)), tmp_path / "ct.nii"
    )
    user.run(50)
    assert image.get_value(user.viewer.dims.point, world=True) is not None
    assert not go_on(user, "liver").any()
    assert "lies outside ct" in user.status


def test_every_slice_is_shown_beside_a_scan_half_a_slice_away(user, tmp_path, balls):
    for name, height in (("a.nii", 1), ("b.nii", 0)):
        scan = itk_image(balls[0], np.eye(3), origin=(0, 0, height))
        image = load(user.viewer, scan, tmp_path / name)
    dims, shown = user.viewer.dims, set()
    for step in range(dims.nsteps[0]):
        dims.set_current_step(0, step)
        shown.add(np.round(image.world_to_data(dims.point)[0]))
    assert shown >= set(range(24))


def test_moved_layers_serve_as_mask_and_truth_where_they_are_shown(ready, balls):
    user, truth = ready, balls[1]
    layer = user.viewer.add_labels(truth[2:, 9:], translate=(2, 9, 0), name="part")
    user.sources.mask.value = layer.unique_id
    user.run(20)
    np.testing.assert_array_equal(user.supervoxels > 0, truth > 0)
    assert "put in place" in user.status
    _, compare = user.viewer.window.add_plugin_dock_widget(
        "napari-isf", "Compare settings"
    )
    compare.truth.value = layer.unique_id
    compare.start()
    user.until(lambda: not compare.is_running)
    assert compare.points[-1].scores["dice"] == 1
    assert "put in place" in compare.note.text()


def test_organs_move_between_levels_and_pyramids_are_continued(user, balls):
    image, truth = balls
    user.viewer.add_image([image, image[::2, ::2, ::2]], scale=(2, 1, 1))
    user.viewer.add_labels([truth, truth[::2, ::2, ::2]], scale=(2, 1, 1), name="cells")
    user.sources.level.value = 1
    np.testing.assert_array_equal(go_on(user, "cells"), truth[::2, ::2, ::2])
    user.sources.level.value = 0
    enlarged = truth[::2, ::2, ::2].repeat(2, 0).repeat(2, 1).repeat(2, 2)
    np.testing.assert_array_equal(go_on(user, "organs"), enlarged)


def test_atlas_numbers_come_out_of_every_export(ready, balls, tmp_path, choose_file):
    atlas = np.array([0, 997, 484_682_470], np.uint32)[balls[1]]
    ready.viewer.add_labels(atlas, name="atlas")
    go_on(ready, "atlas")
    ready.viewer.layers["organs"].save(tmp_path / "a.nii", plugin="napari-isf")
    np.testing.assert_array_equal(nibabel.load(tmp_path / "a.nii").dataobj, atlas.T)
    path = choose_file(tmp_path / "a.csv")
    ready.press("Save CSV…")
    ready.settle()
    assert "\n484682470,organ 484682470," in path.read_text("utf-8-sig")


def test_a_points_layer_gives_the_seeds(user, balls):
    user.viewer.add_image(balls[0], scale=(2, 1, 1), translate=(4, 0, 9), units="mm")
    world = np.array([SECOND, (1, 1, 1), FIRST, (99, 0, 0)]) * (2, 1, 1) + (4, 0, 9)
    points = user.viewer.add_points(world / 10, units="cm")
    user.sources.seeds.value = points.unique_id
    user.run()
    assert [user.supervoxels[at] for at in (SECOND, (1, 1, 1), FIRST)] == [1, 2, 3]
    assert "3 supervoxels" in user.status
    assert "1 of the points" in user.status


def test_a_click_on_12_bit_colour_grows_what_it_does_on_8(user):
    photograph, grown = astronaut()[:256:2, 100:356:2], []
    for pixels in (photograph, np.rint(photograph * (4095 / 255)).astype(np.uint16)):
        user.viewer.add_image(pixels)
        user.widget.tabs.setCurrentIndex(1)
        user.settle()
        user.click((60, 62))
        user.settle()
        grown.append(user.preview)
        user.viewer.layers.clear()
        user.settle()
    assert grown[0].sum() > 50
    np.testing.assert_array_equal(*grown)


def test_replaced_pixels_end_the_supervoxels_and_keep_the_organs(ready, balls):
    ready.click(FIRST)
    before = ready.organs.copy()
    ready.viewer.layers["scan"].data = np.roll(balls[0], 9, axis=1)
    ready.settle()
    assert not {"supervoxels", "outlines"} & {x.name for x in ready.viewer.layers}
    assert "were replaced" in ready.status
    ready.run()
    np.testing.assert_array_equal(ready.organs, before)
    assert ready.supervoxels.max() == 150


@pytest.mark.parametrize(
    ("shape", "lowest"),
    [
        ((2, 3, 4, 5, 6), 0),
        ((1, 5, 6), 0),
        ((1, 4, 5, 6), 0),
        ((4, 1, 5, 1), 0),
        ((5, 6), -3),
    ],
)
def test_our_writer_keeps_what_naparis_own_would(user, tmp_path, shape, lowest):
    labels = np.arange(np.prod(shape), dtype=np.int32).reshape(shape) + lowest
    user.viewer.add_labels(labels).save(tmp_path / "a.tif", plugin="napari-isf")
    np.testing.assert_array_equal(
        tifffile.imread(tmp_path / "a.tif"), labels, strict=True
    )


def test_the_user_picks_a_series_labels_it_and_exports_a_seg(
    user, tmp_path, balls, choose_file
):
    for n in range(1, 5):
        voxels = balls[0][: 24 if n == 3 else n + 1].astype(np.uint16) + 1000
        write_series(tmp_path / f"disc/{n}", voxels, SeriesNumber=n)
    loop = QEventLoop()  # As when the folder is dropped on the window.
    QTimer.singleShot(
        0, lambda: user.viewer.open(tmp_path / "disc", plugin="napari-isf")
    )
    QTimer.singleShot(1, loop.quit)
    loop.exec()
    (picker,) = (
        x for x in QApplication.topLevelWidgets() if isinstance(x, VolumePicker)
    )
    assert (picker.volumes.count(), len(user.viewer.layers)) == (4, 0)
    picker.buttons.accepted.emit()
    user.until(lambda: len(user.viewer.layers))
    assert [layer.name for layer in user.viewer.layers] == ["disc 3"]
    user.run(150)
    user.click(FIRST)
    path = choose_file(tmp_path / "organs.dcm")
    user.press("Export")
    user.settle()
    (labels,) = user.viewer.open(path, plugin="napari-isf")
    assert middle_of(labels, 1) == pytest.approx(
        middle_of(user.viewer.layers["organs"], 1)
    )


@pytest.mark.parametrize(
    "name", ["IM_0001", "1.2.840.113619.2.55", "I1", "image0000000001"]
)
def test_napari_offers_us_for_dicom_with_no_ending_and_not_for_tables(
    user, tmp_path, balls, name
):
    from npe2 import PluginManager

    path = write_series(tmp_path, balls[0][:1].astype(np.uint16)) / "IM0"
    assert user.viewer.open(path.rename(tmp_path / name), plugin="napari-isf")
    readers = PluginManager.instance().iter_compatible_readers(["points.csv"])
    assert "napari-isf" not in [reader.plugin_name for reader in readers]


def test_released_work_opens_with_its_organs_on_its_image(user, tmp_path):
    """Each image has one lesion, which that release's work has labelled."""
    archive = Path(__file__).parents[2] / "released/work_1_with_images.zip"
    shutil.unpack_archive(archive, tmp_path)
    works = sorted(tmp_path.glob("*.isf"))
    for path in works:
        user.widget.open_work(path)
        user.settle()
        assert user.status == f"Your work on {path.stem} is open."
        image, organs = user.viewer.layers[path.stem], user.viewer.layers["organs"]
        values = np.asarray(image.data, float)
        lesion = np.abs(values - np.median(values)) > np.ptp(values) / 2
        np.testing.assert_array_equal(organs.data, lesion)
        centre = (user.viewer.dims.point[0], *user.viewer.scene.camera.center[1:])
        assert image.world_to_data(centre)[1:] == pytest.approx((3, 4), abs=0.51)
        for voxel in ((0, 0, 0), (0, 5, 7)):
            assert organs.data_to_world(voxel) == image.data_to_world(voxel)
        user.viewer.layers.clear()
        user.settle()
    assert len(works) == 9


@pytest.mark.parametrize("is_saved_again", [False, True])
def test_work_of_version_3_opens_on_images_that_are_read_otherwise_now(
    user, tmp_path, monkeypatch, is_saved_again
):
    """Once saved again, it lists its corrections, and no reading is searched for."""
    archive = Path(__file__).parents[2] / "released/work_3_with_images.zip"
    shutil.unpack_archive(archive, tmp_path)
    works = sorted(tmp_path.glob("*.isf"))
    if is_saved_again:
        for path in works:
            user.widget.open_work(path)
            user.settle()
            user.widget.storage.save(user.workspace.document, path)
            user.settle()
            user.viewer.layers.clear()
        monkeypatch.delattr("napari_isf.io.legacy.readings")
    for path in works:
        user.widget.open_work(path)
        user.settle()
        document = user.workspace.document
        assert user.status == f"Your work on {document.image.name} is open."
        image = document.source.layer
        values = np.asarray(image.data[..., 0] if image.rgb else image.data, float)
        lesion = np.abs(values - np.median(values)) > np.ptp(values) / 2
        np.testing.assert_array_equal(user.organs, lesion)
        corner = np.subtract(lesion.shape, 1)
        assert user.viewer.layers["organs"].data_to_world(
            corner
        ) == image.data_to_world(corner)
        user.viewer.layers.clear()
        user.settle()
    assert len(works) == 8
