"""Two sets of supervoxels on the slice in view, with the borders that differ."""

from collections.abc import Callable
from dataclasses import asdict
from typing import NamedTuple

import numpy as np
from qtpy.QtGui import QColor, QPainter

from ...document.supervoxels import Supervoxels
from ...isf.components import COMPONENTS
from ..layers.picking import drawn_axes, shown_point
from ..layers.sections import Section, crop_section_reader
from ..layers.source import is_scan
from ..state.document import Document
from .dock import PaneRow
from .pane import Drag, Move, Pane, PaneContext, picture_of
from .sheets import Sheet, Sheets

_TIP = (
    "Orange borders are only on this side; blue ones are on both. Drag to pan, and "
    "turn the wheel to zoom. napari's slider changes the slice."
)
_PALETTE = np.array([(0, 0, 0, 0), (0, 166, 230, 190), (255, 140, 0, 255)], np.uint8)
_WORDS = {"path_cost": "connectivity", "n_segments": "count", "sigma": "smoothing"}


class Side(NamedTuple):
    """Some supervoxels, and all that may tell them from others."""

    supervoxels: Supervoxels
    facts: dict[str, object]

    @classmethod
    def of(cls, document: Document | None) -> "Side | None":
        if document is None or (supervoxels := document.supervoxels) is None:
            return None
        settings, record = supervoxels.settings, document.shown_run
        facts = asdict(settings) | {name: settings.name_of(name) for name in COMPONENTS}
        facts |= {"n_segments": supervoxels.count, "max_num_iter": None}
        return cls(supervoxels, facts | {"iteration": record and record.shown + 1})

    def beside(self, other: "Side") -> str:
        return ", ".join(
            f"{_WORDS.get(name, name.replace('_', ' '))} {value}"
            for name, value in self.facts.items()
            if value != other.facts[name]
        )


class ComparedPane(Pane):
    """Follows napari's canvas, and moves it."""

    need = "This needs supervoxels, in the 2D view."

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
        self.caption, self._shown = "", list[Sheet]()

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

    def work(self, document: Document) -> Callable[[], tuple[str, list[Sheet]]]:
        section, sides = self.section(document), self._sides()
        assert sides is not None
        makers = self._sheets.of(
            filter(is_scan, self._viewer.layers), document, section
        )
        title = f"{self.objectName()}: {sides[0].beside(sides[1]) or 'the same'}"

        def draw() -> tuple[str, list[Sheet]]:
            own, other = (_borders(side.supervoxels, section) for side in sides)
            lines, alone = own.any(axis=0), (own & ~other).any(axis=0)
            colors = _PALETTE[lines.view(np.uint8) + alone]
            share = alone.sum() / lines.sum().clip(1)
            return f"{title}\n{share:.0%} of borders only here (orange)", [
                *(make() for make in makers),
                Sheet((0, 0), picture_of(colors)),
            ]

        return draw

    def take(self, result: tuple[str, list[Sheet]]) -> None:
        self.caption, self._shown = result

    def paint(self, painter: QPainter, document: Document) -> None:
        for sheet in self._shown:
            sheet.paint(painter)
        lines = painter.fontMetrics().lineSpacing() * 2
        painter.fillRect(0, 0, self.width(), lines + 3, QColor(0, 0, 0, 190))
        self.write(painter, self.caption, "")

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


class SideBySide(PaneRow):
    """Two panes: the supervoxels that it opened on, and the newest."""

    title, switch, share = "Side by side", "compares", 0.5

    def __init__(self, context: PaneContext, on_closed: Callable[[], None]) -> None:
        super().__init__(context, on_closed)
        workspace, viewer = context.workspace, context.workspace.viewer
        self._document, self._held = workspace.document, Side.of(workspace.document)
        self.left = ComparedPane(context, "held", self._sides)
        self.right = ComparedPane(context, "now", lambda: self._sides(is_swapped=True))
        self.add(self.left, self.right)
        self._listen(workspace.supervoxels_changed, self._on_supervoxels)
        for event in (
            viewer.layers.events,
            viewer.dims.events,
            viewer.scene.camera.events,
        ):
            self._listen(event, self.refresh)
        context.status.say(
            "The left side holds these supervoxels. Change a setting in step 1, and "
            "press Run."
        )

    def _sides(self, is_swapped: bool = False) -> tuple[Side, Side] | None:
        held, now = self._held, Side.of(self._context.workspace.document)
        if held is None or now is None:
            return None
        return (now, held) if is_swapped else (held, now)

    def _on_supervoxels(self) -> None:
        document = self._context.workspace.document
        if document is not self._document or self._held is None:
            self._document, self._held = document, Side.of(document)
        self.refresh()
