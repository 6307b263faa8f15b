"""Cases worked out by hand."""

import math

import numpy as np
import pytest

from napari_isf import evaluation as ev


def split_at(column, shape=(4, 10)):
    return 1 + (np.indices(shape)[-1] >= column)


@pytest.mark.parametrize("shape", [(4, 10), (2, 4, 10)])
def test_a_shifted_edge(shape):
    truth = split_at(3, shape)
    assert ev.boundary_recall(split_at(5, shape), truth) == 1
    assert ev.boundary_recall(split_at(6, shape), truth) == 0
    # The left supervoxel is 3 columns in one segment and 2 in the other: 2 + 2 of 10.
    assert ev.undersegmentation_error(split_at(5, shape), truth) == pytest.approx(0.4)
    # Object 1: 3 true columns, 5 found. Object 2: 7 true, 5 found.
    expected = (6 / 8 + 10 / 12) / 2
    assert ev.majority_dice(split_at(5, shape), truth) == pytest.approx(expected)


def test_partial_recall():
    truth = np.zeros((10, 10), int)
    truth[5:] = 1
    assert ev.boundary_recall(split_at(5, (10, 10)), truth) == pytest.approx(0.5)


def test_an_exact_half_joins_no_object():
    assert ev.majority_dice([[1, 1]], [[0, 1]]) == 0


def test_label_numbers_do_not_matter():
    labels, truth = split_at(5), split_at(3) - 1
    for measure in (ev.majority_dice, ev.undersegmentation_error):
        assert measure(labels * -(10**12), truth * 10**9) == measure(labels, truth)


def test_compactness():
    assert ev.compactness(split_at(4, (4, 8))) == pytest.approx(math.pi / 4)
    assert ev.compactness(np.ones((1, 4), int)) == pytest.approx(16 * math.pi / 100)
    cube = np.ones((2, 6, 6), int)
    assert ev.compactness(cube, spacing=(3, 1, 1)) == pytest.approx(math.pi / 6)


def test_explained_variation_sums_over_channels():
    image = np.array([[[0, 2, 2, 4]], [[0, 0, 2, 2]]])
    assert ev.explained_variation([[1, 1, 2, 2]], image, channel_axis=0) == 8 / 12


def test_bad_input():
    with pytest.raises(ValueError, match="one grid"):
        ev.boundary_recall(np.ones((2, 3)), np.ones((3, 2)))
    with pytest.raises(ValueError, match="whole numbers"):
        ev.undersegmentation_error(np.ones((2, 3)), np.full((2, 3), 0.5))
    with pytest.raises(ValueError, match="no object"):
        ev.majority_dice(np.ones((2, 3)), np.zeros((2, 3)))
