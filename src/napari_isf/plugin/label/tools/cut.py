"""The tool "cut with a lasso"."""

import numpy as np

from ...._utils.boxes import contains, corner
from ....document.commands.finishing import MaskOperation
from ....document.crop import Crop
from ....document.labelling import BACKGROUND
from ....document.prompts import Prompt
from ....document.supervoxels import Voxel
from ....interactive.finishing.lasso import Lasso
from ...qt.layout import Form
from ...state.document import Document
from ..finishing import finish
from .tool import Gesture, Tool, ToolContext


class Cut(Tool):
    """Takes from the chosen organ what lies inside a drawn line."""

    name = "cut with a lasso"
    key, icon = "C", "M7 13C0 11 2 3 10 3S20 11 12 13Q7 14 6 12T8 12Q9 16 5 18"
    hint = "Cut: draw around what is too much."
    tip = "It cuts through all slices, or the surface. With Shift, it keeps the inside."
    drags = True

    def __init__(self, context: ToolContext) -> None:
        super().__init__(context)
        self.options = Form(context.slice_only.check_box())

    def use(self, gesture: Gesture, voxels: list[Voxel]) -> None:
        document, points = gesture.document, np.array(gesture.voxels)
        if voxels and not self._context.workspace.viewer.canvas.grid.enabled:
            crop = document.in_view
            line = Prompt(crop, BACKGROUND, points[contains(crop.box, points)])
            self._context.workspace.drawing.emit(document, line)

    def finish(self, gesture: Gesture) -> None:
        document, points = gesture.document, np.array(gesture.voxels)
        self._context.workspace.drawing.emit(document, None)
        local = points[:, document.space]
        is_drawn = np.ptp(local, axis=0) > 0
        if np.count_nonzero(is_drawn) != 2:
            raise ValueError("Drag a line around what is too much, in a 2D view.")
        lasso = Lasso(local[:, is_drawn], np.eye(len(is_drawn))[is_drawn])
        plane = np.where(is_drawn | (not self._context.slice_only.is_on), -1, local[0])
        self.cut(document, lasso, gesture.erases, plane)

    def cut(
        self,
        document: Document,
        lasso: Lasso,
        keeps: bool,
        plane: np.ndarray | int = -1,
    ) -> None:
        """Cut the chosen organ, only at `plane`'s indices where they are not -1."""

        def change(mask: np.ndarray, part: Crop) -> np.ndarray:
            voxels = np.argwhere(mask) + part.local(corner(part.box))
            is_spared = ((voxels != plane) & (np.array(plane) >= 0)).any(axis=1)
            kept = mask.copy()
            kept[mask] = is_spared | (lasso.holds(voxels) == keeps)
            return kept

        finish(document, MaskOperation(change), self._context.status)
