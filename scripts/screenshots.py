"""Make the screenshots in docs/images, from the built-in samples.

It needs the test environment and a screen: on a server, run it with `xvfb-run`.
"""

import os
import sys
import tempfile
from itertools import islice
from pathlib import Path

import napari
import numpy as np
from environment import ROOT
from PIL import Image
from qtpy.QtCore import QPointF
from scipy import ndimage

from napari_isf import samples

sys.path.append(str(ROOT / "tests"))
from window import PLAIN, SHIFT, User

# The organ (0 for the background) and the corners of each stroke.
HEMISPHERE_STROKES = [
    (1, [(88, 50, 120), (88, 110, 135), (88, 180, 120)]),
    (2, [(88, 50, 76), (88, 110, 60), (88, 180, 76)]),
    (0, [(88, 15, 50), (88, 60, 15), (88, 130, 12)]),
    (3, [(152, 165, 65), (152, 165, 130)]),
    (1, [(152, 92, 132)]),
    (2, [(152, 92, 64)]),
]
TISSUE_STROKES = [
    (1, [(94, 45, 95), (94, 70, 95)]),
    (2, [(94, 60, 120), (94, 80, 126)]),
    (3, [(94, 100, 108), (94, 125, 112)]),
    (0, [(94, 22, 60), (94, 60, 25)]),
]


def shoot(user: User, name: str) -> None:
    user.settle()
    user.until(lambda: not user.widget.explorer.slow_motion.is_playing)
    user.wait(500)
    picture = user.viewer.window.screenshot(canvas_only=False, flash=False)
    small = (
        Image.fromarray(picture)
        .convert("RGB")
        .quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2)
    )
    small.save(ROOT / f"docs/images/{name}.png", optimize=True)


def start(sample: str) -> User:
    viewer = napari.Viewer()
    viewer.window.resize(1366, 740)
    user = User(viewer)
    viewer.open_sample("napari-isf", sample)
    user.wait(300)
    viewer.fit_to_view()
    return user


def open_panes(user: User, *more: str) -> None:
    for switch in ("3 planes", *more):
        user.press(switch)
    user.wait(300)


def label_the_rest(user: User, preset: str) -> None:
    user.tab("Label")
    user.widget.label_panel.add_list(preset)
    user.press("label supervoxels")
    user.press("label the rest")


def draw(user: User, organ: int, corners: list) -> None:
    user.workspace.choose_organ(organ or 1)
    user.click(*corners, keys=PLAIN if organ else SHIFT)


def brain() -> None:
    user = start("brain")
    user.run()
    for switch in ("changed voxels", "trails", "seeds"):
        user.press(switch)
    user.widget.iterations.slider.value = 3
    shoot(user, "brain-supervoxels")
    for switch in ("changed voxels", "trails", "seeds"):
        user.press(switch)
    open_panes(user)
    label_the_rest(user, "brain")
    for stroke in HEMISPHERE_STROKES:
        draw(user, *stroke)
    user.workspace.view_state.go_to(user.workspace.document, (88, 158, 128))
    surface = user.panes[2]
    user.drag_on_canvas(QPointF(170, 100), QPointF(80, 115), on=surface)
    shoot(user, "brain-rest")
    user.press("Accept")
    user.settle()
    user.widget.tabs.setCurrentIndex(2)
    user.press("Measure")
    shoot(user, "brain-export")
    user.viewer.close()


def tissue() -> None:
    user = start("brain")
    label_the_rest(user, "brain tissue")
    for stroke in TISSUE_STROKES:
        draw(user, *stroke)
    user.settle()
    user.viewer.layers["supervoxels"].visible = False
    shoot(user, "brain-tissue")
    user.viewer.close()


def explore() -> None:
    user = start("brain")
    user.run()
    user.tab("Explore")
    panel = user.widget.explore_panel
    panel.color.value = "path cost"
    for switch in ("its path", "its tree"):
        user.press(switch)
    user.viewer.scene.camera.zoom *= 3
    user.settle()
    user.hover((94, 118, 126))
    shoot(user, "explore-paths")
    panel.color.value = "nothing"
    user.press("side by side")
    user.widget.side_by_side.strip.choices[0].value = "scikit-image's SLIC"
    user.settle()
    user.widget.toolbox.leave()
    panel.range.histogram.region.lines[0].setValue(0.85 * panel.range.histogram.span[1])
    user.viewer.scene.camera.zoom *= 1.5
    shoot(user, "explore-range")
    user.viewer.close()


def knee() -> None:
    user, patella = start("knee"), samples.knee_with_patella()[1]
    user.widget.tabs.setCurrentIndex(1)
    user.widget.label_panel.add_list("knee")
    open_panes(user)
    user.click(np.argwhere(patella).mean(axis=0))
    shoot(user, "patella-click")
    user.viewer.close()


def nuclei() -> None:
    user, truth = start("nuclei"), samples.nuclei_with_truth()[1]
    user.tab("Label")
    pieces = ndimage.label(truth)[0]
    alone = (
        n for n in range(1, 30) if np.ptp(truth[pieces == pieces[truth == n][0]]) == 0
    )
    for number in islice(alone, 3):
        user.click(np.argwhere(truth == number).mean(axis=0))
    user.press("Find all")
    shoot(user, "nuclei-found")
    user.viewer.close()


def compare() -> None:
    user, patella = start("knee"), samples.knee_with_patella()[1]
    user.viewer.theme, scan = "light", user.viewer.layers[0]
    truth = user.viewer.add_labels(
        patella, name="truth", scale=scan.scale, translate=scan.translate, units="mm"
    )
    user.run(150)
    window = user.viewer.window
    widget = window.add_plugin_dock_widget("napari-isf", "Compare settings")[1]
    widget.truth.value, widget.vary.value = truth.unique_id, "other supervoxels"
    user.press("Compare", widget)
    user.until(lambda: not widget.is_running)
    shoot(user, "compare")
    user.viewer.close()


if __name__ == "__main__":
    for scene in (brain, tissue, explore, knee, nuclei, compare):
        # A folder each, or a scene would offer the last one's unsaved work.
        with tempfile.TemporaryDirectory() as folder:
            os.environ["NAPARI_ISF_DATA"] = str(Path(folder))
            scene()
