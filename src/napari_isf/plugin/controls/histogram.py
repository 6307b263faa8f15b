"""A histogram with a range that can be dragged."""

import numpy as np
import pyqtgraph
from napari.components import ViewerModel
from qtpy.QtCore import Signal
from qtpy.QtGui import QFont

from .plots import theme_colors

_BINS, _HEIGHT = 64, 110
_BARS, _RANGE, _ENDS = "#e6550d", "#33ff4d30", "#22bb33"


class Histogram(pyqtgraph.PlotWidget):
    """Its heights are logarithmic, or the background would flatten all else."""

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
