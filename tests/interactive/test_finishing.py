"""Each touch, against a plain SciPy or geometric answer."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from phantoms import ball, dice, noisy, pieces
from scipy import ndimage
from scipy.spatial.distance import cdist

from napari_isf._utils.boxes import whole
from napari_isf.document.commands.finishing import ApplyOperation, MaskOperation
from napari_isf.document.crop import Crop
from napari_isf.document.history import Snapshot
from napari_isf.document.importing import from_labels
from napari_isf.interactive.finishing.interpolation import filled_between
from napari_isf.interactive.finishing.lasso import Lasso
from napari_isf.interactive.finishing.morphology import (
    largest_piece,
    smoothed,
    with_margin,
    without_holes,
    without_small_pieces,
)

MASKS = arrays(
    bool,
    array_shapes(min_dims=2, max_dims=3, min_side=2, max_side=6),
    fill=st.nothing(),
).filter(lambda mask: mask.any() and not mask.all())
SPACING = 3.0, 0.5, 1.0


@given(MASKS, st.sampled_from([0.5, 1.2, 3.0]))
def test_a_margin_is_a_physical_distance(mask, margin):
    spacing = SPACING[-mask.ndim :]
    points = np.argwhere(np.ones(mask.shape)) * spacing
    is_near = cdist(points, points) <= margin
    grown, shrunk = (with_margin(mask, spacing, x).ravel() for x in (margin, -margin))
    np.testing.assert_array_equal(grown, is_near[mask.ravel()].any(axis=0))
    np.testing.assert_array_equal(shrunk, ~is_near[~mask.ravel()].any(axis=0))


@given(MASKS)
def test_holes_and_pieces(mask):
    spacing = SPACING[-mask.ndim :]
    filled = without_holes(mask, spacing, 0, 0)
    np.testing.assert_array_equal(filled, ndimage.binary_fill_holes(mask))
    numbers, count = ndimage.label(mask)
    sizes = [np.count_nonzero(numbers == n) for n in range(1, count + 1)]
    assert largest_piece(mask).sum() == max(sizes)
    assert pieces(largest_piece(mask) & mask) == 1
    kept = without_small_pieces(mask, spacing, 2.5 * np.prod(spacing))
    assert kept.sum() == sum(size for size in sizes if size > 2)


def test_a_pinhole_through_the_slices_is_filled_but_a_canal_is_not():
    mask = np.ones((4, 30, 30), bool)
    mask[:, 10:22, 10:22] = False
    wanted = mask.copy()
    mask[:, 4:6, 4:6] = False
    np.testing.assert_array_equal(without_holes(mask, (4, 1, 1), 2, 0), wanted)


def test_smoothing_takes_spurs_and_dents_and_keeps_the_volume():
    clean = ball((45, 45, 45), (22, 22, 22), 13)[1::3]
    rough = clean.copy()
    rough[7, 22, 30:43], rough[7, 9:14, 22] = True, False
    found = smoothed(rough, (3, 1, 1), 3)
    assert not found[7, 22, 37:].any()
    assert found[7, 11:14, 22].all()
    assert found.sum() == pytest.approx(rough.sum(), rel=0.01)
    assert dice(found, clean) > 0.98


@given(MASKS, st.sampled_from([0.01, 1, 50]))
def test_smoothing_never_removes_an_organ(mask, size):
    assert smoothed(mask, SPACING[-mask.ndim :], size).sum() >= mask.sum()


@given(st.integers(0, 99))
def test_a_lasso_holds_what_projects_into_it(seed):
    rng, angles = np.random.default_rng(seed), np.linspace(0, 6, 9)
    line = np.c_[np.cos(angles), np.sin(angles)] * rng.uniform(4, 15, (9, 1))
    projection, voxels = rng.normal(size=(2, 3)), rng.integers(-9, 9, (500, 3))
    # The line is a fan of triangles around the origin.
    sides = np.stack([line, np.roll(line, -1, axis=0)], axis=-1)
    weights = np.linalg.solve(sides, (voxels @ projection.T).T)
    expected = ((weights >= 0).all(axis=1) & (weights.sum(axis=1) <= 1)).any(axis=0)
    np.testing.assert_array_equal(Lasso(line, projection).holds(voxels), expected)


@pytest.mark.parametrize(("axis", "channels"), [(0, 1), (1, 1), (2, 3)])
def test_filled_slices_follow_a_bulge_that_the_labelled_ones_miss(axis, channels):
    z, y, x = np.indices((21, 60, 70))
    truth = np.hypot(y - 30, x - 33) < 15 + 1.9 * np.abs(np.sin(z * np.pi / 5))
    given, plain = truth & (z % 5 == 0), np.broadcast_to(truth[0], truth.shape)
    image = noisy(np.stack([truth * 50.0, 0 * z, 0 * z][:channels], -1), 4)
    image[3, 0, 0] = np.nan
    turned = [np.moveaxis(array, 0, axis) for array in (given, image)]
    found = np.moveaxis(filled_between(turned[0], (1, 1, 1), turned[1]), axis, 0)
    np.testing.assert_array_equal(found[::5], truth[::5])
    assert (found != truth).sum() < 0.2 * (plain != truth).sum()


def test_filling_says_what_it_needs():
    solid = ball((9, 9, 9), (4, 4, 4), 3)
    with pytest.raises(ValueError, match="every few"):
        filled_between(solid, (1, 1, 1), solid[..., None])
    with pytest.raises(ValueError, match="3D"):
        filled_between(solid[4], (1, 1), solid[4, ..., None])


def test_a_touch_leaves_other_organs_and_time_points_alone():
    labels = np.zeros((2, 9, 140), int)
    labels[:, 4, 127], labels[:, 4, 128] = 1, 2
    touch = MaskOperation(lambda mask, _: with_margin(mask, (1, 1), 1), 1)
    crop = Crop((slice(1, 2), *whole((9, 140))), (1, 2))
    before = Snapshot(from_labels(labels))
    outcome = ApplyOperation(crop, 1, (1, 1), touch).apply(before)
    after = np.asarray(outcome.snapshot.labelling.label_map)
    assert np.argwhere(after == 1)[:, 0].tolist() == [0, 1, 1, 1, 1]
    assert after[1, 4, 126:130].tolist() == [1, 1, 2, 0]
    assert outcome.value == 3
