"""The tool "grow from marks"."""

import numpy as np
from magicgui.widgets import CheckBox

from ...._utils.boxes import contains, whole
from ....document.commands.growing import ClearMarks
from ....document.crop import Crop
from ....document.prompts import Prompt
from ....document.supervoxels import Voxel
from ...qt.inputs import button
from ...qt.layout import Form, Popup, column, row
from ...qt.messages import CONTROL
from .tool import Gesture, Tool, ToolContext


class Grow(Tool):
    """Hands each click, stroke and box to the labeller."""

    name = "grow from marks"
    key = "G"
    icon = "M9 10a1 1 0 1 0 0-.1M5.5 10a4.5 4.5 0 1 0 0-.1M2 10a8 8 0 1 0 0-.1"
    tip = f"It needs no run. {CONTROL}-drag draws a box. Enter accepts."
    drags = draws_boxes = uses_marks = True

    def __init__(self, context: ToolContext) -> None:
        super().__init__(context)
        guarded = context.status.guarded
        next_organ = CheckBox(
            text="next organ on Accept",
            tooltip="For several small organs: a click and Enter each.",
        )
        zoom = CheckBox(
            text="show supervoxels",
            tooltip="Outline the zoomed supervoxels behind the last action.",
        )
        next_organ.changed.connect_setattr(
            context.growing, "starts_next_organ", maxargs=1
        )
        zoom.changed.connect(context.workspace.zoom_wanted.emit)
        accept = guarded(context.growing.accept)
        finding = context.finding
        buttons = row(
            button("Accept", accept, "Turn the grown preview into organs (Enter)."),
            button(
                "Clear marks", guarded(self._clear), "Drop the marks and the preview."
            ),
            finding.button,
            Popup(
                "More",
                "Further help with the border, and options.",
                button(
                    "Next uncertain point",
                    guarded(context.uncertainty.ask),
                    "Go to where the border is least sure (D). Answer with Y or N.",
                ),
                button(
                    "Other size",
                    guarded(context.growing.next_size),
                    "Take the last click to mean a larger or a smaller object (S).",
                ),
                button(
                    "Snap to edges",
                    guarded(context.growing.snap),
                    "Preview the chosen organ's whole border, fitted to the image.",
                ),
                next_organ,
                zoom,
                Form(finding.scope),
                finding.menu,
            ).closing_on_use(),
        )
        self.options = column(buttons, finding.progress)

    @property
    def hint(self) -> str:  # type: ignore[override]
        if (count := self._context.finding.count()) is None:
            return "Grow: click an organ. Shift marks the outside."
        return f"{count:,} found: click to add one. Shift rejects."

    def use(self, gesture: Gesture, voxels: list[Voxel]) -> None:
        # In the grid view, a new layer would move the image from under the mouse.
        is_grid = self._context.workspace.viewer.canvas.grid.enabled
        if voxels and len(set(gesture.voxels)) > 1 and not is_grid:
            self._context.workspace.drawing.emit(
                gesture.document, self._prompt(gesture)
            )

    def finish(self, gesture: Gesture) -> None:
        try:
            if (prompt := self._prompt(gesture)) is None:
                raise ValueError("That is outside the image. Mark a place on it.")
            if self._context.finding.takes(gesture.document, prompt):
                self._context.workspace.drawing.emit(gesture.document, None)
                self._context.finding.correct(gesture.document, prompt)
            else:
                self._context.growing.add(gesture.document, prompt)
        except ValueError:
            self._context.workspace.drawing.emit(gesture.document, None)
            raise

    def _prompt(self, gesture: Gesture) -> Prompt | None:
        document = gesture.document
        voxels = np.array(list(dict.fromkeys(gesture.voxels)))
        shape = document.labelling.shape
        ends = np.array(gesture.voxels)[[0, -1]].clip(0, np.subtract(shape, 1))
        spanned = set(np.flatnonzero(ends[0] != ends[1]).tolist())
        is_box = (
            gesture.draws_box and len(spanned) > 1 and spanned <= set(document.space)
        )
        voxels = ends if is_box else voxels[contains(whole(shape), voxels)]
        if not voxels.size:
            return None
        crop = Crop.time_point(voxels[0], shape, document.space)
        voxels = voxels[contains(crop.box, voxels)]
        return Prompt(crop, gesture.organ, voxels, is_box, layer=gesture.layer)

    def _clear(self) -> None:
        self._context.workspace.require_document().editor.submit(ClearMarks())
