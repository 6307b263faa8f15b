"""Indexing the supervoxels in the background, so that later gestures answer at once."""

from collections.abc import Callable

from ...document.supervoxels import RegionIndex
from ..state.document import Document
from ..state.workspace import Controller
from .precompile_trials import INDEX
from .precompiler import precompiler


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

        def index() -> RegionIndex:
            precompiler().wait_for(INDEX)
            return supervoxels.indexed()

        self._jobs.start("index", index, done, owner=document)
