"""Giving an image its document: a blank one, or one from labels that are open."""

from napari.layers import Labels

from ...annotation.labelling import Labelling
from ..layers.layer_data import organs_in
from ..layers.placement import METADATA
from ..layers.source import Source
from ..state.document import Document, blank_labelling
from ..state.status import Status
from ..state.workspace import Workspace
from .jobs import Jobs


class Opener:
    """Finds or makes the document of an image."""

    def __init__(self, workspace: Workspace, status: Status, jobs: Jobs) -> None:
        self._workspace, self._status, self._jobs = workspace, status, jobs

    def document_for(self, source: Source) -> Document:
        """The source's document, with its layers ready for a new run."""
        workspace = self._workspace
        document = workspace.find(source)
        if document is None:
            exports = [x for x in self.continuable(source) if _is_export(x, source)]
            if len(exports) == 1:
                (layer,) = exports
                labelling = Labelling.from_labels(layer.data, organs_in(layer.metadata))
                return self._take_over(source, layer, labelling)
            blank = blank_labelling(source.shape)
            document = workspace.add(source.reference(), blank, source)
        document.source = source
        for slot in document.slots:
            slot.revive()
        workspace.select(document)
        return document

    def ready_to_label(self, source: Source) -> Document:
        """The same with its organs' layer, which takes the clicks, and no run."""
        document = self.document_for(source)
        if document.organ_slot.layer is None:
            document.show_organs()
        self._workspace.activate_organs()
        return document

    def continuable(self, source: Source) -> list[Labels]:
        return [
            layer
            for layer in self._workspace.viewer.layers
            if isinstance(layer, Labels)
            and not layer.multiscale
            and layer.data.shape == source.shape
            and self._workspace.owner_of(layer) is None
        ]

    def continue_layer(self, source: Source, layer: Labels) -> None:
        data, organs = layer.data, organs_in(layer.metadata)
        self._jobs.start(
            "continue",
            lambda: Labelling.from_labels(data, organs),
            lambda labelling: self._take_over(source, layer, labelling),
        )

    def _take_over(
        self, source: Source, layer: Labels, labelling: Labelling
    ) -> Document:
        workspace = self._workspace
        if not labelling.organs:
            labelling.organs = blank_labelling((1,)).organs
        earlier = workspace.find(source)
        document = workspace.add(source.reference(), labelling, source)
        document.organ_slot.adopt(layer)
        document.show_organs()
        if earlier is not None:
            workspace.close_document(earlier)
            if earlier.supervoxels is not None:
                workspace.set_supervoxels(document, earlier.supervoxels)
        workspace.activate_organs()
        self._status.say(f"Labelling goes on in {layer.name}.")
        return document


def _is_export(layer: Labels, source: Source) -> bool:
    """Whether we exported these organs from this image."""
    made_by = layer.metadata.get(METADATA, {}).get("made_by", {})
    return made_by.get("content") == "organs" and made_by["image"] == source.layer.name
