"""The row of the other two planes and the surface."""

from collections.abc import Callable

import numpy as np
from napari.layers import Image
from napari.utils.events import Event

from ..layers.events import Listener
from ..layers.picking import drawn_axes, world_point
from .dock import PaneRow
from .pane import PaneContext
from .plane import PlanePane
from .surface import SurfacePane

_MOVES = {"data", "scale", "translate", "rotate", "shear", "affine", "units"}
_LOOKS = {"visible", "opacity", "blending", "colormap", "contrast_limits", "gamma"}
_CHANGES = _MOVES | _LOOKS | {"inserted", "removed", "reordered", "paint", "face_color"}


class OrthoViews(PaneRow):
    """The panes, and what they listen to."""

    title, switch, share = "Planes and surface", "shows_planes", 0.32

    def __init__(self, context: PaneContext, on_closed: Callable[[], None]) -> None:
        super().__init__(context, on_closed)
        self._document = context.workspace.document
        self.planes = (PlanePane(context, 0), PlanePane(context, 1))
        self.surface = SurfacePane(context)
        self.add(*self.planes, self.surface)
        workspace, viewer = context.workspace, context.workspace.viewer
        for event, callback in (
            (viewer.layers.events, self._on_layers),
            (viewer.dims.events.point, self._on_point),
            (viewer.dims.events.order, self._on_axes),
            (viewer.scene.camera.events.zoom, self._on_zoom),
            (workspace.document_changed, self._on_document),
            (workspace.voxels_changed, self.refresh),
            (workspace.preview_set, self.refresh),
            (workspace.view_state.changed, self.refresh),
            (workspace.overlay_changed, self._on_overlay),
        ):
            self._listen(event, callback)
        self._listen_to_images = Listener()
        self._listen(viewer.layers.events.inserted, self._watch_images)
        self._listen(viewer.layers.events.removed, self._watch_images)
        self._watch_images()
        if self._document and self._document.fits_viewer:
            workspace.view_state.return_to_click(self._document)

    def end(self) -> None:
        self._listen_to_images.close()
        super().end()

    def _watch_images(self, _: object = None) -> None:
        """Listen to each image itself, as the layer list drops some events."""
        self._listen_to_images.close()
        for layer in self._context.workspace.viewer.layers:
            for name in _LOOKS if isinstance(layer, Image) else ():
                self._listen_to_images(getattr(layer.events, name), self.refresh)

    def _on_layers(self, event: Event) -> None:
        outlines = self._document and self._document.outline_slot.layer
        if event.type not in _CHANGES or (
            event.source is outlines and event.type != "visible"
        ):
            return
        for plane in self.planes:
            if (
                event.type in _MOVES
                and self._context.workspace.owner_of(event.source) is None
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
        """Magnify the planes as much as napari's canvas does."""
        viewer, document = self._context.workspace.viewer, self.surface.document
        if document is None or viewer.dims.ndisplay != 2:
            return
        shape = np.array(document.labelling.shape)
        low, high = (
            world_point(document.image.transform, end, viewer.dims)
            for end in (0 * shape, shape)
        )
        sides = np.abs(high - low)[drawn_axes(viewer.dims, len(shape))]
        for plane in self.planes:
            plane.zoom_to((sides * viewer.scene.camera.zoom / viewer.canvas.size).max())

    def _on_document(self) -> None:
        if self._document is not self._context.workspace.document:
            self._document = self._context.workspace.document
            self._on_axes()
            self.surface.forget()
        self.refresh()

    def _on_overlay(self, _: object = None) -> None:
        for plane in self.planes:
            plane.refresh()
