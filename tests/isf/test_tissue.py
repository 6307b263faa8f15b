import tracemalloc

import nibabel
import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from phantoms import ball, blobs, noisy, pieces
from scipy.cluster.vq import kmeans2
from skimage.measure import block_reduce

from napari_isf import iterate, segment
from napari_isf._utils.memory import run_bytes
from napari_isf._utils.threads import Workers
from napari_isf.evaluation import majority_dice
from napari_isf.isf.image.features import UNIT, prepare
from napari_isf.isf.seeds.sampling.slic import cluster
from napari_isf.isf.seeds.sampling.tissue import cells_of, equal_shares, tissue_seeds
from napari_isf.isf.settings import Settings

SHAPE = (60, 70, 80)
BODY, LUNG = ball(SHAPE, (30, 35, 40), 26), ball(SHAPE, (30, 35, 44), 13)
shapes = st.lists(st.integers(2, 19), min_size=3, max_size=3).map(tuple)


def body_in(background):
    return noisy(np.where(BODY, blobs(SHAPE), background), 1)


def seeds_in(region, image, count=400, **options):
    seeds = next(iterate(image, count, method="tissue", **options)).seeds
    return region[tuple(seeds.T)].mean()


@pytest.mark.parametrize("background", [-20, 0, 50, 120])
def test_seeds_go_to_the_body_whatever_the_background(background):
    assert BODY.mean() < 0.25
    assert seeds_in(BODY, body_in(background)) > 0.75


def test_a_stain_in_a_bright_field_gets_the_seeds():
    stain = np.stack([blobs(SHAPE, seed)[30] * 2 for seed in range(3)], axis=-1)
    image = noisy(np.where(BODY[30, ..., None], stain, 235), 2).astype(np.uint8)
    assert seeds_in(BODY[30], image, 100, channel_axis=-1) > 0.85


def test_padding_and_the_air_beside_it_are_both_background():
    image = body_in(0)
    image[:, ~ball(SHAPE[1:], (35, 40), 35)] = -200
    assert seeds_in(BODY, image) > 0.75


def test_an_enclosed_organ_of_the_backgrounds_colour_keeps_seeds():
    image = body_in(0)
    image[LUNG] = noisy(np.zeros(SHAPE), 1)[LUNG]
    lung, air = (seeds_in(x, image, 1000) / x.mean() for x in (LUNG, ~BODY))
    assert lung > 1 > 3 * air
    assert majority_dice(segment(image, 400, method="tissue"), LUNG) > 0.98


def test_with_no_background_the_seeds_spread_evenly():
    assert seeds_in(BODY, blobs(SHAPE)) == pytest.approx(BODY.mean(), abs=0.05)


def test_it_converges_in_sight_and_sooner_than_by_the_papers_rule():
    image = noisy(blobs(SHAPE), 8)
    steps = list(iterate(image, 300, method="tissue"))
    changes = [step.changed for step in steps]
    assert steps[-1].converged
    assert changes == sorted(changes, reverse=True)
    assert changes[1] > 0.01
    plain = iterate(image, 300, method="tissue", seed_update="center")
    assert 3 <= len(steps) < len(list(plain))
    assert pieces(steps[-1].labels) == 300


def test_its_cost_is_f2_with_a_beta_of_2():
    image = noisy(blobs((13, 19, 23)), 1).clip(0, 100)
    step = next(iterate(image, 30, method="tissue", intensity_range=(0, 100)))
    extend = oracle.additive(image, image[tuple(step.seeds.T)], 0.4, 2)
    labels, costs = oracle.transform(image.shape, step.seeds, extend)
    assert (step.labels == labels).mean() >= 0.98
    assert step.total_cost == pytest.approx(costs.sum(), rel=0.02)


def test_threads_do_not_change_the_labels():
    image = np.tile(body_in(0), (2, 2, 1))
    one, *others = (segment(image, 3000, method="tissue", workers=n) for n in (1, 2, 5))
    assert one.dtype == np.int32
    for other in others:
        np.testing.assert_array_equal(one, other)


@pytest.mark.parametrize("count", [65_535, 65_536])
def test_counts_on_both_sides_of_16_bits(count):
    *_, last = iterate(blobs((400, 500)), count, method="tissue", max_num_iter=2)
    numbers = last.labels[tuple(last.seeds.T)]
    np.testing.assert_array_equal(numbers, np.arange(1, count + 1))


@given(
    shape=shapes,
    seed=st.integers(0, 999),
    count=st.integers(1, 40),
    spacing=st.tuples(*[st.sampled_from([1, 1.5, 8])] * 3),
)
def test_the_count_is_exact_in_any_mask_and_spacing(shape, seed, count, spacing):
    shape = tuple(2 * n for n in shape)
    mask = blobs(shape, seed + 1) >= 35
    count = min(max(count, pieces(mask)), mask.sum())
    image = blobs(shape, seed).clip(50)
    labels = segment(image, count, method="tissue", mask=mask, spacing=spacing)
    np.testing.assert_array_equal(labels > 0, mask)
    assert pieces(labels) == labels.max() == count


def test_small_supervoxels_need_no_more_memory_than_a_run_may_take():
    image = np.tile(body_in(0), (2, 2, 1))
    features = prepare(image, Workers())
    tissue_seeds(features, 100, Workers())
    tracemalloc.start()
    seeds = tissue_seeds(features, image.size // 150, Workers())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.tile(BODY, (2, 2, 1))[tuple(seeds.T)].mean() > 0.6
    assert peak < run_bytes(image.size, 1, 0)


@given(shape=shapes, sides=st.tuples(*[st.integers(1, 5)] * 3), masked=st.booleans())
def test_cells_are_the_means_of_their_voxels_in_the_mask(shape, sides, masked):
    mask = blobs(shape, 2, 1) >= 50 * masked
    image = np.stack([blobs(shape), blobs(shape, 1)], axis=-1)
    features = prepare(image, Workers(), channel_axis=-1, mask=mask)
    cells = cells_of(features, np.array(sides), Workers())
    sizes = block_reduce(mask, sides)
    sums = block_reduce(features.volume * mask[..., None] / UNIT, (*sides, 1))
    np.testing.assert_array_equal(cells.inside, sizes > 0)
    np.testing.assert_allclose(cells.colors * sizes[..., None], sums, atol=0.01)


@given(shape=shapes, seed=st.integers(0, 999), share=st.floats(0, 1))
def test_each_share_has_a_cell_of_its_own(shape, seed, share):
    weights = (blobs(shape, seed, 1) / 50 - 1).clip(0) ** 3
    count = max(1, int(share * np.count_nonzero(weights)))
    middles, sizes = equal_shares(weights, np.array([3.0, 1, 1]), count)
    assert len(set(middles)) == count
    assert weights.flat[middles].all()
    assert sizes.sum() == np.count_nonzero(weights)


def test_shares_follow_the_weights():
    weights = np.full((30, 40, 50), 0.2)
    weights[..., :20] = 0.9
    middles, _ = equal_shares(weights, np.ones(3), 500)
    due = weights[..., :20].sum() / weights.sum()
    assert np.mean(middles % 50 < 20) == pytest.approx(due, abs=0.02)


def test_clustering_with_no_limit_to_its_reach_is_k_means():
    shape, scale = (7, 9, 37), np.float32([5, 3, 2])
    colors = np.stack([blobs(shape), blobs(shape, 1)], axis=-1).astype(np.float32)
    inside = blobs(shape, 2) > 30
    points = np.hstack([np.argwhere(inside) * scale, colors[inside]])
    centres = points[::150].astype(np.float32)
    expected, _ = kmeans2(points, points[::150], 3, minit="matrix")
    reaches = np.full(len(centres), 99.0)
    typical = cluster(colors, inside, scale, centres, reaches, 3, Workers())
    np.testing.assert_allclose(centres, expected, atol=1e-3)
    assert inside.flat[typical].all()


@pytest.mark.parametrize("sign", [1, -1])
def test_on_a_real_heart_it_fits_better_than_the_grid_even_inverted(data, sign):
    image, truth = (
        nibabel.load(data / f"organs/heart_mr_1/{x}.nii.gz") for x in ("image", "truth")
    )
    pixels, spacing = sign * image.get_fdata().T, image.header.get_zooms()[::-1]
    tissue, grid = (
        majority_dice(
            segment(pixels, 5000, method=method, spacing=spacing),
            np.asarray(truth.dataobj).T,
        )
        for method in ("tissue", "grid-mean")
    )
    assert tissue > grid + 0.05


def test_another_method_brings_its_own_alpha_and_beta_unless_they_were_tuned():
    usual = Settings(method="tissue", alpha=0.4).with_method("merged")
    assert (usual.alpha_for(3), usual.beta) == (0.1, 12)
    assert Settings(alpha=0.1).with_method("tissue").alpha_for(3) == 0.4
    assert Settings(alpha=0.1).with_method("merged").alpha_for(2) == 0.1
    tuned = Settings(alpha=0.2, beta=5, sampling="mixed").with_method("tissue")
    assert (tuned.alpha, tuned.beta, tuned.name_of("sampling")) == (0.2, 5, "tissue")
