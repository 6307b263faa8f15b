"""The layers that show what the marks have grown into, and from which supervoxels."""

from itertools import count

import numpy as np

from ...annotation.organs import Organ
from ...support.boxes import shape_of
from ..layers.layer_data import organ_colormap
from ..state.document import ORGAN_FILL, Document
from ..state.workspace import Workspace
from ..work.jobs import Jobs

_REMOVED_COLOR = "#000000"
_FILL, _FAINT_FILL = 0.45, 0.15


class PreviewView:
    """Draws a document's preview, and on request the last action's supervoxels."""

    def __init__(self, workspace: Workspace, jobs: Jobs) -> None:
        self._workspace, self._jobs = workspace, jobs
        self._shows_zoom = self._is_faint = False

    def draw(self, document: Document) -> None:
        self._draw_preview(document)
        self._draw_zoom(document)

    def show_zoom(self, is_shown: bool) -> None:
        self._shows_zoom = is_shown
        self.fit_view()

    def fit_view(self, _: object = None) -> None:
        for document in self._workspace.documents:
            self._draw_zoom(document)

    def fit_fill(self, _: object = None) -> None:
        """Inside borders it is faint, for the organs too. 3D has no borders."""
        workspace = self._workspace
        is_faint = (
            workspace.view_state.shows_borders and workspace.viewer.dims.ndisplay == 2
        )
        if not (is_faint or self._is_faint):
            return
        self._is_faint = is_faint
        for document in workspace.documents:
            for slot, fill in (
                (document.organ_slot, ORGAN_FILL),
                (document.preview_slot, _FILL),
            ):
                if slot.layer is not None:
                    slot.layer.opacity = _FAINT_FILL if is_faint else fill

    def _draw_preview(self, document: Document) -> None:
        slot, preview, organs = (
            document.preview_slot,
            document.preview,
            document.labelling.organs,
        )
        if preview is None:
            slot.remove()
            return
        removed = next(value for value in count(1) if value not in organs)
        data = preview.values * preview.changed
        if np.count_nonzero(data) < np.count_nonzero(preview.changed):
            data[preview.changed & (data == 0)] = removed
        colors = [*organs.values(), Organ(removed, "removed", _REMOVED_COLOR)]
        is_new = slot.layer is None
        layer = slot.show(
            data,
            document.transform_at(preview.box),
            name="grown (preview)",
            opacity=_FAINT_FILL if self._is_faint else _FILL,
            blending="translucent_no_depth",
            colormap=organ_colormap(colors),
            metadata={"organs": organs},
        )
        if layer is None:
            return
        if layer.metadata["organs"] != organs:
            layer.metadata["organs"], layer.colormap = organs, organ_colormap(colors)
        if is_new:
            layer.editable = False
            document.mark_slot.raise_above()

    def _draw_zoom(self, document: Document) -> None:
        slot = document.zoom_slot
        looks = [
            (p.crop, p.answer.zoom)
            for p in document.labelling.prompts
            if p.answer and p.answer.zoom
        ]
        self._jobs.drop("zoom", document)
        # napari has no outlines in 3D.
        if not (
            self._shows_zoom and looks and self._workspace.viewer.dims.ndisplay == 2
        ):
            slot.remove()
            return
        crop, zoom = looks[-1]
        box = crop.from_grid(zoom.view.box)

        def show(labels: np.ndarray) -> None:
            layer = slot.show(
                labels.reshape(shape_of(box)),
                document.transform_at(box),
                name="zoomed supervoxels",
                opacity=0,  # Only its outlines show.
            )
            if layer is not None:
                layer.editable = False

        self._jobs.start("zoom", zoom.on_voxels, show, owner=document)
