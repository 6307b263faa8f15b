"""Saving plots and panes as PNG or SVG, with a caption, and their numbers as CSV."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from qtpy.QtCore import QBuffer, QPoint, QRect, QSize, Qt
from qtpy.QtGui import QImage, QPaintDevice, QPainter
from qtpy.QtSvg import QSvgGenerator
from qtpy.QtWidgets import QWidget

from ...io.atomic import write_files
from ...io.names import safe_name
from ...io.tables.measurements import Table, save_csv
from .dialogs import ask_save

_MARGIN, _SHARPNESS = 6, 2
_WRAP = Qt.TextFlag.TextWordWrap


def ask_and_save(
    widgets: Sequence[QWidget], name: str, caption: str, table: Table | None = None
) -> str:
    """Save what the user chooses, and return a line that says so."""
    kinds: dict[str, tuple[str, ...]] = {"PNG": (".png",), "SVG": (".svg",)}
    if table:
        kinds["CSV"] = (".csv",)
    path = ask_save(widgets[0], "Save", Path(f"{safe_name(name)}.png"), kinds)
    if path is None:
        return "Nothing was saved."
    if table and path.suffix.lower() == ".csv":
        save_csv(path, table)
    else:
        data = _figure(widgets, caption, path.suffix.lower() == ".svg")
        write_files({path: partial(Path.write_bytes, data=data)})
    return f"Saved {path}."


def _figure(widgets: Sequence[QWidget], caption: str, is_svg: bool) -> bytes:
    """Draw the widgets in a row, with the caption below them."""
    width = sum(x.width() + _MARGIN for x in widgets) + _MARGIN
    top = max(x.height() for x in widgets) + 2 * _MARGIN
    room = QRect(_MARGIN, top, width - 2 * _MARGIN, 0)
    room.setHeight(widgets[0].fontMetrics().boundingRect(room, _WRAP, caption).height())
    size = QSize(width, room.bottom() + 2 * _MARGIN)

    def draw(device: QPaintDevice) -> None:
        with QPainter(device) as painter:
            painter.fillRect(QRect(QPoint(), size), Qt.GlobalColor.white)
            painter.setFont(widgets[0].font())
            painter.drawText(room.adjusted(0, 0, 0, _MARGIN), _WRAP, caption)
            left = _MARGIN
            for widget in widgets:
                QWidget.render(widget, painter, QPoint(left, _MARGIN))
                left += widget.width() + _MARGIN

    file = QBuffer()
    if is_svg:
        svg = QSvgGenerator()
        svg.setOutputDevice(file)
        svg.setSize(size)
        svg.setViewBox(QRect(QPoint(), size))
        svg.setResolution(widgets[0].logicalDpiY())
        svg.setDescription(caption)
        draw(svg)
    else:
        picture = QImage(size * _SHARPNESS, QImage.Format.Format_RGB32)
        picture.setDevicePixelRatio(_SHARPNESS)
        picture.setText("Description", caption)
        draw(picture)
        picture.save(file, "PNG")
    return bytes(file.data())
