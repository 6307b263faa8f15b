import warnings

import dask.array
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from phantoms import ball, blobs, body, dice, noisy

from napari_isf import Example, Labeller, carry
from napari_isf.atlas import example as examples_module
from napari_isf.atlas import propose

FLAT = (90, 110), (1, 1)


@pytest.fixture(scope="module")
def examples():
    return [Example(*body(seed)) for seed in (1, 2)]


@pytest.fixture(scope="module")
def pictures():
    return [Example(*body(1, *FLAT))]


def proposed(image, examples, **options):
    labeller = Labeller(image, examples=examples, **options)
    labeller.propose()
    return labeller.labels


def worst(found, truth):
    return min(dice(found == value, truth == value) for value in np.unique(truth)[1:])


def test_like_organs_get_their_own_numbers_and_one_undo_takes_all_back(examples):
    image, truth = body(3)
    labeller = Labeller(image, examples=examples)
    labeller.propose()
    assert worst(labeller.labels, truth) > 0.9
    assert labeller.undo()
    assert not labeller.labels.any()
    assert not labeller.undo()


def test_another_spacing_orientation_and_field_of_view(examples):
    image, truth = (
        x[:, :, :-5].transpose(1, 0, 2)[::-1]
        for x in body(4, (18, 72, 84), (2, 2 / 3, 2 / 3))
    )
    found = proposed(image, examples[:1], spacing=(2 / 3, 2, 2 / 3))
    assert worst(found, truth) > 0.85


@pytest.mark.parametrize("zoom", [0.5, 3])
def test_a_turned_picture_of_another_size_in_colour(pictures, zoom):
    shape = round(90 * zoom), round(110 * zoom)
    image, truth = map(np.rot90, body(5, shape, (1, 1)))
    colours = image[..., None] * (1, 0.5, 0.2)
    assert worst(proposed(colours, pictures, channel_axis=-1), truth) > 0.85


def test_a_lazy_scan_gives_the_same_as_one_in_memory(pictures):
    image, _ = body(6, *FLAT)
    lazy = [Example(*map(dask.array.from_array, body(1, *FLAT)))]
    found = proposed(dask.array.from_array(image, 40), lazy)
    assert np.array_equal(found, proposed(image, pictures))


def test_the_users_work_and_missing_values_are_left_alone(pictures):
    image, truth = body(7, *FLAT)
    given = np.zeros_like(truth)
    given[tuple(np.argwhere(truth == 1)[40:60].T)] = 1
    hole, mark = (tuple(np.argwhere(truth == 3)[n]) for n in (200, 300))
    image[hole] = np.nan
    labeller = Labeller(image, labels=given, examples=pictures)
    labeller.locked.add(2)
    labeller.mark([mark], 0)
    labeller.propose()
    found = labeller.labels
    assert np.array_equal(found * (found != 3), given)
    assert dice(found == 3, truth == 3) > 0.9
    assert found[hole] == found[mark] == 0


@pytest.mark.parametrize("least", [0, 1])
def test_a_good_match_is_trusted_as_given_labels_are(pictures, monkeypatch, least):
    monkeypatch.setattr(propose, "_TRUSTED", least)
    image, truth = body(8, *FLAT)
    labeller = Labeller(image, examples=pictures)
    labeller.propose()
    given, inside = Labeller(image, labels=labeller.labels), np.argwhere(truth == 3)
    for one in (labeller, given):
        one.mark([inside[inside[:, 1].argmin()] + (0, 3)], 0)
    assert np.array_equal(labeller.labels, given.labels) == (least == 0)


def test_another_kind_of_scan_is_no_confident_mistake(examples):
    with pytest.warns(UserWarning, match="organ 1, organ 2, organ 3"):
        proposed(blobs((36, 48, 56), width=1), examples)


def test_an_organ_outside_the_field_of_view_is_named(pictures):
    image, truth = (x[:, :56] for x in body(1, *FLAT))
    with pytest.warns(UserWarning, match="not proposed: organ 2"):
        found = proposed(image, pictures)
    assert 2 not in found
    assert dice(found == 1, truth == 1) > 0.9


def test_of_many_examples_only_five_like_ones_are_read(monkeypatch):
    read, template_of = [], examples_module.template_of
    monkeypatch.setattr(
        examples_module,
        "template_of",
        lambda scan, labels: read.append(labels.max()) or template_of(scan, labels),
    )
    many = [Example(*body(seed, *FLAT)) for seed in range(6)]
    many += [Example(blobs((300, 40), n), np.full((300, 40), 9)) for n in range(20)]
    image, truth = body(9, *FLAT)
    assert worst(proposed(image, many), truth) > 0.9
    assert read == [3] * 5


@settings(max_examples=12)
@given(st.lists(st.integers(2, 14), min_size=2, max_size=3), st.integers(0, 3))
def test_any_small_image_gives_only_its_examples_organs(shape, seed):
    rng = np.random.default_rng(seed)
    image, labels = seed * rng.random(shape), 4 * (rng.random(shape) < 0.3)
    labels.flat[0] = 7
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        found = proposed(image.T, [Example(image, labels)])
    assert found.shape == image.T.shape
    assert set(np.unique(found)) <= {0, 4, 7}


@pytest.mark.parametrize(
    ("examples", "message"),
    [
        (list, "no 2D example"),
        (lambda: [Example(np.ones((4, 5, 6)), np.ones((4, 5, 6)))], "no 2D example"),
        (lambda: [Example(np.eye(9), np.zeros((9, 9)))], "no 2D example"),
        (lambda: [Example(np.eye(9), np.eye(8))], "on the image's grid"),
        (lambda: [Example(np.eye(9), np.eye(9) / 2)], "whole numbers"),
        (lambda: [Example(np.eye(30), np.arange(900).reshape(30, 30))], "the limit"),
        (lambda: [(np.eye(9), np.eye(9))], "list of Example"),
    ],
)
def test_bad_examples_are_explained(examples, message):
    with pytest.raises(ValueError, match=message):
        proposed(np.eye(9), examples())


@pytest.mark.parametrize("shape", [(70, 90), (24, 36, 44)])
def test_carry_follows_organs_that_leave_their_first_place(shape):
    image, truth = body(1, shape, (1,) * len(shape))
    count, pad = 6, [(0, 0)] * (len(shape) - 1) + [(0, 16)]
    series, truths = (
        np.stack([np.roll(np.pad(x, pad, "edge"), 3 * t, -1) for t in range(count)])
        for x in (image, truth)
    )
    found = dict(carry(series[..., None], truths[1], 1, channel_axis=-1))
    assert list(found) == [2, 3, 4, 5]
    assert worst(found[5], truths[5]) > 0.85 > 0.5 > worst(truths[1], truths[5])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.eye(8), 3), "from 0 to 2"),
        ((np.zeros((8, 8)), 0), "no organ"),
        ((np.eye(7), 0), "shape"),
        ((np.eye(8), 0, None, 0), "after the first"),
    ],
)
def test_carry_explains_bad_input_at_the_call(arguments, message):
    with pytest.raises(ValueError, match=message):
        carry(np.ones((3, 8, 8)), *arguments)


@pytest.mark.parametrize("noise", [0, 6, 25])
def test_carrying_ends_the_label_of_an_object_that_has_gone(noise):
    shape = 96, 128
    truths = [
        ball(shape, (30, 90), 11) * (t < 2) + 2 * ball(shape, (68, 40 + t), 11)
        for t in range(4)
    ]
    series = noisy(40 + 100.0 * (np.array(truths) > 0), noise)
    for time, found in carry(series, truths[0], 0):
        assert (found == 1).any() == (time < 2)
        assert dice(found == 2, truths[time] == 2) > 0.9
