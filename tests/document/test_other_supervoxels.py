"""Other programs' labels as supervoxels."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from phantoms import blobs, noisy
from scipy import ndimage
from skimage import segmentation

from napari_isf.document.other_supervoxels import as_supervoxels

IMAGE = noisy(blobs((60, 70)), 3)
SLIC = segmentation.slic(IMAGE, 30, 0.3, channel_axis=None)


@given(
    arrays(
        np.int64,
        array_shapes(min_dims=2, max_dims=3, max_side=7),
        elements=st.sampled_from([1, 2, 7, 3_000_000_000]),
    )
)
def test_each_connected_piece_gets_one_number_and_none_is_skipped(labels):
    found, _ = as_supervoxels(labels)
    expected, everywhere = set(), np.ones((3,) * labels.ndim)
    for value in np.unique(labels):
        pieces, count = ndimage.label(labels == value, everywhere)
        expected |= {(pieces == n + 1).tobytes() for n in range(count)}
    assert {(found == n + 1).tobytes() for n in range(found.max())} == expected


def test_tidy_labels_keep_their_numbers_and_stray_pieces_come_last():
    found, notes = as_supervoxels(SLIC)
    np.testing.assert_array_equal(found, SLIC)
    assert not notes
    strayed = SLIC.copy()
    strayed[0, 0] = SLIC[-1, -1]
    found, (note,) = as_supervoxels(strayed)
    assert found[0, 0] == SLIC.max() + 1
    np.testing.assert_array_equal(found.ravel()[1:], SLIC.ravel()[1:])
    assert note.endswith("of their own: 1.")


def test_a_first_label_of_0_is_a_supervoxel():
    found, (note,) = as_supervoxels(SLIC - 1)
    np.testing.assert_array_equal(found, SLIC)
    assert "from 0" in note


@pytest.mark.parametrize("gap", [np.s_[:, :30], np.s_[20:23, 30:33]])
@pytest.mark.parametrize("nothing", [0, -1])
def test_a_gap_stays_one(gap, nothing):
    labels = SLIC.copy()
    labels[gap] = nothing
    found, notes = as_supervoxels(labels)
    np.testing.assert_array_equal(found > 0, labels > 0)
    assert f"{np.mean(labels <= 0):.1%} of the voxels" in notes[-1]


def test_a_watersheds_lines_are_closed_and_what_it_left_out_is_not():
    inside = np.indices(IMAGE.shape)[1] > 15
    lined = segmentation.watershed(IMAGE, 20, mask=inside, watershed_line=True)
    found, notes = as_supervoxels(lined)
    assert not lined[inside].all()
    assert found[inside].all()
    assert not found[:, :15].any()
    pairs = np.unique([lined[lined > 0], found[lined > 0]], axis=1)
    assert pairs.shape[1] == found.max() == len(np.unique(lined)) - 1
    assert "The lines between them are closed." in notes


def test_no_labels_are_refused():
    with pytest.raises(ValueError, match="no labels"):
        as_supervoxels(np.zeros((4, 4), np.uint8))
