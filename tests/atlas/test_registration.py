import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from phantoms import blobs
from scipy import ndimage

from napari_isf.atlas.block_matching import PyramidLevel
from napari_isf.atlas.descriptors import box_blur, self_similarity
from napari_isf.atlas.global_search import all_orientations, best_translations
from napari_isf.atlas.label_fusion import patch_based_fusion
from napari_isf.atlas.samples import SampleGrid, Samples, Warp

SHAPES = st.tuples(*[st.integers(1, 7)] * 3)
STILL = Warp(np.eye(3), np.zeros(3))


def samples(values, steps=(1.0, 1, 1), low=(0.0, 0, 0)):
    high = low + np.multiply(values.shape, steps)
    grid = SampleGrid(np.array(low), high, values.shape)
    return Samples(grid, values[..., None].astype(np.float32))


@given(SHAPES, st.integers(0, 99))
def test_reading_between_samples_is_scipys_interpolation(shape, seed):
    rng = np.random.default_rng(seed)
    values, steps, low = rng.random(shape), rng.uniform(0.5, 3, 3), rng.normal(size=3)
    points = rng.uniform(-5, 20, (40, 3))
    indices = ((points - low) / steps - 0.5).T
    expected = ndimage.map_coordinates(values, indices, order=1, mode="nearest")
    found = samples(values, steps, low).at(points)[:, 0]
    assert found == pytest.approx(expected, abs=1e-4)


@given(SHAPES)
def test_the_quick_blur_is_scipys(shape):
    values = np.random.default_rng(0).random(shape, np.float32)
    expected = ndimage.uniform_filter(values, 3, mode="nearest")
    box_blur(values[None])
    assert values == pytest.approx(expected, abs=1e-5)


def test_descriptors_ignore_brightness():
    intensity = blobs((9, 12, 14)).astype(np.float32)
    assert (
        np.abs(
            self_similarity(intensity).astype(int) - self_similarity(7 * intensity + 3)
        ).max()
        <= 1
    )


@pytest.mark.parametrize("index", [0, 5, 22, 47])
def test_a_turned_part_is_found_in_its_whole(index):
    whole = samples(blobs((30, 34, 40)))
    orientations = all_orientations(whole.grid.is_long)
    part = samples(np.zeros((24, 24, 24)))
    truth = Warp(
        orientations[index],
        np.array([14.0, 19, 23]) - orientations[index] @ np.full(3, 12),
    )
    part = Samples(part.grid, whole.at(truth(part.grid.points)))
    everywhere = samples(np.ones((30, 34, 40)))
    found = max(
        best_translations(part, whole, everywhere, 1, orientations, 8000),
        key=lambda p: p[0],
    )
    points = part.grid.points
    assert np.abs(found.warp(points) - truth(points)).max() < 1.5


@pytest.mark.parametrize("shape", [(30, 36, 42), (1, 60, 72)])
@pytest.mark.parametrize("step", ["deformable_step", "affine_step"])
def test_a_known_warp_is_recovered(shape, step):
    moving = samples(blobs(shape))
    grid, points = moving.grid, moving.grid.points
    displacements = (
        0.09 * (points - 15) if step == "affine_step" else 2 * np.sin(points / 9)
    )
    there = points + displacements * grid.is_long
    fixed, warp = Samples(grid, moving.at(there)), STILL
    level = PyramidLevel(fixed, moving, samples(np.ones(shape)), grid, 1, 1)
    for reach in (3, 2, 1):
        warp = getattr(level, step)(warp, reach)
    errors = np.linalg.norm(warp(points) - there, axis=-1)
    assert np.median(errors) < 0.5 < np.median(np.abs(there - points).max(axis=-1)) / 2
    assert level.similarity(warp) > max(0.8, level.similarity(STILL))
    assert np.median(np.abs(warp.inverse(warp(points)) - points)) < 0.1


@pytest.mark.parametrize("reach", [2, 3])
def test_a_vote_by_look_undoes_a_small_shift(reach):
    intensity = blobs((16, 20, 22), width=1).astype(np.float32)
    mask = (intensity > np.median(intensity)).astype(np.float32)
    theirs, moved = (np.roll(x, 2, axis=1) for x in (self_similarity(intensity), mask))
    is_undecided = np.ones(mask.shape, bool)
    votes, _ = patch_based_fusion(
        self_similarity(intensity), theirs, moved, is_undecided, np.full(3, reach)
    )
    assert np.array_equal(votes[:, :-2].round(), mask[:, :-2])
