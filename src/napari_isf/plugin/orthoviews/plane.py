"""A plane through the crosshair, across the one that napari shows."""

from collections.abc import Callable
from functools import partial

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtGui import QKeyEvent, QPainter, QWheelEvent

from ..label.tools.brush import PaneBrush
from ..label.tools.tool import Gesture, Tool
from ..layers.picking import drawn_axes, voxels_between
from ..layers.sections import Section
from ..qt.inputs import WheelSteps, notches_of
from ..qt.messages import CONTROL
from ..state.document import Document
from . import pane, symbols
from .pane import Drag, Move, Pane, PaneContext
from .sheets import Sheet, Sheets

_TIP = (
    "Click to label. The right button moves the crosshair. The wheel zooms; with "
    f"{CONTROL}, it goes through the slices."
)
_BUTTON = Qt.MouseButton
_ARROWS = {Qt.Key.Key_Left: -1, Qt.Key.Key_Right: 1}
_MOST_ZOOM = 1000
_IN_VIEW = 0.42  # Of the pane's side, from its centre.


class PlanePane(Pane):
    """A plane through the crosshair, across one of napari's two drawn axes."""

    def __init__(self, context: PaneContext, which: int) -> None:
        super().__init__(context, _TIP)
        self.setObjectName(f"plane {which}")
        self._which, self._view_state = which, context.workspace.view_state
        self.sheets = Sheets(context.workspace)
        self._zoom = 1.0  # Times the size at which all of the plane fits.
        self._centre: np.ndarray | None = None
        self._shown: tuple[Section, list[Sheet]] | None = None
        self._wheel = WheelSteps()

    def section(self, document: Document) -> Section:
        axes, signs = pane.plane_across(document, *self._axes(document))
        spacing = np.take(
            document.image.geometry.spacing, [*map(document.space.index, axes)]
        )
        shape = np.take(document.labelling.shape, axes)
        pixels = self.pixels.clip(1)
        steps = (shape * spacing / pixels).max() / self._zoom / spacing
        origin = self._view_state.crosshair(document)
        centre = np.take(origin if self._centre is None else self._centre, axes)
        spare = (shape - pixels * steps).clip(0) / 2
        centre = centre.clip((shape - 1) / 2 - spare, (shape - 1) / 2 + spare)
        origin[list(axes)] = centre - signs * steps * (pixels - 1) / 2
        return Section(
            tuple(origin), axes, tuple(signs * steps), tuple(pixels.tolist())
        )

    def zoom_to(self, zoom: float) -> None:
        """Zoom around the crosshair."""
        self._zoom, self._centre = float(np.clip(zoom, 1, _MOST_ZOOM)), None
        self.refresh()

    def follow_crosshair(self, _: object = None) -> None:
        """Redraw the crosshair, and make a new picture only if the plane has moved."""
        if (document := self.document) and self.isVisible():
            pixel = self.section(document).pixel_of(
                self._view_state.crosshair(document)
            )
            if (
                not self.underMouse()
                and np.abs(pixel / self.pixels - 0.5).max() > _IN_VIEW
            ):
                self._centre = None
            if not self._shown or self._shown[0] != self.section(document):
                self.refresh()
            self.update()

    def work(self, document: Document) -> Callable[[], tuple[Section, list[Sheet]]]:
        section = self.section(document)
        self._centre = section.point_at((self.pixels - 1) / 2)
        makers = self.sheets.makers(document, section)
        return lambda: (section, [make() for make in makers])

    def take(self, result: tuple[Section, list[Sheet]]) -> None:
        self._shown = result

    def forget(self) -> None:
        """Drop the picture, as the image or its axes have changed."""
        self._shown = self._centre = None
        self.sheets.forget()
        self.refresh()

    def paint(self, painter: QPainter, document: Document) -> None:
        if self._shown is None:
            return
        section, sheets = self._shown
        for sheet in sheets:
            sheet.paint(painter)
        crosshair = self._view_state.crosshair(document)
        lines = document.outline_slot.layer
        if lines is None or lines.visible:
            symbols.paint_crosshair(
                painter, section.pixel_of(crosshair), self.pixels.max()
            )
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        for slot, paint in (
            (document.box_slot, symbols.paint_lines),
            (document.mark_slot, symbols.paint_points),
        ):
            if slot.layer is not None and slot.layer.visible:
                paint(painter, section, slot.layer)
        (normal,) = set(document.space) - set(section.axes)
        down, right = (
            np.equal.outer(section.axes, document.space) * np.c_[[*section.steps]]
        )
        title = f"{pane.name_across(document, normal)} {section.origin[normal]:.0f}"
        self.write(painter, title, pane.sides_of(document, down, right))

    def drag(self, document: Document, move: Move) -> Drag:
        tool, layer = self._context.toolbox.tool, document.organ_slot.layer
        mode = "pan_zoom" if layer is None else layer.mode
        if move.button == _BUTTON.MiddleButton or self._context.keys.space_is_held:
            yield from self._pan(document, move)
        elif move.button == _BUTTON.LeftButton and mode in ("paint", "erase"):
            yield from self._use(PaneBrush(layer), document, move)
        elif move.button == _BUTTON.RightButton or not tool.takes_clicks:
            while not move.is_last:
                self._view_state.go_to(document, self._point(document, move))
                move = yield
        elif mode == "pan_zoom":
            yield from self._use(tool, document, move)
        else:
            self._context.status.say(
                "Of napari's own tools, only the brush and the eraser work here. "
                "Press Z to put this one down."
            )

    def hover(self, move: Move | None) -> None:
        if move and (document := self.document) and document.supervoxels:
            point = self._point(document, move)
            (voxel,) = voxels_between(point, point)
            self._context.toolbox.hover(voxel, self.section(document).axes)
        else:
            self._context.toolbox.leave()

    def turn_wheel(self, document: Document, move: Move, event: QWheelEvent) -> None:
        if not (move.control or move.shift):
            super().turn_wheel(document, move, event)
            return
        step = self._wheel.take(notches_of(event), event.inverted())
        if step and move.control:
            self._step(document, -step)  # As napari's own slices go.
        elif step:
            self.hover(move)
            self._context.status.guarded(partial(self._context.toolbox.resize, step))()

    def zoom_by(self, document: Document, move: Move, factor: float) -> None:
        grip = self._point(document, move)
        self.zoom_to(self._zoom * factor)
        self._hold(document, grip, move)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() in _ARROWS and (document := self.document):
            self._step(document, _ARROWS[event.key()])
        else:
            event.ignore()

    def _axes(self, document: Document) -> tuple[list[int], int]:
        """The two that napari draws, and the one of them that this pane cuts across."""
        drawn = drawn_axes(
            self._context.workspace.viewer.dims, len(document.image.roles)
        )[-2:]
        if not set(drawn) <= set(document.space):
            drawn = list(document.space[1:])
        return drawn, drawn[self._which]

    def _point(self, document: Document, move: Move) -> np.ndarray:
        return self.section(document).point_at(move.pixel - 0.5)

    def _step(self, document: Document, direction: int) -> None:
        point = self._view_state.crosshair(document)
        point[self._axes(document)[1]] += direction
        self._view_state.go_to(document, point)

    def _hold(self, document: Document, grip: np.ndarray, move: Move) -> None:
        """Bring a point under the mouse."""
        centre = self.section(document).point_at((self.pixels - 1) / 2)
        self._centre = centre + grip - self._point(document, move)
        self.refresh()

    def _pan(self, document: Document, move: Move) -> Drag:
        grip = self._point(document, move)
        while not (move := (yield)).is_last:
            self._hold(document, grip, move)

    def _use(self, tool: Tool, document: Document, move: Move) -> Drag:
        axes, last = self.section(document).axes, self._point(document, move)
        gesture = Gesture(document, axes, move.shift, move.control)
        with self._context.gestures.making(gesture, tool) as extend:
            extend(voxels_between(last, last))
            while tool.drags and not move.is_last:
                move = yield
                extend(voxels_between(last, last := self._point(document, move)))
