"""Keeping each object's row in its napari layer's `features`."""

from functools import partial
from typing import Any

from ...document.labelling import Labelling
from ...io.tables.objects import ObjectTable
from ..state.document import Document
from ..state.workspace import Controller, Workspace


class ObjectFeatures(Controller):
    """Measures objects in the background, whenever the user pauses."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._tables: dict[Document, dict[int, ObjectTable]] = {}

    def update(self, document: Document) -> None:
        if document.source is not None and min(document.labelling.layers) < 0:
            self._jobs.at_rest("objects", partial(self._start, document), document)

    def update_all(self, _: object = None) -> None:
        for document in self._workspace.documents:
            self.update(document)

    def measure_again(self, document: Document) -> None:
        """Start anew, as the image's voxels or their size have changed."""
        self.forget(document)
        self.update(document)

    def forget(self, document: Document) -> None:
        self._tables.pop(document, None)

    def _start(self, document: Document) -> None:
        labelling, known = document.labelling, self._tables.get(document, {})
        tables = self._tables[document] = {
            layer: known.get(layer) or document.object_tables()(layer)
            for layer in labelling.layers
            if layer < 0
        }

        def measure() -> dict[int, Any]:
            found = {layer: table.of(labelling) for layer, table in tables.items()}
            return {
                k: rows.rename(columns={"label": "index"}) for k, rows in found.items()
            }

        self._jobs.start(
            "objects", measure, partial(self._show, document, labelling), owner=document
        )

    def _show(
        self, document: Document, labelling: Labelling, found: dict[int, Any]
    ) -> None:
        if document.labelling is not labelling:  # A newer table is on its way.
            return
        for key, rows in found.items():
            if (layer := document.label_layers.slots[key].layer) is not None:
                layer.features = rows
