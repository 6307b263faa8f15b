"""The viewer's layers as coloured sheets, for a plane that napari does not show."""

from collections.abc import Callable, Iterable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image, Labels, Layer
from napari.utils.colormaps import CyclicLabelColormap
from qtpy.QtGui import QImage, QPainter

from ..._utils.boxes import corner
from ..layers.sections import Section, SectionValues, section_reader
from ..state.document import Document
from ..state.workspace import Workspace
from ..supervoxels.drawing.outline_drawing import ScreenOverlay
from .pane import picture_of

_MODE = QPainter.CompositionMode
_BLENDINGS = {
    "additive": _MODE.CompositionMode_Plus,
    "minimum": _MODE.CompositionMode_Darken,
    "multiplicative": _MODE.CompositionMode_Multiply,
}
_DENSEST_OUTLINES = 0.12  # More would hide the image. Zooming in brings them back.

Colorist = Callable[[np.ndarray], np.ndarray]


class Sheet(NamedTuple):
    """One layer's part of a pane."""

    start: tuple[int, ...]
    picture: QImage
    opacity: float = 1
    blending: str = "translucent"

    def paint(self, painter: QPainter) -> None:
        painter.save()
        painter.setOpacity(self.opacity)
        painter.setCompositionMode(
            _BLENDINGS.get(self.blending, _MODE.CompositionMode_SourceOver)
        )
        painter.drawImage(self.start[1], self.start[0], self.picture)
        painter.restore()


class Sheets:
    """Keeps each image's last cut, as a lazy one is slow to read across its slices."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._dims = workspace, workspace.viewer.dims
        self._cuts: dict[tuple[Any, ...], Callable[[], SectionValues] | None] = {}

    def forget(self) -> None:
        self._cuts = {}

    def makers(self, document: Document, section: Section) -> list[Callable[[], Sheet]]:
        """Return a thread-safe function for each sheet, from the bottom up."""
        layers = self._workspace.viewer.layers
        makers = self.of(
            [x for x in layers if not self._is_outline(x)], document, section
        )
        lines = document.outline_slot.layer
        if lines is None or lines.visible:
            makers.append(self._outlines(document, section))
        return makers

    def of(
        self, layers: Iterable[Layer], document: Document, section: Section
    ) -> list[Callable[[], Sheet]]:
        old, self._cuts, makers = self._cuts, {}, []
        for layer in filter(_is_shown, layers):
            key = layer.unique_id, section
            cut = old.get(key) or section_reader(
                layer, section, document.image.transform, self._dims
            )
            if cut and isinstance(layer, Image):
                cut = self._cuts[key] = cut if key in old else cache(cut)
            if cut:
                makers.append(_maker(layer, cut))
        return makers

    def _is_outline(self, layer: Layer) -> bool:
        return any(d.outline_slot.holds(layer) for d in self._workspace.documents)

    def _outlines(self, document: Document, section: Section) -> Callable[[], Sheet]:
        overlay = ScreenOverlay.of(document, self._workspace.view_state)
        draw = overlay.drawer(document, section, self._dims, _DENSEST_OUTLINES)
        palette = _bytes(overlay.palette())
        return lambda: Sheet((0, 0), picture_of(palette.take(draw(), axis=0)))


def _is_shown(layer: Layer) -> bool:
    return isinstance(layer, Image | Labels) and layer.visible and layer.opacity > 0


def _maker(
    layer: Image | Labels, cut: Callable[[], SectionValues]
) -> Callable[[], Sheet]:
    color = _image_colors(layer) if isinstance(layer, Image) else _label_colors(layer)
    style = layer.opacity, str(layer.blending)

    def make() -> Sheet:
        box, values = cut()
        return Sheet(corner(box), picture_of(color(values)), *style)

    return make


def _image_colors(layer: Image) -> Colorist:
    (low, high), is_rgb = map(float, layer.contrast_limits), layer.rgb
    shares = np.linspace(0, 1, 256) ** layer.gamma
    table = _bytes(shares if is_rgb else layer.colormap.map(shares))

    def color(values: np.ndarray) -> np.ndarray:
        levels = np.nan_to_num((values.astype(float) - low) * (255 / (high - low)))
        colors = table.take(np.rint(levels.clip(0, 255)).astype(np.uint8), axis=0)
        return np.insert(colors[..., :3], 3, 255, axis=-1) if is_rgb else colors

    return color


def _label_colors(layer: Labels) -> Colorist:
    colormap = layer.colormap

    def color(values: np.ndarray) -> np.ndarray:
        # For wider numbers napari starts numba's threads, which only one thread may.
        if values.itemsize > 2 and isinstance(colormap, CyclicLabelColormap):
            values = np.where(values, (values - 1) % (len(colormap.colors) - 1) + 1, 0)
        present, places = np.unique(values.astype(np.uint16), return_inverse=True)
        return _bytes(colormap.map(present)).take(places.reshape(values.shape), axis=0)

    return color


def _bytes(colors: np.ndarray) -> np.ndarray:
    return np.rint(255 * colors).astype(np.uint8)
