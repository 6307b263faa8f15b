"""A user at a real napari window. Clicks are Qt events, sent to the canvas."""

import numpy as np
from napari.settings import get_settings
from qtpy.QtCore import QEvent, QPoint, QPointF, Qt
from qtpy.QtGui import QMouseEvent, QWheelEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QAbstractButton, QApplication, QOpenGLWidget, QStackedWidget

from napari_isf.document.commands.organ_list import EditOrgan
from napari_isf.plugin.qt.layout import Popup
from napari_isf.plugin.supervoxels.drawing.outline_drawing import HIGHLIGHTS

LEFT, NO_BUTTON = Qt.MouseButton.LeftButton, Qt.MouseButton.NoButton
RIGHT = Qt.MouseButton.RightButton
PLAIN, SHIFT = Qt.KeyboardModifier.NoModifier, Qt.KeyboardModifier.ShiftModifier
CONTROL = Qt.KeyboardModifier.ControlModifier
PATIENCE = 120_000  # The first run of each kind compiles.


# With no file behind them, so that the real user's settings stay as they are.
get_settings(None).application.confirm_close_window = False


def _is_offered(button):
    """Whether nothing hides it, but for the tab or the popup that it lies in."""
    while button := button.parent():
        if button.isHidden() and not isinstance(
            button.parent(), QStackedWidget | Popup
        ):
            return False
    return True


class User:
    def __init__(self, viewer):
        self.viewer = viewer
        self.dock, self.widget = viewer.window.add_plugin_dock_widget(
            "napari-isf", "Supervoxels"
        )
        self.workspace, self.panel = self.widget.workspace, self.widget.run_panel
        self.form, self.sources = self.panel.form, self.panel.sources
        self.window = self.dock.window()
        self.canvas = self.window.findChild(QOpenGLWidget)
        self.wait(30)

    @property
    def status(self):
        return self.widget.status_line.text()

    @property
    def labelling(self):
        return self.workspace.document.labelling

    @property
    def organs(self):
        return self.viewer.layers["organs"].data

    @property
    def supervoxels(self):
        return self.viewer.layers["supervoxels"].data

    @property
    def preview(self):
        """What its layer shows, on the image's grid."""
        layer = self.viewer.layers["grown (preview)"]
        start = self.viewer.layers[0].world_to_data(layer.translate).round().astype(int)
        shown = np.zeros(self.labelling.shape, int)
        shown[tuple(map(slice, start, start + layer.data.shape))] = layer.data
        return shown

    def tinted(self, name):
        """The voxels of a highlight, on the image's grid."""
        found = np.zeros(self.labelling.shape, bool)
        if tint := self.workspace.document.highlights.get(name):
            found[tint.crop.box] = tint.crop.expand(tint.mask_at(...))
        return found

    def drawn(self, name, *voxels):
        """Whether the overlay has a highlight's colour at each voxel's centre."""
        layer = self.viewer.layers["outlines"]
        worlds = map(self.viewer.layers[0].data_to_world, voxels)
        values = [layer.get_value(world, world=True) for world in worlds]
        return np.isin(values, (HIGHLIGHTS[name], HIGHLIGHTS[name] + 1))

    @property
    def editor(self):
        return self.workspace.document.editor

    def edit_organ(self, value, **changes):
        self.editor.submit(EditOrgan(value, changes))

    def wait(self, milliseconds=1):
        QTest.qWait(milliseconds)

    def until(self, condition):
        for _ in range(PATIENCE // 5):
            self.wait(5)
            if condition():
                return
        raise TimeoutError(self.status)

    def settle(self):
        self.until(
            lambda: not self.widget.runner.is_running and self.widget.jobs.is_idle
        )
        self.wait(10)

    def press(self, text, within=None):
        buttons = (within or self.widget).native.findChildren(QAbstractButton)
        found = [b for b in buttons if b.text().removesuffix(" ▾") == text]
        (button,) = (b for b in found if len(found) == 1 or _is_offered(b))
        assert button.isEnabled()
        button.click()

    def pick(self, button, title):
        """Choose an entry of a button's menu."""
        button.menu().aboutToShow.emit()
        (entry,) = (x for x in button.menu().actions() if x.text() == title)
        entry.trigger()

    def run(self, count=None):
        if count is not None:
            self.form.count.value = count
        self.press("Run")
        self.settle()

    def tab(self, title):
        tabs = self.widget.tabs
        tabs.setCurrentIndex([title in tabs.tabText(i) for i in range(4)].index(True))

    def look_at(self, voxel, layer=0):
        """Go to a voxel's slice, and return its place on the canvas."""
        dims, camera = self.viewer.dims, self.viewer.scene.camera
        world = np.array(self.viewer.layers[layer].data_to_world(voxel))
        dims.set_point(dims.not_displayed, world[list(dims.not_displayed)])
        y, x = (world[list(dims.displayed)] - camera.center[-2:]) * camera.zoom
        return self.middle + QPointF(x, y)

    @property
    def middle(self):
        return QPointF(self.canvas.width() / 2, self.canvas.height() / 2)

    @property
    def panes(self):
        """The two planes, and the surface."""
        strip = self.widget.panes.strip
        return *strip.planes, strip.surface

    def place_in(self, pane, voxel):
        row, column = pane.section(self.workspace.document).pixel_of(voxel) + 0.5
        return QPointF(column, row)

    def click_in(self, pane, *voxels, **options):
        places = (self.place_in(pane, voxel) for voxel in voxels)
        self.drag_on_canvas(*places, on=pane, **options)

    @property
    def crosshair(self):
        return self.workspace.view_state.crosshair(self.workspace.document).tolist()

    def send(self, kind, place, button, held, keys=PLAIN, on=None):
        target = self.canvas if on is None else on
        event = QMouseEvent(kind, place, target.mapToGlobal(place), button, held, keys)
        QApplication.sendEvent(target, event)
        self.wait(25)  # napari passes on a move only so often.

    def drag_on_canvas(self, *places, keys=PLAIN, on=None, button=LEFT):
        self.send(QEvent.Type.MouseButtonPress, places[0], button, button, keys, on)
        for place in places[1:]:
            self.send(QEvent.Type.MouseMove, place, NO_BUTTON, button, keys, on)
        self.send(
            QEvent.Type.MouseButtonRelease, places[-1], button, NO_BUTTON, keys, on
        )

    def click(self, *voxels, keys=PLAIN):
        """Click one voxel, or drag through several."""
        self.drag_on_canvas(*map(self.look_at, voxels), keys=keys)

    def button_down(self, voxel):
        self.send(QEvent.Type.MouseButtonPress, self.look_at(voxel), LEFT, LEFT)

    def drag_to(self, voxel):
        self.send(QEvent.Type.MouseMove, self.look_at(voxel), NO_BUTTON, LEFT)

    def button_up(self, voxel):
        self.send(QEvent.Type.MouseButtonRelease, self.look_at(voxel), LEFT, NO_BUTTON)

    def double_click(self, voxel):
        self.click(voxel)
        self.send(QEvent.Type.MouseButtonDblClick, self.look_at(voxel), LEFT, LEFT)
        self.button_up(voxel)

    def grow(self, voxel):
        self.click(voxel)
        self.press("Accept")
        self.settle()

    def brush(self, *voxels, mode="paint", size=3):
        """With napari's own tool."""
        layer = self.workspace.document.organ_slot.layer
        layer.mode, layer.brush_size = mode, size
        self.click(*voxels)
        layer.mode = "pan_zoom"

    def hover(self, voxel):
        self.send(QEvent.Type.MouseMove, self.look_at(voxel), NO_BUTTON, NO_BUTTON)

    def wheel(self, voxel, turn, keys, on=None, is_inverted=False):
        place = self.look_at(voxel) if voxel else QPointF(50, 50)
        event = QWheelEvent(
            place,
            self.canvas.mapToGlobal(place),
            QPoint(),
            QPoint(0, round(120 * turn)),
            NO_BUTTON,
            keys,
            Qt.ScrollPhase.NoScrollPhase,
            is_inverted,
        )
        QApplication.sendEvent(self.canvas if on is None else on, event)

    def key(self, key, keys=PLAIN):
        QTest.keyClick(self.canvas, key, keys)
        self.wait()

    def undo(self):
        self.key(Qt.Key.Key_Z, CONTROL)

    def redo(self):
        self.key(Qt.Key.Key_Z, CONTROL | SHIFT)
