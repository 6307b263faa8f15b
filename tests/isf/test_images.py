"""What kinds of image mean to the engine."""

import dask.array as da
import numpy as np
import pytest
from phantoms import ball, blobs, noisy, pieces
from scipy import ndimage
from skimage import data

from napari_isf import iterate, segment
from napari_isf._utils.threads import Workers
from napari_isf.evaluation import compactness, majority_dice
from napari_isf.isf.image.features import UNIT, prepare
from napari_isf.isf.image.intensity import default_range

BALL = ball((40, 46, 52), (17, 25, 22), 11.5)
PHANTOM = noisy(60 + 120.0 * BALL, 5).round()


def test_supervoxels_follow_a_ball_off_the_grid():
    assert majority_dice(segment(PHANTOM, 100), BALL) > 0.99


@pytest.mark.parametrize(
    "variant",
    [
        (PHANTOM * 16).astype(np.uint16),
        (PHANTOM * 8 - 1024).astype(np.int16),
        PHANTOM.astype(np.int64) + 10**12,
        PHANTOM.astype(">u2"),
        PHANTOM * 1e-20,
        (PHANTOM * 1e-9).astype(np.float32),
        np.asfortranarray(PHANTOM),
        da.from_array(PHANTOM, 20),
    ],
    ids=lambda array: str(array.dtype),
)
def test_dtype_offset_and_units_do_not_matter(variant):
    np.testing.assert_array_equal(
        segment(variant, 100), segment(PHANTOM.astype(np.uint8), 100)
    )


def test_hot_pixels_and_padding_do_not_set_the_range():
    image = PHANTOM.copy()
    image[::9, ::9, ::9] = 60000
    image[:, :6] = -3024
    assert default_range(image) == pytest.approx(default_range(PHANTOM), abs=4)


def test_sparse_specks_are_kept_apart_and_noise_does_not_shred_the_rest():
    shape = (48, 48, 48)
    centres = [(10, 15, 9), (33, 14, 39), (16, 32, 31)]
    specks = np.any([ball(shape, centre, 2.5) for centre in centres], axis=0)
    assert specks.mean() == pytest.approx(0.002, rel=0.15)
    image = noisy(100 + 200.0 * specks, 4)
    labels = segment(image, 500)
    shredded = segment(image, 500, intensity_range=np.percentile(image, (0.5, 99.5)))
    assert compactness(labels) > 10 * compactness(shredded)
    assert majority_dice(labels, specks) > 0.9


def test_a_mask_with_holes_and_an_island():
    mask = ball((30, 34, 38), (14, 15, 16), 12) & ~ball((30, 34, 38), (14, 15, 16), 5)
    mask[28, 32, 35:37] = True
    labels = segment(blobs(mask.shape), 25, mask=mask)
    np.testing.assert_array_equal(labels > 0, mask)
    assert pieces(labels) == labels.max() == 25


def test_a_few_voxels_far_apart():
    mask = np.zeros((140, 140, 140), bool)
    mask[0, 0, :3] = mask[-1, -1, -3:] = True
    labels = segment(np.zeros(mask.shape, np.uint8), 4, mask=mask)
    assert sorted(set(labels[mask])) == [1, 2, 3, 4]
    assert pieces(labels) == 4


def test_non_finite_voxels_are_outside():
    image = blobs((30, 40))
    image[5:9, 5:9], image[20, 20] = np.nan, np.inf
    np.testing.assert_array_equal(segment(image, 10, sigma=1) > 0, np.isfinite(image))


def test_an_explicit_range_clips():
    image = noisy(blobs((40, 50)), 3)
    np.testing.assert_array_equal(
        segment(image, 20, intensity_range=(30, 60)),
        segment(image.clip(30, 60), 20, intensity_range=(30, 60)),
    )


def test_smoothing_follows_the_spacing():
    image = blobs((30, 40), width=0)
    features = prepare(
        image, Workers(), spacing=(4, 2), sigma=2, intensity_range=(0, 100)
    )
    expected = ndimage.gaussian_filter(image, (1, 2))
    np.testing.assert_allclose(features.volume[0, ..., 0] / UNIT, expected, atol=0.02)


def test_spacing_makes_supervoxels_round_in_space_and_only_ratios_matter():
    flat = np.zeros((12, 60, 60))
    labels = segment(flat, 27, spacing=(5, 1, 1))
    boxes = ndimage.find_objects(labels)
    sides = np.mean([[s.stop - s.start for s in box] for box in boxes], axis=0)
    np.testing.assert_allclose(sides * (5, 1, 1), 20, rtol=0.2)
    np.testing.assert_array_equal(segment(flat, 27, spacing=(1.5, 0.3, 0.3)), labels)


def test_the_same_colours_in_any_form_give_the_same_labels():
    rgb = data.astronaut()[:60, 200:280]
    expected = segment(rgb, 20, channel_axis=-1)
    rgba = np.dstack([rgb, np.eye(60, 80, dtype=np.uint8) * 255])
    for image, axis in ((rgb / 255, -1), (rgba, 2), (np.moveaxis(rgb, 2, 0), 0)):
        np.testing.assert_array_equal(segment(image, 20, channel_axis=axis), expected)
    assert (segment(rgb, 20, channel_axis=-1, convert2lab=False) != expected).any()


def test_each_channel_has_its_own_scale():
    left, top = np.indices((40, 50))[1] < 17, np.indices((40, 50))[0] < 13
    labels = segment(np.stack([left * 5000.0, top * 1e-3]), 12, channel_axis=0)
    assert majority_dice(labels, left + 2 * top) == 1


@pytest.mark.parametrize(("shape", "count"), [((64, 64, 64), 1000), ((100, 150), 77)])
def test_the_grid_is_even(shape, count):
    step = next(iterate(np.zeros(shape), count))
    sizes = np.bincount(step.labels.ravel())[1:]
    assert sizes.size == count
    assert sizes.std() < 0.2 * sizes.mean()


def test_mixed_sampling_favours_detail_but_leaves_no_quadrant_bare():
    image = np.zeros((80, 80))
    image[:40, :40] = blobs((40, 40), width=0)
    seeds = next(iterate(image, 40, sampling="mixed", intensity_range=(0, 100))).seeds
    assert np.bincount(seeds // 40 @ (2, 1)).tolist() == [37, 1, 1, 1]


def test_regmin_merges_seeds_that_share_a_minimum():
    image = np.kron([[0, 1], [2, 3]], np.ones((20, 25)))
    with pytest.warns(UserWarning, match="4 supervoxels, not 30"):
        labels = segment(image, 30, method="regmin")
    assert majority_dice(labels, image + 1) > 0.97


@pytest.mark.parametrize(
    ("update", "kept"), [("relevance", [5, 7]), ("dominance", [1, 5])]
)
def test_which_seeds_are_kept(update, kept):
    # Sizes 3, 2, 2 and 1, with contrasts 2, 48 and 20 between them.
    image = np.array([[0, 0, 0, 2, 2, 50, 50, 70]])
    seeds = [[0, 1], [0, 3], [0, 5], [0, 7]]
    *_, last = iterate(
        image,
        2,
        method="dynamic",
        seed_update=update,
        seeds=seeds,
        intensity_range=(0, 100),
    )
    assert sorted(last.seeds[:, 1]) == kept


def test_dynamic_keeps_a_small_distinct_object_and_prunes_on_schedule():
    spot = ball((120, 160), (33, 101), 7)
    steps = list(iterate(noisy(spot * 100.0, 3), 5, method="dynamic"))
    counts = [len(step.seeds) for step in steps]
    assert counts == [max(5, round(counts[0] * np.exp(-i))) for i in range(len(steps))]
    assert counts[0] == pytest.approx(8000 * spot.size / (481 * 321), rel=0.02)
    assert majority_dice(steps[-1].labels, spot) == 1


def test_merged_streams_a_fine_forest_and_spends_little_on_air():
    shape = (40, 60, 60)
    body, spot = ball(shape, (20, 30, 30), 18), ball(shape, (17, 25, 36), 3)
    image = noisy(body * 100.0 + spot * 60, 2)
    first, last = iterate(image, 60, method="merged")
    assert (len(first.seeds), len(last.seeds), last.converged) == (2250, 60, True)
    assert body[tuple(last.seeds.T)].mean() > 0.5 > 2 * body.mean()
    assert majority_dice(last.labels, body * 1 + spot) > 0.97


def test_merged_joins_voxels_that_touch_only_by_corners():
    mask = np.eye(12, dtype=bool)
    labels = segment(
        mask * 1.0, 2, method="merged", adjacency=8, mask=mask, seeds=np.argwhere(mask)
    )
    assert np.count_nonzero(np.diff(labels.diagonal())) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_segments": 0}, "n_segments must be"),
        ({"n_segments": 2.5}, "n_segments must be"),
        ({"n_segments": 81}, "Ask for fewer"),
        ({"method": "slic"}, "Choose one of: grid-mean"),
        ({"adjacency": 6}, "Use 4 in 2D"),
        ({"alpha": -1}, "alpha must be"),
        ({"alpha": np.nan}, "alpha must be"),
        ({"beta": 0.5}, "beta must be"),
        ({"max_num_iter": 0}, "max_num_iter must be"),
        ({"workers": 0}, "workers must be"),
        ({"spacing": (1, 0)}, "2 positive numbers"),
        ({"mask": np.zeros((8, 10))}, "mask is empty"),
        ({"mask": np.ones((10, 8))}, "mask has shape"),
        ({"channel_axis": 2}, "not an axis"),
        ({"intensity_range": (5, 5)}, "lower one first"),
        ({"seeds": [[0, 10]]}, "outside the image"),
        ({"seeds": [[1, 1], [1, 1]]}, "one voxel"),
        ({"seeds": [[0, 1]], "mask": np.eye(8, 10)}, "outside the mask"),
        ({"image": np.zeros((2, 3, 4, 5))}, "channel_axis"),
        ({"image": np.zeros((8, 10), complex)}, "magnitude"),
        ({"image": np.full((8, 10), np.nan)}, "NaN"),
        ({"image": da.zeros((4800, 4800, 14100), dtype="u2")}, r"needs [\d,.]+ GB"),
    ],
)
def test_bad_arguments_name_their_remedy_at_the_call(options, message):
    with pytest.raises(ValueError, match=message):
        iterate(**{"image": np.zeros((8, 10)), "n_segments": 4} | options)


@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize("padding", [-9999, -400, 30_000])
@pytest.mark.parametrize("shape", [(96, 128), (40, 60, 70)])
def test_resampled_padding_does_not_set_the_range(shape, padding, order):
    target = ball(shape, [side // 2 for side in shape], 12)
    image = noisy(100 + 30.0 * target, 3)
    rows, columns = np.indices(shape[-2:])
    padded = np.where(
        (rows + columns < 25) | (columns > shape[-1] - 12), padding, image
    )
    moved, plain = (
        ndimage.shift(x, 0.4, order=order, mode="nearest") for x in (padded, image)
    )
    assert default_range(moved) == pytest.approx(default_range(plain), abs=4)
    assert majority_dice(segment(moved, 60), target) > 0.9
