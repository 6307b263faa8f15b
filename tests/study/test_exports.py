"""A study's exports are true, or refused."""

import csv
import gzip
import json
import zipfile
from dataclasses import replace

import nibabel
import numpy as np
import pytest
import SimpleITK
import tifffile
from dicoms import write_dicom, write_file, write_series
from PIL import Image
from studies import (
    BOTH,
    LARGE,
    SHAPE,
    Visit,
    created,
    nifti,
    noise,
    png,
    sizes_in,
    study_command,
)

from napari_isf.document.commands.organ_list import EditOrgan
from napari_isf.study.cases import State
from napari_isf.study.study_file import change_study, path_in

THICK = np.diag([1.0, 1, 3, 1])


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "scans"


def voxels(path):
    return SimpleITK.GetArrayFromImage(SimpleITK.ReadImage(path))


def labelled(folder, mask=LARGE):
    for name in created(folder).cases:
        Visit(folder, name).paint(1, mask).save()


def training_set(folder, status=0):
    out = folder.with_name("Dataset001")
    words = "export", folder, out, "--layout", "nnunet", "--overwrite"
    assert study_command(*words) == status
    return out, json.loads((out / "dataset.json").read_text())


def ct():
    values = np.random.default_rng(0).normal(-1000, 10, SHAPE)
    values[:, 2:10, 2:12] += 1040
    return values.astype(np.float32)


def ome(path, data, **metadata):
    path.parent.mkdir(exist_ok=True)
    tifffile.imwrite(path, data, metadata={"axes": "CZYX"[-data.ndim :], **metadata})


def test_a_replaced_scan_stays_noticed_after_a_save(folder, capsys):
    nifti(folder / "a.nii.gz", noise())
    labelled(folder)
    nifti(folder / "a.nii.gz", noise(1))
    assert sizes_in(folder, status=1) == {}
    Visit(folder, "a").do(EditOrgan(1, {"name": "liver"})).save()
    assert sizes_in(folder, status=1) == {}
    assert capsys.readouterr().err.count("a: Its scan has changed") == 2


def test_a_replaced_channel_is_noticed(folder):
    for seed, name in enumerate(("a_t1", "a_t2")):
        nifti(folder / f"{name}.nii.gz", noise(seed))
    labelled(folder)
    assert sizes_in(folder) == {"a": {"organ 1": 240}}
    nifti(folder / "a_t2.nii.gz", noise(7))
    assert sizes_in(folder, status=1) == {}


def test_a_replaced_scan_is_noticed_though_its_case_was_never_opened(folder):
    nifti(folder / "a.nii.gz", noise())
    nifti(folder / "a_mask.nii.gz", BOTH)
    created(folder)
    nifti(folder / "a.nii.gz", noise(1))
    assert sizes_in(folder, status=1) == {}
    nifti(folder / "a_mask.nii.gz", np.uint8(LARGE))
    assert sizes_in(folder) == {"a": {"organ 1": 240}}


def test_a_corrected_voxel_size_counts_unless_another_was_typed(folder, capsys):
    for name in "ab":
        nifti(folder / f"{name}.nii.gz", noise())
    labelled(folder)
    visit = Visit(folder, "b")
    typed = visit.work.image.geometry.with_spacing((2, 1, 1), "mm")
    visit.work = replace(visit.work, image=replace(visit.work.image, geometry=typed))
    visit.save()
    assert sizes_in(folder) == {"a": {"organ 1": 240}, "b": {"organ 1": 480}}
    for name in "ab":
        nifti(folder / f"{name}.nii.gz", noise(), THICK)
    assert sizes_in(folder, status=1) == {"a": {"organ 1": 720}}
    assert "a: It was labelled with voxels of 1 × 1 × 1 mm" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("shift", "step", "part", "fits"),
    [
        (0, 1, np.s_[:], True),
        (0, 1, np.s_[:7], True),
        (3, 1, np.s_[:], False),
        (0, 0.5, np.s_[:], False),
        (500, 1, np.s_[:], False),
        (5, 1, np.s_[:7], False),
        (500, 1, np.s_[:7], False),
    ],
)
def test_a_mask_that_misses_its_scan_is_not_exported(folder, shift, step, part, fits):
    affine = np.diag([1, 1, step, 1.0])
    affine[2, 3] = shift
    nifti(folder / "a.nii.gz", noise())
    nifti(folder / "a_mask.nii.gz", np.uint8(LARGE[part]), affine)
    created(folder)
    assert sizes_in(folder, status=not fits) == (
        {"a": {"organ 1": 240}} if fits else {}
    )


def test_a_time_series_has_a_row_for_each_time_point(folder, tmp_path):
    for name, mask in {"a": np.stack([BOTH, BOTH * LARGE]), "b": BOTH}.items():
        nifti(folder / f"{name}.nii.gz", np.stack([noise()] * 2))
        nifti(folder / f"{name}_mask.nii.gz", mask)
    created(folder)
    assert (
        study_command("export", folder, tmp_path / "a.csv", "--layout", "volumes") == 0
    )
    rows = csv.reader((tmp_path / "a.csv").read_text("utf-8-sig").splitlines())
    assert [" ".join(row[:4]) for row in rows] == [
        "case time 1 organ 1 2 organ 2",
        *("a 0 240 24", "a 1 240 0", "b 0 240 24", "b 1 240 24"),
    ]


def test_uneven_slices_give_true_volumes_and_no_training_case(folder):
    for number, height in enumerate([0, 1, 2, 3, 4, 5, 6, 17]):
        write_dicom(folder / f"a/{number}.dcm", noise()[number], height, number)
    write_series(folder / "b", noise())
    labelled(folder, LARGE & (np.indices(SHAPE)[0] < 5))
    assert sizes_in(folder)["a"] == {"organ 1": pytest.approx(160 * 0.35)}
    assert training_set(folder, status=1)[1]["numTraining"] == 1


def test_labels_are_named_after_their_own_scans(folder, tmp_path):
    nifti(folder / "knee.nii.gz", noise())
    for name in ("knee", "knee_2", "knee_nrrd"):
        SimpleITK.WriteImage(
            SimpleITK.GetImageFromArray(noise()), folder / f"{name}.nrrd"
        )
    study = created(folder)
    for plane, name in enumerate(study.cases):
        Visit(folder, name).paint(1, np.indices(SHAPE)[0] == plane).save()
    assert study_command("export", folder, tmp_path / "out") == 0
    for plane, case in enumerate(study.cases.values()):
        assert voxels(tmp_path / "out" / case.scan[3:])[plane].all()


@pytest.mark.parametrize("layout", ["labels", "nnunet"])
def test_a_withdrawn_cases_files_are_named(folder, tmp_path, capsys, layout):
    for name in "ab":
        nifti(folder / f"{name}.nii.gz", noise())
    labelled(folder)
    words = "export", folder, tmp_path / "out", "--layout", layout, "--overwrite"
    assert study_command(*words) == study_command(*words) == 0
    change_study(path_in(folder), lambda s: s.with_case("b", state=State.IN_PROGRESS))
    assert study_command(*words) == 1
    said = capsys.readouterr().err
    assert all(path.name in said for path in (tmp_path / "out").rglob("b*.nii.gz"))
    assert "a.nii.gz" not in said


def test_no_export_holds_a_name_and_no_study_an_absolute_path(tmp_path):
    write_series((folder := tmp_path / "ward_4/scans") / "DOE_JANE", noise())
    labelled(folder)
    for layout in ("labels", "nnunet"):
        assert (
            study_command("export", folder, tmp_path / "out", "--layout", layout) == 0
        )
    for path in filter(lambda p: p.is_file(), (tmp_path / "out").rglob("*")):
        content = path.read_bytes()
        content += gzip.decompress(content) if path.suffix == ".gz" else b""
        assert b"JANE" not in content
    with zipfile.ZipFile(folder / "isf-study/DOE_JANE.isf") as work:
        assert b"ward_4" not in work.read("work.json") + path_in(folder).read_bytes()


def test_channels_get_one_order_and_one_unit(folder):
    stains = {"DAPI": noise(1), "GFP": noise(2), "RFP": noise(3)}
    for name, order, size, unit in (
        ("a", ["DAPI", "GFP"], 0.5, "µm"),
        ("b", ["GFP", "DAPI"], 500, "nm"),
        ("c", ["DAPI", "RFP"], 0.5, "µm"),
        ("d", ["DAPI", "GFP"], 1, "pixel"),
    ):
        sizes = {f"PhysicalSize{axis}": size for axis in "XYZ"}
        sizes |= {f"PhysicalSize{axis}Unit": unit for axis in "XYZ"}
        data = np.stack([stains[stain] for stain in order])
        ome(folder / f"{name}.ome.tif", data, Channel={"Name": order}, **sizes)
    labelled(folder)
    out, content = training_set(folder, status=1)
    assert (content["channel_names"], content["numTraining"]) == (
        {"0": "DAPI", "1": "GFP"},
        2,
    )
    image = SimpleITK.ReadImage(out / "imagesTr/b_0000.nii.gz")
    assert np.array_equal(SimpleITK.GetArrayFromImage(image), stains["DAPI"])
    assert image.GetSpacing() == pytest.approx((0.5,) * 3)


def test_a_ct_is_named_ct_its_nan_is_air_and_an_mr_stays_out(folder):
    gapped, crop = ct(), np.float32(noise() % 400) - 200
    gapped[:, 0] = np.nan
    for name, values in {"a": crop, "b": gapped, "c": noise()}.items():
        nifti(folder / f"{name}.nii.gz", values)
    labelled(folder)
    out, content = training_set(folder, status=1)
    assert (content["channel_names"], content["numTraining"]) == ({"0": "CT"}, 2)
    assert (voxels(out / "imagesTr/b_0000.nii.gz")[:, 0] == -1000).all()


def test_radiographs_get_one_polarity(folder):
    write_file(folder / "a.dcm", noise()[0])
    write_file(
        folder / "b.dcm", 4095 - noise()[0], PhotometricInterpretation="MONOCHROME1"
    )
    labelled(folder, LARGE[2])
    out, _ = training_set(folder)
    a, b = (voxels(out / f"imagesTr/{name}_0000.nii.gz").astype(int) for name in "ab")
    assert np.ptp(a - b) == 0


@pytest.mark.parametrize(("ending", "colors"), [(".png", 3), (".jpg", 0), (".tif", 0)])
def test_pictures_stay_pictures_and_the_set_opens_again(folder, ending, colors):
    pixels = np.uint8(noise(shape=(12, 14, 3) if colors else (12, 14)))
    png(folder / f"a{ending}", pixels)
    png(folder / "a_mask.png", BOTH[2])
    created(folder)
    out, content = training_set(folder)
    written = ".tif" if ending == ".tif" else ".png"
    assert (content["file_ending"], len(content["channel_names"])) == (
        written,
        colors or 1,
    )
    with Image.open(out / f"imagesTr/a_0000{written}") as image:
        assert np.array_equal(image, Image.open(folder / f"a{ending}").copy())
    created(out)
    assert sizes_in(out) == {"a": {"organ 1": 40, "organ 2": 12}}


def test_numbers_are_kept_and_unlabelled_voxels_are_ignored(folder):
    sparse = np.where(np.indices(SHAPE)[0] == 7, -1, BOTH.astype(np.int16))
    for name, mask in {"a": 2 * (BOTH // 2), "b": sparse}.items():
        nifti(folder / f"{name}.nii.gz", noise())
        nifti(folder / f"{name}_mask.nii.gz", mask)
    created(folder)
    out, content = training_set(folder)
    assert content["labels"] == {
        "background": 0,
        "organ 1": 1,
        "organ 2": 2,
        "ignore": 3,
    }
    assert np.array_equal(voxels(out / "labelsTr/b.nii.gz"), sparse % 4)


def test_renamed_cases_can_be_traced_and_keep_their_names(folder):
    masks = {"甲": LARGE, "乙": BOTH, "knäe": BOTH // 2, "knae": 0 * BOTH}
    for name, mask in masks.items():
        nifti(folder / f"{name}.nii.gz", noise())
        nifti(folder / f"{name}_mask.nii.gz", np.uint8(mask))
    created(folder)
    out, _ = training_set(folder)
    key = (folder / "isf-study/training-names.csv").read_text("utf-8-sig")
    names = dict(list(csv.reader(key.splitlines()))[1:])
    assert names["knae"] == "knae"
    for name, mask in masks.items():
        assert np.array_equal(voxels(out / f"labelsTr/{names[name]}.nii.gz"), mask)


def test_a_scan_too_wide_for_itk_fails_alone(folder):
    for name, width in {"a": 40_000, "b": 40}.items():
        ome(
            folder / f"{name}.ome.tif",
            noise(shape=(2, width)),
            PhysicalSizeX=1,
            PhysicalSizeY=1,
        )
    for name in created(folder).cases:
        Visit(folder, name).save()
    out, _ = training_set(folder, status=1)
    assert nibabel.load(out / "labelsTr/b.nii.gz").shape == (40, 2)
