"""The tool "split a supervoxel"."""

import math

from ....document.commands.splitting import SplitSupervoxel
from ....document.supervoxels import Voxel
from .supervoxel_tool import SupervoxelTool
from .tool import Gesture

_LEAST_DRAG = 2  # In voxels. A hand may slip by less.


class Split(SupervoxelTool):
    """Runs ISF inside a supervoxel: with four seeds, or with one at each given end."""

    name = "split a supervoxel"
    key, icon = "K", "M8 2L2 6v8l5 3 2-7zM13 3l5 3v8l-7 4 2-8z"
    hint = "Split: click, or drag across the missed edge."
    tip = "A click makes four parts. Shift-click the two sides, if in two slices."
    drags = True
    _first: tuple[object, Voxel] | None = None  # With its supervoxels' origin.

    def choose(self, is_chosen: bool) -> None:
        self._first = None

    def use(self, gesture: Gesture, voxels: list[Voxel]) -> None:
        """Wait for the release, which tells a click from a drag."""

    def finish(self, gesture: Gesture) -> None:
        super().finish(gesture)
        shown = self._context.workspace.require_supervoxels(gesture.document)
        voxels = list(filter(None, map(shown.crop.to_local, gesture.voxels)))
        # A drag may run on into the next supervoxel.
        start, label = voxels[0], shown.shown_at(voxels[0])
        end = next(x for x in reversed(voxels) if shown.shown_at(x) == label)
        first, self._first = self._first, None
        ends: tuple[Voxel, ...] = (start,)
        if first is not None and first[0] is shown.origin:
            ends = first[1], start
        elif math.dist(start, voxels[-1]) >= _LEAST_DRAG:
            ends = start, end
        elif gesture.erases:
            self._first = shown.origin, start
            self._context.status.say(
                "Now click on the other side of the edge, in the same supervoxel."
            )
            return
        gesture.document.editor.submit(SplitSupervoxel(ends))
