"""How supervoxels are drawn: as outlines, regions or mean colours; in 3D, as solids."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from napari.components import Dims
from napari.layers import Image, Labels
from napari.utils import CyclicLabelColormap
from napari.utils.colormaps import label_colormap
from napari.utils.events import Event
from psygnal import Signal

from ....document.supervoxels import Supervoxels
from ....isf.image.features import Range
from ...layers.picking import drawn_axes
from ...layers.placement import matrix_of, resampled, transform_of
from ...state.document import Document
from ...state.workspace import Controller, Workspace

OUTLINE, REGIONS, MEANS = STYLES = ("outline", "coloured regions", "mean colours")
_OPACITY = {OUTLINE: 0.0, REGIONS: 0.5, MEANS: 1.0}  # `outlines` draws the lines.
_MEAN_SAMPLES = 200  # For each supervoxel.
_NAME, _PREVIEW_NAME = "supervoxels", "supervoxels (preview of one slice)"
_COLORS = 251  # A prime, so that neighbours on a grid seldom share a colour.
_MARGIN = 0.1  # Of the contrast limits: this near to the background is background.
_DARK, _BRIGHT = 0.12, 0.85


class SupervoxelView(Controller):
    """Draws each document's supervoxels in the chosen style."""

    restyled = Signal()

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.style = OUTLINE
        self._cutting = Cutting()

    def show(self, document: Document) -> None:
        """Draw new supervoxels, and bring the organs into view beside them."""
        slot, supervoxels = document.supervoxel_slot, document.supervoxels
        is_first = slot.layer is None and not slot.was_deleted
        # If only outlines show, a slider need not wait for the layer at each step.
        is_unseen = document.is_outlined and slot.layer and slot.layer.opacity == 0
        if supervoxels and is_unseen and self._workspace.is_passing:
            self._jobs.at_rest("layer", partial(self.draw, document), document)
        else:
            self.draw(document)
        if is_first:
            if not document.label_layers.layers:  # So that it takes clicks at once.
                slot.activate()
            self._open_layers(document)
            return
        if supervoxels:
            document.label_layers.cover(supervoxels.crop.box)
        self._workspace.supervoxels_drawn.emit(document)

    def draw(self, document: Document) -> None:
        """Put the supervoxels in their layer, which stays hidden until `_reveal`."""
        supervoxels = document.supervoxels
        if supervoxels is None:
            return
        crop = supervoxels.crop
        layer = document.supervoxel_slot.show(
            crop.expand(supervoxels.shown),
            document.transform_at(crop.box),
            name=_PREVIEW_NAME if supervoxels.is_preview else _NAME,
            visible=False,
            colormap=_plain_colormap(),
            opacity=0,
        )
        if layer is not None:
            layer.metadata = document.metadata_for(crop, regions=supervoxels.count)
            if supervoxels.is_preview != layer.name.startswith(_PREVIEW_NAME):
                layer.name = _PREVIEW_NAME if supervoxels.is_preview else _NAME
            layer.editable = False
            if self.style == MEANS or not self._is_flat:
                self._color(document, supervoxels)

    def restyle(self, document: Document) -> None:
        self._jobs.drop("colours", document)
        document.is_outlined = self._is_flat and self.style == OUTLINE
        document.solid = None
        if (layer := document.supervoxel_slot.layer) is not None:
            # Solids wait for their colours: a plain block would hide the image.
            layer.opacity = _OPACITY[self.style] if self._is_flat else 0
            if not np.array_equal(layer.colormap.colors, _plain_colormap().colors):
                layer.colormap = _plain_colormap()
        self.clip(document)
        self.draw(document)
        self.restyled.emit()

    def choose_style(self, style: str) -> None:
        self.style = style
        self.restyle_all()

    def restyle_all(self, _: object = None) -> None:
        for document in self._workspace.documents:
            self.restyle(document)

    def on_contrast(self) -> None:
        if self.style == MEANS or not self._is_flat:
            for document in self._workspace.documents:
                self.draw(document)

    def cut(self, depth: float) -> None:
        """Take away this share of the solids, from the side that faces the camera."""
        ahead = self._viewer.scene.camera.view_direction
        self._cutting = Cutting.facing(ahead, depth)
        for document in self._workspace.documents:
            self.clip(document)

    def clip(self, document: Document) -> None:
        self._cutting.apply(document, self._viewer.dims)

    def on_layers(self, event: Event) -> None:
        """Show and hide the cut face together with its solids."""
        for document in self._workspace.documents:
            if event.type == "visible" and document.supervoxel_slot.holds(event.source):
                self.clip(document)

    def close(self) -> None:
        """Give the supervoxels a fill, as nobody is left to draw their outlines."""
        for document in self._workspace.documents:
            if document.is_outlined and (layer := document.supervoxel_slot.layer):
                layer.opacity = _OPACITY[REGIONS]

    @property
    def _is_flat(self) -> bool:
        return self._viewer.dims.ndisplay == 2

    def _reveal(self, document: Document) -> None:
        if (layer := document.supervoxel_slot.layer) is not None:
            self.restyle(document)
            layer.visible = True

    def _open_layers(self, document: Document) -> None:
        """Add and show the layers in separate turns, as each step stalls the window."""
        steps: list[Callable[[], object]] = [
            partial(self._reveal, document),
            partial(document.show_organs, visible=False),
            document.reveal_organs,
            partial(self._workspace.supervoxels_drawn.emit, document),
        ]

        def advance() -> None:
            if steps:
                steps.pop(0)()
                self._jobs.later(advance, document)

        self._jobs.later(advance, document)

    def _color(self, document: Document, supervoxels: Supervoxels) -> None:
        layer, source = document.supervoxel_slot.layer, document.source
        if layer is None or source is None:
            return
        read, labels = source.slicer(supervoxels.crop), supervoxels.shown
        limits, is_flat = source.layer.contrast_limits, self._is_flat

        def measure() -> tuple[np.ndarray, np.ndarray | None]:
            means = _means(read(), labels, supervoxels.count)
            return means, None if is_flat else solid_ones(labels, means, limits)

        def paint(result: tuple[np.ndarray, np.ndarray | None]) -> None:
            means, document.solid = result
            if not is_flat and document.colors is not None:
                colors = np.resize(document.colors, (len(means), 4))
            elif self.style == MEANS:
                colors = _mean_colors(means, source.layer)
            else:
                colors = _colors(len(means))
            if document.solid is not None:
                colors[~document.solid], layer.opacity = 0, 1
            layer.colormap = CyclicLabelColormap(colors=colors[: 1 << 16])
            self.clip(document)

        self._jobs.start("colours", measure, paint, owner=document)


@cache
def _plain_colormap() -> CyclicLabelColormap:
    return label_colormap(_COLORS)


def _means(pixels: Any, labels: np.ndarray, count: int) -> np.ndarray:
    """Estimate each supervoxel's mean from a sample. One that is missed is darkest."""
    stride = max(1, int((labels.size / count / _MEAN_SAMPLES) ** (1 / labels.ndim)))
    key = (slice(None, None, stride),) * labels.ndim
    owners, length = labels[key].ravel(), int(labels.max()) + 1
    channels = np.moveaxis(np.asarray(pixels[(*key, slice(3))]), -1, 0)
    sums = np.array([np.bincount(owners, x.ravel(), length) for x in channels])
    counts = np.bincount(owners, minlength=length)
    means = np.nan_to_num(sums / np.maximum(counts, 1)).T
    means[counts == 0] = means[counts > 0].min(axis=0)
    return means


def _colors(count: int) -> np.ndarray:
    """Return the colours that the supervoxels have in the slices."""
    table = _plain_colormap().colors
    return np.vstack([table[:1], np.resize(table[1:], (count - 1, 4))])


def _mean_colors(means: np.ndarray, image: Image) -> np.ndarray:
    shares = np.interp(means, image.contrast_limits, (0, 1)) ** image.gamma
    colors = np.ones((len(means), 4))
    if means.shape[1] == 1:
        colors[:] = image.colormap.map(shares[:, 0])
    else:
        colors[:, :3] = np.pad(shares, [(0, 0), (0, 3 - means.shape[1])])
    colors[0] = 0
    return colors


def solid_ones(labels: np.ndarray, means: np.ndarray, limits: Range) -> np.ndarray:
    """Return whether each label stands out from the background at the volume's rim."""
    shares = np.interp(means, limits, (0, 1)).max(axis=1)
    rim = np.concatenate([labels.take((0, -1), a).ravel() for a in range(labels.ndim)])
    darkest, usual = np.percentile(shares[rim], (25, 50))
    if darkest > _BRIGHT:
        is_solid = shares < usual - _MARGIN
    else:  # If the rim is grey, tissue reaches it.
        is_solid = shares > _MARGIN + (darkest if darkest < _DARK else 0)
    is_solid[0] = False
    return is_solid


class Cutting(NamedTuple):
    """Takes a share of the solids away, from one end of an axis of the 3D view."""

    depth: float = 0
    axis: int = 0
    sign: int = 1

    @classmethod
    def facing(cls, ahead: Any, depth: float) -> "Cutting":
        axis = int(np.abs(ahead).argmax())
        return cls(depth, axis, 1 if ahead[axis] > 0 else -1)

    def apply(self, document: Document, dims: Dims) -> None:
        """Clip the solids by this cut, and by the image's own clipping planes."""
        layer, source = document.supervoxel_slot.layer, document.source
        if layer is None:
            return
        axes = drawn_axes(dims, layer.ndim)
        planes = [
            {"position": x.position, "normal": x.normal, "enabled": x.enabled}
            for x in (source.layer.experimental_clipping_planes if source else ())
        ]
        if self.depth and len(axes) == 3 and document.solid is not None:
            axis = axes[self.axis]
            index, plane = self._plane(layer, axes)
            planes.append(plane)
            _cover(document, layer, axis, index)
        else:
            document.cut_slot.remove()
        if planes or len(layer.experimental_clipping_planes):
            layer.experimental_clipping_planes = planes

    def _plane(self, layer: Labels, axes: list[int]) -> tuple[int, dict[str, Any]]:
        """The slice that it lies in, and the plane in the world."""
        axis, matrix = axes[self.axis], matrix_of(transform_of(layer))
        sign = 1 if self.sign * matrix[axis, axis] > 0 else -1
        share = self.depth if sign > 0 else 1 - self.depth
        index = round(share * (layer.data.shape[axis] - 1))
        position = (matrix[:, axis] * index + matrix[:, -1])[axes]
        normal = sign * np.linalg.inv(matrix)[axis, axes]
        return index, {"position": tuple(position), "normal": tuple(normal)}


def _cover(document: Document, solids: Labels, axis: int, index: int) -> None:
    """Cover the cut face with one slice of the labels, as napari leaves it unlit."""
    slot, is_new = document.cut_slot, document.cut_slot.layer is None
    face = slot.show(
        solids.data.take([index], axis),
        resampled(transform_of(solids), np.eye(solids.ndim)[axis] * index),
        name="cut face",
        colormap=solids.colormap,
        opacity=1,
        rendering="translucent",
    )
    if face is None:
        return
    face.editable, face.visible = False, solids.visible
    if is_new:
        slot.raise_above(solids)
    elif not np.array_equal(face.colormap.colors, solids.colormap.colors):
        face.colormap = solids.colormap
