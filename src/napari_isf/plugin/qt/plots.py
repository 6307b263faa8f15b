"""Small line plots and a histogram, in the colours of napari's theme."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pyqtgraph
from napari.components import ViewerModel
from napari.utils.theme import get_theme
from qtpy.QtCore import Signal
from qtpy.QtGui import QFont

_LINE, _MARK = "#e6550d", "#00a6e6"
_BINS, _HEIGHT = 64, 110
_BARS, _RANGE, _ENDS = "#e6550d", "#33ff4d30", "#22bb33"


class Plots(pyqtgraph.GraphicsLayoutWidget):
    """A column of line plots whose points can be clicked."""

    clicked = Signal(int)  # The index of a point.

    def __init__(self, viewer: ViewerModel, height: int) -> None:
        super().__init__()
        self._viewer, self._height = viewer, height
        self.curves: dict[str, Any] = {}
        self._plots: dict[str, Any] = {}
        self._marks: list[Any] = []
        self.setAntialiasing(True)
        self.setStyleSheet("border: none; padding: 0")
        self.ci.setContentsMargins(0, 0, 0, 0)
        self.ci.setSpacing(2)
        self.setFixedHeight(height)
        self.match_theme()

    def draw(
        self,
        series: dict[str, list[float]],
        names: Sequence[str],
        from_zero: Collection[str] = (),
    ) -> None:
        """One plot for each series. `names` label the points; a NaN is left out."""
        if list(series) != list(self.curves):
            self._lay_out(list(series))
        every = max(1, -(-len(names) * max(map(len, names), default=1) // 36))
        ticks = [list(enumerate(names))[::every]]
        for title, values in series.items():
            known = np.flatnonzero(np.isfinite(values))
            self.curves[title].setData(known, np.take(values, known))
            _span(self._plots[title], np.take(values, known), title in from_zero)
            self._plots[title].getAxis("bottom").setTicks(ticks)
            self._plots[title].setXRange(-0.5, len(names) - 0.5, padding=0)

    def mark(self, index: int) -> None:
        """Draw a line through one point of each plot."""
        for line in self._marks:
            line.setPos(index)
            line.show()

    def match_theme(self, _: object = None) -> None:
        background, color = theme_colors(self._viewer)
        self.setBackground(background)
        for title, plot in self._plots.items():
            plot.setTitle(title, color=color, size="8pt")
            plot.titleLabel.setMaximumHeight(14)
            plot.layout.setRowFixedHeight(0, 14)
            for side in ("left", "bottom"):
                plot.getAxis(side).setPen(color)
                plot.getAxis(side).setTextPen(color)

    def _lay_out(self, titles: list[str]) -> None:
        self.clear()
        self.curves, self._plots, self._marks = {}, {}, []
        font = QFont()
        font.setPointSize(7)
        for index, title in enumerate(titles):
            plot = self._plots[title] = self.addPlot(index, 0, enableMenu=False)
            plot.setMouseEnabled(False, False)
            plot.hideButtons()
            for side in ("left", "bottom"):
                plot.getAxis(side).setStyle(tickFont=font, maxTickLevel=0)
            curve = plot.plot(
                pen=_LINE,
                symbol="o",
                symbolSize=7,
                symbolBrush=_LINE,
                symbolPen=None,
                useCache=False,  # Or SVG gets pieces of a picture.
            )
            curve.sigPointsClicked.connect(
                lambda _, points, __: self.clicked.emit(round(points[0].pos().x()))
            )
            self.curves[title] = curve
            self._marks.append(plot.addLine(x=0, z=-1, pen=_MARK))
            self._marks[-1].hide()
        self.setFixedHeight(self._height * max(1, len(titles)))
        self.match_theme()


def _span(plot: Any, values: np.ndarray, from_zero: bool) -> None:
    """Set a plot's vertical range, and label only its two ends."""
    ends = (values.min(), values.max()) if values.size else (0, 0)
    low, high = 0 if from_zero else ends[0], ends[1]
    digits = 3 if from_zero else 4
    plot.getAxis("left").setTicks([[(x, f"{x:.{digits}g}") for x in {low, high}]])
    plot.setYRange(low, high if high > low else low + 1, padding=0.2)


def theme_colors(viewer: ViewerModel) -> tuple[str, str]:
    """Return the theme's colours for the background and for text."""
    theme = get_theme(viewer.theme)
    return theme.background.as_hex(), theme.text.as_hex()


class Histogram(pyqtgraph.PlotWidget):
    """A histogram with a range to drag. Its heights are logarithmic."""

    dragged = Signal(float, float)  # An end that is at the plot's edge is infinite.

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__(enableMenu=False)
        self._viewer, self.span, self._is_placing = viewer, (0.0, 1.0), False
        self.setStyleSheet("border: none; padding: 0")
        self.setFixedHeight(_HEIGHT)
        self.setMouseEnabled(False, False)
        self.hideButtons()
        self.hideAxis("left")
        font = QFont()
        font.setPointSize(7)
        self.getAxis("bottom").setStyle(tickFont=font, maxTickLevel=0)
        self._bars = self.plot(stepMode="center", fillLevel=0, brush=_BARS, pen=None)
        self.region = pyqtgraph.LinearRegionItem(
            brush=_RANGE, pen=pyqtgraph.mkPen(_ENDS, width=3), swapMode="block"
        )
        self.addItem(self.region)
        self.region.sigRegionChanged.connect(self._on_drag)
        self.match_theme()

    def draw(self, values: np.ndarray) -> None:
        finite = values[np.isfinite(values)]
        low, high = (finite.min(), finite.max()) if finite.size else (0, 1)
        if high - low <= 1e-9 * abs(high):  # All alike, but for rounding.
            low, high = low - max(abs(low), 1) / 2, high + max(abs(high), 1) / 2
        self.span = float(low), float(high)
        counts, edges = np.histogram(finite, _BINS, self.span)
        self._bars.setData(edges, np.log1p(counts))
        self.setXRange(*self.span, padding=0.03)

    def place(self, low: float, high: float) -> None:
        """Move the range, with no signal."""
        self._is_placing = True
        self.region.setBounds(self.span)
        self.region.setRegion(self.span)  # Or one end might block the other.
        self.region.setRegion(np.clip((low, high), *self.span))
        self._is_placing = False

    def match_theme(self, _: object = None) -> None:
        background, color = theme_colors(self._viewer)
        self.setBackground(background)
        self.getAxis("bottom").setPen(color)
        self.getAxis("bottom").setTextPen(color)

    def _on_drag(self) -> None:
        if not self._is_placing:
            low, high = self.region.getRegion()
            self.dragged.emit(
                low if low > self.span[0] else -np.inf,
                high if high < self.span[1] else np.inf,
            )
