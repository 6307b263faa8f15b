"""Giving an image its document: a blank one, or one from labels that are open."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np
from napari.layers import Labels

from ...document.commands.organ_list import AddMask
from ...document.history import Snapshot
from ...document.labelling import Labelling
from ...document.organs import Organ, overlap_notes
from ..layers.label_alignment import AlignedLabels, aligned, aligned_from
from ..layers.layer_data import is_made_of, organs_in
from ..layers.placement import metadata_of
from ..layers.source import Source
from .document import Document
from .workspace import Controller


class Opener(Controller):
    """Finds or makes the document of an image."""

    def document_for(self, source: Source) -> Document:
        """The source's document, with its layers ready for a new run."""
        workspace = self._workspace
        document = workspace.find(source)
        if document is None:
            exports = [
                layer
                for layer in self.importable(source)
                if workspace.owner_of(layer) is None and _is_export(layer, source)
            ]
            if len(exports) == 1:
                (layer,) = exports
                labelling = Labelling.from_labels(layer.data, organs_in(layer.metadata))
                return self._adopt(source, layer, True, "", labelling)
            blank = Labelling.of(source.shape).listing([1])
            document = workspace.add(source.reference(), blank, source)
        deleted = [slot for slot in document.slots if slot.was_deleted]
        for slot in deleted:
            slot.revive()
        workspace.select_source(source)
        if deleted:
            workspace.preview_set.emit(document)
            workspace.marks_changed.emit(document)
        return document

    def ready_to_label(self, source: Source) -> Document:
        """Return the source's document, with its organs' layer active."""
        document = self.document_for(source)
        if document.organ_slot.layer is None:
            document.show_organs()
        self._workspace.activate_organs()
        return document

    def importable(self, source: Source) -> list[Labels]:
        """Labels that are not ours, and the organs of other images and levels."""
        workspace = self._workspace
        own = workspace.find(source)
        return [
            layer
            for layer in workspace.viewer.layers
            if isinstance(layer, Labels)
            and (
                (owner := workspace.owner_of(layer)) is None
                or (owner is not own and owner.organ_slot.holds(layer))
            )
        ]

    def import_layer(self, source: Source, layer: Labels) -> None:
        owner = self._workspace.owner_of(layer)
        self._status.say(f"Reading {layer.name}…")
        if owner is None or (home := owner.source) is None:
            labels = aligned(layer, source)
            in_place = owner is None and labels.data is layer.data
            self._read(source, layer, labels, organs_in(layer.metadata), in_place)
            return

        def read(snapshot: Snapshot) -> None:
            label_map, organs = snapshot.labelling.label_map, snapshot.labelling.organs
            labels = aligned_from(label_map, layer.name, home, source)
            self._read(source, layer, labels, organs.values(), False)

        owner.editor.read(read)

    def _read(
        self,
        source: Source,
        layer: Labels,
        labels: AlignedLabels,
        organs: Iterable[Organ],
        in_place: bool,
    ) -> None:
        self._jobs.start(
            "continue",
            partial(Labelling.from_labels, labels.data, organs),
            partial(self._import, source, layer, in_place, labels.note),
        )

    def _import(
        self,
        source: Source,
        layer: Labels,
        in_place: bool,
        note: str,
        labelling: Labelling,
    ) -> None:
        """Import labels. One organ joins any that have voxels; several replace them."""
        if len(labelling.counts) == 1 == len(labelling.organs):
            (organ,) = labelling.organs.values()
            earlier = self._workspace.find(source)
            joins = (
                earlier and earlier.labelling.counts and not _is_export(layer, source)
            )
            if organ.name == f"organ {organ.number}" and (joins or layer.source.path):
                organ = replace(organ, name=layer.name)
            if earlier and joins:
                layer.visible = False
                self._workspace.select(earlier)
                self._workspace.activate_organs()
                earlier.editor.submit(AddMask(organ.name, labelling.label_map))
                return
            labelling = labelling.with_organs([organ])
        self._adopt(source, layer, in_place, note, labelling)

    def _adopt(
        self,
        source: Source,
        layer: Labels,
        in_place: bool,
        note: str,
        labelling: Labelling,
    ) -> Document:
        """Make a document of a layer, or of a copy if its labels had to change."""
        workspace = self._workspace
        if workspace.on_import is not None:
            labelling = workspace.on_import(source, labelling)
        if not labelling.organs:
            labelling = labelling.listing([1])
        if any(organ.atlas_number for organ in labelling.organs.values()):
            in_place = False
        earlier = workspace.find(source)
        document = workspace.add(source.reference(), labelling, source)
        if earlier is not None:
            workspace.close_document(earlier)
        original = layer.data
        if in_place:
            document.organ_slot.adopt(layer)
        else:
            layer.visible = False
        document.show_organs()
        if in_place and isinstance(original, np.ndarray):  # Painted while it was read.
            document.organ_layer.take_array(original[document.organ_layer.box])
        if earlier is not None and earlier.supervoxels is not None:
            workspace.set_supervoxels(document, earlier.supervoxels)
        workspace.select(document)
        workspace.activate_organs()
        where = layer.name if in_place else f"a copy of {layer.name}"
        notes = filter(None, [note, *overlap_notes(labelling.organs.values())])
        self._status.say(" ".join([f"Labelling goes on in {where}.", *notes]))
        return document


def _is_export(layer: Labels, source: Source) -> bool:
    """Whether we exported these organs from this image."""
    made_by = metadata_of(layer).get("made_by", {})
    if made_by.get("content") != "organs" or not is_made_of(made_by, source.layer):
        return False
    try:
        return aligned(layer, source).data is layer.data
    except ValueError:
        return False
