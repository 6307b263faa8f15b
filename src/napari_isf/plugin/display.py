"""How supervoxels are drawn: as an outline, as regions, or in their mean colours."""

from collections.abc import Callable
from typing import Any

import numpy as np
from napari.utils import CyclicLabelColormap
from napari.utils.colormaps import label_colormap

from ..annotation.supervoxels import Supervoxels
from .document import Document
from .jobs import Jobs

OUTLINE, REGIONS, MEANS = STYLES = ("outline", "coloured regions", "mean colours")
_OUTLINE_COLOR = "#00a5e6"  # Shows on black and on white.
_OPACITY = {OUTLINE: 0.4, REGIONS: 0.5, MEANS: 1.0}
_NAME, _PREVIEW_NAME = "supervoxels", "supervoxels (preview of one slice)"
_COLORS = 251  # A prime, so that neighbours on a grid seldom share a colour.


def one_color(color: str) -> CyclicLabelColormap:
    return CyclicLabelColormap(colors=["transparent", color])


class Display:
    def __init__(self, viewer: Any, jobs: Jobs) -> None:
        self._viewer, self._jobs = viewer, jobs
        self.style, self.shows_seeds = OUTLINE, False

    def draw(self, document: Document) -> None:
        """A new layer stays hidden until `fit_view`."""
        supervoxels = document.supervoxels
        if supervoxels is None:
            return
        window, is_new = supervoxels.window, document.supervoxel_slot.layer is None
        layer = document.supervoxel_slot.show(
            window.expand(supervoxels.shown),
            document.transform_at(window.box),
            name=_PREVIEW_NAME if supervoxels.is_preview else _NAME,
            visible=False,
            **self._looks() if is_new else {},
        )
        if layer is not None:
            layer.metadata = document.metadata_for(window, regions=supervoxels.count)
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

    def _looks(self) -> dict[str, Any]:
        outlined = self.style == OUTLINE
        colormap = one_color(_OUTLINE_COLOR) if outlined else label_colormap(_COLORS)
        return {"colormap": colormap, "opacity": _OPACITY[self.style]}

    def _color_by_means(self, document: Document, supervoxels: Supervoxels) -> None:
        if document.source is not None:
            read = document.source.reader(supervoxels.window)
            paint = _painter(document.supervoxel_slot.layer, document.source.layer)
            self._jobs.start(
                "colours", lambda: _means(read(), supervoxels.shown), paint
            )

    def _draw_seeds(self, document: Document, supervoxels: Supervoxels) -> None:
        if not self.shows_seeds or supervoxels.seeds is None:
            document.seed_slot.remove()
            return
        layer = document.seed_slot.show(
            supervoxels.window.to_full(supervoxels.seeds),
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


def _painter(layer: Any, image: Any) -> Callable[[np.ndarray], None]:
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
