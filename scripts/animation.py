"""Make the README's animation: a scripted user at the real dock, on the brain sample.

It needs the test environment and a screen: on a server, run it with `xvfb-run`.
"""

import os
import tempfile
from unittest.mock import patch

import numpy as np
from environment import ROOT
from PIL import Image, ImageDraw
from qtpy.QtCore import QPoint
from qtpy.QtWidgets import QAbstractButton, QFileDialog, QWidget
from screenshots import User, open_panes, start

from napari_isf import measure
from napari_isf.io.formats.gif import save_gif
from napari_isf.plugin.explore.playback import FRAME_MILLISECONDS

SLICE, MIDLINE, CEREBELLUM = 88, 98, (122, 125)  # It lies below and behind that.
POINTER = np.array([(0, 0), (0, 19), (5, 15), (9, 23), (12, 21), (9, 14), (15, 14)])


class Film:
    """The canvas and the dock, with a caption and a pointer."""

    def __init__(self, user: User) -> None:
        self.user, self.caption = user, ""
        self.frames: list[Image.Image] = []
        self.durations: list[int] = []

    def shoot(self, milliseconds: int, on: QWidget, at: QPoint | None = None) -> None:
        user = self.user
        user.settle()
        picture = user.viewer.window.screenshot(canvas_only=False, flash=False)
        frame = Image.fromarray(picture).convert("RGB")
        draw, origin = ImageDraw.Draw(frame), user.canvas.mapTo(user.window, QPoint())
        tip = on.mapTo(user.window, on.rect().center() if at is None else at)
        corners = POINTER + np.array([tip.x(), tip.y()])
        draw.polygon(corners.ravel().tolist(), "white", "black")
        draw.text((origin.x() + 12, origin.y() + 10), self.caption, font_size=22)
        box = origin.x(), origin.y(), frame.width, frame.height - 24
        self.frames.append(frame.crop(box))
        self.durations.append(milliseconds)

    def press(self, text: str, milliseconds: int) -> None:
        self.user.press(text)
        buttons = self.user.widget.native.findChildren(QAbstractButton)
        self.shoot(milliseconds, next(b for b in buttons if b.text() == text))


def set_controls(film: Film) -> None:
    form, film.caption = film.user.form, "1  Set the controls"
    for control, value in (
        (form.components["sampling"], "tissue"),
        (form.components["path_cost"], "f2"),
        (form.alpha, 0.3),
        (form.iterations, 7),
        (form.count, 1000),
    ):
        control.value = value
        film.shoot(600, control.native)


def watch(film: Film) -> None:
    user, film.caption = film.user, "2  Watch it converge"
    film.press("Run", 600)
    film.press("changed voxels", 400)
    user.press("Play")
    record = user.workspace.latest_run
    for index in record.log.steps:
        user.until(lambda index=index: record.shown >= index)
        film.shoot(FRAME_MILLISECONDS, user.widget.iterations.play)
    user.press("changed voxels")


def left_hemisphere(user: User) -> list[int]:
    """Which supervoxels to click: by their side and their brightness."""
    image = user.viewer.layers[0].data
    table, _ = measure(image, user.supervoxels)
    depth, back, side = (table[f"centroid-{axis}"] for axis in range(3))
    is_cerebellum = (depth > CEREBELLUM[0]) & (back > CEREBELLUM[1])
    is_brain = table["mean"] > 0.25 * image.max()
    return table["label"][is_brain & (side > MIDLINE) & ~is_cerebellum].tolist()


def label(film: Film) -> None:
    user, film.caption = film.user, "3  Click supervoxels"
    user.widget.label_panel.add_list("brain")
    wanted, labels = left_hemisphere(user), user.supervoxels
    for plane in (SLICE, *range(20, 160, 6)):
        values, areas = np.unique(labels[plane], return_counts=True)
        for count, value in enumerate(v for v in values[areas > 20] if v in wanted):
            wanted.remove(value)
            pixels = np.argwhere(labels[plane] == value)
            voxel = plane, *pixels[np.abs(pixels - pixels.mean(axis=0)).sum(1).argmin()]
            user.click(voxel)
            if plane == SLICE:
                film.shoot(
                    260 if count < 6 else 110,
                    user.canvas,
                    user.look_at(voxel).toPoint(),
                )
        if plane == SLICE:  # The first frame is all that a still viewer shows.
            film.caption = "Supervoxels, then organs"
            film.shoot(1200, user.canvas, QPoint(600, 600))
            for items in (film.frames, film.durations):
                items.insert(0, items.pop())
        if plane in (44, 68, 104):
            film.caption = "3  ... in other slices too"
            film.shoot(450, user.canvas, user.look_at(voxel).toPoint())


def export(film: Film) -> None:
    user, film.caption = film.user, "4  Export"
    user.viewer.layers["supervoxels"].visible = False
    user.look_at((SLICE, 0, 0))
    open_panes(user)
    user.tab("Export")
    user.press("Measure")
    with patch.object(QFileDialog, "getSaveFileName", lambda *_: ("organs.nii.gz", "")):
        film.press("Export", 3500)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NAPARI_ISF_DATA"] = folder
        os.chdir(folder)
        film = Film(start("brain"))
        film.user.look_at((SLICE, 0, 0))
        for scene in (set_controls, watch, label, export):
            scene(film)
        film.user.viewer.close()
        os.chdir(ROOT)
    save_gif(ROOT / "docs/images/tour.gif", film.frames, film.durations)
