"""What a pane draws over its picture: marks, boxes and the crosshair."""

from typing import Any

import numpy as np
from napari.layers import Points, Vectors
from qtpy.QtCore import QLineF, QPointF, Qt
from qtpy.QtGui import QColor, QPainter, QPen

from ..layers.sections import Section
from ..supervoxels.drawing.outline_drawing import CROSSHAIR_COLOR, CROSSHAIR_GAP

_MARK_RADIUS, _BOX_WIDTH = 4, 1.5


def place(pixel: Any) -> QPointF:
    """The middle of a pixel."""
    return QPointF(pixel[1] + 0.5, pixel[0] + 0.5)


def paint_crosshair(painter: QPainter, pixel: np.ndarray, length: float) -> None:
    painter.setPen(QColor.fromRgbF(*CROSSHAIR_COLOR))
    pixel = np.rint(pixel)
    for arm in (*np.eye(2), *-np.eye(2)):
        painter.drawLine(
            place(pixel + arm * CROSSHAIR_GAP), place(pixel + arm * length)
        )


def paint_points(painter: QPainter, section: Section, layer: Points) -> None:
    if not len(points := layer.data):
        return
    radii = _MARK_RADIUS * layer.size / layer.size.max()
    faces = layer.face_color
    borders = layer.border_color
    pixels = section.pixel_of(points)
    for index in np.flatnonzero(_meet(section, points, points)):
        painter.setPen(QColor.fromRgbF(*borders[index]))
        painter.setBrush(QColor.fromRgbF(*faces[index]))
        painter.drawEllipse(place(pixels[index]), radii[index], radii[index])


def paint_lines(painter: QPainter, section: Section, layer: Vectors) -> None:
    """Paint a vectors layer. A line that passes through the plane shows as a dot."""
    starts, ends = layer.data[:, 0], layer.data.sum(axis=1)
    for index in np.flatnonzero(_meet(section, starts, ends)):
        color = QColor.fromRgbF(*layer.edge_color[index])
        one, other = (place(section.pixel_of(x[index])) for x in (starts, ends))
        width = _BOX_WIDTH * (1 + 2 * (one == other))
        pen = QPen(color, width)
        pen.setCapStyle(Qt.PenCapStyle.RoundCap)
        painter.setPen(pen)
        painter.drawLine(QLineF(one, other))
        painter.drawPoint(one)


def _meet(section: Section, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    at = np.array(section.origin)
    reach = (np.minimum(starts, ends) - 0.5 <= at) & (
        at < np.maximum(starts, ends) + 0.5
    )
    return np.delete(reach, section.axes, axis=1).all(axis=1)
