"""How supervoxels are drawn: as an outline, as regions, or in their mean colours."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image, Labels
from napari.utils import CyclicLabelColormap
from napari.utils.colormaps import label_colormap

from ...annotation.supervoxels import Supervoxels
from ..layers.layer_data import one_color
from ..state.document import Document
from ..state.workspace import Workspace
from ..work.jobs import Jobs

OUTLINE, REGIONS, MEANS = STYLES = ("outline", "coloured regions", "mean colours")
_OUTLINE_COLOR = "#00a5e6"  # Shows on black and on white.
_OPACITY = {OUTLINE: 0.4, REGIONS: 0.5, MEANS: 1.0}
_NAME, _PREVIEW_NAME = "supervoxels", "supervoxels (preview of one slice)"
_COLORS = 251  # A prime, so that neighbours on a grid seldom share a colour.


class SupervoxelView:
    """Draws each document's supervoxels and seeds, in the chosen style."""

    def __init__(self, workspace: Workspace, jobs: Jobs) -> None:
        self._workspace, self._viewer, self._jobs = workspace, workspace.viewer, jobs
        self.style, self.shows_seeds = OUTLINE, False
        # napari slices for 3D, and warns, before we can turn the outlines off.
        warnings.filterwarnings("ignore", "Contours are not displayed")

    def show(self, document: Document) -> None:
        """Draw new supervoxels, and bring the organs into view beside them."""
        slot, supervoxels = document.supervoxel_slot, document.supervoxels
        is_first = slot.layer is None and not slot.was_deleted
        self.draw(document)
        if is_first:
            self._open_layers(document)
            return
        if supervoxels and document.labelling.canvas.look_at(supervoxels.crop.box):
            document.show_organs()
        self._workspace.supervoxels_drawn.emit(document)

    def draw(self, document: Document) -> None:
        """A new layer stays hidden until `fit_view`."""
        supervoxels = document.supervoxels
        if supervoxels is None:
            return
        crop, is_new = supervoxels.crop, document.supervoxel_slot.layer is None
        layer = document.supervoxel_slot.show(
            crop.expand(supervoxels.shown),
            document.transform_at(crop.box),
            name=_PREVIEW_NAME if supervoxels.is_preview else _NAME,
            visible=False,
            **self._looks() if is_new else {},
        )
        if layer is not None:
            layer.metadata = document.metadata_for(crop, regions=supervoxels.count)
            if supervoxels.is_preview != layer.name.startswith(_PREVIEW_NAME):
                layer.name = _PREVIEW_NAME if supervoxels.is_preview else _NAME
            layer.editable = False
            if self.style == MEANS:
                self._color_by_means(document, supervoxels)
        self._draw_seeds(document, supervoxels)

    def restyle(self, document: Document) -> None:
        self._jobs.drop("colours")
        if (layer := document.supervoxel_slot.layer) is not None:
            for name, value in self._looks().items():
                setattr(layer, name, value)
            self.fit_view(document)
        self.draw(document)

    def fit_view(self, document: Document) -> None:
        """napari has no outlines in 3D, and a solid block would hide the image."""
        flat = len(self._viewer.dims.displayed) == 2
        if (layer := document.supervoxel_slot.layer) is not None:
            layer.contour = int(flat and self.style == OUTLINE)
            if layer.visible != (visible := flat or self.style != OUTLINE):
                layer.visible = visible

    def fit_all(self, _: object = None) -> None:
        for document in self._workspace.documents:
            self.fit_view(document)

    def _open_layers(self, document: Document) -> None:
        """Adding a layer and first drawing it each stall the window, so take turns."""
        steps: list[Callable[[], object]] = [
            partial(self.fit_view, document),
            partial(document.show_organs, visible=False),
            document.reveal_organs,
            partial(self._workspace.supervoxels_drawn.emit, document),
        ]

        def advance() -> None:
            if steps and document in self._workspace.documents:
                steps.pop(0)()
                self._jobs.later(advance)

        self._jobs.later(advance)

    def _looks(self) -> dict[str, Any]:
        outlined = self.style == OUTLINE
        colormap = one_color(_OUTLINE_COLOR) if outlined else label_colormap(_COLORS)
        return {"colormap": colormap, "opacity": _OPACITY[self.style]}

    def _color_by_means(self, document: Document, supervoxels: Supervoxels) -> None:
        if document.source is not None:
            read = document.source.reader(supervoxels.crop)
            paint = _painter(document.supervoxel_slot.layer, document.source.layer)
            self._jobs.start(
                "colours", lambda: _means(read(), supervoxels.shown), paint
            )

    def _draw_seeds(self, document: Document, supervoxels: Supervoxels) -> None:
        if not self.shows_seeds or supervoxels.seeds is None:
            document.seed_slot.remove()
            return
        layer = document.seed_slot.show(
            supervoxels.crop.to_full(supervoxels.seeds),
            document.image.transform,
            name="seeds",
            face_color="yellow",
            border_width=0,
            **document.point_size(6),
        )
        if layer is not None:
            layer.selected_data = set()
            layer.editable = False


def _means(pixels: Any, labels: np.ndarray) -> np.ndarray:
    owners = labels.ravel()
    channels = np.moveaxis(np.asarray(pixels), -1, 0)[:3]
    sums = np.array([np.bincount(owners, channel.ravel()) for channel in channels])
    return np.nan_to_num(sums / np.maximum(np.bincount(owners), 1)).T


def _painter(layer: Labels, image: Image) -> Callable[[np.ndarray], None]:
    def paint(means: np.ndarray) -> None:
        shares = np.interp(means, image.contrast_limits, (0, 1)) ** image.gamma
        colors = np.ones((len(means), 4))
        if means.shape[1] == 1:
            colors[:] = image.colormap.map(shares[:, 0])
        else:
            colors[:, :3] = np.pad(shares, [(0, 0), (0, 3 - means.shape[1])])
        colors[0] = 0
        layer.colormap = CyclicLabelColormap(colors=colors[: 1 << 16])

    return paint
