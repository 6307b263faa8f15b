import json
from dataclasses import fields

import nibabel
import numpy as np
import pandas
import pytest
import tifffile
from phantoms import blobs, noisy
from PIL import Image, ImageOps

from napari_isf import evaluation, measure, segment
from napari_isf.cli import main
from napari_isf.isf.settings import Settings

IMAGE = noisy(blobs((10, 24, 30)), 2).astype(np.float32)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite(
        "in.tif", IMAGE, imagej=True, metadata={"axes": "ZYX", "spacing": 2}
    )


def run(line):
    return main(line.split())


def test_the_flags_give_what_the_function_gives(capsys):
    tifffile.imwrite("mask.tif", (IMAGE > 20).astype(np.uint8))
    flags = (
        "--sampling mixed --path-cost f1 --adjacency 26 --seed-update color "
        "--alpha 0.2 --beta 8"
    )
    more = (
        "--max-num-iter 3 --sigma 0.5 --intensity-range -10 90 --mask mask.tif "
        "--workers 1"
    )
    assert run(f"segment in.tif out.tif -n 20 {flags} {more}") == 0
    expected = segment(
        IMAGE,
        20,
        sampling="mixed",
        path_cost="f1",
        adjacency=26,
        seed_update="color",
        alpha=0.2,
        beta=8,
        max_num_iter=3,
        sigma=0.5,
        intensity_range=(-10, 90),
        mask=IMAGE > 20,
        spacing=(2, 1, 1),
    )
    np.testing.assert_array_equal(tifffile.imread("out.tif"), expected)
    assert "3/3" in capsys.readouterr().err
    with pytest.raises(SystemExit):
        run("segment --help")
    usage = capsys.readouterr().out
    assert all(
        f"--{field.name.replace('_', '-')}" in usage for field in fields(Settings)
    )


def test_seeds_and_masks_are_on_the_files_own_grid(tmp_path):
    nibabel.save(nibabel.Nifti1Image(IMAGE.T, np.eye(4)), "in.nii")
    mask = np.ones(IMAGE.shape, np.uint8)
    mask[:3, :5, :7] = 0
    nibabel.save(nibabel.Nifti1Image(mask.T, np.eye(4)), "mask.nii")
    (tmp_path / "seeds.txt").write_text("# z y x\n4 2 3\n8, 20, 25\n")
    assert (
        run("segment in.nii out.nii --seeds seeds.txt --mask mask.nii --iterations 1")
        == 0
    )
    labels = np.asarray(nibabel.load("out.nii").dataobj).T
    assert (labels[4, 2, 3], labels[8, 20, 25]) == (1, 2)
    np.testing.assert_array_equal(labels > 0, mask)


def test_time_points_channels_and_sizes():
    assert run("segment in.tif time.tif -n 9 --axes TYX") == 0
    np.testing.assert_array_equal(
        tifffile.imread("time.tif"), [segment(plane, 9) for plane in IMAGE]
    )
    assert run("segment in.tif one.tif -n 9 --channel-axis 0 --channel 4") == 0
    np.testing.assert_array_equal(tifffile.imread("one.tif"), segment(IMAGE[4], 9))
    assert run("segment in.tif sized.tif --size 6 --spacing 3 1 1") == 0
    assert tifffile.imread("sized.tif").max() == 5 * 4 * 5


def test_a_batch_goes_past_a_bad_file_and_skips_what_is_done(tmp_path, capsys):
    (tmp_path / "bad.nii").write_text("no image")
    (tmp_path / "other").mkdir()
    tifffile.imwrite("other/in.tif", IMAGE[0])
    line = "segment in.tif bad.nii other/in.tif out -n 5 -q"
    assert run(line) == 1
    assert capsys.readouterr().out.endswith("2 done, 0 skipped, 1 failed\n")
    assert len(list((tmp_path / "out").iterdir())) == 2
    nibabel.save(nibabel.Nifti1Image(IMAGE, np.eye(4)), "bad.nii")
    assert run(line) == 0
    assert capsys.readouterr().out.endswith("1 done, 2 skipped, 0 failed\n")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("segment missing.tif out.tif", "missing.tif"),
        ("segment in.tif out.tif -n 0", "n_segments must be"),
        ("segment in.tif out.tif -n 99999", "Ask for fewer"),
        ("segment in.tif out.xyz", "end its name with"),
        ("segment in.tif out.png -n 5", "one 2D image"),
        ("segment in.tif in.tif --overwrite", "is an input"),
        ("segment in.tif empty.tif", "exists"),
        ("segment in.tif nowhere/out.tif", "folder does not exist"),
        ("segment in.tif out.tif --mask empty.tif", "mask is empty"),
        ("segment in.tif out.tif --axes YX", "do not fit"),
        ("segment in.tif out.tif --block 32", ".zarr"),
        ("evaluate in.tif empty.tif", "whole numbers"),
        ("in.tif", "no display"),
    ],
)
def test_a_fault_is_one_line_and_a_failing_status(line, message, capsys, monkeypatch):
    monkeypatch.setattr("napari_isf.cli.view._has_display", lambda: False)
    tifffile.imwrite("empty.tif", np.zeros(IMAGE.shape, np.uint8))
    assert run(line) == 1
    (error,) = capsys.readouterr().err.splitlines()
    assert message in error


def test_evaluate_goes_by_the_patient_not_by_the_files_axes(capsys):
    labels, truth = segment(IMAGE, 20), (IMAGE > 50).astype(np.uint8)
    nibabel.save(nibabel.Nifti1Image(labels, np.eye(4)), "labels.nii")
    turned = nibabel.Nifti1Image(truth, np.eye(4)).as_reoriented(
        [[1, -1], [0, 1], [2, 1]]
    )
    nibabel.save(turned, "truth.nii")
    assert run("evaluate labels.nii truth.nii --json") == 0
    scores = json.loads(capsys.readouterr().out)
    assert scores["dice"] == pytest.approx(evaluation.majority_dice(labels, truth))
    assert scores["compactness"] == pytest.approx(evaluation.compactness(labels))


def test_sky():
    sky = np.indices((60, 80))[0] < 22
    Image.fromarray(
        np.where(sky[..., None], (120, 170, 240), (60, 110, 40)).astype(np.uint8)
    ).save("a.png")
    assert run("sky a.png sky.png -n 40") == 0
    with Image.open("sky.png") as found:
        np.testing.assert_array_equal(found, sky)


def test_with_no_display_the_sample_is_segmented(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("napari_isf.cli.view._has_display", lambda: False)
    assert run("--sample knee") == 0
    said = capsys.readouterr().out
    labels, preview = (
        tmp_path / "napari-isf-demo" / name
        for name in ("supervoxels.nii.gz", "preview.png")
    )
    assert str(labels) in said
    assert str(preview) in said
    assert nibabel.load(labels).get_fdata().max() == 5000
    with Image.open(preview) as picture:
        assert picture.height > 500


def test_tables_hold_what_measure_gives_and_are_never_overwritten_unasked(capsys):
    assert run("segment in.tif out.nii.gz -n 20 --tables") == 0
    table, edges = measure(IMAGE, segment(IMAGE, 20, spacing=(2, 1, 1)), (2, 1, 1))
    rows, pairs = (pandas.read_csv(f"out_{x}.csv") for x in ("table", "neighbours"))
    for name in ("label", "voxels", "mean", "compactness"):
        np.testing.assert_allclose(rows[name], table[name])
    np.testing.assert_allclose(rows["centroid z (px)"], table["centroid-0"])
    np.testing.assert_allclose(pairs, pandas.DataFrame(edges))
    assert run("segment in.tif out.tif -n 20 --tables") == 1
    assert "out_table.csv exists" in capsys.readouterr().err
    assert run("segment in.tif all.tif -n 20 --tables --all-iterations") == 0
    every = pandas.read_csv("all_table.csv", index_col="iteration")
    np.testing.assert_allclose(every.loc[every.index.max()], rows)
    assert run("segment in.tif series.tif -n 5 --tables --axes TYX") == 0
    means = pandas.read_csv("series_table.csv", index_col="time").loc[3, "mean"]
    np.testing.assert_allclose(
        means, measure(IMAGE[3], segment(IMAGE[3], 5))[0]["mean"]
    )


def test_an_unknown_ending_is_refused_and_makes_no_folder(tmp_path, capsys):
    assert run("segment in.tif cells.geojson -n 9") == 1
    assert ".nii.gz" in capsys.readouterr().err
    assert not (tmp_path / "cells.geojson").exists()
    assert run("segment in.tif cells.geojson/ -n 9") == 0


def test_a_turned_photographs_labels_are_upright_too(tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(np.uint8(IMAGE[0].clip(0, 255))).save("a.jpg", exif=exif)
    assert run("segment a.jpg out -n 9") == 0
    (written,) = (tmp_path / "out").iterdir()
    with Image.open(written) as labels:
        assert ImageOps.exif_transpose(labels).size == (24, 30)
