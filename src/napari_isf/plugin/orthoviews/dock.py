"""A dock under the canvas, with a row of panes. While it is closed, none exists."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from qtpy.QtCore import QEvent, Qt
from qtpy.QtWidgets import QDockWidget, QSplitter

from ..layers.events import Listener
from .pane import Pane, PaneContext

_AREA = Qt.DockWidgetArea
_CORNERS = {
    Qt.Corner.BottomLeftCorner: _AREA.LeftDockWidgetArea,
    Qt.Corner.BottomRightCorner: _AREA.RightDockWidgetArea,
}


class PaneRow(QSplitter):
    """Subclasses give the panes, and listen for what changes them."""

    title: str
    switch: str  # Its name in the `ViewState`.
    share: float  # Of the window's height.

    def __init__(self, context: PaneContext, on_closed: Callable[[], None]) -> None:
        super().__init__()
        self._context, self._on_closed, self._listen = context, on_closed, Listener()
        self._panes: tuple[Any, ...] = ()
        self.setHandleWidth(3)
        self.setMinimumHeight(120)

    def add(self, *panes: Pane) -> None:
        self._panes = panes
        for pane in panes:
            self.addWidget(pane)

    def refresh(self, _: object = None) -> None:
        for pane in self._panes:
            pane.refresh()

    def end(self) -> None:
        self._listen.close()
        for pane in self._panes:
            pane.end()

    def event(self, event: QEvent) -> bool:
        """Notice the dock closing, which napari does by taking its widget out."""
        if event.type() == QEvent.Type.ParentChange and self.parent() is None:
            self._on_closed()
        return super().event(event)


class PaneDock:
    """Opens and closes a row, as its switch says."""

    def __init__(self, context: PaneContext, kind: type[PaneRow]) -> None:
        self._context = context
        self._viewer = context.workspace.viewer
        self._kind = kind
        self.strip: PaneRow | None = None

    def update(self) -> None:
        kind = self._kind
        if not getattr(self._context.workspace.view_state, kind.switch):
            self.close()
        elif self.strip is None:
            self.strip = kind(self._context, self._forget)
            self._viewer.window.add_dock_widget(
                self.strip, name=kind.title, area="bottom"
            )
            _under_canvas(self.strip.parent(), kind.share)
            self._context.jobs.later(self._viewer.fit_to_view)

    def close(self) -> None:
        if (strip := self.strip) is not None:
            self._forget()
            with suppress(RuntimeError, LookupError):  # The window may be gone.
                self._viewer.window.remove_dock_widget(strip)

    def _forget(self) -> None:
        strip, self.strip = self.strip, None
        if strip is not None:
            strip.end()
            strip.deleteLater()  # Or the collector might, on a worker's thread.
            self._context.workspace.view_state.set(self._kind.switch, False)


def _under_canvas(dock: QDockWidget, share: float) -> None:
    """Put a dock under the canvas alone, so that the side docks keep their height."""
    window = dock.parent()
    for corner, area in _CORNERS.items():
        window.setCorner(corner, area)
    window.resizeDocks([dock], [int(share * window.height())], Qt.Orientation.Vertical)
