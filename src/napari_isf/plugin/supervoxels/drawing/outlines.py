"""The layer that carries the overlay and the crosshair on napari's canvas.

napari's own contours are a voxel wide. This layer has a voxel for each pixel of the
screen instead, covers only what is in view, and is as thick as all slices together.
"""

from dataclasses import replace
from itertools import product
from weakref import WeakSet

import numpy as np
from napari.utils import CyclicLabelColormap
from napari.utils.events import Event

from ...layers import placement
from ...layers.picking import drawn_axes, shown_point
from ...layers.sections import Section
from ...state.document import Document
from ...state.workspace import Controller, Workspace
from .outline_drawing import CROSSHAIR, CROSSHAIR_GAP, ScreenOverlay

_SPARE = 1.3  # Times the canvas, so that a short pan needs no new layer.
_CHANGES = {"data", "translate", "visible", "colormap", "inserted", "removed"}


class OutlineView(Controller):
    """Redraws at once, in place. It moves the layer only when the window is idle."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._sections: dict[Document, Section] = {}
        self._will_fit = self._is_drawing = self._is_stale = False
        # A hover comes and goes, and adding the layer each time would be slow.
        self._highlighted: WeakSet[Document] = WeakSet()

    def on_layers(self, event: Event) -> None:
        """Redraw after a change to any layer but the supervoxels' own data."""
        slots = (document.supervoxel_slot for document in self._workspace.documents)
        follows = event.type == "data" and any(x.holds(event.source) for x in slots)
        if event.type in _CHANGES and not (self._is_drawing or follows):
            self.draw()
            self.fit_soon()

    def on_overlay(self) -> None:
        self.draw()
        if (document := self._workspace.document) and document not in self._sections:
            self.fit_soon()
        if document and document.highlights and not document.slowed:
            self._highlighted.add(document)

    def on_voxels(self) -> None:
        if self._workspace.view_state.shows_borders:
            self.draw()

    def draw(self, _: object = None) -> None:
        self._is_drawing = True
        try:
            for document, section in list(self._sections.items()):
                self._draw(document, section)
        finally:
            self._is_drawing = False

    def fit_soon(self, _: object = None) -> None:
        if not self._will_fit:
            self._will_fit = True
            self._jobs.later(self._fit)

    def on_order(self, _: object) -> None:
        """Start anew if other axes are in view; a new axis alone changes nothing."""
        dims, sections = self._viewer.dims, self._sections.values()
        if not sections or any(
            list(x.axes) != drawn_axes(dims, len(x.origin)) for x in sections
        ):
            self.reset()

    def reset(self, _: object = None) -> None:
        """Start anew, as other axes are in view or the image has moved.

        The layer goes later: inside napari's event, the crosshair could not be held.
        """
        self._sections, self._is_stale = {}, True
        for document in self._workspace.documents:
            if document.outline_slot.layer is not None:
                document.outline_slot.layer.visible = False
        self.fit_soon()

    def close(self) -> None:
        self._sections = {}
        with self._workspace.view_state.steady(self._workspace.document):
            for document in self._workspace.documents:
                document.outline_slot.remove()

    def revive(self, _: object = None) -> None:
        for document in self._workspace.documents:
            document.outline_slot.revive()
        self._highlighted.clear()
        self.draw()
        self.fit_soon()

    def _fit(self) -> None:
        if self._is_stale:
            self.close()
        old, self._sections, self._is_stale = self._sections, {}, False
        try:
            with self._workspace.view_state.steady(self._workspace.document):
                for document in self._workspace.documents:
                    self._place(document, old.get(document))
        finally:
            self._will_fit = False

    def _place(self, document: Document, old: Section | None) -> None:
        slot = document.outline_slot
        if not self._needs_lines(document):
            slot.remove()
        elif (needed := self._in_view(document, 1)) is None:
            self._sections |= {document: old} if old else {}
        elif old and slot.layer is not None and _covers(old, needed):
            self._sections[document] = old
        elif section := self._in_view(document, _SPARE):
            self._show(document, section)
            self._sections[document] = section
            self.draw()

    def _needs_lines(self, document: Document) -> bool:
        dims, view_state = self._viewer.dims, self._workspace.view_state
        axes = drawn_axes(dims, len(document.image.roles))
        return (
            dims.ndisplay == 2
            and document.fits_viewer
            and set(axes) <= set(document.space)
            and (
                not ScreenOverlay.of(document, view_state).is_empty
                or (document.is_outlined and document.supervoxel_slot.layer is not None)
                or self._has_crosshair(document)
                or document in self._highlighted
            )
        )

    def _has_crosshair(self, document: Document) -> bool:
        workspace = self._workspace
        return workspace.view_state.shows_crosshair and document is workspace.document

    def _in_view(self, document: Document, spare: float) -> Section | None:
        dims, camera = self._viewer.dims, self._viewer.scene.camera
        shape, transform = document.labelling.shape, document.image.transform
        axes, size = drawn_axes(dims, len(shape)), np.array(self._viewer.canvas.size)

        def point_at(pixels: np.ndarray) -> np.ndarray:
            position = np.array(dims.point)
            position[list(dims.displayed)] = camera.center[-2:] + pixels / camera.zoom
            return shown_point(transform, position, dims)[axes]

        signs = np.array(list(product((-0.5, 0.5), repeat=2)))
        corners = np.array([point_at(sign * size * spare) for sign in signs])
        low = corners.min(axis=0).clip(-0.5)
        high = np.minimum(corners.max(axis=0), np.take(shape, axes) - 0.5)
        moves = np.array([point_at(pixel) - point_at(0 * pixel) for pixel in np.eye(2)])
        steps = np.linalg.norm(moves, axis=0)
        if not steps.all() or (high - low < steps).any():
            return None
        counts = np.floor((high - low) / steps).astype(int)
        origin = (np.array(shape) - 1) / 2
        origin[axes] = low + steps / 2
        return Section(*(tuple(x) for x in (origin, axes, steps, counts.tolist())))

    def _show(self, document: Document, section: Section) -> None:
        steps = np.array(document.labelling.shape, float)
        shape, axes = np.ones(len(steps), int), list(section.axes)
        steps[axes], shape[axes] = section.steps, section.shape
        layer = document.outline_slot.show(
            np.zeros(shape, np.uint8),
            placement.resampled(document.image.transform, section.origin, steps),
            name="outlines",
            opacity=1,
            blending="translucent_no_depth",
        )
        if layer is not None:
            layer.editable = False

    def _draw(self, document: Document, section: Section) -> None:
        layer, view_state = document.outline_slot.layer, self._workspace.view_state
        if layer is None or not layer.visible:
            return
        origin = (crosshair := view_state.crosshair(document)).copy()
        origin[list(section.axes)] = np.take(section.origin, section.axes)
        section = replace(section, origin=tuple(origin))
        overlay = ScreenOverlay.of(document, view_state)
        drawing = overlay.drawer(document, section, self._viewer.dims)()
        if self._has_crosshair(document):
            _draw_crosshair(drawing, section.pixel_of(crosshair))
        drawing = drawing.T if section.axes[0] > section.axes[1] else drawing
        if not np.array_equal(
            palette := overlay.palette(), layer.metadata.get("palette")
        ):
            layer.metadata["palette"] = palette
            layer.colormap = CyclicLabelColormap(colors=palette)
        if not np.array_equal(shown := layer.data.reshape(drawing.shape), drawing):
            shown[...] = drawing
            layer.refresh(extent=False, thumbnail=False)


def _covers(old: Section, new: Section) -> bool:
    if old.axes != new.axes or not np.allclose(old.steps, new.steps, 1e-3, 0):
        return False
    start = old.pixel_of(new.origin)
    return bool((start > -1).all() and (start + new.shape < np.add(old.shape, 1)).all())


def _draw_crosshair(drawing: np.ndarray, pixel: np.ndarray) -> None:
    row, column = np.rint(pixel).astype(int)
    for lines, line, centre in ((drawing, row, column), (drawing.T, column, row)):
        if 0 <= line < len(lines):
            is_far = np.abs(np.arange(lines.shape[1]) - centre) > CROSSHAIR_GAP
            lines[line, is_far] = CROSSHAIR
