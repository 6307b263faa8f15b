import numpy as np
import pytest
from phantoms import ball, dice
from scipy import ndimage

from fitting import recording
from fitting.episodes import Episode
from fitting.flaws import Flaws
from fitting.objects import any_object
from fitting.phantoms import phantom
from napari_isf.labeller.scorer.features import FEATURES
from napari_isf.labeller.scorer.fitted import outputs_for, weights_path
from napari_isf.labeller.view.grid import Grid


def lessons_of(is_flat, episodes):
    """With the shipped scorer's answers, as in a fit."""
    rng, lessons = np.random.default_rng(0), []
    made = phantom(rng, is_flat)

    def pupil(lesson):
        lessons.append(lesson)
        return outputs_for(lesson.features.astype("f4"), is_flat)

    for _ in range(episodes):
        Episode(rng, made, any_object(rng, made), pupil, 0.6).play()
    return lessons


@pytest.mark.parametrize("is_flat", [True, False])
def test_the_package_computes_what_pytorch_did(is_flat):
    """After a new fit, `python -m fitting.recording` records it anew."""
    expected = np.load(recording.RECORDED)[weights_path(is_flat).stem]
    found = outputs_for(recording.features(is_flat), is_flat)
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-3)


def test_the_seed_fixes_the_lessons():
    for one, other in zip(lessons_of(True, 3), lessons_of(True, 3), strict=True):
        np.testing.assert_array_equal(one.features, other.features)
        np.testing.assert_array_equal(one.truths, other.truths)


@pytest.mark.parametrize("is_flat", [True, False])
def test_the_points_of_a_lesson_stand_for_its_whole_view(is_flat):
    for lesson in lessons_of(is_flat, 2):
        assert lesson.features.shape[-1] == FEATURES[is_flat]
        assert lesson.weights.sum() == pytest.approx(1, abs=0.06)
        middle = lesson.weights @ lesson.places
        np.testing.assert_allclose(middle, 0, atol=0.06)


def test_flawed_labels_are_wrong_in_both_ways_and_mostly_near():
    shape, rng = (1, 90, 90), np.random.default_rng(0)
    truth = ball(shape, (0, 45, 45), 20)
    owners = ndimage.label(truth | ball(shape, (0, 45, 76), 10))[0]
    flaws = Flaws(rng, Grid(shape, (1, 1, 1)), truth, owners)
    masks = np.array([flaws.given() for _ in range(40)])
    assert 0.8 < np.median([dice(mask, flaws.truth) for mask in masks]) < 0.95
    assert (masks & ~flaws.truth).any(axis=(1, 2, 3)).mean() > 0.4
    assert (~masks & flaws.truth).any(axis=(1, 2, 3)).mean() > 0.4


def test_a_checkpoint_goes_on_as_the_fit_would_have(tmp_path):
    pytest.importorskip("torch", reason="it is in the dependency group fit")
    from fitting.learner import Learner

    def learn(learner, lessons):
        for lesson in lessons:
            learner.study(lesson)
            learner.step(0.01)
        return learner.state()

    lessons, first, resumed = lessons_of(True, 2), Learner(True, 0), Learner(True, 1)
    np.savez(tmp_path / "fit.npz", **learn(first, lessons))
    resumed.restore(np.load(tmp_path / "fit.npz"))
    np.testing.assert_equal(learn(resumed, lessons), learn(first, lessons))
