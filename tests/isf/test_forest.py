"""The differential, tiled transform, checked after every iteration."""

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from phantoms import blobs, noisy, pieces
from scipy import ndimage

from napari_isf import iterate, segment
from napari_isf._utils.threads import Cancelled, Workers
from napari_isf.isf.forest import tiles
from napari_isf.isf.forest.cost_rules import power_rule
from napari_isf.isf.forest.queue import TOLERANCE
from napari_isf.isf.forest.spanning_forest import Forest
from napari_isf.isf.image.features import UNIT, prepare
from napari_isf.isf.iteration import Run
from napari_isf.isf.settings import Settings


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(tiles, "_MIN_VOXELS", 1)
    monkeypatch.setattr(tiles, "_SUPERVOXELS_ACROSS", 1)
    monkeypatch.setattr(tiles, "_CACHED_VOXELS", 1)
    monkeypatch.setattr(tiles, "_SHORTEST_ROW", 5)
    monkeypatch.setattr("napari_isf.isf.forest.spanning_forest._QUICKLY_SCANNED", 0)


def start(image, mask=None, **options):
    features = prepare(image, Workers(), mask=mask)
    return features, Run(features, Settings(**options), Workers())


@given(
    shape=st.sampled_from([(70, 90), (35, 34, 12)]),
    seed=st.integers(0, 999),
    alpha=st.sampled_from([0.05, 0.2, 0.5, 3.0]),
    method=st.sampled_from(["grid-mean", "mix-root"]),
    adjacency=st.sampled_from(["faces", "full"]),
    masked=st.booleans(),
)
@settings(max_examples=40)
def test_the_forest_is_sound_and_agrees_with_a_full_transform(
    small_tiles, shape, seed, alpha, method, adjacency, masked
):
    mask = blobs(shape, seed + 1) > 30 if masked else np.ones(shape, bool)
    features, run = start(
        noisy(blobs(shape, seed), 2, seed),
        mask,
        n_segments=80,
        alpha=alpha,
        method=method,
        adjacency=adjacency,
    )
    lattice = features.lattice
    assert len(tiles.plan(lattice, 80)) >= 3
    assert tiles.plan(lattice, 80)[0].walls[2] or len(shape) == 3
    voxels = lattice.flatten(lattice.from_image(np.argwhere(mask)))
    rule = power_rule(features, alpha, 12, Workers())
    for step in run.steps():
        forest = run.forest
        parents = forest.parents(voxels)
        assert (forest.voxels.costs[parents] <= forest.voxels.costs[voxels]).all()
        roots = np.arange(lattice.padded_size)
        roots[voxels] = parents
        for _ in range(15):
            roots = roots[roots]
        seeds = lattice.flatten(run.trees.seeds)
        np.testing.assert_array_equal(roots[voxels], seeds[step.labels[mask]])

        full = Forest(features, rule, adjacency == "full", 1, Workers())
        full.grow(run.trees._replace(moved=np.arange(seeds.size) > 0))
        assert (full.labels(voxels) == step.labels[mask]).mean() >= 0.98


@pytest.mark.parametrize("method", ["grid-mean", "mix-root", "dynamic", "merged"])
def test_labels_do_not_depend_on_the_threads(small_tiles, method):
    image = noisy(blobs((50, 60, 44)), 3)
    alone = segment(image, 400, method=method, workers=1)
    for workers in (2, 7):
        np.testing.assert_array_equal(
            segment(image, 400, method=method, workers=workers), alone
        )


@pytest.mark.parametrize("method", ["grid-mean", "dynamic"])
def test_a_tile_ends_the_same_in_a_copy(small_tiles, monkeypatch, method):
    image = noisy(blobs((30, 36, 44), 2), 3)[..., None] * [1, -1]
    options = {"method": method, "channel_axis": -1, "mask": blobs((30, 36, 44)) > 20}
    copied = segment(image, 200, **options)
    monkeypatch.setattr("napari_isf.isf.forest.spanning_forest._MANY_MOVED", 2)
    np.testing.assert_array_equal(segment(image, 200, **options), copied)


@pytest.mark.parametrize("few", [0, 0.99])
def test_the_census_follows_scans_and_fellings(small_tiles, monkeypatch, few):
    monkeypatch.setattr("napari_isf.isf.forest.spanning_forest._FEW_MOVED", few)
    features, run = start(noisy(blobs((24, 40, 90)), 4), n_segments=150)
    lattice, labels = features.lattice, np.arange(1, 151)
    for step in run.steps():
        np.testing.assert_array_equal(
            step.labels, lattice.interior(run.forest.labels())
        )
        found = run._statistics.means_of(labels)
        offsets = np.moveaxis(np.indices(lattice.shape), 0, -1)
        offsets = offsets - step.seeds[step.labels - 1]
        for mean, values in (
            (found.colors[:, 0], features.volume[..., 0]),
            (found.centres[:, 2], np.indices(lattice.shape)[2]),
            (found.seed_distances, np.linalg.norm(offsets, axis=-1)),
        ):
            expected = ndimage.mean(values, step.labels, labels)
            np.testing.assert_allclose(mean, expected, rtol=1e-4)
    assert step.index > 2


@given(seed=st.integers(0, 999), noise=st.sampled_from([0, 3]), masked=st.booleans())
def test_dynamic_in_tiles_keeps_its_promises(small_tiles, seed, noise, masked):
    shape = (30, 34, 40)
    mask = blobs(shape, seed + 1) > 30 if masked else np.ones(shape, bool)
    count = 100 + ndimage.label(mask)[1]
    image = noisy(blobs(shape, seed), noise, seed).round()
    for step in iterate(image, count, method="dynamic", mask=mask):
        assert step.labels.max() == pieces(step.labels) == len(step.seeds)
        np.testing.assert_array_equal(step.labels > 0, mask)
    assert len(step.seeds) == count


def test_walls_leave_no_seam(small_tiles):
    image = noisy(blobs((64, 64, 40)), 3)
    labels = segment(image, 300)
    first = tiles.plan(prepare(image, Workers()).lattice, 300)[0]
    assert pieces(labels) == 300
    for planes, walls in ((labels, first.walls[0]), (labels.T, first.walls[2])):
        changes = (planes[1:] != planes[:-1]).mean(axis=(1, 2))
        assert changes[walls].mean() < 1.2 * changes.mean()


def test_a_cancelled_transform_stops():
    workers = Workers()
    run = Run(prepare(blobs((40, 50)), workers), Settings(20), workers)
    steps = run.steps()
    next(steps)
    workers.cancel()
    with pytest.raises(Cancelled):
        next(steps)


@given(seed=st.integers(0, 999), alpha=st.sampled_from([0.1, 0.5]))
@settings(max_examples=6)
def test_propositions_1_and_2(seed, alpha):
    shape = (24, 31)
    features, run = start(noisy(blobs(shape, seed), 2), n_segments=9, alpha=alpha)
    *_, last = run.steps()
    labels = last.labels
    costs = features.lattice.interior(run.forest.voxels.costs)[0]
    extend = oracle.additive(
        features.volume[0] / UNIT, run.trees.colors[1:] / UNIT, alpha
    )

    def confined(cost, label, voxel, length):
        return extend(cost, label, voxel, length) if labels[voxel] == label else np.inf

    _, best = oracle.transform(shape, run.trees.seeds[1:, 1:], confined)
    np.testing.assert_allclose(costs, best, rtol=2 * TOLERANCE)
    for voxel in np.ndindex(shape):
        for other, length in oracle.arcs(voxel, shape):
            offer = extend(costs[other], labels[other], voxel, length)
            assert costs[voxel] <= offer * (1 + TOLERANCE)


@given(
    shape=st.sampled_from([(40, 50), (12, 15, 17)]),
    seed=st.integers(0, 999),
    cost=st.sampled_from(["f1", "f2", "f3"]),
    update=st.sampled_from(["center", "color"]),
)
def test_the_guard_never_lets_the_cost_rise(shape, seed, cost, update):
    *guarded, last = iterate(
        noisy(blobs(shape, seed), 4),
        12,
        alpha=0.5,
        path_cost=cost,
        seed_update=update,
        convergence_guard=True,
    )
    assert (np.diff([step.total_cost for step in guarded]) <= 0).all()
    assert last.labels.max() == pieces(last.labels) == 12


def test_the_guard_is_needed_and_lets_seeds_move():
    image = noisy(blobs((40, 50), 3), 4)
    free = [step.total_cost for step in iterate(image, 12, path_cost="f1")]
    guarded = list(iterate(image, 12, path_cost="f1", convergence_guard=True))
    assert (np.diff(free) > 0).any()
    assert guarded[-2].total_cost < guarded[0].total_cost
    assert len(guarded[-2].seeds) > 12
