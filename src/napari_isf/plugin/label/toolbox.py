"""The list of tools, the chosen one, and the gestures that are passed to it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from psygnal import Signal

from ...document.crop import Crop
from ...document.supervoxels import Region, Voxel
from ..layers.picking import Axes
from ..state.highlights import HOVER, Tint
from ..state.workspace import Controller, Workspace
from .tools.cut import Cut
from .tools.grow import Grow
from .tools.objects import EditObjects
from .tools.paint import Paint
from .tools.split import Split
from .tools.tool import Gesture, Tool, ToolContext

Extend = Callable[[list[Voxel]], None]


class OnlyLook(Tool):
    """Leaves the mouse to napari."""

    name = "only look"
    key = "Q"
    icon = "M1 10Q10 0 19 10Q10 20 1 10M7.5 10a2.5 2.5 0 1 0 0-.1"
    hint = "Only look: a drag pans, and nothing changes."
    takes_clicks = False


TOOLS: tuple[type[Tool], ...] = (Grow, Cut, EditObjects, OnlyLook, Paint, Split)


class Toolbox:
    """Holds one of each tool, and tints what the chosen one would take."""

    changed = Signal()
    used = Signal()  # A gesture has begun.
    pointed = Signal(object)  # The voxel under the cursor, or None.

    def __init__(self, context: ToolContext) -> None:
        self._workspace = context.workspace
        self._tinted: Region | None = None
        self.tools = [kind(context) for kind in TOOLS]
        self.tool = self.tools[0]
        self.is_settled = False  # Whether the user has chosen or used a tool yet.
        self._under_cursor: tuple[Voxel, Axes] | None = None

    def choose(self, tool: Tool) -> None:
        self.tool.choose(False)
        self.tool = tool
        self.leave()
        self.changed.emit()
        tool.choose(True)

    def take_up(self, tool: Tool) -> None:
        """Choose a tool as the user asks, and make the next click reach it."""
        document = self._workspace.document
        if tool.needs_objects and not (document and document.layer < 0):
            raise ValueError("Choose a layer of objects in the list first.")
        self.is_settled = True
        self.choose(tool)
        self._workspace.activate_organs()
        if document and (layer := document.organ_slot.layer) is not None:
            layer.mode = "pan_zoom"  # Or napari's brush would get it.

    def suggest(self, name: str) -> None:
        """Take up a tool, unless the user has settled on one."""
        if not self.is_settled and self.tool.name != name:
            self.choose(next(tool for tool in self.tools if tool.name == name))

    def hover(self, voxel: Voxel | None, axes: Axes = ()) -> None:
        self._under_cursor = None if voxel is None else (voxel, axes)
        region = None if voxel is None else self.tool.region_at(voxel, axes)
        with self._workspace.one_overlay_change():
            self._tint(region)
            self.pointed.emit(voxel)

    def forget_hover(self) -> None:
        """Remove the tint under the cursor, as the supervoxels have changed."""
        self._tint(None)

    def leave(self, _: object = None) -> None:
        if self._under_cursor is not None:
            self.hover(None)

    def resize(self, direction: int) -> None:
        if (place := self._under_cursor) is not None:
            self.tool.resize(place[0], direction)
            self.hover(*place)

    def _tint(self, region: Region | None) -> None:
        old, self._tinted = self._tinted, region
        if region is None or (document := self._workspace.document) is None:
            self._workspace.highlight(HOVER, None)
        elif not (old and old.box == region.box and np.array_equal(old[1], region[1])):
            crop = Crop(region.box, document.space)
            mask = region.mask.reshape(crop.shape)
            self._workspace.highlight(HOVER, Tint(crop, mask.__getitem__))


class Gestures(Controller):
    """Passes each gesture to a tool, and shows its errors as a hint."""

    def __init__(self, workspace: Workspace, toolbox: Toolbox) -> None:
        super().__init__(workspace)
        self._toolbox = toolbox

    @contextmanager
    def making(self, gesture: Gesture, tool: Tool | None = None) -> Iterator[Extend]:
        """Run a gesture, yielding a function to call with each move's voxels."""
        chosen = tool or self._toolbox.tool
        self._toolbox.is_settled = True
        self._toolbox.used.emit()

        def extend(voxels: list[Voxel]) -> None:
            gesture.voxels += voxels
            chosen.use(gesture, voxels)

        try:
            yield extend
            chosen.finish(gesture)
        except ValueError as error:
            self._status.say(str(error))
            return
        middle = gesture.document.last_click = gesture.voxels[len(gesture.voxels) // 2]
        if self._workspace.view_state.shows_planes:  # They show where the user works.
            self._workspace.view_state.go_to(gesture.document, middle)
