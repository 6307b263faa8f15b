import subprocess
import sys
import threading
from pathlib import Path

import dask.array as da
import nibabel
import numpy as np
import pytest
from phantoms import blobs, dice, noisy
from qtpy.QtCore import QThreadPool
from qtpy.QtWidgets import QScrollArea
from window import User

from napari_isf import iterate, samples, segment
from napari_isf._utils.threads import Workers
from napari_isf.isf.forest.spanning_forest import Forest
from napari_isf.isf.iteration import Run
from napari_isf.isf.settings import Settings
from napari_isf.plugin.state.runs import IterationLog
from napari_isf.plugin.supervoxels import runner


def test_the_whole_way_from_phantom_to_file(user, tmp_path, choose_file):
    scan, patella = samples.knee_with_patella()
    user.viewer.open_sample("napari-isf", "knee")
    user.form.method.value = "grid-mean"  # As in the paper.
    user.run(10)
    user.click(np.argwhere(patella).mean(axis=0))
    path = choose_file(tmp_path / "patella.nii.gz")
    user.press("Export")
    user.settle()
    written = nibabel.load(path)
    assert dice(np.asarray(written.dataobj).T == 1, patella) >= 0.9
    np.testing.assert_allclose(written.affine, scan.geometry.affine, atol=1e-5)


def actions_in(menu):
    menu.aboutToShow.emit()
    for action in menu.actions():
        yield from (
            actions_in(action.menu()) if action.menu() else [(menu.title(), action)]
        )


@pytest.mark.parametrize(
    ("menu", "title"), [("layers_menu", "Segment"), ("plugins_menu", "napari-isf")]
)
def test_reopened_from_a_menu_it_goes_on_with_its_organs(ready, menu, title):
    ready.click((12, 22, 16))
    window = ready.viewer.window
    window.remove_dock_widget(ready.dock)
    found = actions_in(getattr(window, menu))
    next(
        a for t, a in found if t == title and a.text().startswith("Supervoxels")
    ).trigger()
    (opened,) = window.dock_widgets.values()
    again = User(ready.viewer)
    assert again.widget is opened
    again.run()
    again.click((12, 22, 43))
    assert again.organs[12, 22, 16] == again.organs[12, 22, 43] == 1
    assert again.labelling.counts[1] == again.organs.sum()


@pytest.mark.parametrize("sample", ["brain", "photograph"])
def test_samples_run_on_defaults_and_fit_the_screen(user, sample):
    user.viewer.open_sample("napari-isf", sample)
    user.run()
    assert user.supervoxels.max() == {"brain": 1500, "photograph": 1000}[sample]
    assert user.viewer.layers["outlines"].data.any()
    for tab in range(4):
        user.widget.tabs.setCurrentIndex(tab)
        user.wait(20)
        area = user.widget.tabs.currentWidget()
        assert isinstance(area, QScrollArea)
        assert not area.verticalScrollBar().maximum()
        assert not area.horizontalScrollBar().maximum()
    assert user.window.width() <= 1366
    assert user.window.height() <= 768


def test_steps_stream_and_the_slider_goes_back(user):
    image = noisy(blobs((80, 90)), 3)
    expected = [step.labels for step in iterate(image, 30)]
    user.viewer.add_image(image)
    user.form.count.value = 30
    user.widget.iterations.plotted.value = "seeds moved (%)"
    for number in (1, 2, 3):
        user.press("Step")
        user.until(lambda n=number: f"iteration {n}" in user.status)
        user.until(lambda: user.widget.jobs.is_idle)
        np.testing.assert_array_equal(user.supervoxels, expected[number - 1])
        assert (
            len(user.widget.iterations.plots.curves["seeds moved (%)"].yData) == number
        )
    user.press("Resume")
    user.settle()
    np.testing.assert_array_equal(user.supervoxels, expected[-1])
    assert "Stopped after 10 iterations, with" in user.status
    user.widget.iterations.slider.value = 2
    np.testing.assert_array_equal(user.supervoxels, expected[1])
    user.press("Keep")
    kept = user.viewer.layers["grid-mean 30, alpha 0.5, iteration 2"]
    np.testing.assert_array_equal(kept.data, expected[1])


def test_frames_keep_to_their_budget():
    frames = IterationLog(budget=50_000)
    for step in iterate(noisy(blobs((60, 60)), 3), 20):
        frames.add(step, 0, 0)
    assert list(frames.steps) == [step.index - 2, step.index - 1, step.index]
    assert len(frames.progress) == step.index + 1


@pytest.fixture
def stuck(monkeypatch):
    """Makes the second iteration last until it is cancelled or set free."""
    grow, inside, free = Forest.grow, threading.Event(), threading.Event()

    def slow(self, trees):
        if not trees.moved[1:].all():
            inside.set()
            while not free.wait(0.005):
                self._workers.check()
        grow(self, trees)

    monkeypatch.setattr(Forest, "grow", slow)
    yield inside, free
    free.set()


@pytest.fixture
def running(user, balls, stuck):
    user.viewer.add_image(balls[0], name="scan")
    user.press("Run")
    user.until(lambda: stuck[0].is_set() and "organs" in user.viewer.layers)
    return user


def test_cancel_inside_an_iteration_keeps_the_last_one(running, balls):
    running.press("Cancel")
    assert QThreadPool.globalInstance().waitForDone(30_000)
    first = next(iterate(balls[0], running.form.count.value, method="tissue"))
    np.testing.assert_array_equal(running.supervoxels, first.labels)
    assert "Iteration 1 is kept" in running.status


def test_clicking_and_exporting_during_a_run_use_what_is_shown(
    running, tmp_path, choose_file
):
    running.click((12, 22, 16))
    shown = running.supervoxels
    np.testing.assert_array_equal(running.organs == 1, shown == shown[12, 22, 16])
    path = choose_file(tmp_path / "during.nii")
    running.press("Export")
    running.until(path.exists)


@pytest.mark.parametrize("name", ["scan", "supervoxels", "organs"])
def test_a_layer_deleted_during_a_run_stays_deleted(running, stuck, name):
    gone = running.viewer.layers[name]
    for layer in running.viewer.layers:
        layer.name = f"<b>{layer.name}"
    running.viewer.layers.remove(gone)
    stuck[1].set()
    running.settle()
    assert not any(name in layer.name for layer in running.viewer.layers)
    running.viewer.add_image(blobs((50, 70)))
    running.run(12)
    assert running.supervoxels.shape == (50, 70)


@pytest.mark.parametrize("how", ["close", "remove"])
def test_closing_the_dock_stops_the_work(running, how):
    if how == "close":
        running.dock.close()
    else:
        running.viewer.window.remove_dock_widget(running.dock)
    running.until(lambda: not QThreadPool.globalInstance().activeThreadCount())
    assert not running.widget.runner.is_running


_CLOSE_WHILE_PAUSED = """
import napari, numpy as np
from qtpy.QtCore import QTimer
from window import User
viewer = napari.Viewer()
user = User(viewer)
viewer.add_image(np.random.default_rng(0).random((200, 200)))
user.press("Step")
user.until(lambda: "Paused" in user.status)
QTimer.singleShot(0, viewer.close)
napari.run()
"""


def test_the_process_exits_when_the_window_closes_on_a_run():
    result = subprocess.run(
        [sys.executable, "-c", _CLOSE_WHILE_PAUSED],
        cwd=Path(__file__).parents[2],
        timeout=200,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    assert "Traceback" not in result.stderr


def test_errors_become_messages_and_the_widget_stays_usable(user, monkeypatch):
    for button, message in (
        ("Run", "no image"),
        ("Export", "Press Run"),
        ("Undo", "Press Run"),
    ):
        user.press(button)
        assert message in user.status
    image = user.viewer.add_image(blobs((30, 40)))
    mask = user.viewer.add_labels(np.zeros((30, 40), np.uint8))
    assert user.sources.source.layer == image
    user.run(5000)
    assert "Ask for fewer" in user.status
    user.sources.mask.value = mask.unique_id
    user.run(5)
    assert "mask is empty" in user.status
    mask.data[:20] = 1
    with monkeypatch.context() as patch:
        patch.setattr(
            Forest, "grow", lambda *_: (_ for _ in ()).throw(RuntimeError("odd"))
        )
        user.run()
    assert "RuntimeError: odd" in user.status
    user.run()
    np.testing.assert_array_equal(user.supervoxels > 0, mask.data > 0)


def test_narrowed_contrast_limits_are_the_intensity_range(user):
    image = noisy(blobs((50, 60)), 2)
    layer = user.viewer.add_image(image)
    assert "range" not in user.panel.note.text()
    layer.contrast_limits = (30, 60)
    assert "30 to 60" in user.panel.note.text()
    user.run(20)
    np.testing.assert_array_equal(
        user.supervoxels, segment(image, 20, intensity_range=(30, 60))
    )


def test_output_layers_lie_exactly_on_the_image(user):
    image = user.viewer.add_image(
        blobs((30, 40)),
        scale=(2, -1),
        translate=(5, 7),
        rotate=20,
        shear=[0.2],
        units="um",
        axis_labels=("row", "column"),
        affine=[[1, 0, 3], [0, 2, 1], [0, 0, 1]],
    )
    user.run(10)
    for layer in (user.viewer.layers[name] for name in ("supervoxels", "organs")):
        np.testing.assert_allclose(
            layer.data_to_world((7, 9)), image.data_to_world((7, 9))
        )
        assert (layer.units, layer.axis_labels) == (image.units, image.axis_labels)


def test_the_time_point_in_view_is_segmented_with_all_channels(user):
    series = noisy(blobs((5, 30, 2, 40)), 2)
    user.viewer.add_image(series)
    user.sources.axes.value = ("time", "space", "channel", "space")
    user.viewer.dims.order = (0, 2, 1, 3)
    user.viewer.fit_to_view()
    for time, channel in ((3, 0), (1, 1)):
        user.look_at((time, 0, channel, 0))
        user.run(12)
        expected = segment(series[time], 12, channel_axis=1)
        np.testing.assert_array_equal(user.supervoxels[0, :, 0], expected)
        user.click((time, 15, channel, 20))
        np.testing.assert_array_equal(
            user.organs[time, :, 0] == 1, expected == expected[15, 20]
        )
        assert (
            user.viewer.layers["organs"].get_value((time, 15, channel, 20), world=True)
            == 1
        )
    assert user.organs.any(axis=(1, 2, 3)).tolist() == [False, True, False, True, False]


def test_a_level_of_a_multiscale_image(user):
    fine = blobs((80, 120))
    image = user.viewer.add_image([fine, fine[::2, ::2]], multiscale=True)
    user.sources.level.value = 1
    user.run(10)
    np.testing.assert_array_equal(user.supervoxels, segment(fine[::2, ::2], 10))
    layer = user.viewer.layers["supervoxels"]
    assert layer.data_to_world((39.5, 59.5)) == image.data_to_world((79.5, 119.5))


def test_a_run_too_large_is_refused_with_the_memory_that_it_needs(user, monkeypatch):
    monkeypatch.setattr("napari_isf._utils.memory.available", lambda: 20e9)
    user.viewer.add_image(
        da.zeros((141, 4800, 4800), dtype="u2", chunks=(1, 4800, 4800)),
        contrast_limits=(0, 1),
    )
    user.press("Run")
    assert "needs 91.0 GB" in user.status
    assert len(user.viewer.layers) == 1


def test_styles_seeds_and_themes(ready, balls):
    iterations, layer = ready.widget.iterations, ready.viewer.layers["supervoxels"]
    assert layer.opacity == 0
    style = ready.widget.view_bar.style
    style.value = "coloured regions"
    ready.settle()
    assert layer.opacity > 0
    assert "outlines" not in ready.viewer.layers
    assert (layer.get_color(1) != layer.get_color(2)).any()
    style.value = "mean colours"
    ready.settle()
    inside = layer.data[12, 22, 16]
    grey = np.interp(
        balls[0][layer.data == inside].mean(),
        ready.viewer.layers[0].contrast_limits,
        (0, 1),
    )
    assert layer.get_color(inside)[0] == pytest.approx(grey, abs=0.01)
    iterations.seeds.value = True
    seeds = ready.workspace.document.highlights["seeds"].dots
    ready.settle()
    ready.look_at(seeds[0])
    assert ready.drawn("seeds", seeds[0]).all()
    np.testing.assert_array_equal(layer.data[tuple(seeds.T)], np.arange(1, 151))
    dark = iterations.plots.backgroundBrush().color().lightness()
    ready.viewer.theme = "light"
    assert iterations.plots.backgroundBrush().color().lightness() > dark + 100


def test_live_previews_the_slice_and_reuses_the_features(ready, balls, monkeypatch):
    monkeypatch.setattr(runner, "_PREVIEW_VOXELS", 0)
    seen = []
    layer = ready.viewer.layers["supervoxels"]
    layer.events.name.connect(lambda _: seen.append((layer.name, layer.data.shape)))
    ready.panel.live.value = True
    ready.until(lambda: seen)
    ready.settle()
    features = ready.workspace.latest_run.features
    assert seen[0] == ("supervoxels (preview of one slice)", (1, 44, 60))
    ready.form.alpha.value = 0.2
    ready.until(lambda: ready.workspace.latest_run.request.settings.alpha == 0.2)
    ready.settle()
    assert ready.workspace.latest_run.features is features
    expected = segment(balls[0], 150, method="tissue", alpha=0.2)
    np.testing.assert_array_equal(ready.supervoxels, expected)


@pytest.fixture
def live(ready, monkeypatch):
    monkeypatch.setattr(runner, "_PREVIEW_VOXELS", 0)
    ready.panel.live.value = True
    ready.until(lambda: ready.workspace.latest_run.slice)
    ready.settle()
    return ready


def test_the_slice_follows_each_value_of_a_drag_and_the_volume_the_last(live, balls):
    for plane, alpha in enumerate(np.arange(1, 21) / 20):
        live.viewer.dims.set_current_step(0, 10 + plane // 8)
        live.form.alpha.value = alpha
        shown, index = live.workspace.document.supervoxels, 10 + plane // 8
        assert shown.crop.box[0] == slice(index, index + 1)
        assert shown.settings.alpha == alpha
    features = live.workspace.latest_run.features.crop(shown.crop.box)
    settings = Settings(shown.count, "tissue", alpha=1, max_num_iter=1)
    alone = Run(features, settings, Workers()).labels()
    np.testing.assert_array_equal(shown.shown, alone)
    live.settle()
    expected = segment(balls[0], 150, method="tissue", alpha=1)
    np.testing.assert_array_equal(live.supervoxels, expected)


def test_cancel_during_a_drag_brings_the_last_volume_back(live):
    before = live.supervoxels.copy()
    for alpha in (0.1, 0.2):
        live.form.alpha.value = alpha
    live.press("Cancel")
    live.settle()
    np.testing.assert_array_equal(live.supervoxels, before)


def test_other_settings_do_not_reuse_the_slices_seeds(live):
    live.form.count.value = 20
    live.form.alpha.value = 0.3
    live.until(lambda: live.workspace.latest_run.request.settings.alpha == 0.3)
    live.settle()
    assert not live.workspace.latest_run.follows_slider
    assert live.supervoxels.max() == 20


def test_defaults_suit_the_image_and_the_method_until_the_user_sets_them(user, balls):
    form = user.form

    def shown():
        return form.method.value, form.alpha.value, form.beta.value

    volume = user.viewer.add_image(balls[0])
    user.settle()
    assert shown() == ("tissue", 0.4, 2)
    picture = user.viewer.add_image(balls[0][12])
    user.settle()
    assert shown() == ("grid-mean", 0.5, 12)
    user.sources.image.value = volume.unique_id
    form.method.value = "merged"
    assert shown() == ("merged", 0.1, 12)
    form.alpha.value = 0.25
    user.sources.image.value = picture.unique_id
    assert shown() == ("merged", 0.25, 12)
    user.panel.adopt(Settings(method="grid-mean"))
    user.sources.image.value = volume.unique_id
    assert form.method.value == "grid-mean"


def test_a_run_leaves_the_keyboard_where_the_user_put_it(ready):
    ready.form.count.value = 90
    field = ready.form.alpha.native
    ready.window.activateWindow()
    field.setFocus()
    ready.form.alpha.value = 0.2
    ready.run()
    assert ready.window.focusWidget() is field
