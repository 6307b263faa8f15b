"""DICOM as hospitals hand it over. ITK is the second reader."""

import gc
import json
from dataclasses import replace

import imagecodecs
import numpy as np
import pydicom
import pytest
import SimpleITK
from dicoms import (
    item,
    write_cine,
    write_dicom,
    write_enhanced,
    write_file,
    write_series,
)
from PIL import Image
from pydicom import uid
from pydicom.encaps import encapsulate
from pydicom.fileset import FileSet

from napari_isf.cli import main
from napari_isf.document.organs import Organ
from napari_isf.io.errors import FileError
from napari_isf.io.export import export, notes_on
from napari_isf.io.reading import can_read, contents, read

VOLUME = np.random.default_rng(0).integers(0, 3000, (6, 10, 11)).astype(np.uint16)
ORGANS = (Organ(1, "Lëber", "#c81e32"), Organ(7, "spleen", "#1464c8"))


def notes(scan):
    return " ".join(scan.notes)


@pytest.mark.parametrize(
    ("tags", "window"),
    [
        ({"WindowCenter": [-600, 40], "WindowWidth": [1200, 400]}, (-1200, 0)),
        ({"WindowCenter": 40, "WindowWidth": 0}, (-160, 240)),
        ({}, (-160, 240)),
        ({"WindowCenter": 40, "WindowWidth": 80, "Modality": "MR"}, None),
    ],
)
def test_a_ct_has_the_window_that_it_names(tmp_path, tags, window):
    write_dicom(tmp_path / "a.dcm", VOLUME[0], 0, 1, **tags)
    assert read(tmp_path / "a.dcm")[0].ct_window == window


def test_dicom_goes_by_positions_and_is_rescaled(tmp_path):
    for name, z in zip("fbdaec", range(6), strict=True):
        write_dicom(tmp_path / name, VOLUME[z], 2 * z, ord(name))
        write_dicom(tmp_path / f"{name}2", VOLUME[z] // 2, 2 * z, ord(name) + 100)
    first, second = read(tmp_path)
    assert first.geometry.spacing == (2, 0.7, 0.5)
    np.testing.assert_array_equal(first.data, VOLUME[::-1] - 1024.0)
    np.testing.assert_array_equal(second.data, VOLUME[::-1] // 2 - 1024.0)
    for name in ("d", "d2"):
        (tmp_path / name).unlink()
    assert "missing slices" in read(tmp_path)[0].notes[0]
    (tmp_path / "a").write_bytes((tmp_path / "a").read_bytes()[:-100])
    with pytest.raises(FileError, match=r"[/\\]a: "):
        read(tmp_path)


@pytest.mark.parametrize(
    ("bits", "signed", "slope", "intercept"),
    [
        (12, 0, 1, -1024),
        (16, 0, 1, -1024),
        (16, 1, 1, 0),
        (16, 1, 1, -1024),
        (12, 0, 2, 0),
        (12, 0, 0.37, 1.5),
    ],
)
def test_values_and_their_type_are_those_of_itk(
    tmp_path, bits, signed, slope, intercept
):
    tags = {"BitsStored": bits, "HighBit": bits - 1, "PixelRepresentation": signed}
    tags |= {"RescaleSlope": slope, "RescaleIntercept": intercept}
    path = write_dicom(tmp_path / "a.dcm", VOLUME[0], 0, 1, **tags)
    expected = SimpleITK.GetArrayFromImage(SimpleITK.ReadImage(path))
    np.testing.assert_array_equal(read(path)[0].stored, expected, strict=True)


@pytest.mark.parametrize("signed", [False, True])
def test_lossless_jpeg(tmp_path, signed):
    pixels = (VOLUME[0] - 1000).view(np.int16) if signed else VOLUME[0]
    path = write_dicom(tmp_path / "a.dcm", pixels, 0, 1, RescaleIntercept=0)
    one = pydicom.dcmread(path)
    one.file_meta.TransferSyntaxUID = uid.JPEGLosslessSV1
    packed = imagecodecs.jpeg8_encode(
        pixels.view(np.uint16), lossless=True, bitspersample=16
    )
    one.PixelData = encapsulate([packed])
    one["PixelData"].is_undefined_length, one["PixelData"].VR = True, "OB"
    one.save_as(path)
    np.testing.assert_array_equal(read(path)[0].data[0], pixels)


def test_an_old_file_with_no_preamble_and_no_ending(tmp_path):
    one = pydicom.dcmread(write_dicom(tmp_path / "a", VOLUME[0], 0, 1))
    one.preamble = None
    del one.file_meta
    pydicom.dcmwrite(tmp_path / "I001", one, implicit_vr=True, little_endian=True)
    assert can_read(tmp_path / "I001")
    np.testing.assert_array_equal(
        read(tmp_path / "I001")[0].data[0], VOLUME[0] - 1024.0
    )


def test_a_deep_disc_with_other_things_on_it_says_what_it_left_out(tmp_path):
    series = write_series(tmp_path / "A/B/C/D/E/F/G", VOLUME)
    Image.new("RGB", (30, 20), "red").save(tmp_path / "logo.jpg")
    write_file(series / "REPORT", kind=uid.BasicTextSRStorage)
    write_file(series / "XX_0001", kind="1.3.46.670589.11.0.0.12.2")
    write_file(series / "BARE", Rows=10, Columns=11, BitsAllocated=16)
    (scan,) = read(tmp_path)
    np.testing.assert_array_equal(scan.stored, VOLUME - 1024.0)
    for words in ("logo.jpg", "Basic Text SR", "no pixels", "BARE"):
        assert words in notes(scan)


@pytest.mark.filterwarnings("ignore::ResourceWarning")  # FileSet's scratch folder.
def test_a_dicomdir_opens_its_disc(tmp_path):
    files = FileSet()
    required = {"PatientID": "1", "StudyID": "1", "SeriesNumber": 1}
    required |= {"StudyDate": "20200101", "StudyTime": "120000"}
    for path in write_series(tmp_path / "loose", VOLUME, **required).iterdir():
        files.add(path)
    files.write(tmp_path / "disc")
    del files
    gc.collect()
    (scan,) = read(tmp_path / "disc/DICOMDIR")
    np.testing.assert_array_equal(scan.stored, VOLUME - 1024.0)
    assert (scan.name, scan.notes) == ("disc", ())


def test_rounded_cosines_and_positions_make_one_straight_volume(tmp_path):
    row, column = np.array([0.8, 0.36, 0.48]), np.array([-0.6, 0.48, 0.64])
    normal, noise = np.cross(row, column), np.random.default_rng(0)
    for z, plane in enumerate(VOLUME):
        cosines = np.concatenate([row, column]) + noise.uniform(-5e-4, 5e-4, 6)
        tags = {"ImageOrientationPatient": cosines.round(5).tolist()}
        tags["ImagePositionPatient"] = (1.237 * z * normal).round(2).tolist()
        write_dicom(tmp_path / str(z), plane, 0, z, **tags)
    (scan,) = read(tmp_path)
    np.testing.assert_array_equal(scan.stored, VOLUME - 1024.0)
    assert (scan.notes, scan.geometry.tilt) == ((), pytest.approx(0, abs=1e-4))


def test_a_tilt_is_kept_by_nrrd_and_told_of_nifti(tmp_path):
    tilted = [1, 0, 0, 0, 0.939693, -0.34202]
    (scan,) = read(
        write_series(tmp_path / "ct", VOLUME, ImageOrientationPatient=tilted)
    )
    labels = replace(scan, data=np.ones(scan.data.shape, int), organs=ORGANS)
    assert "tilted by 20°" in notes(scan)
    assert "shear" in notes_on(tmp_path / "a.nii", labels)[0]
    image = SimpleITK.ReadImage(export(tmp_path / "a.seg.nrrd", labels)[0])
    place = image.TransformIndexToPhysicalPoint((0, 1, 5))
    assert place == pytest.approx((5, 6 + 0.7 * 0.939693, -290 - 0.7 * 0.34202))


def test_enhanced_frames_have_their_own_places_scales_and_echoes(tmp_path):
    heights, echoes = [4, 0, 0, 2, 4, 2], [9, 30, 9, 30, 30, 9]
    first, second = read(
        write_enhanced(
            tmp_path / "IM_0001",
            VOLUME,
            heights,
            MREchoSequence=[item(EffectiveEchoTime=time) for time in echoes],
            PixelValueTransformationSequence=[
                item(RescaleSlope=n + 1, RescaleIntercept=0) for n in range(6)
            ],
        )
    )
    scaled = VOLUME * np.arange(1, 7)[:, None, None]
    np.testing.assert_array_equal(first.stored, scaled[[1, 3, 4]])
    np.testing.assert_array_equal(second.stored, scaled[[2, 5, 0]])
    assert first.geometry.spacing == (2, 0.7, 0.5)


def test_enhanced_time_points_are_an_axis(tmp_path):
    times = [item(TemporalPositionIndex=t) for t in (2, 1, 3, 1, 2, 3)]
    heights = [0, 0, 0, 2, 2, 2]
    path = write_enhanced(
        tmp_path / "a.dcm", VOLUME, heights, FrameContentSequence=times
    )
    (scan,) = read(path)
    assert scan.axes == "TZYX"
    np.testing.assert_array_equal(scan.stored, VOLUME[[[1, 3], [0, 4], [2, 5]]])


def test_a_heartbeat_in_single_files_is_time(tmp_path):
    for number, plane in enumerate(VOLUME):
        write_dicom(
            tmp_path / str(number), plane, 0, 9 - number, TriggerTime=40 * number
        )
    (scan,) = read(tmp_path)
    np.testing.assert_array_equal(scan.stored, VOLUME[:, None] - 1024.0)


REGION = item(
    PhysicalUnitsXDirection=3,
    PhysicalUnitsYDirection=3,
    PhysicalDeltaX=0.02,
    PhysicalDeltaY=0.03,
)


@pytest.mark.parametrize(
    ("tags", "spacing", "unit", "said"),
    [
        ({}, (1, 1), None, "no voxel size"),
        ({"PixelAspectRatio": [4, 2]}, (2, 1), None, "no voxel size"),
        ({"SequenceOfUltrasoundRegions": REGION}, (0.3, 0.2), "mm", "no sides"),
        ({"ImagerPixelSpacing": [0.1, 0.2]}, (0.1, 0.2), "mm", "magnified"),
    ],
)
def test_a_cine_loop_is_time_with_nothing_invented(tmp_path, tags, spacing, unit, said):
    (scan,) = read(write_cine(tmp_path / "a.dcm", VOLUME, **tags))
    np.testing.assert_array_equal(scan.data, VOLUME)
    assert (scan.axes, scan.geometry.unit, scan.geometry.directions) == (
        "TYX",
        unit,
        None,
    )
    assert scan.geometry.spacing == pytest.approx(spacing)
    assert said in notes(scan)


def test_monochrome1_keeps_its_values(tmp_path):
    path = write_file(
        tmp_path / "a.dcm", VOLUME[0], PhotometricInterpretation="MONOCHROME1"
    )
    (scan,) = read(path)
    np.testing.assert_array_equal(scan.data, VOLUME[0])
    assert scan.is_inverted


def test_a_mosaic_is_refused_by_name_and_does_not_hold_up_its_disc(tmp_path):
    kind = ["ORIGINAL", "PRIMARY", "M", "MOSAIC"]
    path = write_dicom(tmp_path / "epi/1", VOLUME[0], 0, 1, ImageType=kind)
    with pytest.raises(FileError, match=r"mosaic.*dcm2niix"):
        read(path)
    write_series(tmp_path / "t1", VOLUME)
    assert "mosaic" in notes(*read(tmp_path))


def test_one_series_of_many_is_chosen_and_the_others_are_not_read(tmp_path, capsys):
    for n in range(1, 5):
        tags = {"SeriesNumber": n, "SeriesDescription": f"phase {n}"}
        write_series(tmp_path / f"disc/{n}", VOLUME[: n + 1], **tags)
    broken = tmp_path / "disc/1/IM0"
    broken.write_bytes(broken.read_bytes()[:-9])
    assert (
        contents(tmp_path / "disc")[2].title == "disc 3 phase 3 (4×10×11, CT, series 3)"
    )
    command = ["segment", str(tmp_path / "disc"), str(tmp_path / "a.nii"), "-n", "4"]
    assert main([*command, "--series", "0"]) == 1
    assert "4: disc 4 phase 4" in capsys.readouterr().err
    assert main([*command, "--series", "3"]) == 0
    assert SimpleITK.ReadImage(tmp_path / "a.nii").GetSize() == (11, 10, 4)


def mapping(first, last, label="Bq", **tags):
    (one,) = item(LUTLabel=label, **tags)
    one.add_new("RealWorldValueFirstValueMapped", "US", first)
    one.add_new("RealWorldValueLastValueMapped", "US", last)
    return one


def line(first, last, slope, intercept=0.0, label="Bq"):
    tags = {"RealWorldValueSlope": slope, "RealWorldValueIntercept": intercept}
    return mapping(first, last, label, **tags)


PLANE = VOLUME[0].astype(float)


@pytest.mark.parametrize(
    ("items", "expected"),
    [
        ([line(0, 4095, 0.25, 3.0)], PLANE / 4 + 3),
        ([line(0, 4095, 2.0), line(0, 4095, 9.0, label="SUV")], 2 * PLANE),
        (
            [line(1000, 4095, 3.0), line(0, 999, 1.0)],
            np.where(PLANE < 1000, 1, 3) * PLANE,
        ),
        (
            [mapping(0, 2999, RealWorldValueLUTData=np.sqrt(range(3000)).tolist())],
            PLANE**0.5,
        ),
    ],
)
def test_the_real_world_value_mapping_takes_the_rescales_place(
    tmp_path, items, expected
):
    path = write_dicom(
        tmp_path / "a", VOLUME[0], 0, 1, RealWorldValueMappingSequence=items
    )
    (scan,) = read(path)
    np.testing.assert_allclose(scan.data[0], expected)
    assert ("SUV" in notes(scan)) == (items[-1].LUTLabel == "SUV")
    (unmapped,) = contents(path, corrections=())
    np.testing.assert_array_equal(unmapped.load().data[0], PLANE - 1024)


def test_each_enhanced_frame_has_its_own_mapping(tmp_path):
    items = [[line(0, 4095, slope)] for slope in (0.5, 1.0, 2.0)]
    path = write_enhanced(
        tmp_path / "a", VOLUME[:3], [0, 2, 4], RealWorldValueMappingSequence=items
    )
    np.testing.assert_array_equal(
        read(path)[0].stored, VOLUME[:3] * [[[0.5]], [[1]], [[2]]]
    )


def test_an_overlay_on_any_slice_is_told_once(tmp_path):
    for path in sorted(write_series(tmp_path, VOLUME).iterdir())[2:]:
        tags = pydicom.dcmread(path)
        tags.add_new(0x60023000, "OW", bytes(14))
        tags.save_as(path)
    assert notes(*read(tmp_path)).count("overlays") == 1


def test_a_mask_and_a_truth_are_chosen_among_series(tmp_path, capsys):
    for n in (1, 2):
        inside = (np.indices(VOLUME.shape)[2] < 3 * n).astype(np.uint16)
        write_series(tmp_path / f"disc/{n}", inside, SeriesNumber=n, RescaleIntercept=0)
    disc, out = str(tmp_path / "disc"), str(tmp_path / "a.nii")
    command = ["segment", disc, out, "-n", "4", "-q", "--series", "1", "--mask", disc]
    assert main(command) == 1
    assert "Choose with --mask-series N" in capsys.readouterr().err
    assert main([*command, "--mask-series", "2"]) == 0
    np.testing.assert_array_equal(read(tmp_path / "a.nii")[0].data > 0, inside)
    capsys.readouterr()
    scores = []
    for n in "12":
        flags = ["--truth-series", n, "--image", disc, "--series", n, "--json"]
        assert main(["evaluate", out, disc, *flags]) == 0
        scores.append(json.loads(capsys.readouterr().out))
    assert scores[0]["dice"] < scores[1]["dice"] == 1
    assert (
        main(["evaluate", disc, disc, "--labels-series", "1", "--truth-series", "0"])
        == 1
    )
    assert "2: disc 2" in capsys.readouterr().err
