"""The base of our dock widgets. It tells them when they are hidden or removed."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

from magicgui.widgets import Container
from napari.components import ViewerModel
from psygnal import EmitLoopError
from qtpy.QtCore import QEvent, QObject, Qt, QTimer
from qtpy.QtWidgets import (
    QApplication,
    QDockWidget,
    QOpenGLWidget,
    QSizePolicy,
    QWidget,
)

from .inputs import timer

_WIDTH = 345


class Dock(Container):
    """Subclasses give their content, and say what to do on being hidden or removed."""

    def __bool__(self) -> bool:
        """Return True. magicgui sees no controls, as they are in Qt's layouts."""
        return True

    def fill(
        self,
        viewer: ViewerModel,
        *parts: QWidget,
        on_hidden: Callable[[], None],
        on_removed: Callable[[], None],
    ) -> None:
        self.margins = (2, 2, 2, 2)
        for part in parts:
            self.native.layout().addWidget(part)
        self.native.setMinimumWidth(_WIDTH)
        self.native.setSizePolicy(
            QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding
        )
        self._watcher = _Watcher(self.native, on_hidden, on_removed)
        viewer.layers.events.removing.connect(self._make_canvas_current)

    def become_tab(self, area: Qt.DockWidgetArea) -> None:
        """Join an area's top dock as a tab, once napari has made our own."""
        self._mover = timer(0, partial(_join, self.native, area))
        self._mover.start()

    def _make_canvas_current(self, _: object) -> None:
        """Make the canvas's OpenGL context current before a layer is removed.

        napari 0.9 then sends what is pending to any context. After a change of colours
        that is not yet drawn, that crashes it.
        """
        with suppress(RuntimeError):  # The window may be gone.
            for canvas in self._watcher.canvases():
                canvas.makeCurrent()


def _join(widget: QWidget, area: Qt.DockWidgetArea) -> None:
    dock = widget.parent()
    if not isinstance(dock, QDockWidget):
        return
    window = dock.parent()
    docks = (x for x in window.findChildren(QDockWidget) if x is not dock)
    others = [x for x in docks if x.isVisible() and window.dockWidgetArea(x) == area]
    window.addDockWidget(area, dock)
    if others:
        window.tabifyDockWidget(min(others, key=QDockWidget.y), dock)
        dock.show()
        dock.raise_()


class _Watcher(QObject):
    """Notices that a widget's dock or window has closed, which napari does not tell."""

    def __init__(
        self,
        widget: QWidget,
        on_hidden: Callable[[], None],
        on_removed: Callable[[], None],
    ) -> None:
        super().__init__(widget)
        self._widget, self._on_hidden, self._on_removed = widget, on_hidden, on_removed
        self._window: QWidget | None = None
        self._timer = QTimer(self, singleShot=True, interval=100)
        self._timer.timeout.connect(self._check_dock)
        widget.installEventFilter(self)
        self._at_end: Callable[..., None] | None = lambda *_: _at_the_very_end(
            on_removed
        )
        widget.destroyed.connect(self._at_end)
        QApplication.instance().aboutToQuit.connect(self._remove)

    def canvases(self) -> list[QOpenGLWidget]:
        """Return the canvases of the window that the widget is in, or was last in."""
        return self._window.findChildren(QOpenGLWidget) if self._window else []

    def eventFilter(self, watched: QWidget, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Show:
            self._window = watched
            while self._window.parentWidget() is not None:
                self._window = self._window.parentWidget()
        elif event.type() == QEvent.Type.ParentChange and watched.parent() is None:
            self._remove()
        elif event.type() == QEvent.Type.Hide and not event.spontaneous():
            window = watched.window()
            if window.parent() is None and not window.isVisible():
                self._on_hidden()
            else:  # A dock also hides for a moment when it is dragged out.
                self._timer.start()
        return False

    def _check_dock(self) -> None:
        if not self._widget.isVisible():
            self._on_hidden()

    def _remove(self) -> None:
        # Called after the collector has emptied it, the function would crash Python.
        if self._at_end is not None:
            self._widget.destroyed.disconnect(self._at_end)
            self._at_end = None
        self._on_removed()


def _at_the_very_end(action: Callable[[], None]) -> None:
    # By now Qt may have deleted our timers, and the collector the widget's parts.
    with suppress(RuntimeError, AttributeError, EmitLoopError):
        action()
