"""Small plots in the colours of napari's theme."""

from collections.abc import Sequence
from typing import Any

import pyqtgraph
from napari.components import ViewerModel
from napari.utils.theme import get_theme
from qtpy.QtCore import Signal
from qtpy.QtGui import QFont

_LINE = "#e6550d"


class Plots(pyqtgraph.GraphicsLayoutWidget):
    """A grid of line plots whose points can be clicked."""

    clicked = Signal(int)  # The index of a point.

    def __init__(self, viewer: ViewerModel, height: int, columns: int = 2) -> None:
        super().__init__()
        self._viewer, self._height, self._columns = viewer, height, columns
        self.curves: dict[str, Any] = {}
        self._plots: dict[str, Any] = {}
        self.setAntialiasing(True)
        self.setStyleSheet("border: none; padding: 0")
        self.ci.setContentsMargins(0, 0, 0, 0)
        self.ci.setSpacing(2)
        self.setFixedHeight(height)
        self.match_theme()

    def draw(self, series: dict[str, list[float]], names: Sequence[str]) -> None:
        """One plot for each series. `names` label the evenly spaced points."""
        if list(series) != list(self.curves):
            self._lay_out(list(series))
        every = max(
            1, -(-len(names) * max(map(len, names), default=1) // (24 // self._columns))
        )
        ticks = [list(enumerate(names))[::every]]
        for title, values in series.items():
            self.curves[title].setData(range(len(values)), list(values))
            self._plots[title].getAxis("bottom").setTicks(ticks)
            self._plots[title].setXRange(-0.5, len(names) - 0.5, padding=0)

    def match_theme(self, _: object = None) -> None:
        theme = get_theme(self._viewer.theme).to_rgb_dict()
        self.setBackground(_hex(theme["background"]))
        color = _hex(theme["text"])
        for title, plot in self._plots.items():
            plot.setTitle(title, color=color, size="8pt")
            plot.titleLabel.setMaximumHeight(14)
            plot.layout.setRowFixedHeight(0, 14)
            for side in ("left", "bottom"):
                plot.getAxis(side).setPen(color)
                plot.getAxis(side).setTextPen(color)

    def _lay_out(self, titles: list[str]) -> None:
        self.clear()
        self.curves, self._plots = {}, {}
        font = QFont()
        font.setPointSize(7)
        for index, title in enumerate(titles):
            plot = self._plots[title] = self.addPlot(
                *divmod(index, self._columns), enableMenu=False
            )
            plot.setMouseEnabled(False, False)
            plot.hideButtons()
            for side in ("left", "bottom"):
                plot.getAxis(side).setStyle(tickFont=font, maxTickLevel=0)
            curve = plot.plot(
                drawer=_LINE,
                symbol="o",
                symbolSize=7,
                symbolBrush=_LINE,
                symbolPen=None,
            )
            curve.sigPointsClicked.connect(
                lambda _, points, __: self.clicked.emit(points[0].index())
            )
            self.curves[title] = curve
        self.setFixedHeight(self._height * max(1, -(-len(titles) // self._columns)))
        self.match_theme()


def _hex(rgb: str) -> str:
    return "#" + bytes(int(part) for part in rgb.strip("rgba()").split(",")[:3]).hex()
