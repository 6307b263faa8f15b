"""What a click does with the voxel under it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from psygnal import Signal

from ..annotation.growth import Growth
from ..annotation.history import Change
from ..annotation.labelling import BACKGROUND
from ..annotation.supervoxels import Region, Supervoxels, Voxel, region_at
from ..core.boxes import Box
from . import placement
from .contributions.layer_data import organ_colormap
from .display import one_color
from .document import Document
from .messages import explain

if TYPE_CHECKING:
    from .workspace import Workspace


@dataclass(frozen=True)
class Tool:
    name: str
    keys: str
    drags: bool = True


_ERASE = "Shift erases."
PAINT = Tool(
    "label supervoxels", f"Click or drag labels. {_ERASE} [ and ] change the size."
)
GROW = Tool(
    "grow from marks",
    "Click marks the organ, Shift-click the background. Enter accepts.",
)
SIMILAR = Tool(
    "select similar", f"Click labels all of like colour. {_ERASE}", drags=False
)
SPLIT = Tool("split into a few", "Click cuts a supervoxel into four.", drags=False)
SPLIT_BETWEEN = Tool(
    "split between two clicks", "Click on each side of the missed edge.", drags=False
)
MOVE = Tool("only look", "Dragging pans, and clicks change nothing.", drags=False)
TOOLS = (PAINT, GROW, SIMILAR, SPLIT, SPLIT_BETWEEN, MOVE)


class Tools:
    changed = Signal()

    def __init__(self, workspace: "Workspace") -> None:
        self._workspace = workspace
        self.tool = PAINT
        self.this_slice_only = False
        self.tolerance = 5.0
        self._doublings = 0
        self._first_point: tuple[Supervoxels, Voxel] | None = None
        self._growth: tuple[Document, Growth] | None = None
        self._hovered: tuple[Document, Box, np.ndarray] | None = None
        workspace.supervoxels_changed.connect(self._on_new_supervoxels)

    def choose(self, tool: Tool) -> None:
        self.tool, self._first_point, self._doublings = tool, None, 0
        self.clear_hover()
        self.changed.emit()
        self.update_growth()

    def apply(self, voxels: Iterable[Voxel], erase: bool, done: set[int]) -> None:
        """Use the tool on each supervoxel that this drag has not `done` yet."""
        document, supervoxels = self._workspace.require_supervoxels()
        labels = (
            supervoxels.fine
            if self.tool is GROW or self._doublings
            else supervoxels.shown
        )
        for voxel in voxels:
            if not labels[voxel] or int(labels[voxel]) in done:
                continue
            done.add(int(labels[voxel]))
            if self.tool in (SPLIT, SPLIT_BETWEEN):
                self._split(document, supervoxels, voxel)
                continue
            value = BACKGROUND if erase else self._organ(document)
            if self.tool is GROW:
                self._mark(document, supervoxels, voxel, value)
            elif self.tool is SIMILAR and supervoxels.analysis is None:
                self._workspace.analyse(
                    document, partial(self.apply, [voxel], erase, set())
                )
            elif region := self._region(supervoxels, voxel):
                box, mask = supervoxels.window.place(*region)
                if not document.labelling.paint(box, mask, value):
                    self._workspace.say("Locked and hidden organs stay as they are.")

    def resize(self, voxel: Voxel | None, direction: int) -> None:
        """Go up or down the hierarchy, until the region under the cursor changes."""
        document, supervoxels = self._workspace.require_supervoxels()
        if self.tool is not PAINT or voxel is None or not supervoxels.fine[voxel]:
            return
        if supervoxels.analysis is None:
            self._workspace.analyse(document, partial(self.resize, voxel, direction))
            return
        self._doublings = supervoxels.next_size(voxel, self._doublings, direction)
        self._workspace.say(
            f"A click takes regions about {2.0**self._doublings:g} times the size of "
            "those outlined."
            if self._doublings
            else "A click takes the region that is outlined."
        )
        self.hover(voxel)

    def hover(self, voxel: Voxel | None) -> None:
        document = self._workspace.document
        supervoxels = document and document.supervoxels
        if not (
            document and supervoxels and voxel is not None and self.tool is not MOVE
        ):
            self.clear_hover()
            return
        region = self._region(supervoxels, voxel)
        if region is None:
            self.clear_hover()
            return
        dims = self._workspace.viewer.dims
        region = self._in_plane(supervoxels, region, voxel)
        box, mask = supervoxels.window.place(*region.padded(supervoxels.window.shape))
        if (
            self._hovered
            and self._hovered[1] == box
            and np.array_equal(self._hovered[2], mask)
        ):
            return
        layer = document.hover_slot.show(
            mask.astype(np.uint8),
            document.transform_at(box),
            name="under the cursor",
            colormap=one_color("#ff2d95"),
            opacity=0.9 if len(dims.displayed) == 2 else 0.5,
            blending="translucent_no_depth",
        )
        self._hovered = document, box, mask
        if layer is not None and layer.editable:
            layer.contour, layer.editable = int(len(dims.displayed) == 2), False

    def clear_hover(self) -> None:
        if self._hovered is not None:
            slot, self._hovered = self._hovered[0].hover_slot, None
            if slot.layer is not None:
                slot.layer.data[...] = 0
                slot.refresh()

    def update_growth(self) -> None:
        workspace, document = self._workspace, self._workspace.document
        supervoxels = document and document.supervoxels
        workspace.jobs.drop("growth")
        if not (document and supervoxels and document.labelling.marks):
            self._end_growth()
            if document and supervoxels and supervoxels.features and self.tool is GROW:
                workspace.jobs.start(
                    "growth", lambda: supervoxels.analyse().grower, lambda _: None
                )
            return
        if self._growth is not None and self._growth[0] is not document:
            self._end_growth()
        if (
            self._growth is None
            or self._growth[1].supervoxels.fine is not supervoxels.fine
        ):
            self._growth = document, Growth(supervoxels)
        growth = self._growth[1]

        def show(classes: np.ndarray) -> None:
            growth.show(classes)
            self._draw_preview(document, growth)
            marks = len(document.labelling.marks)
            workspace.say(
                f"Grown from {marks} marks. Click what is still wrong, or accept."
            )

        def hint(error: BaseException) -> None:
            self._end_growth()
            workspace.say(explain(error))

        if not workspace.runner.is_running or workspace.runner.is_paused:
            workspace.jobs.start(
                "growth", partial(growth.solve, document.labelling), show, hint
            )

    def accept(self) -> None:
        document, _ = self._workspace.require_supervoxels()
        if self._workspace.jobs.is_running("growth") and document.labelling.marks:
            raise ValueError("The preview is still growing. Accept it in a moment.")
        if self._growth is None:
            raise ValueError(
                "There is no preview yet. Mark an organ and the background."
            )
        self._growth[1].accept(document.labelling)
        self._workspace.say(
            "The preview is now part of the organs. Undo brings the marks back."
        )

    def _organ(self, document: Document) -> int:
        layer, labelling = document.organ_slot.layer, document.labelling
        if layer is None:
            raise ValueError(
                "The organs layer is missing. Press Run to make a new one."
            )
        document.reveal_organs()
        if document.organ and document.organ not in labelling.organs:
            labelling.add_organ(value=document.organ)
        if not labelling.organs:
            document.choose(labelling.add_organ().value)
        if document.organ in labelling.closed:
            name = labelling.organs[document.organ].name
            raise ValueError(
                f"{name} is locked or hidden. Change that, or choose another organ."
            )
        return document.organ

    def _region(self, supervoxels: Supervoxels, voxel: Voxel) -> Region | None:
        ready = supervoxels.analysis is not None
        if self.tool is SIMILAR and ready:
            region = supervoxels.similar_at(voxel, self.tolerance)
        elif self.tool is GROW:
            region = region_at(supervoxels.fine, voxel)
        else:
            region = supervoxels.scaled_region_at(voxel, self._doublings * ready)
        if region and self.this_slice_only and self.tool in (PAINT, SIMILAR):
            return self._in_plane(supervoxels, region, voxel)
        return region

    def _in_plane(
        self, supervoxels: Supervoxels, region: Region, voxel: Voxel
    ) -> Region:
        window = supervoxels.window
        drawn = placement.drawn_axes(self._workspace.viewer.dims, len(window.box))
        for local, axis in enumerate(window.space):
            if axis not in drawn:
                region = region.in_plane(local, voxel[local])
        return region

    def _mark(
        self, document: Document, supervoxels: Supervoxels, voxel: Voxel, value: int
    ) -> None:
        """A supervoxel has one mark, so a new one corrects the old."""
        window, fine = supervoxels.window, supervoxels.fine
        others = {
            at: other
            for at, other in document.labelling.marks.items()
            if (local := window.to_local(at)) is None or fine[local] != fine[voxel]
        }
        document.labelling.set_marks(
            others | {tuple(window.to_full(voxel).tolist()): value}
        )

    def _split(self, document: Document, before: Supervoxels, voxel: Voxel) -> None:
        workspace, points = self._workspace, [voxel]
        if self.tool is SPLIT_BETWEEN:
            first, self._first_point = self._first_point, None
            if first is None or first[0] is not before:
                self._first_point = before, voxel
                workspace.say(
                    "Now click on the other side of the edge, in the same supervoxel."
                )
                return
            points.insert(0, first[1])

        def swap(old: Supervoxels, new: Supervoxels) -> None:
            if document.supervoxels and document.supervoxels.fine is old.fine:
                workspace.show(document, new)
                workspace.analyse(document)

        def done(after: Supervoxels) -> None:
            size = 3 * after.fine.nbytes  # With its cut and its graph.
            change = Change(
                partial(swap, after, before), partial(swap, before, after), size
            )
            document.labelling.history.record(change)
            change.redo()
            workspace.say(
                f"Split into {after.count - before.count + 1}. Choose a labelling tool "
                "to use them."
            )

        workspace.jobs.start("split", partial(before.split, *points), done)

    def _draw_preview(self, document: Document, growth: Growth) -> None:
        window, slot = growth.supervoxels.window, document.preview_slot
        organs = document.labelling.organs
        is_new = slot.layer is None
        layer = slot.show(
            window.expand(growth.preview),
            document.transform_at(window.box),
            name="grown (preview)",
            opacity=0.35,
            colormap=organ_colormap(organs.values()),
            metadata={"organs": organs},
        )
        if layer is None:
            return
        if layer.metadata["organs"] != organs:
            layer.metadata["organs"], layer.colormap = (
                organs,
                organ_colormap(organs.values()),
            )
        if is_new:
            layer.editable = False
            document.mark_slot.raise_to_top()
        slot.refresh()

    def _end_growth(self) -> None:
        if self._growth is not None:
            document, self._growth = self._growth[0], None
            document.preview_slot.remove()

    def _on_new_supervoxels(self) -> None:
        self.clear_hover()
        self.update_growth()
