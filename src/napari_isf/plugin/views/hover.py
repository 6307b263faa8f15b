"""A tint on what a click would take."""

import numpy as np

from ...annotation.supervoxels import Region
from ..layers.layer_data import one_color
from ..state.document import Document
from ..state.workspace import Workspace


class HoverView:
    """Tints one region of the current document, or none."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._shown: tuple[Document, Region] | None = None

    def draw(self, region: Region | None) -> None:
        document = self._workspace.document
        if region is None or document is None:
            self._clear()
            return
        box, mask = region
        if (
            self._shown
            and self._shown[1].box == box
            and np.array_equal(self._shown[1].mask, mask)
        ):
            return
        layer = document.hover_slot.show(
            mask.astype(np.uint8),
            document.transform_at(box),
            name="under the cursor",
            colormap=one_color("#ff2d95"),
            opacity=0.4,
            blending="translucent_no_depth",
        )
        self._shown = document, region
        if layer is not None and layer.editable:
            layer.editable = False

    def _clear(self) -> None:
        if self._shown is not None:
            slot, self._shown = self._shown[0].hover_slot, None
            if slot.layer is not None:
                slot.layer.data[...] = 0
                slot.refresh()
