"""The open documents, and which one is current."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from napari.components import ViewerModel
from napari.layers import Image, Layer
from napari.utils.events import Event
from psygnal import Signal

from ...annotation.labelling import Labelling
from ...annotation.prompts import Preview
from ...annotation.supervoxels import Supervoxels
from ...core.settings import Settings
from ...io.stored.work_file import Reference
from ..layers.events import Listener
from ..layers.source import Source, are_channels
from .document import Document
from .runs import RunRecord
from .view_state import ViewState

_IMAGE_EVENTS = ("name", "scale", "translate", "rotate", "shear", "affine", "units")


class Workspace:
    """Holds the widget's state, and announces each change to it."""

    document_changed = Signal()  # Also when the current one's organ list changes.
    supervoxels_changed = Signal()
    voxels_changed = Signal()
    zoom_wanted = Signal(bool)
    drawing = Signal(object, object)  # A document, and the prompt being drawn or None.
    settings_offered = Signal(Settings)
    layer_added = Signal(object)
    # Each of these names a document.
    prompts_changed = Signal(object)  # Also when their organs change.
    preview_set = Signal(object)
    supervoxels_set = Signal(object)
    supervoxels_drawn = Signal(object)
    image_moved = Signal(object)
    image_clipped = Signal(object)
    image_removed = Signal(object)
    pixels_replaced = Signal(object)
    organs_removed = Signal(object)
    closing = Signal(object)

    def __init__(self, viewer: ViewerModel) -> None:
        self.viewer, self.listen = viewer, Listener()
        self.view_state = ViewState(viewer)
        self.documents: list[Document] = []
        self.document: Document | None = None
        self.running: RunRecord | None = None
        self.settings: Callable[[], Settings] = Settings
        self.is_closed = False
        self.listen(viewer.layers.events.removed, self._on_removed)
        self.listen(viewer.layers.selection.events.active, self._on_active)

    @property
    def latest_run(self) -> RunRecord | None:
        """The run in progress, or else the current document's last one."""
        return self.running or (self.document.run if self.document else None)

    def require_document(self) -> Document:
        if self.document is None:
            raise ValueError("Nothing is labelled yet. Press Run, or go to step 2.")
        return self.document

    def require_supervoxels(self) -> tuple[Document, Supervoxels]:
        document = self.require_document()
        if document.supervoxels is None:
            remedy = (
                "Wait for the first iteration."
                if self.running
                else "Press Run, in step 1."
            )
            raise ValueError(f"There are no supervoxels yet. {remedy}")
        return document, document.supervoxels

    def find(self, source: Source) -> Document | None:
        fitting = (
            document
            for document in (self.document, *reversed(self.documents))
            if document is not None
            and source.has_grid_of(document.source)
            and source.shape == document.labelling.canvas.shape
        )
        return next(fitting, None)

    def owner_of(self, layer: Layer) -> Document | None:
        return next(
            (d for d in self.documents if any(s.holds(layer) for s in d.slots)), None
        )

    def add(
        self, image: Reference, labelling: Labelling, source: Source | None
    ) -> Document:
        document = Document(self.viewer, image, labelling, self.layer_added.emit)
        self.documents.append(document)
        labelling.organs_changed.connect(self.document_changed.emit)
        document.organ_chosen.connect(self.document_changed.emit)
        labelling.voxels_changed.connect(self.voxels_changed.emit)
        for signal in (labelling.prompts_changed, labelling.organs_changed):
            signal.connect(lambda: self.prompts_changed.emit(document))
        if source is not None:
            self.attach(document, source)
        self.select(document)
        return document

    def attach(self, document: Document, source: Source) -> None:
        def follow(_: Event = None) -> None:
            if document in self.documents:
                document.follow_image()
                self.image_moved.emit(document)
                self.document_changed.emit()

        document.source = source
        for name in _IMAGE_EVENTS:
            self.listen(getattr(source.layer.events, name), follow)
        for layer in self.viewer.layers:
            if layer == source.layer or (
                isinstance(layer, Image) and are_channels(source.layer, layer)
            ):
                self.listen(layer.events.data, partial(self._on_data, document))
        planes = source.layer.experimental_clipping_planes
        self.listen(planes.events, lambda _: self.image_clipped.emit(document))
        follow()

    def select(self, document: Document | None) -> None:
        if document is not self.document:
            self.document = document
            self.document_changed.emit()
            self.supervoxels_changed.emit()

    def choose_organ(self, value: int) -> None:
        document = self.require_document()
        if value and value not in document.labelling.organs:
            raise ValueError(f"There is no organ {value}. Add one to the list.")
        document.choose(value)
        self.document_changed.emit()

    def set_supervoxels(self, document: Document, supervoxels: Supervoxels) -> None:
        document.supervoxels = supervoxels
        self.supervoxels_set.emit(document)
        self.supervoxels_changed.emit()

    def drop_supervoxels(self, document: Document) -> None:
        document.supervoxels = document.run = None
        for slot in document.supervoxel_slots:
            slot.remove()
        self.supervoxels_changed.emit()

    def set_preview(self, document: Document, preview: Preview | None) -> None:
        if preview is not None or document.preview is not None:
            document.preview = preview
            self.preview_set.emit(document)

    def activate_organs(self) -> None:
        if self.document and self.document.organ_slot.layer is not None:
            self.viewer.layers.selection.active = self.document.organ_slot.layer

    def close_document(self, document: Document) -> None:
        """Its unsaved work is offered back, like that of a crash."""
        if document not in self.documents:
            return
        self.documents.remove(document)
        self.closing.emit(document)
        document.close()
        if document is self.document:
            self.select(None)
        for slot in document.slots:
            slot.remove()

    def close(self) -> None:
        self.is_closed = True
        for document in self.documents:
            document.close()
        self.listen.close()

    def _on_data(self, document: Document, event: Event) -> None:
        source = document.source
        if (
            document in self.documents
            and source
            and event.source in (source.layer, *source.siblings)
        ):
            document.image = replace(document.image, checksum="")
            self.pixels_replaced.emit(document)

    def _on_active(self, event: Event) -> None:
        if event.value is not None and (owner := self.owner_of(event.value)):
            self.select(owner)

    def _on_removed(self, event: Event) -> None:
        for document in list(self.documents):
            if document.source is not None and document.source.layer == event.value:
                self.image_removed.emit(document)
            elif document.organ_slot.holds(event.value):
                self.organs_removed.emit(document)
