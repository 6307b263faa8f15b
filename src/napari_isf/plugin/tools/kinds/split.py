"""The tool "split into a few"."""

from ....annotation.supervoxels import Supervoxels, Voxel
from ....editing.splitting import SplitSupervoxel
from ...state.document import Document
from ..supervoxel_tool import SupervoxelTool
from ..tool import Gesture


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
