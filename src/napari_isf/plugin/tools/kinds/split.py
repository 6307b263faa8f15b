"""The tool "split into a few"."""

from functools import partial

from ....annotation.history import Change
from ....annotation.supervoxels import Supervoxels, Voxel
from ...state.document import Document
from ..supervoxel_tool import SupervoxelTool
from ..tool import Gesture


class Split(SupervoxelTool):
    """Runs ISF inside the clicked supervoxel."""

    name = "split into a few"
    keys = "Click cuts a supervoxel into four."

    def act(self, gesture: Gesture, supervoxels: Supervoxels, voxel: Voxel) -> None:
        self._split(gesture.document, supervoxels, voxel)

    def _split(self, document: Document, before: Supervoxels, *voxels: Voxel) -> None:
        kit = self._kit

        def swap(old: Supervoxels, new: Supervoxels) -> None:
            if document.supervoxels and document.supervoxels.fine is old.fine:
                kit.workspace.set_supervoxels(document, new)
                kit.indexer.start(document)

        def done(after: Supervoxels) -> None:
            size = 3 * after.fine.nbytes  # With its cut and its graph.
            change = Change(
                partial(swap, after, before), partial(swap, before, after), size
            )
            document.labelling.history.record(change)
            change.redo()
            kit.status.say(
                f"Split into {after.count - before.count + 1}. Choose a labelling tool "
                "to use them."
            )

        kit.jobs.start("split", partial(before.split, *voxels), done)
