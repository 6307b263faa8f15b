import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from phantoms import blobs
from scipy import ndimage

from napari_isf.atlas.block_matching import Level
from napari_isf.atlas.descriptors import box_blur, describe
from napari_isf.atlas.global_search import all_turns, placements
from napari_isf.atlas.label_fusion import labels_by_look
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
    places = rng.uniform(-5, 20, (40, 3))
    indices = ((places - low) / steps - 0.5).T
    expected = ndimage.map_coordinates(values, indices, order=1, mode="nearest")
    found = samples(values, steps, low).at(places)[:, 0]
    assert found == pytest.approx(expected, abs=1e-4)


@given(SHAPES)
def test_the_quick_blur_is_scipys(shape):
    values = np.random.default_rng(0).random(shape, np.float32)
    expected = ndimage.uniform_filter(values, 3, mode="nearest")
    box_blur(values[None])
    assert values == pytest.approx(expected, abs=1e-5)


def test_descriptors_ignore_brightness():
    grey = blobs((9, 12, 14)).astype(np.float32)
    assert np.abs(describe(grey).astype(int) - describe(7 * grey + 3)).max() <= 1


@pytest.mark.parametrize("index", [0, 5, 22, 47])
def test_a_turned_part_is_found_in_its_whole(index):
    whole = samples(blobs((30, 34, 40)))
    turns = all_turns(whole.grid.is_long)
    part = samples(np.zeros((24, 24, 24)))
    truth = Warp(turns[index], np.array([14.0, 19, 23]) - turns[index] @ np.full(3, 12))
    part = Samples(part.grid, whole.at(truth(part.grid.places)))
    everywhere = samples(np.ones((30, 34, 40)))
    found = max(placements(part, whole, everywhere, 1, turns, 8000), key=lambda p: p[0])
    places = part.grid.places
    assert np.abs(found.warp(places) - truth(places)).max() < 1.5


@pytest.mark.parametrize("shape", [(30, 36, 42), (1, 60, 72)])
@pytest.mark.parametrize("step", ["bent", "stretched"])
def test_a_known_warp_is_recovered(shape, step):
    moving = samples(blobs(shape))
    grid, places = moving.grid, moving.grid.places
    shifts = 0.09 * (places - 15) if step == "stretched" else 2 * np.sin(places / 9)
    there = places + shifts * grid.is_long
    fixed, warp = Samples(grid, moving.at(there)), STILL
    level = Level(fixed, moving, samples(np.ones(shape)), grid, 1, 1)
    for reach in (3, 2, 1):
        warp = getattr(level, step)(warp, reach)
    errors = np.linalg.norm(warp(places) - there, axis=-1)
    assert np.median(errors) < 0.5 < np.median(np.abs(there - places).max(axis=-1)) / 2
    assert level.likeness(warp) > max(0.8, level.likeness(STILL))
    assert np.median(np.abs(warp.undone(warp(places)) - places)) < 0.1


@pytest.mark.parametrize("reach", [2, 3])
def test_a_vote_by_look_undoes_a_small_shift(reach):
    grey = blobs((16, 20, 22), width=1).astype(np.float32)
    mask = (grey > np.median(grey)).astype(np.float32)
    theirs, moved = (np.roll(x, 2, axis=1) for x in (describe(grey), mask))
    is_open = np.ones(mask.shape, bool)
    votes, _ = labels_by_look(describe(grey), theirs, moved, is_open, np.full(3, reach))
    assert np.array_equal(votes[:, :-2].round(), mask[:, :-2])
