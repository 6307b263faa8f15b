"""The tools that split a supervoxel: into a few, or between two clicks."""

from ....document.commands.splitting import SplitSupervoxel
from ....document.supervoxels import Supervoxels, Voxel
from ...state.document import Document
from .supervoxel_tool import SupervoxelTool
from .tool import Gesture


class Split(SupervoxelTool):
    """Runs ISF inside the clicked supervoxel."""

    name = "split into a few"
    keys = "Click cuts a supervoxel into four."

    def act(
        self, gesture: Gesture, supervoxels: Supervoxels, voxels: list[Voxel]
    ) -> None:
        self._split(gesture.document, voxels[0])

    def _split(self, document: Document, *voxels: Voxel) -> None:
        document.editor.submit(SplitSupervoxel(voxels))


class SplitBetween(Split):
    """Cuts a supervoxel in two, along the best edge between two points."""

    name = "split between two clicks"
    keys = "Click on each side of the missed edge."
    _first: tuple[object, Voxel] | None = None  # With its supervoxels' origin.

    def choose(self, is_chosen: bool) -> None:
        self._first = None

    def act(
        self, gesture: Gesture, supervoxels: Supervoxels, voxels: list[Voxel]
    ) -> None:
        first, self._first = self._first, None
        if first is not None and first[0] is supervoxels.origin:
            self._split(gesture.document, first[1], voxels[0])
            return
        self._first = supervoxels.origin, voxels[0]
        self._context.status.say(
            "Now click on the other side of the edge, in the same supervoxel."
        )
