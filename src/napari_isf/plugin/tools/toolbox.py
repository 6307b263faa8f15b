"""The table of tools, and which one is chosen."""

import numpy as np
from psygnal import Signal

from ...annotation.crop import Crop
from ...annotation.supervoxels import Region, Voxel
from ..layers.picking import Axes
from ..state.highlights import HOVER, Tint
from .kinds.cut import Cut
from .kinds.grow import Grow
from .kinds.look import OnlyLook
from .kinds.paint import Paint
from .kinds.similar import Similar
from .kinds.split import Split
from .kinds.split_between import SplitBetween
from .tool import Kit, Tool

TOOLS: tuple[type[Tool], ...] = (
    Grow,
    Paint,
    Similar,
    Split,
    SplitBetween,
    Cut,
    OnlyLook,
)


class Toolbox:
    """Holds one of each tool, and tints what the chosen one would take."""

    changed = Signal()
    pointed = Signal(object)  # The voxel under the cursor, or None.

    def __init__(self, kit: Kit) -> None:
        self._workspace = kit.workspace
        self._tinted: Region | None = None
        self.tools = [kind(kit) for kind in TOOLS]
        self.tool = self.tools[0]
        self.is_settled = False  # Whether the user has chosen or used a tool yet.
        self._under_cursor: tuple[Voxel, Axes] | None = None

    def choose(self, tool: Tool) -> None:
        self.tool.choose(False)
        self.tool = tool
        self.leave()
        self.changed.emit()
        tool.choose(True)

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
        """The supervoxels are others now."""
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
