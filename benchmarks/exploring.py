"""How quickly exploring answers in a real window, beside a frame with no change."""

import json
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import napari
import numpy as np
from qtpy.QtCore import QEvent, QPointF, QTimer
from qtpy.QtGui import QMouseEvent
from qtpy.QtWidgets import QApplication
from report import data_folder, publish, python

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from window import NO_BUTTON, PLAIN, User

COUNTS = 5000, 100_000
Act = Callable[[], object]
Pairs = list[tuple[float, float]]  # A gesture's seconds, and those of a bare frame.


class Stopwatch:
    """Times frames, and the longest that the GUI thread was busy."""

    def __init__(self, user: User) -> None:
        self._user, self._frames, self._beats = user, [], []
        user.canvas.frameSwapped.connect(
            lambda: self._frames.append(time.perf_counter())
        )
        self._heart = QTimer()
        self._heart.timeout.connect(lambda: self._beats.append(time.perf_counter()))
        self._heart.start(2)

    def until_drawn(self, acts: Iterable[Act]) -> Pairs:
        """Those that change the picture. Background work goes on between them."""
        user, pairs = self._user, []
        for act in acts:
            user.wait(550)
            bare = self._frame_after(user.canvas.update)
            user.wait(100)
            before = user.viewer.layers["outlines"].data.copy()
            seconds = self._frame_after(act)
            if not np.array_equal(before, user.viewer.layers["outlines"].data):
                pairs.append((seconds, bare))
        return pairs

    def _frame_after(self, act: Act) -> float:
        self._frames.clear()
        start = time.perf_counter()
        act()
        self._user.canvas.update()  # In case that nothing has changed.
        self._user.until(lambda: self._frames)
        return self._frames[0] - start

    def longest_stall(self, *acts: Act) -> float:
        self._beats[:] = [time.perf_counter()]
        for act in acts:
            act()
            self._user.settle()
        return float(np.diff(self._beats).max())


def hover(user: User, place: QPointF) -> None:
    event = QMouseEvent(
        QEvent.Type.MouseMove,
        place,
        user.canvas.mapToGlobal(place),
        NO_BUTTON,
        NO_BUTTON,
        PLAIN,
    )
    QApplication.sendEvent(user.canvas, event)


def gestures(user: User, watch: Stopwatch) -> dict[str, Pairs]:
    widget, image = user.widget, user.viewer.layers[0].data
    plane = int((image > 60).sum(axis=(1, 2)).argmax())
    pixels = np.random.default_rng(0).permutation(np.argwhere(image[plane] > 60))
    hovers = [partial(hover, user, user.look_at((plane, *x))) for x in pixels[:15]]
    hovers[-1]()
    user.settle()
    found = {"A hover": watch.until_drawn(hovers)}

    def play() -> Pairs:
        user.widget.toolbox.leave()
        record = user.workspace.latest_run
        show = partial(widget.runner.go_to, record, is_passing=True)
        return watch.until_drawn(partial(show, index) for index in record.log.steps)

    found["A played iteration"] = play()
    for switch in ("changed voxels", "trails"):
        user.press(switch)
    found["The same, with changed voxels and trails"] = play()
    for switch in ("changed voxels", "trails", "its path", "its tree"):
        user.press(switch)
    widget.tabs.setCurrentIndex(3)
    user.settle()
    found["A hover, with its path and tree"] = watch.until_drawn(hovers)
    for switch in ("its path", "its tree"):
        user.press(switch)
    user.widget.toolbox.leave()
    histogram = widget.explore_panel.range.histogram
    found["The range"] = watch.until_drawn(
        partial(histogram.region.lines[0].setValue, low)
        for low in np.linspace(*histogram.span, 22)[4:19]
    )
    user.press("highlight")
    widget.tabs.setCurrentIndex(1)
    widget.runner.go_to(user.workspace.latest_run, user.workspace.latest_run.shown)
    user.settle()
    slider = widget.label_panel.granularity
    found["The granularity slider"] = watch.until_drawn(
        partial(setattr, slider, "value", slider.max - step)
        for step in range(5, 125, 8)
    )
    slider.value = slider.max
    user.settle()
    return found


def stalls(user: User, watch: Stopwatch, folder: Path) -> dict[str, float]:
    panel, explorer = user.widget.explore_panel, user.widget.explorer
    user.widget.tabs.setCurrentIndex(3)

    def press(*texts: str) -> list[Act]:
        return [partial(user.press, text) for text in texts]

    def color(*choices: str) -> list[Act]:
        return [partial(setattr, panel.color, "value", x) for x in choices]

    acts = {
        "A run, and its features": press("Run"),
        "Colouring by a measurement": color("mean", "size", "nothing"),
        "Colouring by path cost": color("path cost", "nothing"),
        "Labelling the range, and undoing it": [*press("Label them as"), user.undo],
        "Side by side": press("side by side", "side by side"),
        "Saving a GIF": [partial(explorer.recorder.start, folder / "run.gif")],
        "Keep all": press("Keep all"),
    }
    found = {name: watch.longest_stall(*each) for name, each in acts.items()}
    empty = np.zeros(user.supervoxels.shape, user.supervoxels.dtype)
    bare = partial(user.viewer.add_labels, empty), user.viewer.layers.pop
    return found | {"napari adding and deleting a layer": watch.longest_stall(*bare)}


def in_window(path: str, count: int, folder: Path) -> None:
    viewer = napari.Viewer()
    viewer.window.resize(1366, 740)
    user = User(viewer)
    viewer.open(path, plugin="napari-isf")
    user.wait(500)
    viewer.fit_to_view()
    user.run(count)
    watch = Stopwatch(user)
    print(json.dumps([gestures(user, watch), stalls(user, watch, folder)]))
    viewer.close()


def main() -> None:
    scan = data_folder(__doc__) / "brain/t1_full.nii.gz"
    drawn, stalled = zip(
        *(json.loads(python(__file__, scan, count)) for count in COUNTS), strict=True
    )
    header = [f"{count:,} supervoxels" for count in COUNTS]

    def cell(pairs: Pairs) -> str:
        (usual, bare), worst = 1000 * np.median(pairs, axis=0), 1000 * max(pairs)[0]
        return f"{usual:.0f} ({bare:.0f}); at worst {worst:.0f}"

    publish(
        "exploring",
        ("Until drawn, ms", *header),
        ([name, *(cell(x[name]) for x in drawn)] for name in drawn[0]),
    )
    publish(
        "exploring-stalls",
        ("The window's longest pause", *header),
        ([name, *(f"{x[name]:.2f} s" for x in stalled)] for name in stalled[0]),
    )


if __name__ == "__main__":
    if len(sys.argv) == 3:
        with tempfile.TemporaryDirectory() as scratch:
            os.environ["NAPARI_ISF_DATA"] = scratch
            in_window(sys.argv[1], int(sys.argv[2]), Path(scratch))
    else:
        main()
