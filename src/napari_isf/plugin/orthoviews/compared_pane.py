"""One set of supervoxels on the slice in view, with the borders that another lacks."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor, QImage, QPainter

from ...document.supervoxels import Supervoxels
from ...isf.settings import word_for
from ..layers.picking import drawn_axes, shown_point
from ..layers.sections import Section, crop_section_reader
from ..layers.source import is_scan
from ..state.document import Document
from ..supervoxels.drawing.outline_drawing import widened
from .pane import Drag, Move, Pane, PaneContext, picture_of
from .sheets import Sheet, Sheets

_TIP = (
    "Orange borders are only on this side; the others are on both. Drag to pan, and "
    "turn the wheel to zoom. napari's slider changes the slice."
)
_ORANGE = (1.0, 0.55, 0.0, 1.0)


class Side(NamedTuple):
    """Some supervoxels, and the iteration that they are, if they are of a run."""

    supervoxels: Supervoxels
    iteration: int | None = None

    @classmethod
    def of(cls, document: Document | None) -> "Side | None":
        if document is None or (supervoxels := document.supervoxels) is None:
            return None
        record = document.shown_run
        return cls(supervoxels, record.shown + 1 if record else None)

    def beside(self, other: "Side") -> str:
        """Say what tells these from the others."""
        if self.supervoxels.maker or other.supervoxels.maker:
            return self.supervoxels.name
        own, others = self._facts(), other._facts()
        differing = (f"{word_for(x)} {own[x]}" for x in own if own[x] != others[x])
        return ", ".join(differing) or "the same"

    def _facts(self) -> dict[str, object]:
        return self.supervoxels.settings.in_force() | {
            "n_segments": self.supervoxels.count,
            "max_num_iter": None,
            "iteration": self.iteration,
        }


class ComparedPane(Pane):
    """Follows napari's canvas, and moves it."""

    need = "This needs the 2D view, and supervoxels for both sides."

    def __init__(
        self,
        context: PaneContext,
        name: str,
        sides: Callable[[], tuple[Side, Side] | None],
    ) -> None:
        super().__init__(context, _TIP)
        self.setObjectName(name)
        self._viewer, self._sides = context.workspace.viewer, sides
        self._sheets = Sheets(context.workspace)
        self.caption, self._picture = "", QImage()

    @property
    def document(self) -> Document | None:
        document = None if self._is_closed else self._context.workspace.document
        is_flat = self._viewer.dims.ndisplay == 2
        has_both = document and document.fits_viewer and is_flat and self._sides()
        return document if has_both else None

    def section(self, document: Document) -> Section:
        """Return what the pane shows, on the image's own axes."""
        dims, camera = self._viewer.dims, self._viewer.scene.camera
        axes = drawn_axes(dims, len(document.image.roles))

        def point_at(pixel: np.ndarray) -> np.ndarray:
            position = np.array(dims.point)
            position[[*dims.displayed]] = camera.center[-2:] + pixel * self._world_steps
            return shown_point(document.image.transform, position, dims)[axes]

        centre = point_at(np.zeros(2))
        moves = np.array([point_at(pixel) - centre for pixel in np.eye(2)])
        steps = np.copysign(np.linalg.norm(moves, axis=0), moves.diagonal())
        origin = self._context.workspace.view_state.crosshair(document)
        origin[axes] = centre - steps * (self.pixels - 1) / 2
        return Section(*(tuple(x) for x in (origin, axes, steps, self.pixels.tolist())))

    def work(self, document: Document) -> Callable[[], tuple[str, QImage]]:
        section, sides = self.section(document), self._sides()
        assert sides is not None
        makers = self._sheets.of(
            filter(is_scan, self._viewer.layers), document, section
        )
        title, view_state = (
            sides[0].beside(sides[1]),
            self._context.workspace.view_state,
        )
        shades = (0,) * 4, view_state.outline_rgba(document), _ORANGE
        palette = np.rint(np.multiply(shades, 255)).astype(np.uint8)
        width = view_state.outline_width

        def draw() -> tuple[str, QImage]:
            own, other = (_borders(side.supervoxels, section) for side in sides)
            lines, alone = own.any(axis=0), (own & ~other).any(axis=0)
            colors = palette[widened(lines.view(np.uint8) + alone, width)]
            # As one picture, since SVG cannot add channels up.
            picture = picture_of(np.full_like(colors, (0, 0, 0, 255)))
            with QPainter(picture) as painter:
                for make in makers:
                    make().paint(painter)
                Sheet((0, 0), picture_of(colors)).paint(painter)
            share = alone.sum() / lines.sum().clip(1)
            return f"{title}\n{share:.0%} of borders only here (orange)", picture

        return draw

    def take(self, result: tuple[str, QImage]) -> None:
        self.caption, self._picture = result

    def paint(self, painter: QPainter, document: Document) -> None:
        painter.drawImage(0, 0, self._picture)
        room, wrap = self.rect().adjusted(3, 1, -3, -1), Qt.TextFlag.TextWordWrap
        height = painter.boundingRect(room, wrap, self.caption).height()
        painter.fillRect(0, 0, self.width(), height + 3, QColor(0, 0, 0, 190))
        painter.setPen(QColor("white"))
        painter.drawText(room, wrap, self.caption)

    def drag(self, document: Document, move: Move) -> Drag:
        camera, last = self._viewer.scene.camera, move.pixel
        while not (move := (yield)).is_last:
            camera.center = camera.center[-2:] + (last - move.pixel) * self._world_steps
            last = move.pixel

    def zoom_by(self, document: Document, move: Move, factor: float) -> None:
        self._viewer.scene.camera.zoom *= factor

    @property
    def _world_steps(self) -> np.ndarray:
        """The world distances of one pixel down and one to the right."""
        camera = self._viewer.scene.camera
        signs = [1 if str(x) in ("down", "right") else -1 for x in camera.orientation2d]
        scale = np.divide(self._viewer.canvas.size, self.pixels.clip(1)).min()
        return np.multiply(signs, scale / camera.zoom)


def _borders(supervoxels: Supervoxels, section: Section) -> np.ndarray:
    """Return, for each axis, the pixels whose label differs from the one before."""
    labels = np.zeros(section.shape, np.uint32)
    if cut := crop_section_reader(supervoxels.crop, supervoxels.shown_at, section):
        box, values = cut()
        labels[box] = values
    found = np.zeros((2, *section.shape), bool)
    found[0, 1:] = labels[1:] != labels[:-1]
    found[1, :, 1:] = labels[:, 1:] != labels[:, :-1]
    return found
