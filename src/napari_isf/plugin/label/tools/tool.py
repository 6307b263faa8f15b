"""What a tool is, and what it has to work with."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from magicgui.widgets import CheckBox
from psygnal import Signal
from qtpy.QtWidgets import QWidget

from ...._utils.boxes import box_at
from ....document.commands.painting import PaintVoxels
from ....document.labelling import BACKGROUND
from ....document.patches import Patch
from ....document.supervoxels import Region, Voxel
from ...layers.picking import Axes
from ...state.document import Document
from ...state.status import Status
from ...state.workspace import Workspace
from ...supervoxels.indexer import Indexer
from ..applying import Applying
from ..classifying import Classifying
from ..finding import Finding
from ..growing import Growing
from ..uncertainty import UncertaintyReview


class SliceOnlySwitch:
    """One switch that several tools show."""

    changed = Signal(bool)

    def __init__(self) -> None:
        self.is_on = False

    def check_box(self) -> CheckBox:
        box = CheckBox(text="this slice only", tooltip="Leave the other slices alone.")
        box.changed.connect(self.set)
        self.changed.connect_setattr(box, "value", maxargs=1)
        return box

    def set(self, is_on: bool) -> None:
        self.is_on = is_on
        self.changed.emit(is_on)


class ToolContext(NamedTuple):
    """The state and the controllers that every tool gets."""

    workspace: Workspace
    status: Status
    indexer: Indexer
    growing: Growing
    classifying: Classifying
    applying: Applying
    finding: Finding
    uncertainty: UncertaintyReview
    slice_only: SliceOnlySwitch


@dataclass(eq=False)
class Gesture:
    """One click or drag, which is one step of the history."""

    document: Document
    axes: Axes  # Those of the image that are drawn where it is made.
    erases: bool
    draws_box: bool = False
    voxels: list[Voxel] = field(default_factory=list)  # All so far, on the whole image.
    # Stands for it in the history, which must not keep its document.
    key: object = field(default_factory=object)
    reached: set[tuple[object, int]] = field(default_factory=set)  # Supervoxels.
    anchor: Voxel | None = None  # The first voxel that it has painted.

    @cached_property
    def organ(self) -> int:
        """The organ to draw. It stays the same until the gesture ends."""
        return BACKGROUND if self.erases else self.document.organ_to_draw()

    @cached_property
    def layer(self) -> int:
        """The layer to draw or to erase on, which stays the same too."""
        return self.document.layer

    def paint(self, patches: Sequence[Patch]) -> None:
        """Submit patches. Among objects, they extend the one that it began on."""
        if self.anchor is None:  # It may have begun beside all that it paints.
            boxes = ((v, box_at(v, (1,) * len(v))) for v in self.voxels)
            painted = (v for v, box in boxes if any(p.touches(box) for p in patches))
            self.anchor = next(painted, None)
        command = PaintVoxels(patches, self.layer, self.anchor, gesture=self.key)
        self.document.editor.submit(command)


class Tool:
    """The base of all tools. Its methods do nothing."""

    name: str
    key: str  # That chooses it. None of napari's own for labels is taken.
    icon: str  # An SVG path, 20 units square.
    hint: str  # One line of help.
    tip: str = ""  # What else there is to know.
    uses_supervoxels: bool = False  # Those on show.
    uses_marks: bool = False
    takes_clicks: bool = True
    needs_objects: bool = False  # Whether it is offered only for a layer of objects.
    drags: bool = False
    draws_boxes: bool = False
    options: QWidget | None = None  # Shown while it is chosen.

    def __init__(self, context: ToolContext) -> None:
        self._context = context

    def choose(self, is_chosen: bool) -> None:
        """React to being chosen, or to another tool being chosen."""

    def use(self, gesture: Gesture, voxels: list[Voxel]) -> None:
        """Handle the voxels that a gesture has just reached."""

    def finish(self, gesture: Gesture) -> None:
        """Handle the release of the mouse button."""

    def region_at(self, voxel: Voxel, axes: Axes) -> Region | None:
        """What to tint under the cursor."""
        return None

    def resize(self, voxel: Voxel, direction: int) -> None:
        """Make the region that a click takes larger or smaller."""
