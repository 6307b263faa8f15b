"""The organs and the preview as surfaces, which follow every edit."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtGui import QImage, QPainter, QPolygonF
from scipy.spatial.transform import Rotation

from ...document.meshes import Mesh, meshes_of
from ...interactive.finishing.lasso import Lasso
from ..label.tools.cut import Cut
from ..state.document import Document
from . import pane, symbols
from .pane import Drag, Move, Pane, PaneContext, picture_of
from .raster import Camera, render

_TIP = "Drag to turn it. Click a surface to move the crosshair there. The wheel zooms."
_FINENESS = 2  # It is drawn this much larger, and shrunk, for soft edges.
_FILL, _ZOOMS = 0.92, (0.3, 30)
_RADIANS_A_PIXEL, _CLICK_PIXELS, _CROSSHAIR_PIXELS = 0.012, 4, 16
_PALE = 0.3  # The share of white in an organ that has a preview.


class _Frame(NamedTuple):
    camera: Camera
    picture: QImage
    nearness: np.ndarray


class SurfacePane(Pane):
    """The surfaces of the chosen layer. An edit rebuilds only what it changed."""

    def __init__(self, context: PaneContext) -> None:
        super().__init__(context, _TIP)
        self.setObjectName("surface")
        self.meshes: dict[int, Mesh] = {}
        self.frame: _Frame | None = None
        self._built: object = None  # What the meshes were made from.
        self._angles, self._zoom = np.zeros(2), 1.0
        self._lasso: list[np.ndarray] = []

    def forget(self) -> None:
        self.frame = self._built = None
        self.refresh()

    def follow_crosshair(self, _: object = None) -> None:
        if (document := self.document) and self.isVisible():
            if self._built != _state(document):
                self.refresh()
            self.update()

    def work(self, document: Document) -> Callable[[], tuple[dict, _Frame | None]]:
        labelling, layer, known = document.labelling, document.layer, self.meshes
        preview = document.previews.get(layer)
        colors = {
            value: _paled(organ.rgb, bool(preview and preview.gains[value]))
            for value, organ in labelling.organs.items()
            if organ.visible and organ.layer == layer
        }
        build: Callable[[], dict[int, Mesh]] = known.copy
        if self._built != (state := _state(document)):
            self._built, spacing = state, document.image.geometry.spacing
            scene = (
                labelling.organ_map(layer),
                document.in_view,
                preview,
                colors,
                spacing,
            )
            build = partial(meshes_of, *scene, known)
        pitch, yaw = self._angles
        turn = Rotation.from_euler("ZY", (pitch, -yaw)).as_matrix()
        view = turn @ pane.front_view(document), self._zoom, _FINENESS * self.pixels

        def draw() -> tuple[dict[int, Mesh], _Frame | None]:
            if not (meshes := build()):
                return meshes, None
            camera = _camera(meshes, *view)
            pixels, nearness = render(
                camera, [(m, colors[v]) for v, m in meshes.items()]
            )
            return meshes, _Frame(camera, picture_of(pixels), nearness)

        return draw

    def take(self, result: tuple[dict[int, Mesh], _Frame | None]) -> None:
        self.meshes, self.frame = result

    def paint(self, painter: QPainter, document: Document) -> None:
        if self.frame is None:
            self.explain(painter, "What you label shows here in 3D.")
            return
        camera, picture, _ = self.frame
        painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
        painter.drawImage(self.rect(), picture)
        voxel = np.take(
            self._context.workspace.view_state.crosshair(document), document.space
        )
        place = camera.project(voxel * document.image.geometry.spacing)
        symbols.paint_crosshair(painter, place[1:] / _FINENESS, _CROSSHAIR_PIXELS)
        painter.setPen(Qt.GlobalColor.white)
        painter.drawPolygon(QPolygonF(list(map(symbols.place, self._lasso))))
        self.write(painter, "surface", pane.sides_of(document, *camera.turn[1:]))

    def drag(self, document: Document, move: Move) -> Drag:
        tool, first, moved = self._context.toolbox.tool, move, 0.0
        cuts = (
            move.button == Qt.MouseButton.LeftButton
            and not self._context.keys.space_is_held
        )
        while not move.is_last:
            last, move = move, (yield)
            moved = max(moved, np.abs(move.pixel - first.pixel).max())
            if cuts and isinstance(tool, Cut):
                self._lasso += [last.pixel, move.pixel]
                self.update()
            elif moved > _CLICK_PIXELS:
                self._angles += (move.pixel - last.pixel) * _RADIANS_A_PIXEL
                self._angles[0] = self._angles[0].clip(-np.pi / 2, np.pi / 2)
                self.refresh()
        line, self._lasso = self._lasso, []
        self.update()
        if self.frame and moved <= _CLICK_PIXELS:
            self._go_to(document, self.frame, first.pixel)
        elif self.frame and line and isinstance(tool, Cut):
            lasso = _lasso(document, self.frame.camera, np.array(line))
            self._context.status.guarded(
                partial(tool.cut, document, lasso, first.shift)
            )()

    def zoom_by(self, document: Document, move: Move, factor: float) -> None:
        self._zoom = float(np.clip(self._zoom * factor, *_ZOOMS))
        self.refresh()

    def _go_to(self, document: Document, frame: _Frame, pixel: np.ndarray) -> None:
        last = np.subtract(frame.nearness.shape, 1)
        row, column = (pixel * _FINENESS).astype(int).clip(0, last)
        if np.isfinite(near := frame.nearness[row, column]):
            position = frame.camera.unproject(np.array([near, row, column]))
            point = np.zeros(len(document.image.roles))
            point[list(document.space)] = position / document.image.geometry.spacing
            self._context.workspace.view_state.go_to(document, point)


def _state(document: Document) -> tuple[object, ...]:
    labelling, spacing = document.labelling, document.image.geometry.spacing
    return (
        labelling,
        document.layer,
        id(document.previews),
        document.in_view.box,
        spacing,
    )


def _paled(rgb: tuple[int, ...], is_pale: bool) -> tuple[int, ...]:
    return tuple(round(x + is_pale * _PALE * (255 - x)) for x in rgb)


def _camera(
    meshes: dict[int, Mesh], turn: np.ndarray, zoom: float, pixels: np.ndarray
) -> Camera:
    """Return a camera in which all surfaces fit at zoom 1, however they are turned."""
    points = np.vstack([mesh.vertices for mesh in meshes.values()])
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    radius = np.linalg.norm(points - centre, axis=1).max()
    scale = _FILL * zoom * pixels.min() / (2 * radius)
    return Camera(turn, centre, float(scale), tuple(pixels.tolist()))


def _lasso(document: Document, camera: Camera, pixels: np.ndarray) -> Lasso:
    offset = camera.project(np.zeros(3))[1:]
    projection = camera.turn[1:] * document.image.geometry.spacing * camera.scale
    return Lasso(pixels * _FINENESS - 0.5 - offset, projection)
