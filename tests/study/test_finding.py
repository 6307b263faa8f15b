"""Finding objects in many images: by the command, and in a study."""

import numpy as np
import pandas as pd
import pytest
import tifffile
from phantoms import noisy, object_f1, scattered_balls
from PIL import Image
from studies import Visit, png, study_command

from napari_isf import ObjectFinder
from napari_isf.cli import main
from napari_isf.document.commands.growing import Accept
from napari_isf.io.reading import read
from napari_isf.study.cases import State
from napari_isf.study.study_file import load_study, path_in

COUNTS = {"a": 12, "b": 7, "c": 0}


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "wells"


@pytest.fixture
def truths(folder):
    found = {}
    for seed, (name, count) in enumerate(COUNTS.items()):
        found[name] = scattered_balls((130 + 10 * seed, 150), [9] * count, seed)
        png(folder / f"{name}.png", np.uint8(noisy(50.0 + 120 * (found[name] > 0), 6)))
    return found


@pytest.fixture
def saved(tmp_path, folder, truths):
    finder = ObjectFinder(np.asarray(Image.open(folder / "a.png")))
    for value in (1, 2, 3):
        finder.add(truths["a"] == value)
    finder.save(tmp_path / "finder.json")
    return tmp_path / "finder.json"


def find(*words):
    return main(["find", *map(str, words), "-q"])


def test_find_writes_labels_and_one_table(saved, folder, truths, tmp_path, capsys):
    (folder / "bad.png").write_text("no picture")
    out = tmp_path / "out"
    assert find(saved, folder / "*.png", out) == 1
    assert "3 done, 0 skipped, 1 failed" in capsys.readouterr().out
    table = pd.read_csv(out / "objects.csv")
    assert table.groupby("labels").size().tolist() == [12, 7]
    for name in "ab":
        labels = tifffile.imread(out / f"{name}_objects.tif")
        rows = table[table["file"] == str(folder / f"{name}.png")]
        assert object_f1(labels, truths[name]) == 1
        assert rows["voxels"].tolist() == np.bincount(labels.ravel())[1:].tolist()
        assert rows["mean"].between(155, 175).all()
    assert read(out / "a_objects.tif")[0].is_objects
    assert not tifffile.imread(out / "c_objects.tif").any()


def test_a_second_run_tabulates_what_it_skips_and_keeps_the_table(
    saved, folder, tmp_path
):
    assert find(saved, folder / "a.png", f"{tmp_path}/out/") == 0
    assert find(saved, folder / "*.png", tmp_path / "out") == 0
    first, second = (pd.read_csv(tmp_path / f"out/objects{x}.csv") for x in ("", "-2"))
    assert (len(first), len(second)) == (12, 19)
    pd.testing.assert_frame_equal(second[:12], first)


def test_each_time_point_has_numbers_of_its_own(saved, folder, tmp_path):
    frames = np.stack([np.asarray(Image.open(folder / "b.png"))] * 2)
    tifffile.imwrite(
        tmp_path / "film.tif", frames, imagej=True, metadata={"axes": "TYX"}
    )
    assert find(saved, tmp_path / "film.tif", tmp_path / "found.tif") == 0
    table = pd.read_csv(tmp_path / "objects.csv")
    assert table["time"].tolist() == [0] * 7 + [1] * 7
    assert table["label"].tolist() == list(range(1, 15))


def test_find_refuses_blocks(saved, folder, tmp_path, capsys):
    assert find(saved, folder / "a.png", tmp_path / "a.zarr") == 1
    assert "not found in blocks" in capsys.readouterr().err


def finished(folder, name):
    """Accept a case's proposal, and return its objects."""
    assert load_study(path_in(folder)).cases[name].state is State.PROPOSED
    visit = Visit(folder, name)
    assert not visit.labelling.counts
    visit.do(Accept()).save()
    return np.asarray(visit.labelling.map_of(min(visit.labelling.layers)))


def test_a_finished_case_teaches_and_counts_are_exported(
    folder, truths, tmp_path, capsys
):
    png(folder / "masks/a.png", np.uint8(truths["a"]))
    rows = [f"{name},{name}.png,image," for name in truths]
    rows = ["case,file,role,meaning", *rows, "a,masks/a.png,mask,nuclei as objects"]
    (folder / "cases.csv").write_text("\n".join(rows))
    assert study_command("create", folder / "cases.csv", "--masks", "done") == 0
    assert study_command("propose", folder) == 0
    assert "c: Nothing here matches these" in capsys.readouterr().err
    assert object_f1(finished(folder, "b"), truths["b"]) == 1
    Visit(folder, "c").save()
    assert (
        study_command("export", folder, tmp_path / "t.csv", "--layout", "volumes") == 0
    )
    assert pd.read_csv(tmp_path / "t.csv")["count of 1 nuclei"].tolist() == [12, 7, 0]


def test_a_saved_finder_proposes_with_no_finished_case(saved, folder, truths):
    assert study_command("create", folder) == 0
    assert study_command("propose", folder, "--finder", saved) == 0
    for name in "ab":
        assert object_f1(finished(folder, name), truths[name]) == 1
    (row,) = load_study(path_in(folder)).organs.values()
    assert (row.name, row.is_objects) == ("objects", True)


def test_a_case_that_the_finder_does_not_fit_says_why(saved, folder, truths, capsys):
    png(folder / "c.png", np.random.default_rng(0).integers(0, 255, (40, 40, 3), "u1"))
    assert study_command("create", folder) == 0
    assert study_command("propose", folder, "--finder", saved) == 1
    finished(folder, "a")
    capsys.readouterr()
    assert study_command("propose", folder) == 1
    assert "finder is for images with one channel" in capsys.readouterr().err
