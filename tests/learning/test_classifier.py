"""The public class, on phantoms whose classes are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from phantoms import ball, blobs, dice, noisy, strokes, taught, tissues
from scipy import ndimage

from napari_isf import Classifier, segment
from napari_isf._utils import memory


@pytest.mark.parametrize("shape", [(120, 150), (30, 44, 50)])
def test_tissues_that_lie_everywhere(shape):
    image, truth = tissues(shape)
    labels = taught(Classifier(image), truth).labels
    assert labels.dtype == np.uint8
    assert min(dice(labels == v, truth == v) for v in range(3)) > 0.85


def test_classes_that_differ_only_in_texture():
    is_rough = np.indices((120, 160))[1] // 40 % 2
    image = noisy(np.zeros(is_rough.shape), 1) * (1 + 7 * is_rough)
    labels = taught(Classifier(image), is_rough).labels
    assert (labels == is_rough).mean() > 0.93


@pytest.fixture
def spots():
    """Eight brightnesses, of which the first and the fourth are marked."""
    y, x = np.indices((200, 320))
    is_spot = (np.hypot(y % 40 - 20, x % 40 - 20) < 7) & (y // 40 % 2 == 1)
    brightness = np.array([20, 30, 45, 70, 100, 150, 220, 330])[x // 40]
    classifier = Classifier(noisy(ndimage.gaussian_filter(is_spot * brightness, 1), 2))
    for column in (20, 140):
        classifier.mark([(60, column + n) for n in range(-5, 6)], 1)
    for row in (20, 71, 100):
        classifier.mark([(row, column) for column in range(100, 160)], 0)
    return classifier, is_spot, brightness


def test_spots_of_every_brightness_are_found(spots):
    classifier, is_spot, _ = spots
    assert classifier.labels[60::80, 20::40].all()
    assert dice(classifier.labels == 1, is_spot) > 0.75


def test_spots_far_brighter_than_the_marked_ones_are_found(spots):
    classifier, is_spot, brightness = spots
    is_far = brightness > 2 * brightness[60, 140]
    assert dice(classifier.labels[is_far] == 1, is_spot[is_far]) > 0.75


def test_every_channel_counts():
    image, truth = tissues((100, 120))
    others = [noisy(np.zeros(truth.shape), 30, seed) for seed in range(1, 5)]
    classifier = Classifier(np.stack([*others, image]), channel_axis=0)
    assert (taught(classifier, truth).labels == truth).mean() > 0.85


def twins():
    shape = (90, 160)
    truth = ball(shape, (45, 42), 32) + 2 * ball(shape, (45, 118), 32)
    return noisy(100.0 * (truth > 0), 8), truth


def test_organs_that_look_alike_are_told_apart_by_place():
    image, truth = twins()
    labels = taught(Classifier(image), truth).labels
    assert min(dice(labels == v, truth == v) for v in (1, 2)) > 0.97


@pytest.mark.parametrize(("by", "other"), [("looks", 1), ("place", 0)])
def test_the_choice_overrules_the_marks(by, other):
    image, _ = twins()
    classifier = Classifier(image, by=by)
    classifier.mark([(45, x) for x in range(30, 55)], 1)
    classifier.mark([(y, x) for y in (4, 85) for x in range(160)], 0)
    assert classifier.labels[45, [20, 118]].tolist() == [1, other]


def test_lines_thinner_than_a_supervoxel():
    y, x = np.indices((200, 240))
    truth = np.uint8((y + 6 * np.sin(x / 14)) % 25 < 2)
    labels = taught(Classifier(noisy(60.0 * truth, 6)), truth).labels
    assert dice(labels == 1, truth == 1) > 0.9


def test_true_spacing_keeps_thick_slices_apart():
    image, truth = np.stack([tissues((60, 70), n) for n in range(6)], axis=1)
    true, unit = (
        (taught(Classifier(image, spacing), truth.astype(int)).labels != truth).mean()
        for spacing in ((8, 1, 1), None)
    )
    assert true < 0.7 * unit


def test_given_supervoxels_stay_whole_unless_they_hold_two_classes():
    y, x = np.indices((80, 120))
    squares, truth = y // 20 * 6 + x // 20 + 1, np.where(y < 70, x >= 50, -1)
    image = noisy(50.0 * truth, 3)
    image[5, 5] = 50
    squares[70:] = 0
    labels = taught(Classifier(image, supervoxels=squares), truth).labels
    assert (labels[:70] == truth[:70]).mean() > 0.995
    assert labels[5, 5] == 0
    assert not labels[70:].any()


def test_borders_follow_the_given_supervoxels():
    image, truth = tissues((100, 120))
    both = segment(image, 300), segment(image, 300, alpha=0.01)
    answers = [taught(Classifier(image, supervoxels=s), truth).labels for s in both]
    for supervoxels, (own, other) in zip(both, (answers, answers[::-1]), strict=True):
        assert (
            np.unique(3 * supervoxels + own).size
            < np.unique(3 * supervoxels + other).size
        )


@given(
    shape=st.sampled_from([(1, 1), (1, 40), (7, 9), (40, 33), (1, 20, 9), (6, 9, 14)]),
    by=st.sampled_from(["both", "looks", "place"]),
    is_flat=st.booleans(),
    data=st.data(),
)
def test_marks_keep_their_class_and_undo_is_exact(shape, by, is_flat, data):
    image = np.zeros(shape) if is_flat else noisy(blobs(shape), 5)
    voxel = st.tuples(*(st.integers(0, n - 1) for n in shape))
    label = st.sampled_from([0, 1, 7, 300, 2**32 - 1])
    mark = st.tuples(st.lists(voxel, min_size=1, max_size=5), label)
    marks = data.draw(st.lists(mark, min_size=1, max_size=5))
    classifier, newest, answers = Classifier(image, by=by), {}, []
    for voxels, value in marks:
        answers.append(classifier.labels)
        classifier.mark(voxels, value)
        newest |= dict.fromkeys(voxels, value)
    labels, uncertainty = classifier.labels, classifier.uncertainty
    assert {at: labels[at] for at in newest} == newest
    assert set(labels.ravel().tolist()) == set(newest.values())
    assert 0 == uncertainty.min() <= uncertainty.max() <= 1
    assert classifier.doubt() not in newest
    assert set(classifier.apply(image).ravel().tolist()) <= set(newest.values())
    while classifier.undo():
        np.testing.assert_array_equal(classifier.labels, answers.pop())
    assert not answers


def test_the_scale_of_intensities_and_lengths_does_not_count():
    image, truth = tissues((80, 90))
    labels = taught(Classifier(image, (2, 1)), truth).labels
    scaled = taught(Classifier(image * 4 - 1024, (0.5, 0.25)), truth).labels
    assert (labels == scaled).mean() > 0.99


def test_missing_voxels_get_0_and_cannot_be_marked():
    image, truth = tissues((80, 90))
    image[:, :10] = np.nan
    classifier = Classifier(image)
    for value, voxels in strokes(
        np.where(np.isnan(image), -1, truth + np.int64(1))
    ).items():
        classifier.mark(voxels, value)
    for labels in (classifier.labels, classifier.apply(image)):
        np.testing.assert_array_equal(labels == 0, np.isnan(image))
    with pytest.raises(ValueError, match=r"\(3, 4\) is NaN"):
        classifier.mark([(3, 40), (3, 4)], 1)


def test_mistakes_are_uncertain_and_its_questions_beat_random_ones():
    errors, rng = np.zeros(2), np.random.default_rng(0)
    for seed in range(3):
        image, truth = tissues((100, 140), seed)
        for way, ask in enumerate(
            (Classifier.doubt, lambda _: rng.integers([100, 140]))
        ):
            classifier = Classifier(image)
            for value, voxels in strokes(truth, 1).items():
                classifier.mark(voxels[:1], value)
            is_wrong, uncertainty = classifier.labels != truth, classifier.uncertainty
            assert uncertainty[is_wrong].mean() > uncertainty[~is_wrong].mean() + 0.1
            for _ in range(8):
                voxel = tuple(ask(classifier))
                classifier.mark([voxel], truth[voxel])
            errors[way] += (classifier.labels != truth).mean()
    assert errors[0] < errors[1]


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda c: c.mark([(1, 1)], -1), "whole number from 0"),
        (lambda c: c.mark([(1, 1)], 1.5), "whole number from 0"),
        (lambda c: c.mark([(1, 99)], 1), "outside"),
        (lambda c: c.apply(np.zeros((9, 9))), "Nothing is marked"),
        (lambda c: Classifier(np.eye(9), by="smell"), "both, looks, place"),
        (lambda c: Classifier(np.eye(9), supervoxels=np.ones((3, 3), int)), "shape"),
    ],
)
def test_a_bad_call_says_why_and_changes_nothing(act, message):
    classifier = Classifier(blobs((20, 20)))
    with pytest.raises(ValueError, match=message):
        act(classifier)
    assert not classifier.undo()


def test_the_limits(monkeypatch):
    classifier = Classifier(blobs((20, 20)))
    for value in range(100):
        classifier.mark([divmod(value * 4, 20)], value)
    with pytest.raises(ValueError, match="the limit is 100"):
        classifier.mark([(19, 19)], 100)
    assert np.unique(classifier.labels).size == 100
    monkeypatch.setattr(memory, "available", lambda: 100_000_000)
    with pytest.raises(MemoryError, match="Choose a region"):
        Classifier(blobs((2000, 2000)))
