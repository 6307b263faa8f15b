"""Drawing the marks, their preview, and the zoomed supervoxels."""

from collections.abc import Sequence

import numpy as np

from ..._utils.boxes import around, shape_of, within
from ...document.crop import Crop
from ...document.label_map import ORGAN_TYPE
from ...document.prompts import Prompt, marks_of
from ..layers.layer_data import preview_colormap
from ..state.document import Document
from ..state.label_layers import ORGAN_FILL
from ..state.workspace import Controller, Workspace

_FILL, _FAINT_FILL = 0.45, 0.15
_BACKGROUND_COLOR = "#202020"
_MARK_PIXELS, _LINE_PIXELS = 12, 2


class PreviewView(Controller):
    """Draws a document's preview, and on request the last action's supervoxels."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._shows_zoom = self._is_faint = False
        self._shows_marks = True

    def draw(self, document: Document) -> None:
        self._draw_preview(document)
        self._draw_zoom(document)

    def draw_marks(self, document: Document, unfinished: Prompt | None = None) -> None:
        """Draw the marks and boxes. `unfinished` is one that is still being drawn."""
        prompts = document.labelling.prompts if self._shows_marks else ()
        prompts += (unfinished,) if unfinished else ()
        _draw_points(document, prompts)
        _draw_boxes(document, [p for p in prompts if p.is_box and p.voxels.size])

    def show_marks(self, are_shown: bool) -> None:
        """Put the marks away while the chosen tool has no use for them."""
        if are_shown != self._shows_marks:
            self._shows_marks = are_shown
            for document in self._workspace.documents:
                self.draw_marks(document)
                self._draw_zoom(document)

    def show_zoom(self, is_shown: bool) -> None:
        self._shows_zoom = is_shown
        for document in self._workspace.documents:
            self._draw_zoom(document)

    def fit_fill(self, _: object = None) -> None:
        """Make the fill of the organs and the preview faint while borders are drawn."""
        workspace = self._workspace
        is_faint = (
            workspace.view_state.shows_borders and workspace.viewer.dims.ndisplay == 2
        )
        if not (is_faint or self._is_faint):
            return
        self._is_faint = is_faint
        for document in workspace.documents:
            fills = [
                (slot, ORGAN_FILL) for slot in document.label_layers.slots.values()
            ]
            for slot, fill in (*fills, (document.preview_slot, _FILL)):
                if slot.layer is not None:
                    slot.layer.opacity = _FAINT_FILL if is_faint else fill

    def _draw_preview(self, document: Document) -> None:
        slot = document.preview_slot
        previews, organs = document.previews.values(), document.labelling.organs
        if not previews:
            slot.remove()
            return
        colormap, removed, rim = preview_colormap(organs.values())
        box = around([preview.box for preview in previews])
        first, *others = previews
        if others or first.erased is not None:
            data = np.zeros(shape_of(box), ORGAN_TYPE)
            for one in previews:
                shown = np.where(one.values, one.values, ORGAN_TYPE.type(removed))
                np.copyto(data[within(one.box, box)], shown, where=one.changed())
        else:  # A copy of a whole scan would stall the window.
            data = first.values if first.rims is None else first.values.copy()
        for one in (one for one in previews if one.rims is not None):
            data[within(one.box, box)][one.rims] = rim
        is_new = slot.layer is None
        layer = slot.show(
            data,
            document.transform_at(box),
            name="grown (preview)",
            opacity=_FAINT_FILL if self._is_faint else _FILL,
            blending="translucent_no_depth",
            colormap=colormap,
            metadata={"organs": organs},
        )
        if layer is None:
            return
        if layer.metadata["organs"] != organs:
            layer.metadata["organs"], layer.colormap = organs, colormap
        if is_new:
            layer.editable = False
            document.mark_slot.raise_above()

    def _draw_zoom(self, document: Document) -> None:
        answers = ((p.crop, p.answer) for p in document.labelling.prompts if p.answer)
        zooms = [(crop, answer.zoom) for crop, answer in answers if answer.zoom]
        self._jobs.drop("zoom", document)

        def show(zoom: tuple[Crop, np.ndarray] | None) -> None:
            if zoom or document.zoom:
                document.zoom = zoom
                self._workspace.overlay_changed.emit()

        if not (self._shows_zoom and self._shows_marks and zooms):
            show(None)
            return
        crop, zoom = zooms[-1]
        part = Crop(crop.from_grid(zoom.view.box), crop.space)
        self._jobs.start(
            "zoom",
            lambda: (part, zoom.on_voxels().reshape(part.shape)),
            show,
            owner=document,
        )


def _color(document: Document, organ: int) -> str:
    organs = document.labelling.organs
    return organs[organ].color if organ in organs else _BACKGROUND_COLOR


def _draw_points(document: Document, prompts: Sequence[Prompt]) -> None:
    if not (marks := marks_of(prompts)):
        document.mark_slot.remove()
        return
    style = document.point_size(_MARK_PIXELS)
    layer = document.mark_slot.show(
        np.array(list(marks), float),
        document.image.transform,
        name="marks",
        blending="translucent_no_depth",
        **style,
    )
    if layer is None:
        return
    clicked = {tuple(p.voxels[0].tolist()) for p in prompts if p.voxels.size}
    starts = np.array([voxel in clicked for voxel in marks])
    colors = [_color(document, organ) for organ in marks.values()]
    # A stroke is a thin line that begins with a ringed dot.
    with layer.events.blocker_all():  # Or each of these would draw them again.
        layer.size = np.where(starts, 1, 0.4) * style["size"]
        layer.face_color = colors
        layer.border_color = np.where(starts, "white", colors).tolist()
        layer.selected_data = set()
    layer.editable = False
    document.mark_slot.refresh()


def _draw_boxes(document: Document, boxes: Sequence[Prompt]) -> None:
    if not boxes:
        document.box_slot.remove()
        return
    sides = [(edge, box.organ) for box in boxes for edge in _edges(*box.voxels)]
    layer = document.box_slot.show(
        np.array([edge for edge, _ in sides], float),
        document.image.transform,
        name="boxes",
        vector_style="line",
        edge_width=document.point_size(_LINE_PIXELS)["size"],
        opacity=1,
        blending="translucent_no_depth",
    )
    if layer is not None:
        layer.edge_color = [
            _color(document, organ) if organ else "white" for _, organ in sides
        ]


def _edges(one: np.ndarray, other: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the edges that meet at two opposite corners: all four of a flat box."""
    steps = [step for step in np.diag(other - one) if step.any()]
    return [edge for step in steps for edge in ((one, step), (other, -step))]
