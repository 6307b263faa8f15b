import multiprocessing

import numpy as np
import pytest
from phantoms import ball, dice, noisy
from scipy import ndimage

from fitting import recording
from fitting.episodes import Episode
from fitting.objects import any_object, appeal, flooded
from fitting.perturbations import Flaws
from fitting.phantoms import phantom
from fitting.phantoms.scene import Phantom
from napari_isf.interactive.model.features import FEATURES
from napari_isf.interactive.model.inference import outputs_for, weights_path
from napari_isf.interactive.pixels import Grid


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


def test_an_object_appeals_by_its_edge_and_its_reach():
    shape = (24, 40, 120)
    lump = ball(shape, (12, 20, 60), 8)
    tube = np.broadcast_to(lump[..., 60:61], shape)

    def appeal_of(mask, contrast):
        image = noisy(contrast * mask, 10).astype("f4")[..., None]
        return appeal(Phantom(image, mask, (1, 1, 1), {}), mask)

    assert appeal_of(tube, 100.0) == 1
    assert 0.4 < appeal_of(lump, 100.0) < 0.7
    assert appeal_of(tube, 1.0) < 0.1


def test_a_flood_takes_neighbours_and_nothing_far_away():
    shape, rng = (1, 40, 120), np.random.default_rng(0)
    own, near, far = (ball(shape, (0, 20, x), 10) for x in (20, 42, 90))
    made = Phantom(None, own + 2 * near + 3 * far, (1, 1, 1), {})
    floods = np.array(
        [flooded(rng, Grid(shape, (1, 1, 1)), made, own) for _ in range(20)]
    )
    assert floods[:, own].all()
    assert 0.5 < floods[:, near].mean() < 1
    assert not floods[:, far].any()


def test_a_checkpoint_goes_on_as_the_fit_would_have(tmp_path):
    pytest.importorskip("torch", reason="it is in the dependency group fit")
    from fitting.trainer import Learner

    def learn(learner, lessons):
        for lesson in lessons:
            learner.study(lesson)
            learner.step(0.01)
        return learner.state()

    lessons, first, resumed = lessons_of(True, 2), Learner(True, 0), Learner(True, 1)
    np.savez(tmp_path / "fit.npz", **learn(first, lessons))
    resumed.restore(np.load(tmp_path / "fit.npz"))
    np.testing.assert_equal(learn(resumed, lessons), learn(first, lessons))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_step_in_another_process_counts_for_all():
    torch = pytest.importorskip("torch", reason="it is in the dependency group fit")
    if "fork" not in multiprocessing.get_all_start_methods():
        pytest.skip("a fit on several cores forks")
    from fitting.trainer import Learner

    def learn(learner):
        learner.study(lesson)
        learner.step(0.01)

    torch.set_num_threads(1)  # As in a fit. Its threads do not survive a fork.
    lesson, alone, shared = lessons_of(True, 1)[0], Learner(True), Learner(True)
    other = multiprocessing.get_context("fork").Process(target=learn, args=[shared])
    other.start()
    other.join()
    learn(alone)
    np.testing.assert_equal(shared.state(), alone.state())
