"""One file of each version of each stored format. They are never made again."""

import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from phantoms import noisy, object_f1, scattered_balls
from studies import Visit, sizes_in, study_command

from napari_isf import Classifier, ObjectFinder, segment_blocks
from napari_isf.blocks.tasks import Segmenter
from napari_isf.cli import main
from napari_isf.document.organs import Organ
from napari_isf.document.preview import preview_of
from napari_isf.io.reading import read
from napari_isf.io.stored.parameters import load_parameters
from napari_isf.io.stored.work_file import checksum, load_work, save_work
from napari_isf.isf.settings import Settings
from napari_isf.plugin.files.image_search import find_image
from napari_isf.study.study_file import load_study, path_in
from napari_isf.study.work import read_case, sizes_over_time

HERE = Path(__file__).parent
VERSION_1, VERSION_2 = HERE / "work_1.isf", HERE / "work_2.isf"


def assert_is_version_1_work(work):
    organs = np.zeros((4, 6, 8))
    organs[1:3, 2:4, :3], organs[0, 0, 7] = 1, 300
    np.testing.assert_array_equal(np.asarray(work.labelling.label_map), organs)
    assert list(work.labelling.organs.values()) == [
        Organ(1, "patella", "#e6550d", locked=True),
        Organ(300, "Fémur", "#010203", visible=False),
    ]
    assert work.labelling.counts[1] == 12
    assert work.labelling.marks == {(1, 2, 3): 1, (3, 5, 7): 0}
    assert work.settings == Settings(4, alpha=0.2, intensity_range=(-160, 240))
    np.testing.assert_array_equal(
        work.supervoxels.labels, np.indices((4, 6, 8))[2] // 2 + 1
    )
    assert work.supervoxels.regions == 2
    assert work.image.checksum == checksum(
        np.arange(192, dtype=np.int16).reshape(4, 6, 8)
    )
    assert (work.image.geometry.spacing, work.image.geometry.directions) == (
        (3, 1, 1),
        "IPL",
    )


def test_version_1_opens_whole_and_saves_again(tmp_path):
    assert_is_version_1_work(load_work(VERSION_1))
    save_work(tmp_path / "again.isf", load_work(VERSION_1))
    assert_is_version_1_work(load_work(tmp_path / "again.isf"))


def test_version_2_opens_with_its_preview_and_saves_again(tmp_path):
    save_work(tmp_path / "again.isf", load_work(VERSION_2))
    for path in (VERSION_2, tmp_path / "again.isf"):
        labelling = load_work(path).labelling
        assert [(p.organ, p.is_box, p.voxels.tolist()) for p in labelling.prompts] == [
            (2, True, [[3, 0, 0], [3, 3, 6]]),
            (0, False, [[3, 1, 5], [3, 1, 6]]),
            (2, False, [[0, 5, 5]]),
        ]
        assert [p.answer is None for p in labelling.prompts] == [False, False, True]
        preview = preview_of(labelling)
        assert preview.box == np.s_[3:4, 1:3, 1:6]
        assert preview.values.tolist() == [[[2, 2, 2, 2, 0], [2, 2, 2, 2, 2]]]
        assert labelling.counts[1] == 12


def test_version_3_keeps_an_atlas_number():
    labelling = load_work(HERE / "work_3.isf").labelling
    organ = labelling.organs[np.asarray(labelling.label_map)[0, 0, 7]]
    assert (organ.number, labelling.counts[1]) == (484_682_470, 3)


@pytest.mark.parametrize(
    ("image", "labels"),
    [
        ("unplaced.nii", "unplaced_export.tif"),
        ("calibrated.tif", "calibrated_export.nii"),
    ],
)
def test_exports_of_version_1_lie_on_images_with_no_position(tmp_path, image, labels):
    shutil.unpack_archive(HERE / "work_1_with_images.zip", tmp_path)
    (scan,), (exported,) = read(tmp_path / image), read(tmp_path / labels)
    found, note = exported.on_grid(scan.grid)
    np.testing.assert_array_equal(found, scan.data > np.median(scan.data) + 500)
    assert not note


def test_parameters_of_version_1():
    expected = Settings(77, "mix-root", alpha=0.2, intensity_range=(-160, 240))
    assert load_parameters(HERE / "parameters_1.json") == expected


def test_an_export_of_version_1():
    (scan,) = read(HERE / "export_1.nii.gz")
    assert scan.organs == (
        Organ(1, "patella", "#e6550d"),
        Organ(300, "Fémur", "#010203"),
    )
    assert (scan.geometry.spacing, scan.geometry.unit) == ((3, 1, 0.5), "mm")
    assert scan.made_by == {"content": "organs", "image": "knee"}
    assert (scan.data[0, 0, 7], scan.data[1:3, 2:4, :3].sum()) == (300, 12)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_later_release_resumes_a_block_job(tmp_path, monkeypatch, version):
    y, x = np.indices((32, 48))
    image = da.from_array(((x // 7 * 40 + y // 9 * 25) % 200).astype("u1"))
    expected = segment_blocks(image, tmp_path / "anew.zarr", 60, block=16).compute()
    shutil.unpack_archive(HERE / f"block_job_{version}.zip", tmp_path)
    ran, segment_one = [], Segmenter.__call__
    monkeypatch.setattr(Segmenter, "__call__", lambda *a: ran.append(segment_one(*a)))
    monkeypatch.setattr("napari_isf.io.record.version", lambda _: "9.9")
    resumed = segment_blocks(image, tmp_path / "job.zarr", 60, block=16)
    np.testing.assert_array_equal(resumed, expected)
    assert len(ran) == 3


@pytest.mark.parametrize("name", ["ct", "calibrated.tif", "colour.tif"])
def test_a_block_job_of_version_1_ends_as_it_began(tmp_path, monkeypatch, name):
    assert_ends_as_it_began(tmp_path, monkeypatch, 1, name)


def assert_ends_as_it_began(tmp_path, monkeypatch, version, name):
    """On inputs that are read in another way now. It holds that release's result."""
    shutil.unpack_archive(HERE / f"block_job_{version}_with_images.zip", tmp_path)
    ran, segment_one = [], Segmenter.__call__
    monkeypatch.setattr(Segmenter, "__call__", lambda *a: ran.append(segment_one(*a)))
    source = tmp_path / name
    store = source.with_suffix(".zarr")
    assert main(["segment", str(source), str(store), "-n", "60", "--block", "16"]) == 0
    expected = np.load(tmp_path / f"{source.stem}_expected.npy")
    np.testing.assert_array_equal(zarr.open(store / "0"), expected)
    assert len(ran) == 3


@pytest.mark.parametrize("name", ["mapped", "inks.tif", "screen.tif"])
def test_a_block_job_of_version_2_ends_as_it_began(tmp_path, monkeypatch, name):
    assert_ends_as_it_began(tmp_path, monkeypatch, 2, name)


def test_codes_in_work_of_version_4_and_an_export_of_version_2():
    codes = (
        "Anatomy~SCT^123037004^Anatomical Structure~SCT^10200004^Liver~^^~Regions~^^~^^"
    )
    liver = Organ(1, "liver", "#e6550d", terminology=codes)
    assert read(HERE / "export_2.tif")[0].organs == (liver,)
    organs = load_work(HERE / "work_4.isf").labelling.organs
    assert organs == {1: replace(liver, overlapped=5)}


def test_study_1(tmp_path):
    shutil.unpack_archive(HERE / "study_1.zip", tmp_path)
    study = load_study(path_in(tmp_path))
    assert [(c.name, c.state, c.note) for c in study.cases.values()] == [
        ("eye0", "done", "très net"),
        ("eye1", "proposed", ""),
        ("eye2", "new", ""),
    ]
    assert study.settings == Settings(40, alpha=0.2)
    assert [organ.name for organ in study.organs.values()] == ["disc", "cup", "fovea"]
    done, proposed = (
        read_case(study, case)[1].work.labelling
        for case in list(study.cases.values())[:2]
    )
    (mask,) = read(tmp_path / "masks/eye0.png")
    np.testing.assert_array_equal(done.label_map, mask.data)
    sizes = study.cases["eye0"].sizes
    assert {v: sizes[o.identity] for v, o in study.organs.items()} == done.counts
    assert not any(case.needs_check for case in study.cases.values())
    assert [(p.organ, p.answer.is_trusted) for p in proposed.prompts] == [
        (value, value < 3) for value in (1, 2, 3)
    ]


def test_a_mixed_up_study_1_says_which_cases_to_look_at(tmp_path, capsys):
    """b was saved with its Slicer mask's order, c was never opened, and d and e each
    added an organ at once.
    """
    shutil.unpack_archive(HERE / "study_1_mixed.zip", folder := tmp_path / "scans")
    right = {"liver": 24, "spleen": 8}
    for _ in range(2):  # As it was, and once it has been written anew.
        kidney = {"kidney": 3}
        wanted = {"a": right, "c": right, "d": kidney, "e": kidney}
        assert sizes_in(folder, status=1) == wanted
        b, e = capsys.readouterr().err.splitlines()
        assert b.startswith("b: ")
        assert "spleen in b_mask.seg.nrrd became another organ" in b
        assert e.startswith("e: ")
        assert "saved as tumour is now kidney" in e
        Visit(folder, "a").save()
    assert Visit(folder, "b").labelling.counts == {1: 8, 2: 24}


def test_study_2(tmp_path, capsys):
    shutil.unpack_archive(HERE / "study_2.zip", folder := tmp_path / "scans")
    assert sizes_in(folder, status=1) == {
        "a": {"liver": 240, "organ 100000": 24},
        "c": {"spleen": 24},
    }
    assert "b: Its scan has changed" in capsys.readouterr().err
    assert Visit(folder, "a").scan.channel_names == ("t1", "t2")
    held = Visit(folder, "b")
    assert held.labelling.counts == {held.value_of("spleen"): 8}
    assert held.study.ignored == {("../x_mask.nii.gz", 0)}


def test_version_5_keeps_uneven_slices_and_its_case():
    work = load_work(HERE / "work_5.isf")
    assert (work.membership.case, work.membership.unit) == ("ct", "mm")
    assert work.labelling.organs[1].identity not in ("", "1")
    # Five slices of 1 mm, and one of 6, each with 40 pixels of 0.35 mm².
    assert sizes_over_time(work) == [{1: pytest.approx(11 * 40 * 0.35)}]


def test_version_6_reads_its_image_with_the_corrections_that_it_lists(tmp_path):
    """It is on the stored values of a TIFF that has an ImageJ calibration."""
    stored = np.arange(48, dtype=np.uint16).reshape(6, 8)
    line = {"cf": 0, "c0": -100, "c1": 2}
    tifffile.imwrite(path := tmp_path / "a.tif", stored, imagej=True, metadata=line)
    np.testing.assert_array_equal(read(path)[0].data, 2.0 * stored - 100)
    assert main(["study", "create", str(tmp_path)]) == 0
    study = load_study(path_in(tmp_path))
    shutil.copy(HERE / "work_6.isf", study.work_of(study.cases["a"]))
    scan, (work, _, problem) = read_case(study, study.cases["a"])
    np.testing.assert_array_equal(scan.data, stored)
    assert (work.labelling.counts, problem) == ({1: 6}, "")
    match = find_image(load_work(HERE / "work_6.isf").image, [], path)
    assert match.is_same


def three_layers():
    layers = np.zeros((3, 2, 6, 8), int)
    layers[0, :, 1:5, 1:6], layers[1, :, 2:4, 2:4] = 1, 2
    layers[2, 0, 0, :2] = 7, 4_000_000_000
    return layers, [("liver", 0), ("tumour", 1), ("nuclei", -3)]


def test_version_7_keeps_its_layers_and_their_marks(tmp_path):
    save_work(tmp_path / "again.isf", load_work(HERE / "work_7.isf"))
    for path in (HERE / "work_7.isf", tmp_path / "again.isf"):
        labelling, (layers, organs) = load_work(path).labelling, three_layers()
        np.testing.assert_array_equal(list(labelling.maps.values()), layers)
        assert [(o.name, o.layer) for o in labelling.organs.values()] == organs
        assert preview_of(labelling, -3).box == np.s_[0:1, 5:6, 5:8]
        assert labelling.carried == ((1, np.s_[1:2, 0:6, 0:8]),)


def test_frames_carried_before_version_7_are_those_of_the_first_layer(tmp_path):
    with (
        zipfile.ZipFile(HERE / "work_6.isf") as old,
        zipfile.ZipFile(tmp_path / "a.isf", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(
                name, old.read(name).replace(b'"carried": []', b'"carried": [[0, 0]]')
            )
    assert load_work(tmp_path / "a.isf").labelling.carried == ((0, np.s_[0:6, 0:8]),)


def test_an_export_of_version_3_opens_with_its_other_files(tmp_path):
    shutil.unpack_archive(HERE / "export_3.zip", tmp_path)
    (scan,), (layers, organs) = read(tmp_path / "a_layer2.nii.gz"), three_layers()
    np.testing.assert_array_equal(scan.data, layers)
    assert [(o.name, o.layer) for o in scan.organs] == organs


def test_study_3(tmp_path):
    shutil.unpack_archive(HERE / "study_3.zip", folder := tmp_path / "scans")
    assert sizes_in(folder) == {"a": {"liver": 248, "lesion": 8}, "b": {"cells": 264}}
    cells, new = Visit(folder, "b"), Visit(folder, "c")
    assert cells.labelling.map_of(-cells.value_of("cells")).counts == {5: 24, 300: 240}
    assert new.labelling.layer_of(new.value_of("lesion")) == 1


def stripes(shape):
    return np.indices(shape)[1] // 15 % 3


def test_version_8_keeps_labelling_the_rest(tmp_path):
    save_work(tmp_path / "again.isf", load_work(HERE / "work_8.isf"))
    for path in (HERE / "work_8.isf", tmp_path / "again.isf"):
        labelling = load_work(path).labelling
        assert labelling.counts == {1: 32, 2: 32}
        assert [(p.cue, p.organ, p.voxels.tolist()) for p in labelling.prompts] == [
            ("looks", 0, []),
            ("looks", 0, [[y, 7] for y in range(16, 24)]),
        ]


def test_version_9_keeps_who_made_its_supervoxels(tmp_path):
    save_work(tmp_path / "again.isf", load_work(HERE / "work_9.isf"))
    for path in (HERE / "work_9.isf", tmp_path / "again.isf"):
        saved = load_work(path).supervoxels
        assert (saved.maker, saved.regions) == ("my watershed", 2)
        np.testing.assert_array_equal(saved.labels, np.indices((4, 6, 8))[2] // 2 + 1)
    assert load_work(VERSION_1).supervoxels.maker is None


def test_study_4_proposes_by_looks(tmp_path):
    shutil.unpack_archive(HERE / "study_4.zip", tmp_path)
    assert study_command("propose", tmp_path) == 0
    preview, found = preview_of(Visit(tmp_path, "b").labelling), np.zeros((50, 75))
    found[preview.box] = preview.values
    assert (found == stripes(found.shape)).mean() > 0.95


def test_a_classifier_of_version_1_knows_its_stripes():
    truth = stripes((50, 75))
    image = 60 + 50 * truth + np.random.default_rng(1).normal(0, 6, truth.shape)
    found = Classifier.load(HERE / "classifier_1.json").apply(image, (0.5, 0.5))
    assert (found == np.array([0, 3, 700])[truth]).mean() > 0.95


def test_a_finder_of_version_1_knows_its_discs():
    truth = scattered_balls((120, 140), [9] * 11, seed=5)
    finder = ObjectFinder.load(HERE / "finder_1.json")
    assert (
        object_f1(finder.apply(noisy(100.0 * (truth > 0), 8), (0.5, 0.5)), truth) == 1
    )


def test_version_10_keeps_found_objects_and_rejections(tmp_path):
    save_work(tmp_path / "again.isf", load_work(HERE / "work_10.isf"))
    for path in (HERE / "work_10.isf", tmp_path / "again.isf"):
        labelling = load_work(path).labelling
        rejection, found = labelling.prompts
        assert (rejection.organ, rejection.voxels.tolist()) == (0, [[3, 5, 7]])
        assert (found.layer, found.answer.is_trusted) == (-1, True)
        assert np.asarray(labelling.map_of(-1))[0, 0].tolist() == [7, 7] + [0] * 6
        assert np.asarray(found.objects)[0, 0].tolist() == [0, 0, 1, 1, 300, 300, 0, 0]
