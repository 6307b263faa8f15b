"""`ObjectFinder`, on phantoms that its network was not trained on."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from phantoms import noisy, object_f1, scattered_balls, tissue_of_cells
from scipy import ndimage
from skimage import data

from napari_isf import Classifier, ObjectFinder
from napari_isf.samples import nuclei_with_truth

SCAN, NUCLEI = nuclei_with_truth()
IMAGE, TRUTH = SCAN.data[:256, :256], NUCLEI[:256, :256]


def usual(truth, count=3):
    """The objects nearest to the median size, of those that the edge does not cut."""
    cut = [truth.take([0, -1], axis).ravel() for axis in (-2, -1)]
    values = np.setdiff1d(truth, [0, *np.concatenate(cut)])
    sizes = np.bincount(truth.ravel())[values]
    return values[np.argsort(np.abs(sizes - np.median(sizes)))[:count]]


def taught(image, truth, values=None, **options):
    finder = ObjectFinder(image, **options)
    for value in usual(truth) if values is None else values:
        finder.add(truth == value)
    return finder


def lit(truth, noise=8):
    return noisy(ndimage.gaussian_filter(100.0 * (truth > 0), 0.8), noise)


def middle_of(mask):
    return np.unravel_index(ndimage.distance_transform_edt(mask).argmax(), mask.shape)


@pytest.fixture(scope="module")
def finder():
    return taught(IMAGE, TRUTH)


def test_it_finds_nuclei_of_which_many_touch():
    assert ndimage.label(NUCLEI)[1] < 0.85 * NUCLEI.max()
    labels = taught(SCAN.data, NUCLEI).labels
    assert object_f1(labels, NUCLEI) > 0.95
    assert np.unique(labels).tolist() == list(range(labels.max() + 1))


@pytest.mark.parametrize("sign", [1, -1])
def test_it_finds_cells_that_are_packed_between_walls(sign):
    image, truth = tissue_of_cells((200, 240), 24)
    assert object_f1(taught(sign * image, truth).labels, truth) > 0.9


@pytest.mark.parametrize("spacing", [(1, 1, 1), (2, 1, 1), (1, 1, 2)])
def test_it_finds_packed_cells_in_3d(spacing):
    shape = tuple(80 // side for side in spacing)
    image, truth = tissue_of_cells(shape, 20, spacing=spacing)
    assert object_f1(taught(image, truth, spacing=spacing).labels, truth) > 0.9


def test_it_follows_fibres_through_thick_slices():
    image, truth = tissue_of_cells((120, 140), 26)
    shifts = [0, 2, 4, 3, 1, 0]
    image, truth = (
        np.stack([x[by : by + 110, 5 - by : 135 - by] for by in shifts])
        for x in (image, truth)
    )
    assert object_f1(taught(image, truth, spacing=(10, 1, 1)).labels, truth) > 0.85


@pytest.mark.parametrize("radius", [3, 9, 40])
def test_no_diameter_is_needed(radius):
    truth = scattered_balls((14 * radius,) * 2, [radius] * 12)
    assert object_f1(taught(lit(truth), truth).labels, truth) == 1


def test_objects_may_be_several_times_larger_or_smaller_than_the_examples():
    truth = scattered_balls((260, 300), [36, 27, 12, 12, 12, 9, 6, 5, 5])
    assert object_f1(taught(lit(truth), truth, [3, 4, 5]).labels, truth) == 1


def test_stray_specks_among_the_examples_do_not_set_the_scale():
    truth = scattered_balls((400, 400), [28] * 12)
    specks = truth.copy()
    specks[0, :2], specks[0, 9] = 13, 14
    assert object_f1(taught(lit(truth), specks, [13, 14, 1, 2, 3]).labels, specks) == 1


def test_it_takes_only_the_colour_that_it_was_shown():
    truth = scattered_balls((200, 240), [9] * 30)
    colors = np.array([[225, 215, 220], [60, 50, 150], [170, 90, 40]])
    kinds = (truth > 0) * (1 + truth % 2)
    image = noisy(colors[kinds], 6).clip(0, 255).astype(np.uint8)
    for first in (1, 2):
        found = taught(image, truth, [first, first + 2, first + 4], channel_axis=-1)
        assert object_f1(found.labels, truth * (truth % 2 == first % 2)) == 1


def test_rejecting_a_few_look_alikes_removes_the_others():
    truth = scattered_balls((260, 300), [12] * 14 + [6] * 14)
    finder, wanted = taught(lit(truth), truth, [1, 2, 3]), truth * (truth <= 14)
    assert object_f1(finder.labels, truth) > 0.9
    for value in (15, 16, 17):
        finder.reject(middle_of(truth == value))
    assert object_f1(finder.labels, wanted) > 0.95


def test_adding_one_of_another_look_finds_its_like():
    truth = scattered_balls((220, 260), [10] * 24)
    image = noisy(np.select([truth > 12, truth > 0], [-100.0, 100]), 8)
    finder = taught(image, truth, [1, 2, 3])
    assert object_f1(finder.labels, truth * (truth <= 12)) == 1
    for value in (13, 14):
        finder.add(truth == value)
    assert object_f1(finder.labels, truth) > 0.9


def test_it_goes_to_another_image_and_to_another_voxel_size(finder):
    scan, truth = nuclei_with_truth(1)
    assert object_f1(finder.apply(scan.data // 4 + 900), truth) > 0.95
    coarse = scan.data.reshape(256, 2, 256, 2).mean(axis=(1, 3))
    assert object_f1(finder.apply(coarse, (2, 2)), truth[::2, ::2]) > 0.9


@pytest.mark.parametrize("blur", [0, 1])
def test_an_image_with_no_such_objects_gives_none(finder, blur):
    noise = np.random.default_rng(0).poisson(100, (300, 300)).astype(float)
    assert not finder.apply(ndimage.gaussian_filter(noise, blur)).any()
    assert not finder.apply(np.full((40, 50), 7)).any()
    assert not finder.apply(np.indices((200, 200))[0]).any()


@pytest.mark.parametrize("name", ["grass", "moon", "text"])
def test_an_image_of_another_kind_gives_none(finder, name):
    assert not finder.apply(getattr(data, name)()).any()


def f1_when_crowded(pitch):
    sparse = scattered_balls((300, 300), [10] * 4)
    (row, y), (column, x) = (divmod(i, pitch) for i in np.indices((10 * pitch,) * 2))
    crowded = (10 * row + column + 1) * (np.hypot(y - pitch // 2, x - pitch // 2) < 10)
    return object_f1(taught(lit(sparse), sparse).apply(lit(crowded)), crowded)


@pytest.mark.parametrize("pitch", [19, 20, 26])
def test_a_crowded_image_is_not_taken_for_one_of_another_kind(pitch):
    assert f1_when_crowded(pitch) > (0.95 if pitch > 19 else 0.4)


@pytest.mark.xfail(strict=True, reason="the network tells only about half apart")
def test_even_discs_that_overlap_are_told_apart():
    assert f1_when_crowded(19) > 0.95


def test_tiles_leave_no_seam():
    truth = np.tile(scattered_balls((100, 100), [8] * 9), (1, 12))
    truth = ndimage.label(truth)[0]
    assert object_f1(taught(lit(truth), truth).labels, truth) == 1


def test_the_type_and_the_scale_of_intensities_do_not_matter(finder):
    for image in (IMAGE.astype(">i8") - 5000, IMAGE * np.float32(1e-9)):
        assert object_f1(taught(image, TRUTH).labels, finder.labels) == 1


def test_nothing_is_found_among_nans():
    image = IMAGE.astype(float)
    image[:, 200:] = np.nan
    labels = taught(image, TRUTH, usual(TRUTH[:, :190])).labels
    assert not labels[:, 200:].any()
    assert object_f1(labels[:, :200], TRUTH[:, :200]) > 0.85


@pytest.mark.parametrize("shape", [(1, 30), (30, 1), (1, 30, 31), (2, 3, 4), (1, 1)])
@pytest.mark.parametrize("is_all", [False, True])
def test_odd_shapes_and_masks_give_valid_labels(shape, is_all):
    mask = np.full(shape, is_all)
    mask.flat[0] = True
    finder = ObjectFinder(np.random.default_rng(0).random(shape))
    finder.add(mask)
    np.testing.assert_array_equal(finder.labels == 1, mask)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.booleans(), *[st.integers(0, 79)] * 2), max_size=5))
def test_any_corrections_are_obeyed_and_can_be_undone(steps):
    image, truth = IMAGE[:90, :90], TRUTH[:90, :90]
    finder, given = ObjectFinder(image), np.zeros_like(truth)
    rejected, history = np.zeros(truth.shape, bool), []
    for is_added, row, column in steps:
        before = finder.labels
        if is_added:
            mask = np.zeros(truth.shape, bool)
            mask[row : row + 11, column : column + 9] = True
            finder.add(mask)
            given[mask] = given.max() + 1
        elif given[row, column]:
            continue
        else:
            finder.reject((row, column))
            rejected[row, column] = True
        history.append(before)
        labels = finder.labels
        assert not labels[rejected & (given == 0)].any()
        for number, value in enumerate(np.unique(given[given > 0]), 1):
            np.testing.assert_array_equal(labels == number, given == value)
    for before in reversed(history):
        assert finder.undo()
        np.testing.assert_array_equal(finder.labels, before)
    assert not finder.undo()


def test_a_bad_call_says_why_and_changes_nothing(finder):
    before = finder.labels
    for call, cause in (
        (lambda: finder.add(np.ones((3, 3), bool)), "shape"),
        (lambda: finder.add(TRUTH < 0), "empty"),
        (lambda: finder.add(TRUTH), "several values"),
        (lambda: finder.reject((999, 0)), "outside"),
        (lambda: finder.reject(middle_of(before == 1)), "that you gave"),
        (lambda: finder.apply(np.zeros((9, 9, 9))), "finder is for 2D"),
        (lambda: finder.apply(np.zeros((9, 9, 2)), None, -1), "one channel"),
        (lambda: finder.apply(IMAGE, (5, 5)), "2 times"),
        (lambda: ObjectFinder(IMAGE).apply(IMAGE), "Add two or three"),
    ):
        with pytest.raises(ValueError, match=cause):
            call()
    np.testing.assert_array_equal(finder.labels, before)


def test_a_saved_finder_finds_the_same(finder, tmp_path):
    finder.save(path := tmp_path / "nuclei.json")
    loaded = ObjectFinder.load(path)
    np.testing.assert_array_equal(loaded.apply(SCAN.data), finder.apply(SCAN.data))
    loaded.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == path.read_text()
    with pytest.raises(ValueError, match="no image of its own"):
        loaded.add(TRUTH > 0)
    with pytest.raises(ValueError, match="classifier"):
        Classifier.load(path)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 2}, "newer"),
        ({"step": 0}, "step"),
        ({"contrast": {"weights": [[1]], "offsets": [0, 0]}}, "do not fit"),
        ({"support": None}, "damaged"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(finder, tmp_path, change, cause):
    finder.save(path := tmp_path / "nuclei.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(ValueError, match=cause):
        ObjectFinder.load(path)
