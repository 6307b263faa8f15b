"""What `forest=True` gives, and the figures that follow a run."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from phantoms import blobs, noisy

from napari_isf import evaluation, iterate
from napari_isf._utils.threads import Workers
from napari_isf.isf.components import METHODS
from napari_isf.isf.image.features import UNIT, prepare
from napari_isf.isf.iteration import Run
from napari_isf.isf.settings import Settings


def roots_of(parents):
    """Fails on a cycle."""
    roots = np.where(parents.ravel() < 0, np.arange(parents.size), parents.ravel())
    for _ in range(parents.size.bit_length()):
        roots = roots[roots]
    assert np.isin(parents.ravel()[roots] - roots, [0]).sum() == (parents >= 0).sum()
    return roots.reshape(parents.shape)


@given(
    st.sampled_from(list(METHODS)),
    st.sampled_from([(30, 37), (9, 12, 15), (20, 1, 31)]),
    st.booleans(),
)
def test_paths_lead_through_neighbours_to_the_seeds(method, shape, is_masked):
    mask = np.indices(shape)[-1] >= 4 * is_masked
    image = noisy(blobs(shape), 3)
    for step in iterate(image, 6, method=method, mask=mask, forest=True):
        labels, costs, parents = step.labels, step.costs, step.parents
        np.testing.assert_array_equal(parents < 0, ~mask)
        assert costs.sum(dtype=float) == pytest.approx(step.total_cost)
        moves = np.transpose(np.unravel_index(parents[mask], shape)) - np.argwhere(mask)
        assert np.abs(moves).max() == 1
        assert (costs.ravel()[parents[mask]] <= costs[mask]).all()
        assert (labels.ravel()[parents[mask]] == labels[mask]).all()
        seeds = np.ravel_multi_index(step.seeds.T, shape)
        roots = roots_of(parents)[mask]
        if method == "merged" and step.converged:
            assert set(roots) > set(seeds)
        else:
            np.testing.assert_array_equal(roots, seeds[labels[mask] - 1])


def test_each_arc_of_f1_costs_what_the_paper_says():
    image, spacing = noisy(blobs((9, 12, 15)), 3), np.array([2, 1, 1])
    step = next(iterate(image, 8, path_cost="f1", spacing=spacing, forest=True))
    shades = prepare(image, Workers()).volume[..., 0] / UNIT
    contrast = shades - shades[tuple(step.seeds.T)][step.labels - 1]
    moves = np.unravel_index(step.parents, image.shape) - np.indices(image.shape)
    lengths = np.tensordot(spacing, np.abs(moves), 1)
    arcs = (0.1 * contrast) ** 12 + lengths
    expected = step.costs.ravel()[step.parents] + arcs
    np.testing.assert_allclose(step.costs, expected, rtol=1e-4)


def test_the_forest_is_given_only_on_request_and_changes_nothing():
    image = noisy(blobs((30, 37)), 3)
    steps = list(iterate(image, 9, forest=True))
    for plain, step in zip(iterate(image, 9), steps, strict=True):
        assert plain.costs is plain.parents is None
        np.testing.assert_array_equal(plain.labels, step.labels)
        assert step.costs.sum(dtype=float) == pytest.approx(plain.total_cost)


@pytest.mark.parametrize("method", METHODS)
def test_a_run_knows_its_explained_variation_and_its_moving_seeds(method):
    image = noisy(blobs((40, 50, 2)), 3)
    image[:5] = np.nan
    features = prepare(image, Workers(), channel_axis=-1)
    run = Run(features, Settings(12, method), Workers())
    shades = np.where(np.isnan(image), np.nan, features.volume[0])
    seeds, moving = None, 0
    for step in run.steps():
        assert run.explained_variation() == pytest.approx(
            evaluation.explained_variation(step.labels, shades, channel_axis=-1), 1e-4
        )
        now = set(map(tuple, step.seeds))
        if seeds and method != "merged":  # A seed that stays may take a new colour.
            assert len(seeds - now) / len(seeds) <= moving + 1e-9
        seeds, moving = now, run.moving_seeds()
        assert (moving == 0) == step.converged
