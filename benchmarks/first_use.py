"""A Run or a click, 15 s after the widget opens. speed.py gives it an empty cache."""

import json
import sys

import napari
import numpy as np
from in_napari import HastyUser
from qtpy.QtCore import QEventLoop, QTimer

_IDLE_MILLISECONDS = 15_000


def idle(milliseconds: int) -> None:
    """An idle window, which unlike `QTest.qWait` leaves the GIL to other threads."""
    loop = QEventLoop()
    QTimer.singleShot(milliseconds, loop.quit)
    loop.exec()


def act(user: HastyUser, action: str) -> float:
    if action == "Run":
        runner = user.widget.runner
        return user.seconds_until_drawn(
            lambda: user.press("Run"), lambda: not runner.is_running
        )
    return user.timed_mark(np.array(user.viewer.layers[0].data.shape) // 2)


def main(path: str, action: str) -> None:
    viewer = napari.Viewer()
    viewer.window.resize(1366, 740)
    viewer.open(path, plugin="napari-isf")
    user = HastyUser(viewer)
    if action == "click":
        user.widget.tabs.setCurrentIndex(1)
    idle(_IDLE_MILLISECONDS)
    seconds = [act(user, action)]
    idle(2 * _IDLE_MILLISECONDS)
    for _ in range(3):  # Each adds its layers anew, as the first did.
        user.settle()
        viewer.layers.clear()
        viewer.open(path, plugin="napari-isf")
        idle(1000)
        seconds.append(act(user, action))
    print(json.dumps([seconds[0], np.median(seconds[1:])]))
    viewer.close()


if __name__ == "__main__":
    main(*sys.argv[1:])
