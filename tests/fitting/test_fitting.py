import numpy as np
import pytest

from fitting.lessons import Episode
from fitting.phantoms import phantom
from napari_isf.labeller.scorer.convolution import FittedLayers
from napari_isf.labeller.scorer.fitted import weights_path
from napari_isf.labeller.scorer.network import network


def first_lessons(is_flat, count):
    """With the shipped scorer's answers, as in a fit."""
    rng = np.random.default_rng(0)
    made, lessons = phantom(rng, is_flat), []
    weights = np.load(weights_path(is_flat)).astype("f4")
    while len(lessons) < count:
        stream, answer = Episode(rng, made, 96 if is_flat else 32).lessons(), None
        try:
            while len(lessons) < count:
                lessons.append(stream.send(answer))
                features = lessons[-1].features.astype("f4")
                outputs = network(FittedLayers(weights, is_flat), features, is_flat)
                answer = np.moveaxis(outputs, 0, -1)
        except StopIteration:
            pass
    return lessons


def test_the_seed_fixes_the_lessons():
    for one, other in zip(first_lessons(True, 8), first_lessons(True, 8), strict=True):
        np.testing.assert_array_equal(one.features, other.features)
        np.testing.assert_array_equal(one.truths, other.truths)


@pytest.mark.parametrize("is_flat", [True, False])
def test_the_package_computes_what_pytorch_fits(is_flat):
    pytest.importorskip("torch", reason="it is in the dependency group fit")
    from fitting.learner import Learner

    lesson = first_lessons(is_flat, 1)[0].turned(np.random.default_rng(1))
    learner = Learner(is_flat, len(lesson.features), seed=0)
    learner.step(learner.study(lesson)[2], 0.02)
    layers = FittedLayers(learner.flat(), is_flat)
    outputs = network(layers, lesson.features.astype("f4"), is_flat)
    expected = learner.study(lesson)[0]
    np.testing.assert_allclose(np.moveaxis(outputs, 0, -1), expected, atol=1e-3)
    assert learner.flat().size == np.load(weights_path(is_flat)).size
