"""Playing a run, what each iteration changed, and keeping the iterations."""

from itertools import pairwise

import nibabel
import numpy as np
import pytest
from phantoms import blobs, noisy
from PIL import Image
from qtpy.QtCore import QPointF

from napari_isf import evaluation, iterate
from napari_isf.plugin.state.runs import IterationLog

IMAGE = noisy(blobs((40, 50)), 3)
STEPS = list(iterate(IMAGE, 12, max_num_iter=4))


@pytest.fixture
def watcher(user):
    user.viewer.add_image(IMAGE, name="scan")
    user.form.iterations.value = 4
    user.run(12)
    return user


def shown(user):
    labels = user.workspace.document.supervoxels.shown
    return next(s.index for s in STEPS if np.array_equal(s.labels, labels))


def test_play_goes_through_the_iterations_and_stops_or_loops(watcher):
    player, seen = watcher.widget.explorer.player, []
    watcher.workspace.supervoxels_set.connect(lambda _: seen.append(shown(watcher)))
    watcher.press("Play")
    watcher.until(lambda: not player.is_playing)
    assert seen == [0, 1, 2, 3]
    watcher.press("loop")
    watcher.press("Play")
    for _ in range(5):
        player.advance()
    assert seen[4:] == [0, 1, 2, 3, 0, 1]
    watcher.widget.iterations.play.click()
    watcher.settle()
    assert not player.is_playing
    np.testing.assert_array_equal(watcher.supervoxels, STEPS[1].labels)
    assert watcher.workspace.document.supervoxels.index is not None


@pytest.mark.parametrize("interruption", ["run", "slider", "delete", "close"])
def test_other_actions_stop_the_playing(watcher, interruption):
    watcher.press("loop")
    watcher.press("Play")
    {
        "run": lambda: watcher.press("Run"),
        "slider": lambda: setattr(watcher.widget.iterations.slider, "value", 3),
        "delete": watcher.viewer.layers.clear,
        "close": watcher.dock.close,
    }[interruption]()
    watcher.until(lambda: not watcher.widget.explorer.player.is_playing)
    watcher.settle()
    assert watcher.widget.iterations.play.text() == "Play"


def test_a_split_is_still_there_after_playing(watcher):
    watcher.press("split a supervoxel")
    watcher.click((20, 25))
    watcher.settle()
    split = watcher.supervoxels.copy()
    watcher.press("Play")
    for _ in range(3):
        watcher.widget.explorer.player.advance()
    watcher.settle()
    assert split.max() > 12
    np.testing.assert_array_equal(watcher.supervoxels, split)


def test_changed_voxels_and_trails_are_drawn_where_they_are(watcher):
    watcher.press("changed voxels")
    watcher.widget.iterations.slider.value = 3
    changed = STEPS[2].labels != STEPS[1].labels
    assert changed.any()
    drawn = watcher.drawn("changed voxels", *np.ndindex(IMAGE.shape))
    np.testing.assert_array_equal(drawn.reshape(IMAGE.shape), changed)
    watcher.press("trails")
    for before, after in pairwise(STEPS[:3]):
        assert watcher.drawn("seed trails", *before.seeds, *after.seeds).mean() > 0.8
    assert (STEPS[0].seeds != STEPS[2].seeds).any()
    watcher.widget.iterations.slider.value = 1
    assert not watcher.tinted("changed voxels").any()


@pytest.mark.parametrize("method", ["dynamic", "merged"])
def test_new_numbers_are_no_change_and_no_move(method):
    log, steps = IterationLog(), list(iterate(IMAGE, 5, method=method))
    for step in steps:
        log.add(step, 0, 0)
    before, after = steps[-2:]
    holders = before.labels[tuple(after.seeds.T)]
    kept = holders[after.labels - 1] == before.labels
    np.testing.assert_array_equal(log.changed_voxels(after.index).at(...), ~kept)
    assert kept[tuple(after.seeds.T)].all()
    assert (len(log.seed_trails(after.index)) == 0) == (method == "dynamic")


def test_the_plots_follow_the_run_and_a_click_shows_that_iteration(watcher):
    plots, plotted = watcher.widget.iterations.plots, watcher.widget.iterations.plotted
    curves = {}
    for title in reversed(plotted.choices):
        plotted.value = title
        (curves[title],) = (curve.yData for curve in plots.curves.values())
    watcher.wait(50)
    assert curves["voxels changed (%)"] == pytest.approx(
        [100 * step.changed for step in STEPS[1:]]
    )
    assert curves["explained variation (%)"] == pytest.approx(
        [100 * evaluation.explained_variation(s.labels, IMAGE) for s in STEPS], abs=0.01
    )
    curve = plots.curves["voxels changed (%)"]
    scene = curve.getViewBox().mapViewToScene(QPointF(1, curve.yData[0]))
    watcher.drag_on_canvas(QPointF(plots.mapFromScene(scene)), on=plots.viewport())
    assert shown(watcher) == 1


def test_all_iterations_become_one_layer_that_napari_slides_and_exports(
    user, balls, tmp_path
):
    user.viewer.add_image(balls[0], name="scan", scale=(2, 1, 1), translate=(4, 0, 7))
    user.run(60)
    user.look_at((7, 0, 0))
    user.press("Keep all")
    user.settle()
    steps = [
        step.labels
        for step in iterate(balls[0], 60, method="tissue", spacing=(2, 1, 1))
    ]
    layer, dims = (
        user.viewer.layers["tissue 60, alpha 0.4, all iterations"],
        user.viewer.dims,
    )
    np.testing.assert_array_equal(layer.data, steps)
    assert (dims.axis_labels[0], *dims.point[:2]) == ("iteration", len(steps), 18)
    dims.set_current_step(0, 1)
    user.settle()
    np.testing.assert_array_equal(user.supervoxels, steps[1])
    user.widget.iterations.slider.value = 1
    assert dims.current_step[0] == 0
    world = user.viewer.layers["scan"].data_to_world((7, 22, 16))
    assert layer.get_value((1, *world), world=True) == steps[0][7, 22, 16]
    layer.save(str(tmp_path / "all.nii"), plugin="napari-isf")
    np.testing.assert_array_equal(
        nibabel.load(tmp_path / "all.nii").dataobj, layer.data.T
    )
    user.viewer.layers.remove(layer)
    user.settle()
    user.click((12, 22, 16))
    np.testing.assert_array_equal(user.organs == 1, steps[0] == steps[0][12, 22, 16])


def test_the_gif_has_a_frame_of_the_canvas_for_each_iteration(
    watcher, tmp_path, choose_file
):
    watcher.press("changed voxels")
    watcher.widget.iterations.slider.value = 2
    path = choose_file(tmp_path / "run.gif")
    watcher.press("Save GIF…")
    watcher.settle()
    red = []
    with Image.open(path) as gif:
        for index in range(gif.n_frames):
            gif.seek(index)
            colors = np.asarray(gif.convert("RGB"), int)
            red.append(np.mean(colors[..., 0] > colors[..., 2] + 100))
    shares = [0, *(step.changed for step in STEPS[1:])]
    assert np.divide(red, red[1]) == pytest.approx(
        np.divide(shares, shares[1]), abs=0.05
    )
    assert shown(watcher) == 1
    assert str(path) in watcher.status


def test_a_run_during_a_recording_saves_no_mixed_gif(watcher, tmp_path, choose_file):
    path = choose_file(tmp_path / "run.gif")
    watcher.press("Save GIF…")
    watcher.run(20)
    assert not path.exists()
