"""A classifier on other images: in Python, from its file, in a batch, and in blocks."""

import json

import numpy as np
import pytest
import tifffile
import zarr
from phantoms import dice, taught, tissues
from scipy import ndimage
from studies import nifti

from napari_isf import Classifier
from napari_isf.blocks.classifying import BlockClassifier
from napari_isf.cli import main
from napari_isf.io.errors import FileError
from napari_isf.io.reading import read

NEXT, TRUTH = tissues((110, 130), 1)


@pytest.fixture(scope="module")
def classifier():
    image, truth = tissues((120, 150))
    return taught(Classifier(image), truth)


@pytest.fixture
def saved(classifier, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    classifier.save("tissue.json")
    return tmp_path / "tissue.json"


def run(line):
    return main(line.split())


def test_the_next_image_may_be_brighter_or_finer(classifier):
    for labels in (
        classifier.apply(NEXT),
        classifier.apply(NEXT * 3 + 500),
        classifier.apply(ndimage.zoom(NEXT, 2, order=1), (0.5, 0.5))[::2, ::2],
    ):
        assert min(dice(labels == v, v == TRUTH) for v in range(3)) > 0.8


def test_a_window_holds_for_an_image_that_lacks_a_class():
    image, truth = tissues((120, 150))
    classifier = taught(Classifier(image, intensity_range=(-20, 140)), truth)
    darker = np.where(TRUTH == 2, NEXT - 50, NEXT)
    assert (classifier.apply(darker) == 2).mean() < 0.01


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.zeros((9, 9, 3)), None, -1), "one channel, but this one has 3 channels"),
        ((np.zeros((9, 9, 9)),), "for 2D images, but this one is 3D"),
        ((NEXT, (5, 5)), "voxels of 1 × 1, but these are 5 × 5"),
    ],
)
def test_an_unlike_image_is_refused(classifier, arguments, message):
    with pytest.raises(ValueError, match=message):
        classifier.apply(*arguments)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_saved_one_gives_the_same_labels(classifier, saved, encoding):
    text = json.dumps(json.loads(saved.read_text()), indent=1)
    saved.write_text(text, encoding, newline="\r\n")
    loaded = Classifier.load(saved)
    np.testing.assert_array_equal(loaded.apply(NEXT), classifier.apply(NEXT))
    with pytest.raises(ValueError, match="no image of its own"):
        loaded.mark([(0, 0)], 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "newer napari-isf"),
        ({"format": "napari-isf parameters"}, "not a file of napari-isf classifier"),
        ({"classes": [0, 1]}, "do not fit together"),
        ({"classes": [2, 1, 0]}, "not in order"),
        ({"classes": [-1, 0, 1]}, "tissue.json"),
        ({"node_size": 0}, "node_size is 0"),
        ({"looks": {}}, "tissue.json"),
        ({"imaging": 3}, "tissue.json"),
    ],
)
def test_a_damaged_file_is_refused(saved, change, message):
    saved.write_text(json.dumps(json.loads(saved.read_text()) | change))
    with pytest.raises(FileError, match=message):
        Classifier.load(saved)


def test_a_batch_goes_past_an_unlike_file(classifier, saved, capsys):
    tifffile.imwrite("a.tif", NEXT)
    tifffile.imwrite("b.tif", np.zeros((9, 9, 3), np.uint8))
    series = np.float32([NEXT, NEXT[::-1]])
    tifffile.imwrite("c.tif", series, imagej=True, metadata={"axes": "TYX"})
    assert run("classify tissue.json a.tif b.tif c.tif out") == 1
    said = capsys.readouterr()
    assert "2 done, 0 skipped, 1 failed" in said.out
    assert "b.tif: The classifier is for images with one channel" in said.err
    for name, frames in (("a", [NEXT]), ("c", series)):
        expected = np.squeeze([classifier.apply(frame) for frame in frames])
        np.testing.assert_array_equal(
            tifffile.imread(f"out/{name}_labels.tif"), expected
        )
    assert run("classify tissue.json a.tif a.tif --overwrite") == 1
    np.testing.assert_array_equal(tifffile.imread("a.tif"), NEXT)


def test_a_scans_labels_lie_on_it_whichever_way_it_is_stored(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    image, truth = tissues((24, 44, 50))
    taught(Classifier(image, (1.5, 1, 1)), truth).save("a.json")
    path = nifti(tmp_path / "a.nii", np.float32(image), np.diag([-1, 1, 1.5, 1]))
    for output in ("b.nii.gz", "b.zarr"):
        assert run(f"classify a.json a.nii {output}") == 0
        (scan,), (labels,) = read(path), read(tmp_path / output)
        shown = labels.on_grid(scan.grid)[0]
        assert (shown == scan.geometry.to_shown(truth)).mean() > 0.88


def test_blocks_agree_with_one_piece_and_resume(classifier, saved, monkeypatch, capsys):
    image, truth = tissues((190, 250), 2)
    tifffile.imwrite("a.tif", image)
    ran, classify_one = [], BlockClassifier.__call__

    def failing_once(task, index):
        ran.append(index)
        if len(ran) == 5:
            raise ValueError("Stopped.")
        classify_one(task, index)

    monkeypatch.setattr(BlockClassifier, "__call__", failing_once)
    line = "classify tissue.json a.tif b.zarr --block 64 --workers 1"
    assert (run(line), run(line)) == (1, 0)
    assert (len(ran), len(set(ran))) == (13, 12)
    labels = zarr.open("b.zarr/0")[:]
    assert (labels == truth).mean() > (classifier.apply(image) == truth).mean() - 0.01
    is_wrong = labels != truth
    assert is_wrong[:, [63, 64, 127, 128, 191, 192]].mean() < 1.3 * is_wrong.mean()
    taught(Classifier(image), truth).save("tissue.json")
    assert run(line) == 1
    assert "--overwrite" in capsys.readouterr().err
