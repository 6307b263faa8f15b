"""How quickly the widget answers, in a real window. speed.py runs this."""

import json
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import napari
import numpy as np
from qtpy.QtCore import QEvent, QTimer
from report import timed

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from window import LEFT, NO_BUTTON, User


class HastyUser(User):
    def wait(self, milliseconds: int = 1) -> None:
        super().wait(min(milliseconds, 1))

    def seconds_until_drawn(
        self, act: Callable, done: Callable = lambda: True
    ) -> float:
        super().wait(150)
        start = time.perf_counter()
        act()
        self.until(done)
        self.canvas.repaint()
        return time.perf_counter() - start

    def timed_click(self, voxel: np.ndarray) -> float:
        press, release = self.halves(voxel)
        seconds = self.seconds_until_drawn(press)
        release()
        return seconds

    def timed_mark(self, voxel: np.ndarray) -> float:
        press, release = self.halves(voxel)
        press()
        return self.seconds_until_drawn(release, self._has_grown)

    def _has_grown(self) -> bool:
        is_previewing = self.widget.jobs.is_running("preview", self.workspace.document)
        return not (self.editor.waiting or is_previewing)

    def halves(self, voxel: np.ndarray) -> tuple[Callable, Callable]:
        place = self.look_at(voxel)
        return (
            partial(self.send, QEvent.Type.MouseButtonPress, place, LEFT, LEFT),
            partial(self.send, QEvent.Type.MouseButtonRelease, place, LEFT, NO_BUTTON),
        )


def watch_run(user: User) -> dict[str, float]:
    """A timer's longest gap is the longest that the GUI thread was busy."""
    ticks, frames = [], []
    timer = QTimer()
    timer.timeout.connect(lambda: ticks.append(time.perf_counter()))
    timer.start(2)
    note = user.workspace.supervoxels_changed.connect(
        lambda: frames.append(
            (time.perf_counter(), user.workspace.document.supervoxels)
        )
    )
    ticks.append(time.perf_counter())
    user.press("Run")
    user.until(lambda: not user.widget.runner.is_running)
    end = time.perf_counter()
    user.settle()
    user.workspace.supervoxels_changed.disconnect(note)
    first = next(at for at, supervoxels in frames if supervoxels)
    return {
        "first frame": (first - ticks[0]) / (end - ticks[0]),
        "busy": float(np.diff(ticks).max()),
    }


def main(path: str) -> None:
    viewer = napari.Viewer()
    viewer.window.resize(1366, 740)
    user = HastyUser(viewer)
    runs, bare = [], []
    for _ in range(6):  # Each with new layers, which is the slowest case. One warms up.
        viewer.layers.clear()
        (image,) = viewer.open(path, plugin="napari-isf")
        User.wait(user, 500)
        runs.append(watch_run(user))
        bare.append(timed(viewer.add_labels, np.zeros(image.data.shape, np.uint16))[0])
    viewer.layers.pop()
    again = [watch_run(user)["busy"] for _ in range(5)]
    found = {key: float(np.median([run[key] for run in runs[1:]])) for key in runs[0]}

    found["busy again"], found["add_labels"] = np.median(again), np.median(bare)

    voxels = np.random.default_rng(0).permutation(np.argwhere(image.data > 60))
    found["click"] = np.median([user.timed_click(voxel) for voxel in voxels[:15]])
    user.press("grow from marks")
    marks = [user.timed_mark(voxel) for voxel in voxels[:17]]
    found["grow"] = np.median(marks[2:])
    print(json.dumps(found))
    viewer.close()


if __name__ == "__main__":
    main(sys.argv[1])
