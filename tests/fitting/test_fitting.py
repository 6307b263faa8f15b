import multiprocessing

import numpy as np
import pytest
from phantoms import ball, dice, noisy
from scipy import ndimage, special

from fitting import recording
from fitting.episodes import Episode
from fitting.few_shot import draw_task, picture
from fitting.objects import any_object, leaked, selection_chance
from fitting.perturbations import Perturbations
from fitting.phantoms import phantom
from fitting.phantoms.scene import Phantom
from napari_isf._utils.boxes import whole
from napari_isf._utils.threads import Workers
from napari_isf.interactive.model.features import FEATURES
from napari_isf.interactive.model.inference import outputs_for, weights_path
from napari_isf.interactive.pixels import Grid
from napari_isf.isf.image.lattice import Lattice
from napari_isf.learning.finder import grid as finder_grid
from napari_isf.learning.finder.contrast import Contrast, as_cells
from napari_isf.learning.finder.encoding import Encoding, Progress, Scale


def examples_of(is_flat, episodes):
    """With the shipped network's outputs, as in a fit."""
    rng, examples = np.random.default_rng(0), []
    made = phantom(rng, is_flat)

    def model(example):
        examples.append(example)
        return outputs_for(example.features.astype("f4"), is_flat)

    for _ in range(episodes):
        Episode(rng, made, any_object(rng, made), model, 0.6).play()
    return examples


@pytest.mark.parametrize("is_flat", [True, False])
def test_the_package_computes_what_pytorch_did(is_flat):
    """After a new fit, `python -m fitting.recording` records it anew."""
    expected = np.load(recording.RECORDED)[weights_path(is_flat).stem]
    found = outputs_for(recording.features(is_flat), is_flat)
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-3)


def test_the_seed_fixes_the_examples():
    for one, other in zip(examples_of(True, 3), examples_of(True, 3), strict=True):
        np.testing.assert_array_equal(one.features, other.features)
        np.testing.assert_array_equal(one.truths, other.truths)


@pytest.mark.parametrize("is_flat", [True, False])
def test_the_points_of_an_example_stand_for_its_whole_view(is_flat):
    for example in examples_of(is_flat, 2):
        assert example.features.shape[-1] == FEATURES[is_flat]
        assert example.weights.sum() == pytest.approx(1, abs=0.06)
        middle = example.weights @ example.places
        np.testing.assert_allclose(middle, 0, atol=0.06)


def test_perturbed_labels_are_wrong_in_both_ways_and_mostly_near():
    shape, rng = (1, 90, 90), np.random.default_rng(0)
    truth = ball(shape, (0, 45, 45), 20)
    owners = ndimage.label(truth | ball(shape, (0, 45, 76), 10))[0]
    perturbations = Perturbations(rng, Grid(shape, (1, 1, 1)), truth, owners)
    masks = np.array([perturbations.given() for _ in range(40)])
    assert 0.8 < np.median([dice(mask, perturbations.truth) for mask in masks]) < 0.95
    assert (masks & ~perturbations.truth).any(axis=(1, 2, 3)).mean() > 0.4
    assert (~masks & perturbations.truth).any(axis=(1, 2, 3)).mean() > 0.4


def test_an_object_is_chosen_by_its_edge_and_its_reach():
    shape = (24, 40, 120)
    lump = ball(shape, (12, 20, 60), 8)
    tube = np.broadcast_to(lump[..., 60:61], shape)

    def chance_of(mask, contrast):
        image = noisy(contrast * mask, 10).astype("f4")[..., None]
        return selection_chance(Phantom(image, mask, (1, 1, 1), {}), mask)

    assert chance_of(tube, 100.0) == 1
    assert 0.4 < chance_of(lump, 100.0) < 0.7
    assert chance_of(tube, 1.0) < 0.1


def test_a_leak_takes_neighbours_and_nothing_far_away():
    shape, rng = (1, 40, 120), np.random.default_rng(0)
    own, near, far = (ball(shape, (0, 20, x), 10) for x in (20, 42, 90))
    made = Phantom(None, own + 2 * near + 3 * far, (1, 1, 1), {})
    leaks = np.array(
        [leaked(rng, Grid(shape, (1, 1, 1)), made, own) for _ in range(20)]
    )
    assert leaks[:, own].all()
    assert 0.5 < leaks[:, near].mean() < 1
    assert not leaks[:, far].any()


def test_the_finder_computes_what_pytorch_did():
    """It samples the image at large, where training takes all of it."""
    values, mask = recording.finder_task()
    grid, workers = finder_grid.Grid(Lattice(mask.shape, (1, 1)), 1), Workers(1)
    scale = Scale(1, 5, 1, Contrast(np.eye(2, dtype="f4"), np.zeros(2, "f4")))
    encoding = Encoding(values[None], grid, scale, workers, Progress())
    sample = encoding.sample(finder_grid.Shape(whole(grid.shape), mask[None]))
    maps = encoding.maps(encoding.support([sample]), workers, Progress())
    expected = special.expit(np.load(recording.RECORDED)["finder"])
    assert np.ptp(expected) > 0.9
    np.testing.assert_allclose(np.moveaxis(maps[:, 0], 0, -1), expected, atol=0.03)


def test_a_task_shows_whole_objects_of_its_own_truth():
    rng = np.random.default_rng(0)
    for _ in range(12):
        task = draw_task(rng, picture(rng))
        assert all(np.isfinite(array).all() for array in task)
        shares = as_cells(task.targets[None, ..., :1]).mean(axis=-1).ravel()
        assert (task.insides @ shares > 0.7).all()
        np.testing.assert_allclose(task.shares.sum(axis=0), 1, rtol=1e-3)


def test_a_checkpoint_goes_on_as_the_fit_would_have(tmp_path):
    pytest.importorskip("torch", reason="it is in the dependency group fit")
    from fitting.trainer import Trainer

    def learn(trainer, examples):
        for example in examples:
            trainer.accumulate(example)
            trainer.step(0.01)
        return trainer.state()

    examples, first, resumed = examples_of(True, 2), Trainer(True, 0), Trainer(True, 1)
    np.savez(tmp_path / "fit.npz", **learn(first, examples))
    resumed.restore(np.load(tmp_path / "fit.npz"))
    np.testing.assert_equal(learn(resumed, examples), learn(first, examples))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_step_in_another_process_counts_for_all():
    torch = pytest.importorskip("torch", reason="it is in the dependency group fit")
    if "fork" not in multiprocessing.get_all_start_methods():
        pytest.skip("a fit on several cores forks")
    from fitting.trainer import Trainer

    def learn(trainer):
        trainer.accumulate(example)
        trainer.step(0.01)

    torch.set_num_threads(1)  # As in a fit. Its threads do not survive a fork.
    example, alone, shared = examples_of(True, 1)[0], Trainer(True), Trainer(True)
    other = multiprocessing.get_context("fork").Process(target=learn, args=[shared])
    other.start()
    other.join()
    learn(alone)
    np.testing.assert_equal(shared.state(), alone.state())
