"""Indexing the supervoxels in the background, so that later gestures answer at once."""

from collections.abc import Callable

from ...document.supervoxels import RegionIndex
from ..state.document import Document
from ..state.jobs import Jobs
from ..state.workspace import Workspace


class Indexer:
    """Builds the graph and the hierarchy of a document's supervoxels."""

    def __init__(self, workspace: Workspace, jobs: Jobs) -> None:
        self._workspace, self._jobs = workspace, jobs

    def start(
        self, document: Document, then: Callable[[], object] | None = None
    ) -> None:
        supervoxels = document.supervoxels
        if supervoxels is None:
            return

        def done(_: RegionIndex) -> None:
            self._workspace.supervoxels_changed.emit()
            if then and document.supervoxels is supervoxels:
                then()

        self._jobs.start("index", supervoxels.indexed, done, owner=document)
