"""One seed of random_use.py, in a real window: random_user.py SEED [SCAN].

With no scan, odd seeds get a time series. Seeds 2 and 3 modulo 4 seldom wait for the
workers, so their races depend on timing.
"""

import faulthandler
import json
import os
import random
import sys
import tempfile
import time
import traceback
from collections.abc import Callable
from pathlib import Path

import napari
import numpy as np
from invariants import Invariants, User
from qtpy.QtCore import QEvent, QPointF, Qt
from qtpy.QtWidgets import QFileDialog
from window import CONTROL, NO_BUTTON, PLAIN, SHIFT

from napari_isf.document import preview
from napari_isf.document.commands import finishing
from napari_isf.evaluation._peers import PEERS
from napari_isf.plugin.label.organ_list import LOCKED, VISIBLE
from napari_isf.plugin.supervoxels.precompiler import Precompiler

STEPS = 300
_KEY = Qt.Key
_TOUCHES = (
    "Smooth, Expand, Shrink, Keep largest, Drop small, Fill holes, Fill between slices"
)
_ACTIONS: dict[Callable, float] = {}


def action(weight: float) -> Callable[[Callable], Callable]:
    def register(method: Callable) -> Callable:
        _ACTIONS[method] = weight
        return method

    return register


class RandomUser(User):
    def __init__(self, viewer: napari.Viewer, seed: int, folder: Path) -> None:
        super().__init__(viewer)
        self.random, self.folder = random.Random(seed), folder
        image = viewer.layers[0].data
        self.bright = np.argwhere(image > np.percentile(image, 90))
        self.widget.tabs.setCurrentIndex(1)
        self.settle()
        self.check, self.log = Invariants(self), list[str]()

    def work(self, waits: bool) -> None:
        chosen = self.random.choices(list(_ACTIONS), list(_ACTIONS.values()), k=STEPS)
        for act in (*chosen, RandomUser.undo_all, RandomUser.export, RandomUser.reopen):
            faulthandler.dump_traceback_later(120)  # A freeze shows where it is.
            self.log.append(act.__name__)
            act(self)
            self.check.after_action()
            if not self.is_flat and self.sometimes(0.25):  # Software OpenGL is slow.
                self.toggle_3d()
            if waits or self.sometimes(0.08):
                self.check.at_rest()

    def settle(self) -> None:
        # In software OpenGL a 3D frame outlasts its turn, so a loop never rests.
        if not self.is_flat and (player := self.widget.explorer.player).loops:
            player.stop()
        super().settle()

    @property
    def is_flat(self) -> bool:
        return self.viewer.dims.ndisplay == 2

    @property
    def layer(self) -> napari.layers.Labels:
        """The chosen organ's. It comes back, if it was deleted."""
        document = self.workspace.document
        self.workspace.choose_organ(
            document.organ if document.organ in self.labelling.organs else 0
        )
        return document.organ_slot.layer

    def sometimes(self, share: float) -> bool:
        return self.random.random() < share

    def maybe_shift(self) -> Qt.KeyboardModifier:
        return SHIFT if self.sometimes(0.25) else PLAIN

    def voxels(self, count: int) -> list[tuple[int, ...]]:
        """Near each other in one slice, and mostly in something bright."""
        dims, last = self.viewer.dims, np.subtract(self.organs.shape, 1)
        reach = self.random.choice((0, 0, 5, 14))
        start = self.random.choice(self.bright) + [
            self.random.randint(-reach, reach) for _ in last
        ]
        start[:-3] = dims.current_step[:-3]
        points = np.tile(start, (count, 1))
        for axis in dims.displayed[-2:]:
            points[1:, axis] += np.array(
                [self.random.randint(-8, 8) for _ in range(count - 1)], int
            )
        return list(map(tuple, points.clip(0, last).tolist()))

    def drag(self, count: int, keys: Qt.KeyboardModifier = PLAIN) -> None:
        if self.is_flat:
            self.click(*self.voxels(count), keys=keys)
        else:
            x, y = (self.random.uniform(-120, 120) for _ in "xy")
            self.drag_on_canvas(self.middle + QPointF(x, y), keys=keys)

    def file(self, name: str) -> Path:
        """What the file dialogs give from now on."""
        path = self.folder / name
        for older in self.folder.glob(f"{name.split('.')[0]}*"):
            older.unlink()
        for dialog in ("getSaveFileName", "getOpenFileName"):
            setattr(QFileDialog, dialog, lambda *_: (str(path), ""))
        return path

    @action(23)
    def click_or_stroke(self) -> None:
        count = self.random.randint(2, 4) if self.sometimes(0.3) else 1
        self.drag(count, self.maybe_shift())

    @action(4)
    def draw_box(self) -> None:
        if self.widget.toolbox.tool.draws_boxes:
            self.drag(2, CONTROL | self.maybe_shift())

    @action(9)
    def accept(self) -> None:
        self.key(_KEY.Key_Return)

    @action(11)
    def undo_or_redo(self) -> None:
        self.check.forget_closed_organs()
        step = self.redo if self.sometimes(0.35) else self.undo
        for _ in range(3 if self.sometimes(0.25) else 1):
            step()

    @action(7)
    def choose_tool(self) -> None:
        tools = self.widget.toolbox.tools
        has_objects = self.workspace.document.layer < 0
        weights = 4, 1, 6 * has_objects, 0.2, 4, 2
        self.press(self.random.choices(tools, weights)[0].name)
        self.press(self.random.choice(("merge", "split", "delete")))

    @action(4)
    def label_the_rest(self) -> None:
        self.press("label supervoxels")
        if self.sometimes(0.3):
            cue = self.widget.classifying.cue
            cue.value = self.random.choice(cue.choices)
        else:
            self.press("label the rest")

    @action(4)
    def find_all(self) -> None:
        """Find all, or stop a search that is under way."""
        self.press("grow from marks")
        scope = self.widget.finding.scope
        scope.value = self.random.choice([*scope.choices, *["whole image"] * 9])
        self.widget.finding.button.click()

    @action(5)
    def change_layers(self) -> None:
        """Move an organ, or make objects."""
        panel = self.widget.label_panel
        self.widget.finish_form.layer_actions.fill(panel.organs.menu)
        actions = panel.organs.menu.actions()
        if self.sometimes(0.1):
            panel.presets.menu().actions()[-1].trigger()
        elif actions:
            self.random.choices(
                actions, [1 if "objects" in a.text() else 3 for a in actions]
            )[0].trigger()

    @action(1.5)
    def select_label_layer(self) -> None:
        layers = self.workspace.document.label_layers.layers
        self.viewer.layers.selection.active = self.random.choice(layers)

    @action(5)
    def choose_organ(self) -> None:
        digit = self.random.choice([0, *(v for v in self.labelling.organs if v < 10)])
        self.key(_KEY(_KEY.Key_0.value + digit))

    @action(4)
    def add_or_delete(self) -> None:
        if self.sometimes(0.4):
            self.check.forget_closed_organs()
            self.press("Delete")
        if not self.labelling.organs or self.sometimes(0.6):
            self.press("Add")

    @action(4)
    def lock_or_hide(self) -> None:
        """Closed organs are soon opened again, or little else could be done."""
        if not (organs := self.labelling.organs):
            return
        value = self.random.choice([*organs, *3 * self.labelling.protected])
        hides = self.sometimes(0.25) or not organs[value].visible
        table = self.widget.label_panel.organs
        box = table.item(list(organs).index(value), VISIBLE if hides else LOCKED)
        self.check.forget_closed_organs()
        box.setCheckState(Qt.CheckState(2 - box.checkState().value))

    @action(5)
    def touch(self) -> None:
        self.press(self.random.choice(_TOUCHES.split(", ")))

    @action(6)
    def use_naparis_tool(self) -> None:
        layer = self.layer
        self.workspace.activate_organs()
        layer.mode = self.random.choices(("paint", "erase", "fill"), (3, 2, 1))[0]
        layer.brush_size = self.random.randint(1, 7)
        layer.n_edit_dimensions = 3 if self.sometimes(1 / 3) else 2
        self.drag(1 if layer.mode == "fill" else self.random.randint(1, 5))
        layer.mode, layer.n_edit_dimensions = "pan_zoom", 2

    @action(1)
    def paint_polygon(self) -> None:
        if self.is_flat:
            self.look_at((corners := self.voxels(3))[0])
            self.layer.paint_polygon(corners, self.layer.selected_label)
            self.wait(2)

    @action(1.5)
    def write_from_console(self) -> None:
        box = tuple(slice(at, at + 3) for at in self.voxels(1)[0])
        self.layer.data[box] = self.random.randint(0, 3)
        self.layer.refresh()

    @action(4)
    def use_pane(self) -> None:
        if not self.widget.panes.strip:
            return
        pane = self.random.choice(self.panes)
        places = [
            QPointF(*(n * self.random.uniform(0.2, 0.8) for n in size))
            for size in [(pane.width(), pane.height())] * self.random.choice((1, 1, 3))
        ]
        self.layer.mode = "paint" if self.sometimes(1 / 3) else "pan_zoom"
        self.drag_on_canvas(*places, on=pane, keys=self.maybe_shift())
        self.layer.mode = "pan_zoom"

    @action(1.5)
    def toggle_panes(self) -> None:
        self.press("3 planes")
        self.wait(60)

    @action(3)
    def press_option(self) -> None:
        names = "borders", "next organ on Accept", "show supervoxels", "Clear marks"
        if self.sometimes(0.2):
            switch = self.widget.toolbox.tool._context.slice_only
            switch.set(not switch.is_on)
        else:
            self.press(self.random.choice(names))

    @action(3)
    def start_run(self) -> None:
        self.form.count.value = self.random.choice((20, 80, 200))
        self.press("Run")

    @action(1.5)
    def use_other_supervoxels(self) -> None:
        self.form.count.value = self.random.choice((20, 80, 200))
        self.pick(self.widget.others.button, self.random.choice(list(PEERS)))

    @action(1)
    def slide_granularity(self) -> None:
        if (regions := self.widget.label_panel.tools.granularity.regions).enabled:
            regions.value = self.random.randint(1, regions.max)

    @action(6)
    def switch_a_view(self) -> None:
        watch, explore = self.widget.iterations, self.widget.explore_panel
        switches = watch.changes, watch.trails, watch.seeds, watch.loop, explore.path
        box = self.random.choice((*switches, explore.tree, explore.side_by_side))
        box.native.click()

    @action(2)
    def choose_colours(self) -> None:
        panel = self.widget.explore_panel
        box = self.random.choice((panel.color, panel.color, self.widget.view_bar.style))
        box.value = self.random.choice(box.choices)

    @action(4)
    def play_or_slide(self) -> None:
        watch = self.widget.iterations
        if self.sometimes(0.5):
            watch.play.click()
        else:
            watch.slider.value = self.random.randint(watch.slider.min, watch.slider.max)

    @action(3)
    def use_range(self) -> None:
        form = self.widget.explore_panel.range
        if form.measure.choices and self.sometimes(0.3):
            form.measure.value = self.random.choice(form.measure.choices)
        form.histogram.region.lines[0].setValue(
            self.random.uniform(*form.histogram.span)
        )
        if self.workspace.document.supervoxels and self.sometimes(0.5):
            self.press("Label them as")

    @action(2)
    def move_the_mouse(self) -> None:
        x, y = (self.random.uniform(-120, 120) for _ in "xy")
        self.send(
            QEvent.Type.MouseMove, self.middle + QPointF(x, y), NO_BUTTON, NO_BUTTON
        )

    @action(2)
    def toggle_3d(self) -> None:
        self.viewer.dims.ndisplay = 3 if self.is_flat and self.sometimes(0.6) else 2
        self.viewer.fit_to_view()

    @action(1)
    def reorder_axes(self) -> None:
        axes = range(self.organs.ndim)
        self.viewer.dims.order = (*axes[:-3], *self.random.sample(axes[-3:], 3))
        self.viewer.fit_to_view()

    @action(3)
    def scroll(self) -> None:
        dims = self.viewer.dims
        axis = dims.order[0]
        dims.set_current_step(axis, self.random.randrange(dims.nsteps[axis]))

    @action(2)
    def answer_uncertain_point(self) -> None:
        self.key(_KEY.Key_D)
        if self.sometimes(0.7):
            self.settle()
        self.key(self.random.choice((_KEY.Key_Y, _KEY.Key_N)))

    @action(1)
    def try_another_size(self) -> None:
        self.key(_KEY.Key_S)

    @action(2)
    def resize_region(self) -> None:
        if self.is_flat:
            self.hover(self.voxels(1)[0])
        self.key(self.random.choice((_KEY.Key_BracketLeft, _KEY.Key_BracketRight)))

    @action(1)
    def delete_layer(self) -> None:
        if others := [x for x in self.workspace.document.layers if x.name != "organs"]:
            self.viewer.layers.remove(self.random.choice(others))
            self.workspace.activate_organs()

    @action(1)
    def visit_tab(self) -> None:
        for tab in (self.random.choice((0, 2, 3)), 1):
            self.widget.tabs.setCurrentIndex(tab)

    @action(1.5)
    def undo_all(self) -> None:
        self.check.undo_all_and_redo()

    @action(1.5)
    def export(self) -> None:
        self.check.export(self.file("organs.ome.tif"))

    @action(0.7)
    def reopen(self) -> None:
        self.check.save_and_reopen(self.file("work.isf"))

    @action(0.7)
    def recover(self) -> None:
        self.check.recover()


def swelling_balls(frames: int) -> np.ndarray:
    z, y, x = np.ogrid[:20, :36, :48]
    series = np.random.default_rng(0).normal(20, 3, (frames, 20, 36, 48))
    for level, row, column in ((60, 11, 11), (120, 23, 23), (180, 13, 37)):
        distance = np.sqrt((z - 10) ** 2 + (y - row) ** 2 + (x - column) ** 2)
        series += level * np.less_equal.outer(-np.arange(frames) / 2, 6 - distance)
    return series.squeeze().astype(np.float32)


def slowed(function: Callable) -> Callable:
    """Slow a function down to its pace on a real scan."""

    def slow(*arguments: object) -> object:
        time.sleep(0.15)
        return function(*arguments)

    return slow


def main(seed: int, scan: str | None, folder: Path) -> None:
    os.environ["NAPARI_ISF_DATA"] = str(folder / "data")
    Precompiler.prepare = lambda *_: (
        None
    )  # Its processes would take a core for nothing.
    waits, viewer, fault = seed % 4 < 2, napari.Viewer(), ""
    viewer.window.resize(1366, 740)
    if scan:
        viewer.open(scan, plugin="napari-isf")
    else:
        viewer.add_image(swelling_balls(5 if seed % 2 else 1), name="scan")
    if not (scan or waits):
        preview.answered = slowed(preview.answered)
        finishing.operation_patch = slowed(finishing.operation_patch)
    user = RandomUser(viewer, seed, folder)
    try:
        user.work(waits)
    except Exception:
        fault = f"Step {len(user.log)}, after {user.log[-8:]}\n{traceback.format_exc()}"
    faulthandler.cancel_dump_traceback_later()
    viewer.close()
    print(json.dumps({"fault": fault, "checks": user.check.counts}))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(int(sys.argv[1]), (*sys.argv, None)[2], Path(name))
