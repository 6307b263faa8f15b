"""Gestures with the chosen tool, from any canvas or pane."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ...annotation.supervoxels import Voxel
from ..state.status import Status
from ..state.workspace import Workspace
from .tool import Gesture, Tool
from .toolbox import Toolbox

Extend = Callable[[list[Voxel]], None]


class Gestures:
    """Passes each gesture to a tool, and shows its errors as a hint."""

    def __init__(self, workspace: Workspace, status: Status, toolbox: Toolbox) -> None:
        self._workspace, self._status, self._toolbox = workspace, status, toolbox

    @contextmanager
    def making(self, gesture: Gesture, tool: Tool | None = None) -> Iterator[Extend]:
        """Call what it gives with the voxels that each move has reached."""
        chosen = tool or self._toolbox.tool
        self._toolbox.is_settled = True

        def extend(voxels: list[Voxel]) -> None:
            gesture.voxels += voxels
            chosen.use(gesture, voxels)

        try:
            yield extend
            chosen.finish(gesture)
        except ValueError as error:
            self._status.say(str(error))
            return
        if self._workspace.view_state.shows_planes:  # They show where the user works.
            middle = gesture.voxels[len(gesture.voxels) // 2]
            self._workspace.view_state.go_to(gesture.document, middle)
