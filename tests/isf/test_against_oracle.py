import numpy as np
import oracle
import pytest
from phantoms import blobs, noisy
from skimage import color, data

from napari_isf import iterate, segment
from napari_isf._utils.threads import Workers
from napari_isf.isf.forest.gradient import gradient_image
from napari_isf.isf.image.features import UNIT, prepare


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((61, 73), {"alpha": 0.5}),
        ((61, 73), {"alpha": 0.12, "adjacency": 8, "spacing": (2, 1)}),
        ((61, 73), {"alpha": 0.5, "beta": 3}),
        ((13, 19, 23), {"alpha": 0.1, "spacing": (2.5, 1, 1)}),
        ((11, 13, 15), {"alpha": 0.3, "adjacency": 26}),
    ],
)
def test_one_pass_agrees_with_algorithm_1(shape, options):
    image = noisy(blobs(shape), 1).clip(0, 100)
    step = next(iterate(image, 30, intensity_range=(0, 100), **options))
    colors = image[tuple(step.seeds.T)]
    extend = oracle.additive(image, colors, options["alpha"], options.get("beta", 12))
    labels, costs = oracle.transform(
        shape, step.seeds, extend, "adjacency" in options, options.get("spacing")
    )
    assert (step.labels == labels).mean() >= 0.99
    assert step.total_cost == pytest.approx(costs.sum(), rel=0.05)


def test_one_pass_on_a_photograph_agrees_with_algorithm_1():
    image = data.astronaut()[40:130, 170:280]
    lab = color.rgb2lab(image)
    step = next(iterate(image, 60, channel_axis=-1))
    extend = oracle.additive(lab, lab[tuple(step.seeds.T)], 0.5)
    labels, _ = oracle.transform(image.shape[:2], step.seeds, extend)
    assert (step.labels == labels).mean() >= 0.99


def test_f3_gives_exactly_the_optimum_path_forest():
    image = noisy(blobs((41, 53)), 1)
    features = prepare(image, Workers())
    gradient = features.lattice.interior(gradient_image(features, Workers()))[0]
    step = next(iterate(image, 20, path_cost="f3"))
    labels, costs = oracle.transform(
        image.shape, step.seeds, lambda cost, _, voxel, __: max(cost, gradient[voxel])
    )
    assert step.total_cost == pytest.approx(costs.sum())
    assert (step.labels == labels).mean() >= 0.99


def test_the_dynamic_cost_follows_each_trees_running_mean():
    image = noisy(np.kron(blobs((5, 6), width=0), np.ones((10, 10))), 1).clip(0, 100)
    seeds = np.argwhere(np.ones((5, 6))) * 10 + 3
    members = [[] for _ in seeds]
    labels, costs = oracle.transform(
        image.shape,
        seeds,
        lambda cost, tree, at, _: max(
            cost, abs(image[at] - np.mean(members[tree - 1]))
        ),
        diagonals=True,
        on_pop=lambda tree, voxel: members[tree - 1].append(image[voxel]),
    )
    step = next(iterate(image, method="dynamic", seeds=seeds, intensity_range=(0, 100)))
    assert (step.labels == labels).mean() >= 0.97
    assert step.total_cost == pytest.approx(costs.sum(), rel=0.05)


@pytest.mark.parametrize("update", ["center", "color"])
@pytest.mark.parametrize("cost", ["f1", "f2"])
def test_seeds_move_by_equations_5_and_6(update, cost):
    image = np.round(noisy(blobs((70, 90)), 1).clip(0, 100) * UNIT) / UNIT
    first, second = iterate(
        image,
        60,
        path_cost=cost,
        seed_update=update,
        max_num_iter=2,
        intensity_range=(0, 100),
    )
    seeds, colors, ties = oracle.updated_seeds(
        image,
        first.labels,
        first.seeds,
        image[tuple(first.seeds.T)],
        update,
        cost == "f2",
    )
    assert 0 < (seeds != first.seeds).any(axis=1).sum() < len(seeds)
    np.testing.assert_array_equal(second.seeds[~ties], seeds[~ties])
    if cost == "f1":
        colors = image[tuple(second.seeds.T)]
    labels, _ = oracle.transform(
        image.shape, second.seeds, oracle.additive(image, colors, 0.5)
    )
    assert (second.labels == labels).mean() >= 0.98
    assert second.changed == pytest.approx((first.labels != second.labels).mean())


def test_lab_matches_scikit_image():
    image = np.random.default_rng(0).integers(0, 256, (50, 60, 3), np.uint8)
    lab = prepare(image, Workers(), channel_axis=-1).volume[0] / UNIT
    np.testing.assert_allclose(lab, color.rgb2lab(image), atol=0.03)


def test_ties_go_to_the_first_seed():
    labels = segment(np.zeros((1, 5)), seeds=[[0, 4], [0, 0]], max_num_iter=1)
    assert labels[0, 2] == labels[0, 0]  # Seeds enter the queue in raster order.
