"""The base of the panes: a picture that is made in the background, and mouse drags."""

from collections.abc import Callable, Generator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from qtpy.QtCore import QEvent, QSize, Qt
from qtpy.QtGui import QColor, QImage, QMouseEvent, QPainter, QWheelEvent
from qtpy.QtWidgets import QWidget

from ...io.space.geometry import OPPOSITE
from ..label.keys import Keys
from ..label.toolbox import Gestures, Toolbox
from ..layers.picking import Axes
from ..layers.placement import matrix_of
from ..qt.inputs import notches_of
from ..state.document import Document
from ..state.jobs import Jobs
from ..state.status import Status
from ..state.workspace import Workspace

_ALIGN, _KEY = Qt.AlignmentFlag, Qt.KeyboardModifier
_EDGES = (
    _ALIGN.AlignTop | _ALIGN.AlignHCenter,
    _ALIGN.AlignBottom | _ALIGN.AlignHCenter,
    _ALIGN.AlignLeft | _ALIGN.AlignVCenter,
    _ALIGN.AlignRight | _ALIGN.AlignVCenter,
)
_LEAST_SIDE, _USUAL_SIDE, _ZOOM_STEP = 24, 230, 1.25
_DOWN, _RIGHT = "IP", "LP"  # As radiologists view them, the first that the plane has.
_PLANES = {"I": "axial", "P": "coronal", "L": "sagittal"}
_FRONT = "AIL"  # Towards the viewer, down, and to the right.


class PaneContext(NamedTuple):
    """The state and the controllers that every pane gets."""

    workspace: Workspace
    status: Status
    jobs: Jobs
    toolbox: Toolbox
    gestures: Gestures
    keys: Keys


class Move(NamedTuple):
    """The mouse at one moment."""

    pixel: np.ndarray  # Row and column.
    button: Qt.MouseButton
    shift: bool
    control: bool
    is_last: bool = False


Drag = Generator[None, Move, None]


class Pane(QWidget):
    """A picture beside the canvas. Keys that it does not use go on to napari."""

    need = "This needs a 3D image."  # What it says with no document.

    def __init__(self, context: PaneContext, tip: str) -> None:
        super().__init__()
        self._context = context
        self._drag: Drag | None = None
        self._is_stale = self.is_busy = self._is_closed = False
        self.setToolTip(tip)
        self.setMouseTracking(True)
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.PreventContextMenu)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)

    def work(self, document: Document) -> Callable[[], Any]:
        """Read the state now, and return a job that makes the picture."""
        raise NotImplementedError

    def take(self, result: Any) -> None:
        raise NotImplementedError

    def paint(self, painter: QPainter, document: Document) -> None:
        raise NotImplementedError

    def drag(self, document: Document, move: Move) -> Drag:
        raise NotImplementedError

    def hover(self, move: Move | None) -> None:
        """Follow the mouse. `move` is None when it leaves."""

    def zoom_by(self, document: Document, move: Move, factor: float) -> None:
        raise NotImplementedError

    def turn_wheel(self, document: Document, move: Move, event: QWheelEvent) -> None:
        self.zoom_by(document, move, _ZOOM_STEP ** notches_of(event))

    @property
    def document(self) -> Document | None:
        document = None if self._is_closed else self._context.workspace.document
        return (
            document
            if document and document.fits_viewer and len(document.space) == 3
            else None
        )

    @property
    def pixels(self) -> np.ndarray:
        return np.array([self.height(), self.width()])

    def refresh(self, _: object = None) -> None:
        """Ask for a new picture. Only one is made at a time."""
        self._is_stale = True
        if not self.is_busy:
            self.is_busy = True
            self._context.jobs.later(self._start)

    def end(self) -> None:
        self._is_closed = True
        if self._drag is not None:
            self._drag.close()

    def write(self, painter: QPainter, title: str, sides: str) -> None:
        """Draw the title and the patient's sides at the top, bottom, left and right."""
        area = self.rect().adjusted(3, 1, -3, -1)
        for shadow in ("black", None):  # So that they can be read on bone, too.
            area.translate(*(1, 1) if shadow else (-1, -1))
            painter.setPen(QColor(shadow or "white"))
            painter.drawText(area, _ALIGN.AlignTop | _ALIGN.AlignLeft, title)
            painter.setPen(QColor(shadow or "orange"))
            for edge, side in zip(_EDGES, sides, strict=False):
                painter.drawText(area, edge, side)

    def explain(self, painter: QPainter, text: str) -> None:
        painter.setPen(QColor("#909090"))
        flags = _ALIGN.AlignCenter | Qt.TextFlag.TextWordWrap
        painter.drawText(self.rect().adjusted(16, 0, -16, 0), flags, text)

    def _start(self) -> None:
        self._is_stale = False
        self.is_busy = False
        if (document := self.document) is None:
            if not self._is_closed:
                self.update()
        elif self.isVisible() and self.pixels.min() >= _LEAST_SIDE:
            work, self.is_busy = self.work(document), True
            self._context.jobs.start(self.objectName(), work, self._done, self._fail)

    def _done(self, result: Any) -> None:
        self.is_busy = False
        if not self._is_closed:
            self.take(result)
            self.update()
            if self._is_stale:
                self._start()

    def _fail(self, error: BaseException) -> None:
        self.is_busy = False
        self._context.status.fail(error)

    def sizeHint(self) -> QSize:
        return QSize(_USUAL_SIDE, _USUAL_SIDE)

    def showEvent(self, _: QEvent) -> None:
        self.refresh()

    def resizeEvent(self, _: QEvent) -> None:
        self.refresh()

    def leaveEvent(self, _: QEvent) -> None:
        self.hover(None)

    def paintEvent(self, _: QEvent) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), Qt.GlobalColor.black)
            if document := self.document:
                self.paint(painter, document)
            else:
                self.explain(painter, self.need)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if self._drag is None and (document := self.document):
            if (
                self._context.workspace.viewer.layers.selection.active
                not in document.layers
            ):
                self._context.workspace.activate_organs()  # It has the keys.
            self._drag = self.drag(document, _move(event))
            self._advance(None)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self._drag is not None:
            self._advance(_move(event))
        elif self.document:
            self.hover(_move(event))

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        self._advance(_move(event)._replace(is_last=True))

    def wheelEvent(self, event: QWheelEvent) -> None:
        if notches_of(event) and (document := self.document):
            self.turn_wheel(document, _move(event), event)

    def event(self, event: QEvent) -> bool:
        """Zoom on a trackpad's pinch, as napari's canvas does."""
        is_pinch = (
            event.type() == QEvent.Type.NativeGesture
            and event.gestureType() == Qt.NativeGestureType.ZoomNativeGesture
        )
        if is_pinch and (document := self.document):
            self.zoom_by(document, _move(event), 1 + event.value())
            return True
        return super().event(event)

    def _advance(self, move: Any) -> None:
        drag, self._drag = self._drag, None
        if drag is not None:
            with suppress(StopIteration):
                drag.send(move)
                self._drag = drag


def picture_of(colors: np.ndarray) -> QImage:
    """Convert RGBA bytes to a picture, on any thread."""
    height, width = colors.shape[:2]
    data = np.ascontiguousarray(colors).data
    return QImage(data, width, height, 4 * width, QImage.Format.Format_RGBA8888).copy()


def _move(event: QEvent) -> Move:
    place, keys = event.position(), event.modifiers()
    return Move(
        np.array([place.y(), place.x()]),
        event.button(),
        bool(keys & _KEY.ShiftModifier),
        bool(keys & (_KEY.ControlModifier | _KEY.MetaModifier)),
    )


def plane_across(
    document: Document, drawn: list[int], normal: int
) -> tuple[Axes, np.ndarray]:
    """Return a plane's axes down and to the right, and signs. `drawn` are napari's."""
    others = [axis for axis in document.space if axis != normal]
    if not document.image.geometry.directions:
        (depth,) = set(document.space) - set(drawn)
        axes = tuple(depth if axis == normal else axis for axis in drawn)
        return axes, _scale_signs(document)[list(axes)]
    down = next(
        found for side in _DOWN if (found := _towards(document, side))[0] in others
    )
    others.remove(down[0])
    right = next(
        found for side in _RIGHT if (found := _towards(document, side))[0] in others
    )
    return (down[0], right[0]), np.array([down[1], right[1]])


def name_across(document: Document, normal: int) -> str:
    if not document.image.geometry.directions:
        return "zyx"[document.space.index(normal)]
    return next(
        name for s, name in _PLANES.items() if _towards(document, s)[0] == normal
    )


def front_view(document: Document) -> np.ndarray:
    """Return a rotation whose rows point towards the viewer, down and to the right."""
    space = list(document.space)
    if not document.image.geometry.directions:
        return np.diag(_scale_signs(document)[space])
    pairs = (_towards(document, side) for side in _FRONT)
    return np.array([np.equal(space, axis) * sign for axis, sign in pairs], float)


def sides_of(document: Document, down: np.ndarray, right: np.ndarray) -> str:
    """Name the patient's sides at the top, the bottom, the left and the right."""
    directions, sides = document.image.geometry.directions, ""
    for towards in (down, right) if directions else ():
        assert directions
        end = directions[axis := int(np.abs(towards).argmax())]
        sides += OPPOSITE[end] + end if towards[axis] > 0 else end + OPPOSITE[end]
    return sides


def _towards(document: Document, side: str) -> tuple[int, int]:
    """The axis that leads to one of the patient's sides, and its sign."""
    directions = document.image.geometry.directions or ""
    sign = 1 if side in directions else -1
    return document.space[directions.index(side if sign > 0 else OPPOSITE[side])], sign


def _scale_signs(document: Document) -> np.ndarray:
    return np.where(matrix_of(document.image.transform).diagonal()[:-1] < 0, -1.0, 1)
