"""The demo's first minutes, with the empty cache that speed.py gives it.

first_use.py ACTION SECONDS does a Run or a click that long after the widget opens.
After a Run it changes the method, and then the image.
"""

import json
import sys
import time
from collections.abc import Callable

import napari
from in_napari import HastyUser
from qtpy.QtCore import QEventLoop, QTimer

from napari_isf.plugin.supervoxels.precompiler import precompiler


def idle(milliseconds: int) -> None:
    """An idle window, which unlike `QTest.qWait` leaves the GIL to other threads."""
    loop = QEventLoop()
    QTimer.singleShot(milliseconds, loop.quit)
    loop.exec()


def timed(user: HastyUser, act: Callable, is_answered: Callable) -> list[float]:
    """The seconds until the answer, and the longest of them with no progress shown."""
    start = sign = time.perf_counter()
    act()
    longest = 0.0
    while not is_answered():
        idle(10)
        longest = max(longest, (now := time.perf_counter()) - sign)
        if user.widget.compile_bar.native.isVisible():
            sign = now
    return [time.perf_counter() - start, longest]


def run(user: HastyUser) -> list[float]:
    def has_first_iteration() -> bool:
        record = user.workspace.latest_run
        return record.shown >= 0 and "outlines" in user.viewer.layers

    return timed(user, lambda: user.press("Run"), has_first_iteration)


def main(action: str, seconds: str) -> None:
    viewer, found = napari.Viewer(), {}
    viewer.window.resize(1366, 740)
    viewer.open_sample("napari-isf", "brain")
    user = HastyUser(viewer)
    viewer.fit_to_view()
    if action == "click":
        user.tab("Label")
    idle(1000 * int(seconds))
    first = f"The first {action}, {seconds} s after opening"
    if action == "click":
        found[first] = timed(
            user,
            lambda: user.click((94, 100, 108)),
            lambda: "grown (preview)" in viewer.layers,
        )
    else:
        found[first] = run(user)
    if action == "Run" and seconds == "1":
        for name in ("tissue", "regmin", "dynamic", "photograph"):
            while precompiler().is_busy or user.widget.runner.is_running:
                idle(100)
            if name == "photograph":
                viewer.layers.clear()
                viewer.open_sample("napari-isf", name)
                user.press("Reset")
            else:
                user.form.method.value = name
            idle(1000)
            found[f"Then Run, 1 s after a change to `{name}`"] = run(user)
    print(json.dumps(found))
    viewer.close()


if __name__ == "__main__":
    main(*sys.argv[1:])
