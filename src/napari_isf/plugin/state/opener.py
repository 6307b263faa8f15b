"""Giving an image its document: a blank one, or one from labels that are open."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np
from napari.layers import Labels

from ...document.commands.organ_list import AddLabels
from ...document.history import Snapshot
from ...document.importing import from_layers
from ...document.labelling import BACKGROUND, Labelling
from ...document.organs import LISTED_ORGANS, Organ, by_layer, overlap_notes
from ..layers.label_alignment import AlignedLabels, aligned, aligned_from
from ..layers.layer_data import is_made_of, organs_in
from ..layers.placement import metadata_of
from ..layers.source import Source, is_scan
from .document import Document
from .workspace import Controller

_MANY = 10


class Opener(Controller):
    """Finds or makes the document of an image."""

    def document_for(self, source: Source) -> Document:
        """The source's document, with its layers ready for a new run."""
        workspace = self._workspace
        selection = self._viewer.layers.selection
        # Each new layer hands the selection back, and the widget's image follows that.
        if is_scan(selection.active) and source.layer in self._viewer.layers:
            selection.active = source.layer
        document = workspace.find(source)
        if document is None:
            exports = [
                layer
                for layer in self.importable(source)
                if workspace.owner_of(layer) is None and _is_export(layer, source)
            ]
            layers = self._with_its_set(exports[0]) if exports else []
            if layers and len(layers) == len(exports):
                read = from_layers([(x.data, organs_in(x.metadata)) for x in layers])
                return self._adopt(source, layers, True, "", read)
            blank = Labelling.of(source.shape).listing([1])
            document = workspace.add(source.reference(), blank, source)
        further = [slot for key, slot in document.label_layers.slots.items() if key]
        deleted = [s for s in document.slots if s.was_deleted and s not in further]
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
        if document.label_layers.slots[0].layer is None:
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
                or (owner is not own and layer in owner.label_layers.layers)
            )
        ]

    def import_layer(self, source: Source, layer: Labels) -> None:
        """Import a layer, with the others of its file or of its document."""
        owner = self._workspace.owner_of(layer)
        self._status.say(f"Reading {layer.name}…")
        if owner is None or (home := owner.source) is None:
            layers = self._with_its_set(layer)
            placed = [aligned(x, source) for x in layers]
            in_place = owner is None and all(
                labels.data is x.data for labels, x in zip(placed, layers, strict=True)
            )
            organs = [organs_in(x.metadata) for x in layers]
            self._read(source, layers, placed, organs, in_place)
            return

        def read(snapshot: Snapshot) -> None:
            labelling = snapshot.labelling
            maps = map(labelling.map_of, labelling.layers)
            placed = [aligned_from(one, layer.name, home, source) for one in maps]
            layers = [layer, *owner.label_layers.layers]
            self._read(source, layers, placed, labelling.layers.values(), False)

        owner.editor.read(read)

    def _with_its_set(self, layer: Labels) -> list[Labels]:
        """Return a layer and those that were read with it, from the bottom up."""
        if not (own := metadata_of(layer).get("layer_set")):
            return [layer]
        sets = (
            (metadata_of(x).get("layer_set"), x) for x in (*self._viewer.layers, layer)
        )
        found = {
            other.place: x for other, x in sets if other and other.token == own.token
        }
        return [found[place] for place in sorted(found)]

    def _read(
        self,
        source: Source,
        layers: list[Labels],
        placed: list[AlignedLabels],
        organs: Iterable[Iterable[Organ]],
        in_place: bool,
    ) -> None:
        arrays = list(zip((labels.data for labels in placed), organs, strict=True))
        self._jobs.start(
            "continue",
            partial(from_layers, arrays),
            partial(self._import, source, layers, in_place, placed[0].note),
        )

    def _import(
        self,
        source: Source,
        layers: list[Labels],
        in_place: bool,
        note: str,
        labelling: Labelling,
    ) -> None:
        """Add labels to any that the image has, or else begin with them."""
        workspace, layer = self._workspace, layers[0]
        earlier, is_own = workspace.find(source), _is_export(layer, source)
        if earlier is not None:
            earlier.label_layers.take_writes()
        joins = earlier is not None and bool(
            earlier.labelling.counts or earlier.editor.waiting
        )
        if len(labelling.counts) == 1 == len(labelling.organs) and not is_own:
            (organ,) = labelling.organs.values()
            if organ.is_numbered and (joins or layer.source.path or organ.is_objects):
                labelling = labelling.with_organs([replace(organ, name=layer.name)])
        if earlier is None or not joins:
            self._adopt(source, layers, in_place, note, labelling)
            return
        if workspace.on_import is not None:
            labelling = workspace.on_import(source, labelling)
        for one in layers:
            one.visible = False
        workspace.select(earlier)
        workspace.activate_organs()
        earlier.editor.submit(
            AddLabels(labelling),
            lambda outcome: self._status.say(f"{outcome.message} {note}".strip()),
        )

    def _adopt(
        self,
        source: Source,
        layers: list[Labels],
        in_place: bool,
        note: str,
        labelling: Labelling,
    ) -> Document:
        """Make a document of some layers, or of copies if they had to change."""
        workspace = self._workspace
        keys = list(by_layer(labelling.organs.values())) or [0]
        notes = [note, *_hints(labelling)]
        if workspace.on_import is not None:
            labelling = workspace.on_import(source, labelling)
        if not labelling.organs:
            labelling = labelling.listing([1])
        if len(keys) != len(layers) or any(
            o.atlas_number for o in labelling.organs.values()
        ):
            in_place = False
        earlier = workspace.find(source)
        document = workspace.add(source.reference(), labelling, source)
        if earlier is not None:
            workspace.close_document(earlier)
        first, original = layers[0], layers[0].data
        for place, layer in enumerate(layers):
            if in_place:
                document.label_layers.slots[keys[place]].adopt(layer)
            else:
                layer.visible = False
        document.show_organs()
        if in_place and isinstance(original, np.ndarray):  # Painted while it was read.
            array = document.label_layers.arrays[keys[0]]
            array.take_array(
                original[array.box].clip(BACKGROUND)
                if original.dtype.kind == "i"
                else original[array.box]
            )
        if earlier is not None and earlier.supervoxels is not None:
            workspace.set_supervoxels(document, earlier.supervoxels)
        workspace.select(document)
        workspace.activate_organs()
        where = first.name if in_place else f"a copy of {first.name}"
        self._status.say(
            " ".join(filter(None, [f"Labelling goes on in {where}.", *notes]))
        )
        return document


def _hints(labelling: Labelling) -> list[str]:
    """Say what became of many labels with no names."""
    organs = labelling.organs.values()
    if len(organs) == 1 and (layer := next(iter(organs)).layer) < 0:
        count = labelling.map_of(layer).value_count
        why = (
            f", as a list shows only {LISTED_ORGANS:,}" if count > LISTED_ORGANS else ""
        )
        return [f"Its {count:,} labels are a layer of objects{why}."]
    if sum(organ.is_numbered for organ in organs) >= _MANY:
        return [
            "If they are all of one kind, right-click the list to make objects of them."
        ]
    return overlap_notes(organs)


def _is_export(layer: Labels, source: Source) -> bool:
    """Whether we exported these organs from this image."""
    made_by = metadata_of(layer).get("made_by", {})
    if made_by.get("content") != "organs" or not is_made_of(made_by, source.layer):
        return False
    try:
        return aligned(layer, source).data is layer.data
    except ValueError:
        return False
