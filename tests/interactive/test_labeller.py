import tracemalloc

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from phantoms import ball, blobs, dice, noisy, pieces
from scipy import ndimage

from napari_isf import Labeller, samples

SHAPE = 40, 52, 84
FIRST, SECOND, OUTSIDE = (20, 26, 22), (20, 26, 60), (20, 4, 41)
TRUTH = ball(SHAPE, FIRST, 13) + 2 * ball(SHAPE, SECOND, 13)
IMAGE = noisy(np.array([20.0, 120, 200])[TRUTH], 8)
FLAT, FLAT_TRUTH = IMAGE[20], TRUTH[20]


def clicked(image, *marks, **options):
    labeller = Labeller(image, **options)
    for voxel, organ in marks:
        labeller.mark([voxel], organ)
    return labeller


def test_one_click_gives_one_clean_object_and_leaves_the_image_alone():
    image = IMAGE.copy()
    found = clicked(image, (FIRST, 7)).labels
    assert dice(found == 7, TRUTH == 1) > 0.95
    assert pieces(found) == pieces(found == 0) == 1
    np.testing.assert_array_equal(image, IMAGE)


def test_the_patella_takes_one_click():
    scan, patella = samples.knee_with_patella()
    middle = np.argwhere(patella).mean(axis=0).astype(int)
    found = clicked(scan.data, (middle, 1), spacing=scan.geometry.spacing).labels
    assert dice(found == 1, patella) > 0.95


def test_the_border_of_an_object_whose_samples_span_five_pixels_is_within_one():
    rows, columns = np.indices((900, 1100))
    angles = np.arctan2(rows - 450, columns - 550)
    truth = np.hypot(rows - 450, columns - 550) < 300 + 20 * np.sin(9 * angles)
    found = clicked(noisy(100.0 * truth, 5), ((450, 550), 1)).labels == 1
    rim = truth & ~ndimage.binary_erosion(truth)
    assert np.count_nonzero(found != truth) < np.count_nonzero(rim)


def test_thick_slices_in_any_axis_order():
    for order in ((0, 1, 2), (2, 1, 0)):
        image, truth = (x[::4].transpose(order) for x in (IMAGE, TRUTH))
        voxel, spacing = (np.take(x, order) for x in ((5, 26, 22), (4, 1, 1)))
        found = clicked(image, (voxel, 1), spacing=spacing).labels
        assert dice(found == 1, truth == 1) > 0.9


@pytest.mark.parametrize(
    ("image", "truth", "corners"),
    [
        (IMAGE, TRUTH, [(20, 11, 45), (20, 41, 75)]),
        (IMAGE, TRUTH, [(35, 26, 45), (5, 26, 75)]),
        (IMAGE, TRUTH, [(5, 11, 45), (35, 41, 75)]),
        (FLAT, FLAT_TRUTH, [(11, 45), (41, 75)]),
    ],
    ids=["flat", "flat in another plane", "solid", "2D"],
)
def test_a_box_gives_the_object_inside_it(image, truth, corners):
    labeller = Labeller(image)
    labeller.box(*corners, 1)
    assert dice(labeller.labels == 1, truth == 2) > 0.93


def test_a_box_confines_its_organ_and_a_background_box_stays_clear():
    labeller = Labeller(FLAT)
    labeller.box((11, 7), (41, 27), 1)
    assert labeller.labels[26, 15]
    assert not labeller.labels[:, 28:].any()
    labeller.box((0, 0), (20, 83), 0)
    labeller.mark([(26, 32)], 1)
    assert not labeller.labels[:21].any()
    labeller.mark([(17, 22)], 1)
    assert labeller.labels[15:20, 20:25].all()


def test_a_tree_of_thin_vessels_keeps_its_width():
    shape, rng = (90, 90, 90), np.random.default_rng(0)
    tree, tips = np.zeros(shape, bool), [(np.array([4.0, 45, 45]), np.eye(3)[0])]
    for radius in (3.5, 2.6, 2, 1.5):
        axis, forks = np.zeros(shape, bool), []
        for start, way in tips:
            line = start + np.linspace(0, 20, 60)[:, None] * way / np.linalg.norm(way)
            axis[tuple(line.astype(int).clip(0, 89).T)] = True
            side = np.cross(way, rng.normal(size=3))
            side *= 0.7 * np.linalg.norm(way) / np.linalg.norm(side)
            forks += [(line[-1], way + side), (line[-1], way - side)]
        tree, tips = tree | (ndimage.distance_transform_edt(~axis) <= radius), forks
    labeller = Labeller(noisy(ndimage.gaussian_filter(100.0 * tree, 0.6), 7))
    for _ in range(8):
        depth = ndimage.distance_transform_edt((labeller.labels > 0) != tree)
        voxel = np.unravel_index(depth.argmax(), shape)
        labeller.mark([voxel], int(tree[voxel]))
    assert dice(labeller.labels > 0, tree) > 0.88


def test_a_stroke_joins_what_it_crosses():
    labeller = Labeller(FLAT + 80 * (FLAT_TRUTH == 1))
    stroke = [(26, x) for x in range(22, 61)]
    labeller.mark(stroke, 1)
    assert labeller.labels[26, 22:61].all()
    assert labeller.labels[FLAT_TRUTH > 0].mean() > 0.95
    assert labeller.labels[FLAT_TRUTH == 0].mean() < 0.2


@pytest.mark.parametrize("channels", [2, 3, 6])
def test_an_object_that_shows_in_one_channel_only(channels):
    image = noisy(np.full((channels, *FLAT.shape), 1000.0), 8)
    image[-1] += 150 * (FLAT_TRUTH == 1)
    found = clicked(image, (FIRST[1:], 1), channel_axis=0).labels
    assert dice(found == 1, FLAT_TRUTH == 1) > 0.93


def test_colours_of_equal_brightness_are_told_apart():
    colors = np.array([(120, 120, 120), (190, 90, 90), (60, 135, 60)])
    image = noisy(colors[TRUTH], 4).astype(np.uint8)
    found = clicked(image, (SECOND, 1), channel_axis=-1).labels
    assert dice(found == 1, TRUTH == 2) > 0.93


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: (4 * x - 1000).astype(">i2"),
        lambda x: x.astype(np.int64) + 10**12,
        lambda x: (x * 1e-30).astype(np.float32),
        lambda x: np.asfortranarray(x.astype(np.float16)),
    ],
)
def test_dtype_and_units_do_not_matter(convert):
    image = FLAT.round().clip(0, 255)
    plain, other = (clicked(x, (FIRST[1:], 1)).labels for x in (image, convert(image)))
    assert dice(plain, other) > 0.995


def test_an_intensity_range_hides_what_lies_beyond_it():
    image = np.where(FLAT_TRUTH == 1, FLAT + 900 * (np.arange(84) > 26), FLAT)
    found = clicked(image, ((26, 16), 1), intensity_range=(0, 90)).labels
    clipped = clicked(image.clip(0, 90), ((26, 16), 1), intensity_range=(0, 90)).labels
    np.testing.assert_array_equal(found, clipped)
    assert dice(found == 1, FLAT_TRUTH == 1) > 0.95


@pytest.mark.parametrize(
    "shape", [(1, 1), (1, 30), (30, 1, 20), (2, 3, 4), (3, 40, 40)]
)
def test_odd_shapes_and_constant_images(shape):
    for image in (np.zeros(shape, bool), blobs(shape)):
        last = tuple(n - 1 for n in shape)
        labeller = clicked(image, (last, 1))
        assert labeller.labels.shape == shape
        assert labeller.labels[last] == 1
        labeller.box((0,) * len(shape), last, 2)
        labeller.doubt()
        labeller.mark([last], 0)
        assert labeller.labels[last] == 0


def test_a_second_organ_takes_its_share_of_the_first_unless_that_is_locked():
    shape = (60, 100)
    left, right = ball(shape, (30, 32), 20), ball(shape, (30, 68), 20)
    image = noisy(100.0 * left + 160 * (right & ~left), 4)
    labeller = Labeller(image, labels=left | right)
    labeller.mark([(30, 70)], 2)
    assert dice(labeller.labels == 1, left) > 0.93
    assert dice(labeller.labels == 2, right & ~left) > 0.93

    kept = ball(shape, (30, 60), 6)
    labeller = Labeller(image, labels=3 * kept)
    labeller.locked.add(3)
    labeller.mark([(30, x) for x in range(55, 80)], 2)
    labeller.box((20, 50), (40, 64), 0)
    np.testing.assert_array_equal(labeller.labels == 3, kept)
    for voxel, organ in (((30, 60), 0), ((30, 30), 3)):
        with pytest.raises(ValueError, match="locked"):
            labeller.mark([voxel], organ)


POINTS = st.tuples(st.integers(0, 51), st.integers(0, 83))
ACTIONS = st.tuples(st.lists(POINTS, min_size=1, max_size=3), st.integers(0, 2))


@settings(max_examples=10)
@given(st.lists(ACTIONS, min_size=1, max_size=5))
def test_marks_are_obeyed_and_undo_and_replay_are_exact(actions):
    labeller, states, marks = Labeller(FLAT), [], {}
    for voxels, organ in actions:
        states.append(labeller.labels)
        labeller.mark(voxels, organ)
        marks |= dict.fromkeys(voxels, organ)
        found = labeller.labels
        assert {voxel: found[voxel] for voxel in marks} == marks
    for state in reversed(states):
        assert labeller.undo()
        np.testing.assert_array_equal(labeller.labels, state)
    assert not labeller.undo()
    for voxels, organ in actions:
        labeller.mark(voxels, organ)
    np.testing.assert_array_equal(labeller.labels, found)


def test_the_number_of_cores_does_not_matter(monkeypatch):
    results = []
    for cores in (1, 3):
        monkeypatch.setattr("napari_isf._utils.threads.core_count", lambda n=cores: n)
        results.append(clicked(IMAGE, (FIRST, 1), ((20, 26, 38), 1)).labels)
    np.testing.assert_array_equal(*results)


class Endless:
    """A volume of 27 billion voxels with one ball in it, which counts what is read."""

    shape, dtype, read = (3000, 3000, 3000), np.dtype("u1"), 0

    def __getitem__(self, key):
        z, y, x = ((axis - 1500) ** 2 for axis in np.ogrid[key])
        self.read += z.size * y.size * x.size
        return np.uint8(100) * (z + y + x < 15**2)


def test_reading_and_memory_follow_the_object():
    clicked(IMAGE, (FIRST, 1))  # Compiling takes memory too.
    image = Endless()
    tracemalloc.start()
    labeller = clicked(image, ((1500, 1500, 1500), 1), ((1500, 1500, 1520), 0))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert image.read < 2e7
    assert peak < 2e8
    assert labeller.undo()


def test_a_lazy_image_gives_the_same_labels():
    lazy, plain = (clicked(x, (FIRST, 1)) for x in (da.from_array(IMAGE, 16), IMAGE))
    np.testing.assert_array_equal(lazy.labels, plain.labels)


def test_voxels_with_no_value_join_no_organ():
    image = FLAT.copy()
    image[24:27, 14:17], image[:, 30:50] = np.nan, np.inf
    found = clicked(image, (FIRST[1:], 1)).labels
    assert not found[~np.isfinite(image)].any()
    assert dice(found, (FLAT_TRUTH == 1) & np.isfinite(image)) > 0.9


def test_doubt_points_at_a_mistake_and_answers_mend_it():
    assert Labeller(IMAGE).doubt() is None
    truth = TRUTH == 1
    labeller = clicked(IMAGE, (FIRST, 1), labels=truth & ~ball(SHAPE, (20, 14, 22), 7))
    for _ in range(3):
        if (voxel := labeller.doubt()) is not None:
            labeller.mark([voxel], int(truth[voxel]))
    assert labeller.labels[20, 17, 22] == 1
    assert dice(labeller.labels, truth) > 0.97


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda x: x.mark([(52, 3)], 1), r"\(52, 3\) is outside the image"),
        (lambda x: x.mark([(3, 3), (-1, 3)], 1), "outside the image"),
        (lambda x: x.mark([(0, 0)], 1), "NaN"),
        (lambda x: x.mark([(1, 2, 3)], 1), "2 whole numbers"),
        (lambda x: x.mark([(1.5, 2)], 1), "whole numbers"),
        (lambda x: x.mark([], 1), "at least one"),
        (lambda x: x.mark([(9, 9)], -1), "organ must be"),
        (lambda x: x.mark([(9, 9)], 1.5), "organ must be"),
        (lambda x: x.mark([(9, 9)], 65536), "65535"),
        (lambda x: x.box((9, 9), (9, 99), 1), "outside the image"),
        (lambda x: x.box((0, 0), (2, 2), 1), "NaN"),
    ],
)
def test_a_bad_action_is_explained_and_loses_nothing(act, message):
    image = FLAT.copy()
    image[:3, :3] = np.nan
    labeller = clicked(image, (FIRST[1:], 1))
    before = labeller.labels
    with pytest.raises(ValueError, match=message):
        act(labeller)
    np.testing.assert_array_equal(labeller.labels, before)
    labeller.undo()
    assert not labeller.labels.any()


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (np.zeros(9), {}, "2 or 3 spatial axes"),
        (FLAT.astype(complex), {}, "real numbers"),
        (FLAT, {"spacing": (1, 0)}, "spacing"),
        (FLAT, {"channel_axis": 2}, "channel_axis"),
        (FLAT, {"intensity_range": (5, 1)}, "intensity_range"),
        (FLAT, {"labels": TRUTH}, "labels has shape"),
        (FLAT, {"labels": FLAT}, "whole numbers"),
    ],
)
def test_bad_arguments_are_explained(image, options, message):
    with pytest.raises(ValueError, match=message):
        Labeller(image, **options)


@pytest.mark.parametrize("shape", [(30, 40, 50), (128, 128)])
def test_a_faint_object_is_found_and_mere_noise_gives_little(shape):
    centre = [side // 2 for side in shape]
    truth = ball(shape, centre, 11)
    faint, blank = (Labeller(noisy(truth * contrast, 12)) for contrast in (10.0, 0.0))
    for labeller in (faint, blank):
        labeller.mark([centre], 1)
    assert dice(faint.labels > 0, truth) > 0.85
    assert 0 < blank.labels.mean() < 0.05
