"""Indexing the supervoxels in the background, so that later gestures answer at once."""

from collections.abc import Callable

from ...document.supervoxels import RegionIndex
from ..state.document import Document
from ..state.workspace import Controller


class Indexer(Controller):
    """Builds the graph and the hierarchy of a document's supervoxels."""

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
