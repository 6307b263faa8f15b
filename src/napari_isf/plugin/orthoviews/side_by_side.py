"""Two sets of supervoxels on the slice in view, with the borders that differ."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor, QImage, QPainter

from ..._utils.threads import Workers
from ...document.supervoxels import Supervoxels
from ...isf.settings import word_for
from ..layers.picking import drawn_axes, shown_point
from ..layers.sections import Section, crop_section_reader
from ..layers.source import is_scan
from ..qt.figures import ask_and_save
from ..qt.inputs import DynamicComboBox, button, set_quietly
from ..qt.layout import row
from ..state.document import Document
from ..supervoxels.drawing.outline_drawing import widened
from ..supervoxels.rivals import Made, Rival, request_like, rivals
from .dock import PaneRow
from .pane import Drag, Move, Pane, PaneContext, picture_of
from .sheets import Sheet, Sheets

_TIP = (
    "Orange borders are only on this side; the others are on both. Drag to pan, and "
    "turn the wheel to zoom. napari's slider changes the slice."
)
_ORANGE = (1.0, 0.55, 0.0, 1.0)
HELD, NOW = "held", "now"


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


class SideBySide(PaneRow):
    """Two panes. They begin with the supervoxels it opened on, and the newest."""

    title, switch, share = "Side by side", "compares", 0.5

    def __init__(self, context: PaneContext, on_closed: Callable[[], None]) -> None:
        super().__init__(context, on_closed)
        workspace, viewer = context.workspace, context.workspace.viewer
        self._document, self._held = workspace.document, Side.of(workspace.document)
        self._rivals: dict[str, Rival] = {}
        self._made: dict[str, Side] = {}  # Those of them that are chosen.
        self._asked: dict[str, tuple[object, Workers]] = {}  # What each is made for.
        self.left = ComparedPane(context, "left", self._sides)
        self.right = ComparedPane(context, "right", partial(self._sides, True))
        tip = (
            "held: those that this opened on. now: those on the canvas. SLIC and the "
            "watershed get the count of those on the canvas."
        )
        self.choices = DynamicComboBox(tooltip=tip), DynamicComboBox(tooltip=tip)
        self._list_choices()
        set_quietly(self.choices[1], NOW)
        save = context.status.guarded(self._save)
        save_button = button("Save…", save, "As PNG or SVG, with the settings.")
        controls, panes = row(*self.choices, save_button), row(self.left, self.right)
        for choice in self.choices:
            choice.native.setMinimumWidth(60)
            controls.layout().setStretchFactor(choice.native, 1)
            choice.changed.connect(self._update)
        controls.setFixedHeight(controls.sizeHint().height())
        self._panes = self.left, self.right
        self.setOrientation(Qt.Orientation.Vertical)
        self.setChildrenCollapsible(False)
        self.addWidget(controls)
        self.addWidget(panes)
        self._listen(workspace.supervoxels_changed, self._update)
        self._listen(workspace.view_state.changed, self.refresh)
        layers = viewer.layers.events
        for event in (layers.inserted, layers.removed, layers.renamed):
            self._listen(event, self._on_layers)
        for event in (layers, viewer.dims.events, viewer.scene.camera.events):
            self._listen(event, self.refresh)
        context.status.say(
            "The left side holds these supervoxels. Change a setting and press Run, or "
            "choose others above a side."
        )

    def end(self) -> None:
        self._forget(self._asked)
        self._rivals.clear()
        super().end()

    def _forget(self, keys: Iterable[str]) -> None:
        for key in list(keys):
            self._context.jobs.drop(f"rival {key}")
            self._made.pop(key, None)
            if asked := self._asked.pop(key, None):
                asked[1].cancel()

    def _sides(self, is_swapped: bool = False) -> tuple[Side, Side] | None:
        now = Side.of(self._context.workspace.document)
        known = self._made | {HELD: self._held, NOW: now}
        left, right = (known.get(choice.value) for choice in self.choices)
        if left is None or right is None:
            return None
        return (right, left) if is_swapped else (left, right)

    def _list_choices(self) -> None:
        self._rivals = {
            str(one.layer.unique_id if one.layer else one.name): one
            for one in rivals(self._context.workspace)
        }
        named = [(rival.name, key) for key, rival in self._rivals.items()]
        for choice in self.choices:
            choice.offer([(HELD, HELD), (NOW, NOW), *named])

    def _on_layers(self, _: object) -> None:
        self._list_choices()
        self._update()

    def _update(self, _: object = None) -> None:
        document, jobs = self._context.workspace.document, self._context.jobs
        if document is not self._document or self._held is None:
            self._document, self._held = document, Side.of(document)
            self._forget(self._asked)
        chosen = {choice.value for choice in self.choices} & self._rivals.keys()
        self._forget(self._asked.keys() - chosen)
        for key in chosen:
            jobs.at_rest(f"rival {key}", partial(self._make, key))
        self.refresh()

    def _make(self, key: str) -> None:
        """Make a rival, unless it is made for such supervoxels as are on the canvas."""
        document, rival = self._document, self._rivals.get(key)
        shown = document and document.supervoxels
        if not (document and shown and rival) or shown.is_preview:
            return
        request = request_like(shown, document.require_source())
        wanted = request.feature_key(), None if rival.layer else shown.count
        if key in self._asked and self._asked[key][0] == wanted:
            return
        self._forget([key])
        status, workers = self._context.status, Workers(behind_window=True)
        self._asked[key] = wanted, workers

        def take(made: Made) -> None:
            self._made[key] = Side(made[0])
            status.say(" ".join([f"{rival.name} is ready.", *made[1]]))
            self.refresh()

        work = partial(rival.job(request, shown.features), workers)
        status.say(f"Taking the supervoxels of {rival.name}…")
        self._context.jobs.start(f"rival {key}", work, take)

    def _save(self) -> None:
        document, sides = self.left.document, self._sides()
        if document is None or sides is None:
            raise ValueError(self.left.need)
        lines = [f"{document.image.name}."]
        for name, (supervoxels, iteration) in zip(
            ("Left", "Right"), sides, strict=True
        ):
            at = f"; iteration {iteration}" if iteration else ""
            lines.append(f"{name}: {supervoxels.description}{at}.")
        name = f"{document.image.name}_side_by_side"
        self._context.status.say(ask_and_save(self._panes, name, "\n".join(lines)))
