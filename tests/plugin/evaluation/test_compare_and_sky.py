import numpy as np
import pytest
from phantoms import blobs, dice, noisy
from qtpy.QtTest import QTest
from window import LEFT

from napari_isf import evaluation, segment


@pytest.fixture
def compare(user):
    user.viewer.add_image(noisy(blobs((70, 90)), 3))
    user.run(16)
    return user.viewer.window.add_plugin_dock_widget("napari-isf", "Compare settings")[
        1
    ]


def score(user, compare, vary):
    compare.vary.value = vary
    user.press("Compare", compare)
    user.until(lambda: not compare.is_running and compare.jobs.is_idle)


def test_each_iteration_is_scored_and_missed_boundaries_are_drawn(user, compare):
    truth = (blobs((70, 90), seed=5, width=5) > 50).astype(np.uint8)
    compare.truth.value = user.viewer.add_labels(truth).unique_id
    score(user, compare, "iterations")
    recall = evaluation.boundary_recall(user.supervoxels, truth)
    assert len(compare.points) == len(user.workspace.document.run.log.steps)
    assert compare.points[-1].scores["boundary_recall"] == recall < 1
    edges = np.zeros(truth.shape, bool)
    edges[:-1] |= truth[1:] != truth[:-1]
    edges[:, :-1] |= truth[:, 1:] != truth[:, :-1]
    missed = user.viewer.layers["missed boundaries"].data
    assert missed[edges].mean() == pytest.approx(1 - recall)


@pytest.mark.parametrize(
    ("vary", "settings"),
    [
        ("alpha", {"alpha": 0.1}),
        ("count", {"n_segments": 8}),
        ("method", {"method": "grid-root"}),
    ],
)
def test_a_click_on_a_swept_point_adopts_its_settings(user, compare, vary, settings):
    score(user, compare, vary)
    assert list(compare.points[0].scores) == ["compactness", "explained_variation"]
    user.wait(50)
    curve = next(iter(compare.plots.curves.values()))
    place = curve.getViewBox().mapViewToScene(curve.scatter.points()[2].pos())
    QTest.mouseClick(
        compare.plots.viewport(), LEFT, pos=compare.plots.mapFromScene(place)
    )
    user.settle()
    expected = segment(user.viewer.layers[0].data, **{"n_segments": 16} | settings)
    np.testing.assert_array_equal(user.supervoxels, expected)


def test_the_sky_widget(user):
    sky = np.indices((60, 80))[0] < 22
    user.viewer.add_image(
        np.where(sky[..., None], (120, 170, 240), (60, 110, 40)).astype(np.uint8)
    )
    widget = user.viewer.window.add_plugin_dock_widget("napari-isf", "Find the sky")[1]
    user.press("Find the sky", widget)
    user.until(lambda: widget.jobs.is_idle)
    assert dice(user.viewer.layers["sky"].data > 0, sky) == 1


def test_the_last_iteration_is_adopted_after_other_supervoxels(user, compare):
    own = user.supervoxels.copy()
    score(user, compare, "iterations")
    user.pick(user.widget.others.button, "scikit-image's watershed")
    user.settle()
    assert (user.supervoxels != own).any()
    compare.plots.clicked.emit(len(compare.points) - 1)
    np.testing.assert_array_equal(user.supervoxels, own)
