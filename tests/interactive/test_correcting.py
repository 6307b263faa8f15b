"""Labels that were given are trusted, unless the user asks for a snap."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from phantoms import ball, blobs, dice, noisy, pieces
from scipy import ndimage

from napari_isf import Labeller
from napari_isf.interactive import action
from napari_isf.interactive.model.network import COEFFICIENTS

SHAPE = 40, 52, 84
FIRST, SECOND = (20, 26, 22), (20, 26, 60)
TRUTH = ball(SHAPE, FIRST, 13) + 2 * ball(SHAPE, SECOND, 13)
IMAGE = noisy(np.array([20.0, 120, 200])[TRUTH], 8)


def wandering(mask):
    edt = ndimage.distance_transform_edt
    return edt(mask) - edt(~mask) + (blobs(mask.shape, width=4) - 50) / 9 > 0


@pytest.mark.parametrize("fault", ["missing", "leak"])
def test_one_click_mends_other_labels_and_changes_nothing_far_away(fault):
    labels, near = TRUTH * 70_000, ball(SHAPE, (20, 12, 22), 9)
    labels[ball(SHAPE, SECOND, 3) | ball(SHAPE, (20, 39, 22), 4)] = 0  # These stay.
    labels[2, 50, 2] = 70_000
    labels[near], voxel = (
        (0, (20, 17, 22)) if fault == "missing" else (70_000, (20, 8, 22))
    )
    original, labeller = labels.copy(), Labeller(IMAGE, labels=labels)
    labeller.mark([voxel], 70_000 * (fault == "missing"))
    found = labeller.labels
    np.testing.assert_array_equal(labels, original)
    wrong = [np.count_nonzero((x != TRUTH * 70_000)[near]) for x in (labels, found)]
    assert wrong[1] < 0.15 * wrong[0]
    far = ~ball(SHAPE, (20, 12, 22), 14)
    np.testing.assert_array_equal(found[far], labels[far])


@settings(max_examples=15)
@given(st.integers(0, 999))
def test_a_click_changes_one_piece_and_only_its_own_way(seed):
    rng, truth = np.random.default_rng(seed), TRUTH[20] == 1
    labels = wandering(truth)
    voxel = tuple(rng.choice(np.argwhere(labels != truth)))
    labeller = Labeller(IMAGE[20], labels=labels)
    labeller.mark([voxel], int(truth[voxel]))
    changed = (labeller.labels > 0) != labels
    assert changed[voxel]
    assert (labels[changed] == labels[voxel]).all()
    assert pieces(changed, diagonals=True) == 1


def test_a_border_that_was_drawn_beside_the_edge_stays_there():
    wide = ball(SHAPE, FIRST, 15)
    labeller = Labeller(IMAGE, labels=wide & ~ball(SHAPE, (20, 12, 22), 9))
    labeller.mark([(20, 17, 22)], 1)
    assert labeller.labels[20, 14:21, 22].all()
    np.testing.assert_array_equal(labeller.labels[:, 22:] > 0, wide[:, 22:])


@pytest.mark.parametrize("plane", [slice(None), 20], ids=["3D", "2D"])
def test_a_snap_fits_every_piece_and_keeps_to_its_organ(plane):
    truth = TRUTH[plane] > 0
    labels, other = wandering(truth).astype(int), ball(SHAPE, (20, 14, 22), 4)[plane]
    labels[other] = 2
    labeller = Labeller(IMAGE[plane], labels=labels)
    labeller.snap(1)
    for value in (1, 2):
        near = ndimage.binary_dilation(TRUTH[plane] == value, iterations=6) & ~other
        before, after = (
            np.sum((x == 1)[near] != truth[near]) for x in (labels, labeller.labels)
        )
        assert after < before / 2
    np.testing.assert_array_equal(labeller.labels == 2, other)
    assert labeller.undo()
    np.testing.assert_array_equal(labeller.labels, labels)


def flooding(predicted_dice):
    def score(inputs, workers):
        """Everything, and the more surely the nearer it is to the click."""
        coefficients = np.zeros((*inputs.view.cells, COEFFICIENTS), np.float32)
        place = inputs.view.in_cells(inputs.prompt.newest)[0]
        apart = np.linalg.norm(np.indices(inputs.view.cells).T - place, axis=-1).T
        coefficients[..., 0] = 0.5 + 2 * np.exp(-apart / 6)
        return coefficients, predicted_dice

    return score


@pytest.mark.parametrize(("predicted_dice", "floods"), [(0.5, False), (0.9, True)])
def test_a_large_change_of_low_confidence_is_limited(
    monkeypatch, predicted_dice, floods
):
    labeller = Labeller(IMAGE[20])
    labeller.mark([FIRST[1:]], 1)
    size = labeller.labels.sum()
    monkeypatch.setattr(action, "score", flooding(predicted_dice))
    labeller.mark([(26, 38)], 1)
    assert labeller.labels[26, 38]
    assert (labeller.labels.sum() > 2 * size) == floods


BITES = (60, 41), (41, 60)


def polished_disc(bites):
    """A given disc, in which each small bite has had its click."""
    disc = ball((120, 120), (60, 60), 20)
    given = disc.copy()
    for bite in bites:
        given &= ~ball(disc.shape, bite, 3)
    labeller = Labeller(noisy(100.0 * disc, 5), labels=given)
    for bite in bites:
        labeller.mark([bite], 1)
    return labeller


@pytest.mark.parametrize(("bites", "floods"), [([], True), (BITES, False)])
def test_an_organ_that_is_being_polished_takes_no_leap(monkeypatch, bites, floods):
    labeller = polished_disc(bites)
    size = labeller.labels.sum()
    monkeypatch.setattr(action, "score", flooding(0.75))
    labeller.mark([(60, 82)], 1)
    assert labeller.labels[60, 82]
    assert (labeller.labels.sum() > 1.2 * size) == floods


def test_a_limited_change_is_allowed_once_the_user_asks_again(monkeypatch):
    labeller = polished_disc(BITES)
    sizes = [int(labeller.labels.sum())]
    monkeypatch.setattr(action, "score", flooding(0.78))
    for _ in range(2):
        labeller.mark([(60, np.flatnonzero(labeller.labels[60]).max() + 1)], 1)
        sizes.append(int(labeller.labels.sum()))
    first, second = np.diff(sizes)
    assert first < 0.2 * sizes[0]
    assert second > 2 * first


@pytest.mark.parametrize(("column", "removes_half"), [(28, True), (34, False)])
def test_only_a_deep_click_removes_a_thick_part(monkeypatch, column, removes_half):
    def right_half(inputs, workers):
        """The more surely the nearer it is to the click."""
        coefficients = np.zeros((*inputs.view.cells, COEFFICIENTS), np.float32)
        place, middle = inputs.view.in_cells(np.array([[0, 26, column], [0, 26, 22]]))
        cells = np.indices(inputs.view.cells)
        apart = np.linalg.norm(cells.T - place, axis=-1).T
        coefficients[..., 0] = np.where(
            cells[2] > middle[2], -1 - 3 * np.exp(-apart / 4), 3
        )
        return coefficients, 0.9

    labels = TRUTH[20] == 1
    labeller = Labeller(IMAGE[20], labels=labels)
    monkeypatch.setattr(action, "score", right_half)
    labeller.mark([(26, column)], 0)
    assert not labeller.labels[26, column]
    left = labeller.labels.sum() / labels.sum()
    assert left == pytest.approx(0.5, abs=0.06) if removes_half else left > 0.85


def test_a_snap_needs_an_open_organ_with_voxels():
    labeller = Labeller(IMAGE[20], labels=TRUTH[20])
    labeller.locked.add(2)
    for organ, message in ((0, "no border"), (3, "no border"), (2, "locked")):
        with pytest.raises(ValueError, match=message):
            labeller.snap(organ)
    assert not labeller.undo()


@pytest.mark.parametrize("shape", [(200, 200), (72, 72, 72)])
def test_sizes_step_through_a_nucleus_and_its_cell_and_round_again(shape):
    middle = np.array(shape) // 2
    nucleus, cell = (ball(shape, middle, share * shape[0]) for share in (0.11, 0.3))
    labeller = Labeller(noisy(20.0 + 80 * cell + 100 * nucleus, 6))
    with pytest.raises(ValueError, match="Click inside"):
        labeller.next_size()
    labeller.mark([middle], 1)
    seen = [labeller.labels > 0]
    for _ in range(5):
        assert labeller.next_size()
        seen.append(labeller.labels > 0)
    for wanted in (nucleus, cell):
        assert sum(dice(found, wanted) > 0.9 for found in seen) >= 2
    labeller.undo()
    np.testing.assert_array_equal(labeller.labels > 0, seen[-2])
