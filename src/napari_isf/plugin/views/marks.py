"""The layers that show the marks and the boxes."""

from collections.abc import Sequence

import numpy as np

from ...annotation.prompts import Prompt, marks_of
from ..state.document import Document

_BACKGROUND_COLOR = "#202020"
_MARK_PIXELS, _LINE_PIXELS = 12, 2


def draw_marks(document: Document, unfinished: Prompt | None = None) -> None:
    """`unfinished` is the stroke or the box that is still being drawn."""
    prompts = [*document.labelling.prompts, *filter(None, [unfinished])]
    _draw_points(document, prompts)
    _draw_boxes(document, [p for p in prompts if p.is_box and p.voxels.size])


def _color(document: Document, organ: int) -> str:
    organs = document.labelling.organs
    return organs[organ].color if organ in organs else _BACKGROUND_COLOR


def _draw_points(document: Document, prompts: Sequence[Prompt]) -> None:
    if not (marks := marks_of(prompts)):
        document.mark_slot.remove()
        return
    looks = document.point_size(_MARK_PIXELS)
    layer = document.mark_slot.show(
        np.array(list(marks), float),
        document.image.transform,
        name="marks",
        blending="translucent_no_depth",
        **looks,
    )
    if layer is None:
        return
    clicked = {tuple(p.voxels[0].tolist()) for p in prompts if p.voxels.size}
    starts = np.array([voxel in clicked for voxel in marks])
    colors = [_color(document, organ) for organ in marks.values()]
    # A stroke is a thin line that begins with a ringed dot.
    with layer.events.blocker_all():  # Or each of these would draw them again.
        layer.size = np.where(starts, 1, 0.4) * looks["size"]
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
    """Those that meet at either of two opposite corners: all four of a flat box."""
    steps = [step for step in np.diag(other - one) if step.any()]
    return [edge for step in steps for edge in ((one, step), (other, -step))]
