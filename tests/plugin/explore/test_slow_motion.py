"""An image's first run is drawn slowly, and its result is there at once."""

import csv

import numpy as np
import pytest
from phantoms import blobs, noisy

from napari_isf import iterate
from napari_isf.plugin.supervoxels.drawing.outline_drawing import OUTLINE

IMAGE = noisy(blobs((40, 50)), 3)
STEPS = list(iterate(IMAGE, 12, max_num_iter=5))


@pytest.fixture
def watcher(user):
    user.viewer.add_image(IMAGE, name="scan")
    user.form.iterations.value = 5
    user.run(12)
    return user


def outlined(user):
    """The iteration whose borders the drawn outlines lie on best."""
    layer = user.viewer.layers["outlines"]
    pixels = np.argwhere(layer.data == OUTLINE)
    here, before = (
        np.rint(layer.translate + at * layer.scale).astype(int).clip(0, (39, 49)).T
        for at in (pixels, pixels - 1)
    )
    return np.argmax([np.mean(x.labels[*here] != x.labels[*before]) for x in STEPS])


def test_each_iteration_is_drawn_with_its_seeds_and_then_all_is_calm(watcher):
    slow, document = watcher.widget.explorer.slow_motion, watcher.workspace.document
    seen = set()

    def look():
        if slow.is_playing:
            seen.add(index := outlined(watcher))
            assert watcher.drawn("seeds", *STEPS[index].seeds).all()
            assert watcher.widget.iterations.slider.value == index + 1
        np.testing.assert_array_equal(watcher.supervoxels, STEPS[-1].labels)

    slow.changed.connect(look)
    first = outlined(watcher)
    look()
    watcher.until(lambda: not slow.is_playing)
    assert first < 3
    assert seen == set(range(first, 5))
    assert (outlined(watcher), document.highlights) == (4, {})
    watcher.run()
    assert not slow.is_playing


@pytest.mark.parametrize("action", ["click", "tab", "granularity", "run"])
def test_whatever_the_user_does_ends_it(watcher, action):
    slow = watcher.widget.explorer.slow_motion
    regions = watcher.widget.label_panel.tools.granularity.regions
    assert slow.is_playing
    {
        "click": lambda: watcher.click((20, 25)),
        "tab": lambda: watcher.tab("Label"),
        "granularity": lambda: setattr(regions, "value", 5),
        "run": lambda: watcher.press("Run"),
    }[action]()
    assert not slow.is_playing
    if action == "click":
        last = STEPS[-1].labels
        np.testing.assert_array_equal(watcher.organs == 1, last == last[20, 25])
        assert outlined(watcher) == 4


def test_the_plots_numbers_are_saved_with_their_settings(
    watcher, choose_file, tmp_path
):
    path = choose_file(tmp_path / "plot.csv")
    watcher.press("Save plot…", watcher.widget.iterations)
    rows = list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))
    changed = [float(row["voxels changed (%)"]) for row in rows[1:]]
    assert changed == pytest.approx([100 * step.changed for step in STEPS[1:]])
    assert "max_num_iter=5" in rows[0]["settings"]
