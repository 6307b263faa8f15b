"""The view's options (planes, borders, outlines, side by side), and the crosshair."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image
from psygnal import Signal

from ..layers.picking import drawn_axes, shown_point, world_point
from ..layers.source import Source, is_scan
from .document import Document

OUTLINE_COLORS = {
    "blue": (0.0, 0.65, 0.9, 0.75),  # It shows on black and on white.
    "green": (0.0, 0.9, 0.1, 1.0),
    "yellow": (1.0, 1.0, 0.0, 1.0),
    "magenta": (1.0, 0.0, 1.0, 1.0),
    "black": (0.0, 0.0, 0.0, 1.0),
    "white": (1.0, 1.0, 1.0, 1.0),
}


class ViewState:
    """The view's switches, and the crosshair, which is napari's own `dims.point`."""

    changed = Signal()

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self.shows_planes = self.shows_borders = self.asks = self.compares = False
        self.outline_color, self.outline_width = "", 1  # No colour suits the image.

    def set(self, name: str, value: object) -> None:
        if getattr(self, name) != value:
            setattr(self, name, value)
            self.changed.emit()

    def outline_rgba(self, document: Document) -> tuple[float, ...]:
        """Return the outlines' colour. Blue is lost among the stains of histology."""
        usual = "green" if document.source and document.source.layer.rgb else "blue"
        return OUTLINE_COLORS[self.outline_color or usual]

    def return_to_click(self, document: Document) -> None:
        """Move the crosshair to the last click, but stay in the slice in view."""
        if (voxel := document.last_click) is not None:
            point = self.crosshair(document)
            axes = drawn_axes(self._viewer.dims, len(voxel))
            point[axes] = np.take(voxel, axes)
            self.go_to(document, point)

    @property
    def shows_crosshair(self) -> bool:
        return self.shows_planes or self.asks

    def crosshair(self, document: Document) -> np.ndarray:
        """Return the crosshair in the image's voxels, rounded only in space."""
        dims = self._viewer.dims
        point = shown_point(document.image.transform, dims.point, dims)
        space = list(document.space)
        last = np.subtract(document.spatial_shape, 1)
        point[space] = np.floor(point[space] + 0.5).clip(0, last)
        return point

    def go_to(self, document: Document, point: Any) -> None:
        """Move the crosshair in space, and keep it on napari's canvas."""
        dims, camera = self._viewer.dims, self._viewer.scene.camera
        target, space = self.crosshair(document), list(document.space)
        last = np.subtract(document.spatial_shape, 1)
        target[space] = np.rint(np.take(point, space)).clip(0, last)
        world = world_point(document.image.transform, target, dims)
        dims.point = (*dims.point[: dims.ndim - len(world)], *world)
        if dims.ndisplay == 2:
            place = np.take(dims.point, dims.displayed)
            pixels = np.abs(place - camera.center[-2:]) * camera.zoom
            if (2 * pixels > self._viewer.canvas.size).any():
                camera.center = place

    def bring_into_view(self, source: Source) -> None:
        """Centre the view on a source, if none of it is in view."""
        viewer, space = self._viewer, list(source.space)
        dims, camera, shape = viewer.dims, viewer.scene.camera, np.array(source.shape)
        if dims.ndisplay != 2 or len(shape) > dims.ndim:
            return
        low, high = np.sort(
            [
                world_point(source.transform, at, dims)
                for at in (0 * shape - 0.5, shape - 0.5)
            ],
            axis=0,
        )
        point, reach = np.array(dims.point), np.zeros(dims.ndim)
        point[list(dims.displayed)] = camera.center[-2:]
        reach[list(dims.displayed)] = np.divide(viewer.canvas.size, 2 * camera.zoom)
        own, reach = point[-len(shape) :], reach[-len(shape) :]
        if ((own + reach < low) | (own - reach > high))[space].any():
            self.centre_on(source)

    def cover_of(self, source: Source) -> Image | None:
        """The topmost opaque image over its middle."""
        layers = self._viewer.layers
        if source.layer not in layers or self._viewer.canvas.grid.enabled:
            return None
        middle = source.layer.extent.world.mean(axis=0)[-2:]
        for layer in reversed(list(layers)[layers.index(source.layer) + 1 :]):
            if is_scan(layer) and layer.visible and layer.opacity == 1:
                low, high = layer.extent.world[:, -2:]
                is_opaque = layer.blending not in ("additive", "minimum")
                if is_opaque and ((low <= middle) & (middle <= high)).all():
                    return layer
        return None

    def centre_on(self, source: Source) -> None:
        dims, space = self._viewer.dims, list(source.space)
        point, middle = np.array(dims.point), np.array(source.shape) // 2
        point[-len(middle) :][space] = world_point(source.transform, middle, dims)[
            space
        ]
        dims.point = tuple(point)
        self._viewer.scene.camera.center = point[list(dims.displayed)]

    @contextmanager
    def steady(self, document: Document | None) -> Iterator[None]:
        """Keep the crosshair in its voxel while a layer changes the sliders' steps."""
        dims = self._viewer.dims
        point = np.array(dims.point)
        if document and document.fits_viewer:
            transform = document.image.transform
            voxel = np.rint(shown_point(transform, point, dims))
            axes = np.subtract(drawn_axes(dims, len(voxel)), len(voxel))
            point[axes] = world_point(transform, voxel, dims)[axes]
        ranges = dims.range
        yield
        if dims.range != ranges and dims.ndim == len(point):
            dims.point = tuple(point)
