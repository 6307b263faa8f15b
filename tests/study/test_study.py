import csv
import json
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import SimpleITK
from phantoms import ball, body, dice, noisy
from PIL import Image
from scipy import ndimage
from scipy.spatial.transform import Rotation
from studies import Visit, created, nifti, pictures, png, study_command

from napari_isf.atlas import template
from napari_isf.cli import main
from napari_isf.document.preview import preview_of
from napari_isf.io.reading import read
from napari_isf.io.stored.work_file import load_work
from napari_isf.study.cases import State
from napari_isf.study.organs import renamed
from napari_isf.study.proposing import propose_and_save
from napari_isf.study.study_file import Busy, change_study, claim, load_study, path_in


def states(folder):
    return [case.state for case in load_study(path_in(folder)).cases.values()]


def grid_of(image):
    return *image.GetOrigin(), *image.GetSpacing(), *image.GetDirection()


def contents_of(folder):
    files = (p for p in folder.rglob("*") if p.is_file() and "isf-study" not in p.parts)
    return {path.relative_to(folder): path.read_bytes() for path in files}


def test_proposals_go_past_bad_cases_and_are_not_exported(tmp_path, capsys):
    folder = tmp_path / "eyes"
    truths = pictures(folder, 5)
    (folder / "eye1.png").write_bytes(b"damaged")
    assert study_command("create", folder, "--masks", "done") == 0
    (folder / "eye2.png").unlink()
    folder, before = folder.rename(tmp_path / "moved"), contents_of(tmp_path / "moved")
    study = load_study(path_in(folder))
    with claim(study, study.cases["eye4"]):
        assert study_command("propose", folder) == 1
    said = capsys.readouterr()
    assert "1 done, 3 failed" in said.out
    assert all(word in said.err for word in ("damaged", "missing", "another window"))
    assert states(folder) == ["done", "new", "new", "proposed", "new"]
    labelling = load_work(folder / "isf-study/eye3.isf").labelling
    preview = preview_of(labelling)
    assert not labelling.counts
    assert dice(preview.values == 2, truths["eye3"][preview.box] == 2) > 0.9
    assert study_command("export", folder, tmp_path / "out") == 0
    assert [path.name for path in (tmp_path / "out").glob("*.png")] == ["eye0.png"]
    assert np.array_equal(Image.open(tmp_path / "out/eye0.png"), truths["eye0"])
    assert study_command("export", folder, folder, "--overwrite") == 1
    assert contents_of(folder) == before


def test_an_example_that_is_read_with_strides(tmp_path, monkeypatch):
    monkeypatch.setattr(template, "_ORGAN_SAMPLES", 100)
    pictures(tmp_path, 2)
    created(tmp_path)
    assert study_command("propose", tmp_path) == 0


def test_a_case_that_was_finished_meanwhile_gets_no_proposal(tmp_path):
    pictures(tmp_path)
    study = created(tmp_path)
    change_study(study.path, lambda now: now.with_case("eye1", state=State.DONE))
    assert "left as it is" in propose_and_save(study.path, "eye1")
    assert not study.work_of(study.cases["eye1"]).exists()


def test_proposing_on_a_cluster(tmp_path):
    distributed = pytest.importorskip("distributed")
    pictures(tmp_path)
    created(tmp_path)
    with distributed.LocalCluster(
        n_workers=2,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    ) as cluster:
        address = cluster.scheduler_address
        assert study_command("propose", tmp_path, "--scheduler", address) == 0
    assert states(tmp_path) == ["done", "proposed", "proposed"]


def test_a_training_set_as_nnunets_reader_sees_it(tmp_path):
    folder, out = tmp_path / "scans", tmp_path / "Dataset001_Knee"
    image, truth = body(0, (10, 12, 14))
    image, labels = image.astype(np.float32), np.take((0, 40, 7, 7), truth).astype("u1")
    affine = np.array([[0, -2, 0, 5], [0, 0, 3, 6], [1, 0, 0, 7], [0, 0, 0, 1.0]])
    tilted = affine + np.diag([0, 0, 0.4, 0])
    for name, mask, grid in (
        ("knäe 1", labels, affine),
        ("healthy", 0 * labels, tilted),
    ):
        nifti(folder / f"{name}.nii.gz", image, grid)
        nifti(folder / f"{name}_mask.nii.gz", mask, grid)
    study = created(folder)
    for value, name in {7: "background", 40: "patella"}.items():
        identity = study.organs[value].identity
        change_study(study.path, partial(renamed, identity=identity, name=name))
    assert study_command("export", folder, out, "--layout", "nnunet") == 0
    assert json.loads((out / "dataset.json").read_text()) == {
        "channel_names": {"0": "channel 0"},
        "labels": {"background": 0, "background-2": 1, "patella": 2},
        "numTraining": 2,
        "file_ending": ".nii.gz",
    }
    for name, wanted in (
        ("healthy", 0 * truth),
        ("knae_1", np.take((0, 2, 1, 1), truth)),
    ):
        scan = SimpleITK.ReadImage(out / f"imagesTr/{name}_0000.nii.gz")
        mask = SimpleITK.ReadImage(out / f"labelsTr/{name}.nii.gz")
        assert np.array_equal(SimpleITK.GetArrayFromImage(scan), image)
        assert np.array_equal(SimpleITK.GetArrayFromImage(mask), wanted)
        assert grid_of(scan) == grid_of(mask)
    plain = SimpleITK.ReadImage(nifti(tmp_path / "plain.nii.gz", image, affine))
    assert grid_of(scan) == pytest.approx(grid_of(plain), abs=1e-5)
    assert study_command("export", folder, out, "--layout", "nnunet") == 1


def test_masks_of_single_organs_are_joined_and_measured(tmp_path):
    image, truth = body(0, (10, 12, 14))
    affine = np.diag([2.0, 1, 1, 1])
    for case, organs in (("=a", {"liver": 1, "spleen": 2}), ("b", {"spleen": 3})):
        nifti(tmp_path / case / "ct.nii.gz", image, affine)
        for organ, value in organs.items():
            mask = np.uint8(truth == value)
            nifti(tmp_path / case / "masks" / f"{organ}.nii.gz", mask, affine)
    created(tmp_path)
    table = tmp_path / "sizes.csv"
    assert study_command("export", tmp_path, table, "--layout", "volumes") == 0
    sizes = [str(2 * np.count_nonzero(truth == value)) for value in (1, 2, 3)]
    assert list(csv.reader(table.read_text("utf-8-sig").splitlines())) == [
        ["case", "1 liver", "2 spleen", "unit", "note"],
        ["'=a", sizes[0], sizes[1], "mm³", ""],
        ["b", "0", sizes[2], "mm³", ""],
    ]


def test_a_masks_own_table_names_its_organs(tmp_path):
    pictures(tmp_path)
    rows = '1 9 9 9 1 1 1 "ribs"\n2 9 9 9 1 1 1 "lung"'
    (tmp_path / "masks/eye0.png.labels.txt").write_text(rows)
    created(tmp_path)
    organs = Visit(tmp_path, "eye0").labelling.organs.values()
    assert [organ.name for organ in organs] == ["ribs", "lung", "organ 3"]


def test_an_export_never_replaces_another_cases_scan(tmp_path):
    pictures(tmp_path, 1)
    Image.open(tmp_path / "eye0.png").save(tmp_path / "eye0.bmp")
    before, study = contents_of(tmp_path), created(tmp_path)
    assert study.cases["eye0"].scan == "../eye0.bmp"
    study_command("export", tmp_path, tmp_path, "--overwrite")
    assert before.items() <= contents_of(tmp_path).items()


def test_lost_or_unfitting_work_is_never_exported_as_a_healthy_case(tmp_path, capsys):
    pictures(tmp_path, masks=3)
    study = created(tmp_path)
    for name in study.cases:
        Visit(tmp_path, name).save()
    (tmp_path / "isf-study/eye0.isf").unlink()
    (tmp_path / "isf-study/eye1.isf").write_bytes(b"PK")
    png(tmp_path / "eye2.png", np.eye(9, dtype=np.uint8))
    assert study_command("export", tmp_path, tmp_path / "out") == 1
    assert "0 done, 3 failed" in capsys.readouterr().out
    assert not any((tmp_path / "out").iterdir())


WRITER = """
import itertools, pathlib, sys
from napari_isf.study.proposing import propose_and_save
from napari_isf.study.study_file import *
path, name = pathlib.Path(sys.argv[1]), sys.argv[2]
lock = claim(study := load_study(path), study.cases[name])
for count in itertools.count():
    change_study(path, lambda study: study.with_case(name, note=str(count)))
    print(count, flush=True)
"""


def test_two_programs_share_the_file_and_a_kill_leaves_it_whole_and_free(tmp_path):
    pictures(tmp_path)
    study = created(tmp_path)
    command = [sys.executable, "-c", WRITER, os.fspath(study.path), "eye1"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as other:
        try:
            for _ in range(20):
                last = int(other.stdout.readline())
            with pytest.raises(Busy, match="another window"):
                claim(study, study.cases["eye1"])
            change_study(study.path, lambda s: s.with_case("eye2", state=State.SKIPPED))
        finally:
            other.kill()
    cases = load_study(study.path).cases
    assert int(cases["eye1"].note) >= last
    assert cases["eye2"].state is State.SKIPPED
    with claim(study, cases["eye1"]) as lock:
        assert lock.is_locked


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 4', '"version": 5', "Update napari-isf"),
        ('"name": "eye1"', '"name": "../eye1"', "cannot name"),
        ('"identity"', '"terminology"', "lack identities"),
        ('"cases"', "cases", "not JSON"),
    ],
)
def test_a_bad_study_file_is_explained_and_kept(tmp_path, capsys, old, new, message):
    pictures(tmp_path)
    path = created(tmp_path).path
    path.write_text(text := path.read_text().replace(old, new))
    assert study_command("create", tmp_path) == 1
    assert message in capsys.readouterr().err
    assert path.read_text() == text


def test_a_folder_named_study_still_opens_as_a_scan(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("study").mkdir()
    assert main(["study"]) == 1
    assert "Cannot read study" in capsys.readouterr().err


def test_a_folder_of_pictures_of_several_sizes_opens_as_pictures(tmp_path):
    pictures(tmp_path, masks=0)
    assert [scan.data.shape for scan in read(tmp_path)] == [
        (n, 110) for n in (90, 94, 98)
    ]


@pytest.mark.parametrize("has_sides", [True, False])
def test_only_a_scan_with_no_header_is_mirrored_to_fit(tmp_path, has_sides):
    image = ndimage.gaussian_filter(noisy(np.zeros((36, 48, 56)), 1), 3)
    truth = np.uint8(ball(image.shape, (18, 24, 12), 8))
    image /= image.std()  # Only the texture around the organ can tell its place.
    for name, voxels in {"a": image, "b": image[..., ::-1]}.items():
        if has_sides:
            nifti(tmp_path / f"{name}.nii", np.float32(voxels), np.diag([-1, -1, 1, 1]))
        else:
            np.save(tmp_path / f"{name}.npy", voxels)
    np.save(tmp_path / "a_mask.npy", truth)
    created(tmp_path)
    assert study_command("propose", tmp_path) == 0
    found = np.zeros(truth.shape, bool)
    if (labelling := Visit(tmp_path, "b").labelling).prompts:
        preview = preview_of(labelling)
        found[preview.box] = preview.values
    assert (dice(found, truth[..., ::-1] > 0) > 0.5) != has_sides


def test_an_axial_example_fits_a_scan_that_is_shown_sagittal(tmp_path):
    image, truth = body(0, (40, 48, 64))
    nifti(tmp_path / "a.nii", np.float32(image))
    nifti(tmp_path / "a_mask.nii", truth)
    nifti(tmp_path / "b.nii", np.float32(image[..., ::2]), np.diag([2, 1, 1, 1]))
    created(tmp_path)
    assert study_command("propose", tmp_path) == 0
    visit = Visit(tmp_path, "b")
    assert visit.scan.geometry.directions == "LIP"
    preview, found = preview_of(visit.labelling), np.zeros(visit.scan.spatial_shape)
    found[preview.box] = preview.values
    found = visit.scan.geometry.to_stored(found)
    assert min(dice(found == v, truth[..., ::2] == v) for v in (1, 2, 3)) > 0.8


def test_oblique_scans_that_are_shown_in_other_planes_fit(tmp_path):
    """As short-axis views of the heart do, which lie between coronal and sagittal."""
    image, truth = body(0, (12, 48, 56), (4, 1, 1))
    for name, angle in {"a": 40, "b": 50}.items():
        affine = np.diag([1.0, 1, 4, 1])
        turn = Rotation.from_euler("xz", (90, angle), degrees=True).as_matrix()
        affine[:3] = turn @ affine[:3]
        nifti(tmp_path / f"{name}.nii", np.float32(image), affine)
    np.save(tmp_path / "a_mask.npy", truth)
    created(tmp_path)
    assert study_command("propose", tmp_path) == 0
    example, visit = Visit(tmp_path, "a"), Visit(tmp_path, "b")
    assert example.scan.geometry.directions != visit.scan.geometry.directions
    preview, found = preview_of(visit.labelling), np.zeros(visit.scan.spatial_shape)
    found[preview.box] = preview.values
    assert dice(visit.scan.geometry.to_stored(found) == 1, truth == 1) > 0.8
