"""The dock that holds the three panes. While it is closed, none of them exists."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from napari.layers import Image
from napari.utils.events import Event
from qtpy.QtCore import QEvent, Qt
from qtpy.QtWidgets import QDockWidget, QSplitter

from ..layers.events import Listener
from ..layers.picking import drawn_axes, world_point
from .pane import PaneKit
from .plane import PlanePane
from .surface import SurfacePane

_MOVES = {"data", "scale", "translate", "rotate", "shear", "affine", "units"}
_LOOKS = {"visible", "opacity", "blending", "colormap", "contrast_limits", "gamma"}
_CHANGES = _MOVES | _LOOKS | {"inserted", "removed", "reordered", "paint", "face_color"}
_AREA = Qt.DockWidgetArea
_CORNERS = {
    Qt.Corner.BottomLeftCorner: _AREA.LeftDockWidgetArea,
    Qt.Corner.BottomRightCorner: _AREA.RightDockWidgetArea,
}
_HEIGHT = 0.32  # Of the window's.


class Strip(QSplitter):
    """The panes, and what they listen to."""

    def __init__(self, kit: PaneKit, on_closed: Callable[[], None]) -> None:
        super().__init__()
        self._kit, self._on_closed, self._listen = kit, on_closed, Listener()
        self._document = kit.workspace.document
        self.planes, self.surface = (
            (PlanePane(kit, 0), PlanePane(kit, 1)),
            SurfacePane(kit),
        )
        self._panes = *self.planes, self.surface
        for pane in self._panes:
            self.addWidget(pane)
        self.setHandleWidth(3)
        self.setMinimumHeight(120)
        workspace, viewer = kit.workspace, kit.workspace.viewer
        for event, callback in (
            (viewer.layers.events, self._on_layers),
            (viewer.dims.events.point, self._on_point),
            (viewer.dims.events.order, self._on_axes),
            (viewer.scene.camera.events.zoom, self._on_zoom),
            (workspace.document_changed, self._on_document),
            (workspace.voxels_changed, self._on_edit),
            (workspace.preview_set, self._on_edit),
            (workspace.view_state.changed, self._on_edit),
            (kit.toolbox.hovered, self._on_hover),
        ):
            self._listen(event, callback)
        self._listen_to_images = Listener()
        self._listen(viewer.layers.events.inserted, self._watch_images)
        self._listen(viewer.layers.events.removed, self._watch_images)
        self._watch_images()

    def end(self) -> None:
        self._listen.close()
        self._listen_to_images.close()
        for pane in self._panes:
            pane.end()

    def event(self, event: QEvent) -> bool:
        """napari closes a dock by taking its widget out."""
        if event.type() == QEvent.Type.ParentChange and self.parent() is None:
            self._on_closed()
        return super().event(event)

    def _watch_images(self, _: object = None) -> None:
        """The list of layers does not always pass these events on."""
        self._listen_to_images.close()
        for layer in self._kit.workspace.viewer.layers:
            for name in _LOOKS if isinstance(layer, Image) else ():
                self._listen_to_images(getattr(layer.events, name), self._on_edit)

    def _on_layers(self, event: Event) -> None:
        outlines = self._document and self._document.outline_slot.layer
        if event.type not in _CHANGES or (
            event.source is outlines and event.type != "visible"
        ):
            return
        for plane in self.planes:
            if (
                event.type in _MOVES
                and self._kit.workspace.owner_of(event.source) is None
            ):
                plane.sheets.forget()
            plane.refresh()

    def _on_point(self, _: object = None) -> None:
        for pane in self._panes:
            pane.follow_crosshair()

    def _on_axes(self, _: object = None) -> None:
        for plane in self.planes:
            plane.forget()

    def _on_zoom(self, _: object = None) -> None:
        """The planes magnify as much as napari's canvas does."""
        viewer, document = self._kit.workspace.viewer, self.surface.document
        if document is None or viewer.dims.ndisplay != 2:
            return
        shape = np.array(document.labelling.canvas.shape)
        low, high = (
            world_point(document.image.transform, end, viewer.dims)
            for end in (0 * shape, shape)
        )
        sides = np.abs(high - low)[drawn_axes(viewer.dims, len(shape))]
        for plane in self.planes:
            plane.zoom_to((sides * viewer.scene.camera.zoom / viewer.canvas.size).max())

    def _on_document(self) -> None:
        if self._document is not self._kit.workspace.document:
            self._document = self._kit.workspace.document
            self._on_axes()
            self.surface.forget()
        self._on_edit()

    def _on_edit(self, _: object = None) -> None:
        for pane in self._panes:
            pane.refresh()

    def _on_hover(self, _: object = None) -> None:
        for plane in self.planes:
            plane.refresh()


class PaneDock:
    """Opens and closes the strip, as the switch says."""

    def __init__(self, kit: PaneKit) -> None:
        self._kit, self._viewer = kit, kit.workspace.viewer
        self.strip: Strip | None = None

    def update(self) -> None:
        if not self._kit.workspace.view_state.shows_planes:
            self.close()
        elif self.strip is None:
            self.strip = Strip(self._kit, self._forget)
            self._viewer.window.add_dock_widget(
                self.strip, name="Planes and surface", area="bottom"
            )
            _under_canvas(self.strip.parent())
            self._kit.jobs.later(self._viewer.fit_to_view)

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
            self._kit.workspace.view_state.set("shows_planes", False)


def _under_canvas(dock: QDockWidget) -> None:
    """So that the docks at the canvas's sides keep their height."""
    window = dock.parent()
    for corner, area in _CORNERS.items():
        window.setCorner(corner, area)
    window.resizeDocks(
        [dock], [int(_HEIGHT * window.height())], Qt.Orientation.Vertical
    )
