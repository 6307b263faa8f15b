"""The labeller's own routines, each against SciPy or a plain NumPy answer."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import ndimage, sparse
from skimage.measure import block_reduce, label

from napari_isf._utils.boxes import box_at, whole
from napari_isf._utils.threads import Workers
from napari_isf.interactive.border.cleanup import changes_at_marks, smoothed_in_slices
from napari_isf.interactive.border.components import Components, dilated
from napari_isf.interactive.checks import checked_pixels
from napari_isf.interactive.draft import ArrayBase, Draft
from napari_isf.interactive.model.graph_features import _solve_random_walker
from napari_isf.interactive.model.inference import weights_path
from napari_isf.interactive.model.input import Prediction, build_input
from napari_isf.interactive.model.network import FittedLayers, Weights
from napari_isf.interactive.pixels import Grid
from napari_isf.interactive.prompt import ModelPrompt
from napari_isf.interactive.view import View, _shares

MASKS = arrays(
    bool, array_shapes(min_dims=3, max_dims=3, max_side=6), fill=st.nothing()
)


@given(MASKS)
def test_pieces_and_dilation(mask):
    found, expected = Components.of(mask), label(mask + 1, connectivity=1)
    for number in range(1, expected.max() + 1):
        piece = expected == number
        chosen = found.holding(np.argwhere(piece)[-1:])
        np.testing.assert_array_equal(found.mask_of(chosen), piece)
        np.testing.assert_array_equal(found.meeting(piece), chosen)
        assert found.sizes[chosen].tolist() == [piece.sum()]
    np.testing.assert_array_equal(dilated(mask), ndimage.maximum_filter(mask, 3))


@pytest.mark.parametrize("axis", range(3))
def test_only_thick_slices_lose_their_spurs_and_only_new_ones(axis):
    clean = np.zeros((3, 60, 20), bool)
    clean[1, :, :10] = True
    before = clean.copy()
    before[1, 2, 10:14] = True
    after = before.copy()
    after[1, 15, 10:14], after[1, 10, 4] = True, False
    after[2, 3:7, 3:7] = True
    flipped_features = [np.moveaxis(x, 0, axis) for x in (before, after)]
    spacing = np.where(np.arange(3) == axis, 6.0, 1)
    found = np.moveaxis(smoothed_in_slices(*flipped_features, spacing), axis, 0)
    # The spur's root may stay, as a bump of one pixel.
    np.testing.assert_array_equal(np.delete(found, 10, 2), np.delete(before, 10, 2))
    np.testing.assert_array_equal(
        smoothed_in_slices(*flipped_features, np.ones(3)), flipped_features[1]
    )


@given(st.integers(0, 99))
def test_a_draft_reads_like_an_array_that_was_painted(seed):
    rng, shape = np.random.default_rng(seed), (6, 9, 30)
    dense = rng.integers(0, 3, shape, np.uint8)
    draft = Draft(ArrayBase(dense.copy()))

    def any_box():
        start = rng.integers(0, shape)
        return box_at(start, rng.integers(1, shape - start + 1))

    for organ in rng.integers(0, 4, 5).tolist():
        box = any_box()
        mask = rng.random(dense[box].shape) < 0.4
        draft, dense[box][mask] = draft.edited(box, mask, organ), organ
    box, voxels = any_box(), [np.sort(rng.integers(0, n, 7)) for n in shape]
    np.testing.assert_array_equal(draft.read(box), dense[box])
    np.testing.assert_array_equal(draft.pick(voxels), dense[np.ix_(*voxels)])


def test_a_view_averages_down_and_keeps_positions():
    shape = (16, 48, 48)
    image = np.random.default_rng(0).random((*shape, 1), np.float32)
    view = View.of(Grid(shape, (3, 1, 1)), whole(shape), 16)
    assert view.shape == (16, 16, 16)
    expected = block_reduce(image[..., 0], (1, 3, 3), np.mean)
    np.testing.assert_allclose(view.averaged(image)[0], expected, atol=1e-5)

    grid = Grid((1, 300, 500), (1, 1, 1))
    view = View.of(grid, box_at((0, 20, 37), (1, 260, 431)), 32)
    ramp = np.broadcast_to(np.arange(500, dtype="f4")[:, None], (*grid.shape, 1))
    centres = 37 - 0.5 + (np.arange(view.shape[2]) + 0.5) * 431 / view.shape[2]
    found = view.averaged(ramp[view.strided].copy())[0, 0, 0]
    np.testing.assert_allclose(found[1:-1], centres[1:-1], atol=0.5)


@given(st.integers(0, 99))
def test_a_guess_keeps_its_place_in_another_view(seed):
    rng, grid = np.random.default_rng(seed), Grid((40, 40, 40), (1, 1, 1))
    coarse, fine = (box_at(rng.integers(0, 25, 3), (16, 16, 16)) for _ in range(2))
    scores = rng.normal(size=(8, 8, 8)).astype("f4")
    on_voxels = np.full(grid.shape, np.nan, "f4")
    on_voxels[coarse] = np.kron(scores, np.ones((2, 2, 2)))
    found = Prediction(View.of(grid, coarse, 8), scores, 1).scores_in(
        View.of(grid, fine, 16)
    )
    np.testing.assert_array_equal(found, on_voxels[fine])


def test_a_second_look_takes_its_contrast_from_the_whole_guess():
    """The click lies on an odd spot, which alone would make all the organ look odd."""
    image = np.random.default_rng(0).normal(0, 2, (32, 32, 32))
    organ, mark = np.zeros(image.shape, bool), np.array([[16, 16, 16]])
    organ[6:26, 6:26, 6:26] = True
    image[organ] += 100
    image[15:18, 15:18, 15:18] += 60
    pixels, box = checked_pixels(image, None, None, None), whole(image.shape)
    view, nothing = View.of(pixels.grid, box, 32), np.zeros_like(organ)
    asked = pixels, pixels.scaling_near(box), view, ModelPrompt(mark, mark[:0], mark)
    first, second = (
        np.abs(
            build_input(*asked, nothing, nothing, Workers(1), prediction).intensities[
                0
            ][organ]
        )
        for prediction in (None, Prediction(view, np.where(organ, 3.0, -3.0), 1))
    )
    assert second.mean() < 0.75 * first.mean()


@pytest.mark.parametrize("depth", [1, 5])
def test_a_layer_is_a_correlation(depth):
    rng = np.random.default_rng(0)
    cells = rng.normal(size=(7, depth, 13, 14)).astype("f4")
    taps, bias = rng.normal(size=(19, 7, min(depth, 3), 3, 3)), rng.normal(size=19)
    layers = FittedLayers(
        Weights(np.append(np.moveaxis(taps, 1, -1), bias)), depth == 1
    )
    expected = [
        sum(
            ndimage.correlate(channel.clip(0), weights, mode="constant")
            for channel, weights in zip(cells, own, strict=True)
        )
        + offset
        for own, offset in zip(taps, bias, strict=True)
    ]
    found = layers.conv3x3(np.moveaxis(cells, 0, -1), 19)
    np.testing.assert_allclose(np.moveaxis(found, -1, 0), expected, atol=1e-3)


def test_a_walk_solves_the_laplacian():
    rng = np.random.default_rng(0)
    edges = np.argwhere(np.triu(rng.random((30, 30)) < 0.2, 1)).copy()
    flow, loss, supply = rng.random(len(edges)), rng.random(30), rng.random(30)
    weights = sparse.coo_array((flow, tuple(edges.T)), (30, 30)).toarray()
    weights += weights.T
    expected = np.linalg.solve(np.diag(weights.sum(axis=1) + loss) - weights, supply)
    np.testing.assert_allclose(
        _solve_random_walker(edges, flow, loss, supply), expected, rtol=1e-5
    )


@given(MASKS, st.integers(0, 99), st.booleans())
def test_a_mend_is_the_marked_piece_of_what_goes_the_marks_way(before, seed, adds):
    rng = np.random.default_rng(seed)
    after, mark = rng.random(before.shape) < 0.5, rng.integers(0, before.shape)
    numbers = label((before != adds) & (after == adds), connectivity=1)
    expected = before ^ ((numbers == numbers[tuple(mark)]) & (numbers > 0))
    np.testing.assert_array_equal(
        changes_at_marks(before, after, mark[None], adds), expected
    )


def test_the_weights_are_under_four_megabytes():
    assert sum(weights_path(flat).stat().st_size for flat in (True, False)) < 4e6


def test_a_view_does_not_depend_on_the_views_before_it():
    grid = Grid((4, 4, 99), (1, 1, 1))
    ramp = np.indices(grid.shape, np.float32)[2][..., None]

    def averages(lengths):
        _shares.cache_clear()
        views = {n: View(grid, np.s_[0:4, 0:4, 0:n], (4, 4, 8)) for n in lengths}
        return {n: view.averaged(ramp[view.strided]) for n, view in views.items()}

    np.testing.assert_equal(averages(range(64, 99)), averages(range(98, 63, -1)))
