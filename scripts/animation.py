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
from screenshots import (
    HEMISPHERE_STROKES,
    TISSUE_STROKES,
    User,
    draw,
    label_the_rest,
    open_panes,
    start,
)

from napari_isf.io.formats.gif import save_gif
from napari_isf.plugin.explore.playback import FRAME_MILLISECONDS

SLICE = 88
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
        pen, origin = ImageDraw.Draw(frame), user.canvas.mapTo(user.window, QPoint())
        tip = on.mapTo(user.window, on.rect().center() if at is None else at)
        corners = POINTER + np.array([tip.x(), tip.y()])
        pen.polygon(corners.ravel().tolist(), "white", "black")
        pen.text((origin.x() + 12, origin.y() + 10), self.caption, font_size=22)
        box = origin.x(), origin.y(), frame.width, frame.height - 24
        self.frames.append(frame.crop(box))
        self.durations.append(milliseconds)

    def stroke(self, organ: int, corners: list, milliseconds: int) -> None:
        user = self.user
        self.shoot(350, user.canvas, user.look_at(corners[0]).toPoint())
        draw(user, organ, corners)
        self.shoot(milliseconds, user.canvas, user.look_at(corners[-1]).toPoint())

    def press(self, text: str, milliseconds: int) -> None:
        self.user.press(text)
        buttons = self.user.widget.native.findChildren(QAbstractButton)
        shown = (b for b in buttons if b.text() == text and b.isVisible())
        self.shoot(milliseconds, next(shown))


def watch(film: Film) -> None:
    """The first run. A screenshot outlasts a frame, so the script is its timer."""
    user, film.caption = film.user, "1  Press Run"
    film.shoot(1200, user.panel.run_button)
    film.caption, slow = "2  Watch it converge", user.widget.explorer.slow_motion
    user.press("Run")
    slow.timer.stop()
    user.settle()
    slow.advance()
    while slow.is_playing:
        film.shoot(FRAME_MILLISECONDS, user.panel.run_button)
        slow.advance()


def label(film: Film) -> None:
    user = film.user
    user.tab("Label")
    user.widget.label_panel.add_list("brain")
    film.caption = "3  Drag over a few supervoxels"
    for stroke in HEMISPHERE_STROKES[:2]:
        film.stroke(*stroke, 800)
    film.caption = "3  ... and the rest follow"
    user.press("label the rest")
    draw(user, *HEMISPHERE_STROKES[2])
    user.widget.toolbox.leave()
    film.shoot(1800, user.widget.classifying.switch.native)
    film.caption = "Supervoxels, then organs"
    film.shoot(1200, user.canvas, QPoint(600, 600))
    for items in (film.frames, film.durations):  # All that a still viewer shows.
        items.insert(0, items.pop())
    film.caption = "3  Correct it in any slice"
    for stroke in HEMISPHERE_STROKES[3:]:
        film.stroke(*stroke, 700)
    film.press("Accept", 700)


def export(film: Film) -> None:
    user, film.caption = film.user, "4  Export"
    user.viewer.layers["supervoxels"].visible = False
    user.look_at((SLICE, 0, 0))
    open_panes(user)
    user.tab("Export")
    user.press("Measure")
    with patch.object(QFileDialog, "getSaveFileName", lambda *_: ("organs.nii.gz", "")):
        film.press("Export", 2500)


def tissue(film: Film) -> None:
    film.user.viewer.close()
    os.environ["NAPARI_ISF_DATA"] += "/tissue"  # Or it would offer the hemispheres.
    film.user, film.caption = start("brain"), "Or tissues: one stroke for each"
    label_the_rest(film.user, "brain tissue")
    film.user.settle()
    film.user.viewer.layers["supervoxels"].visible = False
    for stroke in (TISSUE_STROKES[-1], *TISSUE_STROKES[:-1]):
        film.stroke(*stroke, 800)
    film.durations[-1] = 3000


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NAPARI_ISF_DATA"] = folder
        os.chdir(folder)
        film = Film(start("brain"))
        film.user.look_at((SLICE, 0, 0))
        for scene in (watch, label, export, tissue):
            scene(film)
        film.user.viewer.close()
        os.chdir(ROOT)
    save_gif(ROOT / "docs/images/tour.gif", film.frames, film.durations)
