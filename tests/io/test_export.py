"""Each format is checked by a reader other than the library that wrote it."""

import errno
import json
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import nibabel
import nrrd
import numpy as np
import pytest
import SimpleITK
import slicerio
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageSequence
from scipy.spatial.transform import Rotation

from napari_isf.document.organs import Organ
from napari_isf.io.atomic import write_files
from napari_isf.io.errors import FileError
from napari_isf.io.export import export
from napari_isf.io.reading import read
from napari_isf.io.scan import Scan
from napari_isf.io.space.geometry import Geometry

ORGANS = (Organ(1, 'Lëber <&> "x" \\n', "#102030"), Organ(2, "../spleen", "#ff8000"))
ENDINGS = [".nii.gz", ".nii", ".tif", ".ome.tif", ".seg.nrrd"]


def labels(shape, spacing=(2.5, 0.5, 0.25), unit="µm"):
    values = np.random.default_rng(0).integers(0, 3, shape)
    geometry = Geometry(spacing[-len(shape) :], unit)
    return Scan(
        values, "TZYX"[-len(shape) :], geometry, organs=ORGANS, made_by={"alpha": 0.1}
    )


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("unit", ["µm", "nm", None])
@pytest.mark.parametrize(
    "shape", [(3, 10, 11), (4, 10, 11), (10, 11, 3), (1, 10, 11), (5, 6, 1), (10, 11)]
)
def test_an_export_reads_back_whole(tmp_path, shape, unit, ending):
    scan = labels(shape, unit=unit)
    (found,) = read(export(tmp_path / f"a{ending}", scan)[0])
    np.testing.assert_array_equal(found.data, scan.data)
    assert found.data.dtype == np.uint8
    for name in ("axes", "geometry", "organs", "made_by"):
        assert getattr(found, name) == getattr(scan, name)


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize(("highest", "dtype"), [(256, np.uint16), (65536, np.uint32)])
def test_time_series_and_the_smallest_dtype(tmp_path, ending, highest, dtype):
    scan = replace(labels((2, 3, 4, 5)), organs=())
    scan.data[0, 0, 0, 0] = highest
    found = np.array(
        [read(path)[0].data for path in export(tmp_path / f"a{ending}", scan)]
    )
    assert found.dtype == dtype
    np.testing.assert_array_equal(found.reshape(scan.data.shape), scan.data)


@given(
    order=st.permutations(range(3)),
    signs=st.tuples(*[st.sampled_from([-1, 1])] * 3),
    tilt=st.sampled_from([0, 17]),
    thickness=st.sampled_from([1, 4]),
)
def test_a_left_marker_stays_on_the_patients_left(
    tmp_path, order, signs, tilt, thickness
):
    affine = np.eye(4)
    turn = Rotation.from_euler("xz", (tilt, -tilt), degrees=True).as_matrix()
    affine[:3, :3] = turn @ (np.eye(3)[:, order] * signs * (1, 1, thickness))
    affine[:3, 3] = -affine[:3, :3] @ (4, 5, 2)
    places = nibabel.affines.apply_affine(affine, np.indices((9, 11, 5)).T).T
    source = nibabel.Nifti1Image((places[0] < -1.5).astype(np.uint8), affine)
    nibabel.save(source, tmp_path / "scan.nii")
    (scan,) = read(tmp_path / "scan.nii")

    leftwards = scan.geometry.directions.index("L")
    assert np.argwhere(scan.data)[:, leftwards].mean() > scan.data.shape[leftwards] / 2
    assert scan.geometry.directions == (
        ("LIP", "AIL", "IPL")[order[2]] if thickness > 1 else "IPL"
    )
    marker = replace(scan, organs=ORGANS)
    for ending in (".nii.gz", ".seg.nrrd"):
        image = SimpleITK.ReadImage(
            export(tmp_path / f"out{ending}", marker, overwrite=True)[0]
        )
        indices = np.argwhere(SimpleITK.GetArrayFromImage(image).T)
        np.testing.assert_array_equal(indices, np.argwhere(source.dataobj))
        found = [
            image.TransformIndexToPhysicalPoint(index.tolist()) for index in indices
        ]
        np.testing.assert_allclose(
            np.multiply(found, (-1, -1, 1)), places[:, places[0] < -1.5].T, atol=1e-4
        )
    (again,) = read(export(tmp_path / "out.tif", marker, overwrite=True)[0])
    np.testing.assert_array_equal(again.data, scan.data)


def test_nifti_keeps_both_forms_and_has_an_itk_snap_table(tmp_path):
    source = nibabel.Nifti1Image(np.ones((3, 4, 5), np.uint8), None)
    source.set_qform(np.diag([1, 2, 3, 1]), 1)
    source.set_sform(np.diag([-1, 2, 3, 1]), 4)
    nibabel.save(source, tmp_path / "scan.nii")
    path, table = export(
        tmp_path / "out.nii", replace(read(tmp_path / "scan.nii")[0], organs=ORGANS)
    )
    header = nibabel.load(path).header
    for form in ("get_qform", "get_sform"):
        np.testing.assert_equal(
            getattr(header, form)(True), getattr(source.header, form)(True)
        )
    assert header.get_intent()[0] == "label"
    assert table.read_text().splitlines()[-1] == '2 255 128 0 1 1 1 "../spleen"'
    table.write_text('2 1 2 3 1 1 1 "renamed"')
    assert read(path)[0].organs == (Organ(2, "renamed", "#010203"),)


def test_a_header_that_another_program_changed_beats_our_record(tmp_path):
    image = nibabel.load(export(tmp_path / "a.nii", labels((3, 4, 5), unit="mm"))[0])
    image.set_sform(np.diag([7, 7, 7, 1]))
    nibabel.save(image, tmp_path / "b.nii")
    assert read(tmp_path / "b.nii")[0].geometry.spacing == (7, 7, 7)


@pytest.mark.parametrize("ending", [".tif", ".ome.tif"])
def test_tiffs_as_pillow_reads_them(tmp_path, ending):
    scan = labels((3, 10, 11))
    with Image.open(export(tmp_path / f"a{ending}", scan)[0]) as image:
        tags = dict(image.tag_v2)
        np.testing.assert_array_equal(
            [np.array(page) for page in ImageSequence.Iterator(image)], scan.data
        )
    if ending == ".tif":
        assert {"slices=3", "spacing=2.5", "unit=micron"} <= set(tags[270].split())
        assert (tags[282], tags[283]) == (4, 2)
    else:
        pixels = ElementTree.fromstring(tags[270].encode("latin-1")).find(
            ".//{*}Pixels"
        )
        sizes = [
            pixels.get(key)
            for key in ("SizeZ", "PhysicalSizeZ", "PhysicalSizeX", "PhysicalSizeXUnit")
        ]
        assert sizes == ["3", "2.5", "0.25", "µm"]


def test_seg_nrrd_as_slicers_own_library_reads_it(tmp_path):
    scan = labels((3, 10, 11), unit="mm")
    scan.data[:, :, 7:] = 0
    (path,) = export(tmp_path / "a.seg.nrrd", scan)
    segment = slicerio.read_segmentation(str(path))["segments"][1]
    assert (segment["name"], segment["labelValue"]) == ("../spleen", 2)
    assert list(segment["extent"]) == [0, 6, 0, 9, 0, 2]
    assert list(segment["color"]) == pytest.approx([1, 128 / 255, 0], abs=1e-5)
    np.testing.assert_array_equal(nrrd.read(str(path))[0].T, scan.data)
    assert SimpleITK.ReadImage(path).GetMetaData("Segment0_Name") == ORGANS[0].name


def test_png_is_for_2d(tmp_path):
    scan = labels((10, 11))
    scan.data[0, 0] = 300
    path = export(tmp_path / "a.png", scan)[0]
    np.testing.assert_array_equal(
        SimpleITK.GetArrayFromImage(SimpleITK.ReadImage(path)), scan.data
    )
    assert (read(path)[0].organs, read(path)[0].geometry) == (ORGANS, scan.geometry)
    with pytest.raises(FileError, match="one 2D image"):
        export(tmp_path / "b.png", labels((3, 4, 5)))


def test_one_mask_for_each_organ_stays_in_the_folder(tmp_path):
    scan = labels((3, 4, 5))
    files = export(tmp_path / "a.nii", scan, per_organ=True)
    assert {path.parent for path in files} == {tmp_path}
    (mask,) = read(tmp_path / "a_2_spleen.nii")
    np.testing.assert_array_equal(mask.data, scan.data == 2)
    assert mask.organs == (replace(ORGANS[1], value=1),)


def test_a_record_from_a_newer_version_is_refused(tmp_path):
    path = export(tmp_path / "a.nii", labels((3, 4, 5)))[0]
    path.write_bytes(path.read_bytes().replace(b'"version": 3', b'"version": 9'))
    with pytest.raises(FileError, match="Update napari-isf"):
        read(path)


def test_nothing_is_overwritten_unasked_and_an_input_never(tmp_path):
    path = export(tmp_path / "a.nii", labels((3, 4, 5)))[0]
    (tmp_path / "link.nii").symlink_to(path)
    with pytest.raises(FileError, match="exists"):
        export(path, labels((3, 4, 5)))
    with pytest.raises(FileError, match="is an input"):
        export(tmp_path / "link.nii", labels((3, 4, 5)), overwrite=True, inputs=[path])


@pytest.mark.parametrize("fault", [errno.ENOSPC, errno.EROFS])
def test_a_failed_write_leaves_every_earlier_file(tmp_path, fault):
    def fail(draft):
        draft.write_text("half")
        raise OSError(fault, "the disk says no")

    first, second = tmp_path / "first", tmp_path / "second"
    first.write_text("earlier")
    with pytest.raises(FileError, match="second: the disk says no"):
        write_files({first: lambda draft: draft.write_text("new"), second: fail})
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [
        ("first", "earlier")
    ]


def test_a_kill_during_a_write_leaves_the_earlier_file(tmp_path):
    path = tmp_path / "a.json"
    path.write_text("[1]")
    code = (
        "import os, pathlib, sys; from napari_isf.io.atomic import write_files;"
        "write_files({pathlib.Path(sys.argv[1]): lambda p: (p.write_text('['), "
        "os._exit(9))})"
    )
    assert subprocess.run([sys.executable, "-c", code, path]).returncode == 9
    assert json.loads(path.read_text()) == [1]


@pytest.mark.parametrize("ending", [".png", ".seg.nrrd"])
def test_twenty_thousand_labels_open_again(tmp_path, ending):
    values = np.arange(1, 20_001, dtype=np.uint16).reshape(100, 200)
    organs = tuple(map(Organ.numbered, range(1, 20_001)))
    scan = Scan(values, "YX", Geometry((1, 1)), organs=organs)
    path = export(tmp_path / f"a{ending}", scan)[0]
    (again,) = read(path)
    assert np.array_equal(again.data, values)
    assert again.organs == organs


def test_tiff_refuses_numbers_of_64_bits_in_plain_words(tmp_path):
    scan = Scan(np.eye(3, dtype=np.uint64) << 40, "YX", Geometry((1, 1)), organs=())
    for name in ("a.tif", "a.ome.tif"):
        with pytest.raises(FileError, match="up to 32 bits"):
            export(tmp_path / name, scan)


def test_an_older_exports_name_of_its_image_is_not_passed_on(tmp_path):
    scan = replace(labels((3, 4, 5)), made_by={"content": "organs", "image": "DOE_J"})
    assert b"DOE_J" not in export(tmp_path / "a.nii", scan)[0].read_bytes()
