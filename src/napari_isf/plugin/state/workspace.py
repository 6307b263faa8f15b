"""The open documents, and which one is current."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image, Layer
from napari.utils.events import Event
from psygnal import Signal

from ...document.commands.splitting import ShowSupervoxels
from ...document.history import Snapshot
from ...document.labelling import Labelling
from ...document.organs import names_of
from ...document.prompts import Preview
from ...document.supervoxels import Supervoxels
from ...io.stored.work_file import Reference
from ...isf.settings import Settings
from ..layers.events import Listener
from ..layers.source import Source, are_channels
from .document import Document
from .highlights import Highlight
from .jobs import Jobs
from .runs import Request, RunRecord
from .status import Status
from .view_state import ViewState

_IMAGE_EVENTS = ("name", "scale", "translate", "rotate", "shear", "affine", "units")


class Workspace:
    """Holds the widget's state, and announces each change to it."""

    document_changed = Signal()  # Also when the current one's organ list changes.
    supervoxels_changed = Signal()
    voxels_changed = Signal()
    overlay_changed = Signal()  # The outlines or a highlight.
    zoom_wanted = Signal(bool)
    drawing = Signal(object, object)  # A document, and the prompt being drawn or None.
    settings_offered = Signal(Settings)
    layer_added = Signal(object)
    ending = Signal()  # The widget is about to go.
    # Each of these names a document.
    edited = Signal(object, object)  # And its labelling before the edit.
    queue_changed = Signal(object)  # A document, whose work looks the same so far.
    marks_changed = Signal(object)  # Also when their organs change.
    preview_set = Signal(object)
    supervoxels_set = Signal(object)
    supervoxels_split = Signal(object)
    supervoxels_drawn = Signal(object)
    image_moved = Signal(object)
    image_clipped = Signal(object)
    image_removed = Signal(object)
    pixels_replaced = Signal(object)
    organs_removed = Signal(object)
    closing = Signal(object)

    def __init__(self, viewer: ViewerModel) -> None:
        self.viewer, self.listen = viewer, Listener()
        self.status = Status()
        self.jobs = Jobs(self.status.fail)
        self.view_state = ViewState(viewer)
        self.documents: list[Document] = []
        self.document: Document | None = None
        self.running: RunRecord | None = None
        self.settings: Callable[[], Settings] = Settings
        self.request: Callable[[], Request]  # What Run would do now.
        # A study joins labels that are about to replace an image's to its own list.
        self.on_import: Callable[[Source, Labelling], Labelling] | None = None
        self.is_closed = self.is_passing = False
        self.listen(viewer.layers.events.removed, self._on_removed)
        self.listen(viewer.layers.selection.events.active, self._on_active)

    @property
    def latest_run(self) -> RunRecord | None:
        """The run in progress, or else the current document's last one."""
        return self.running or (self.document.run if self.document else None)

    def require_document(self) -> Document:
        if self.document is None:
            raise ValueError(
                "Nothing is labelled yet. Press Run, or open the Label tab."
            )
        return self.document

    def require_supervoxels(self, document: Document) -> Supervoxels:
        if document.supervoxels is None:
            remedy = "Press Run, under Supervoxels."
            if self.running:
                remedy = "Wait for the first iteration."
            raise ValueError(f"There are no supervoxels yet. {remedy}")
        return document.supervoxels

    def require_run(self) -> tuple[Document, RunRecord]:
        """The current document, and the run whose iteration it shows."""
        if not (self.document and (record := self.document.shown_run)):
            raise ValueError(
                "There are no iterations yet. Press Run, under Supervoxels."
            )
        return self.document, record

    def find(self, source: Source) -> Document | None:
        fitting = (
            document
            for document in (self.document, *reversed(self.documents))
            if document is not None
            and source.has_grid_of(document.source)
            and source.shape == document.labelling.shape
        )
        return next(fitting, None)

    def owner_of(self, layer: Layer) -> Document | None:
        return next(
            (d for d in self.documents if any(s.holds(layer) for s in d.slots)), None
        )

    def add(
        self, image: Reference, labelling: Labelling, source: Source | None
    ) -> Document:
        equip, start_worker = self.layer_added.emit, self.jobs.start_alone
        document = Document(self.viewer, image, labelling, equip, start_worker)
        self.documents.append(document)
        document.listen(document.editor.changed, partial(self._on_edit, document))
        document.listen(document.organ_chosen, self.document_changed.emit)
        document.listen(document.label_layers.refused, self._on_refused)
        # These outlast the document, as its waiting commands do.
        document.editor.said.connect(self.status.say)
        document.editor.failed.connect(self.status.report)
        if source is not None:
            self.attach(document, source)
        self.select(document)
        return document

    def attach(self, document: Document, source: Source) -> None:
        def follow(_: Event = None) -> None:
            document.follow_image()
            self.image_moved.emit(document)
            self.document_changed.emit()

        document.source = source
        document.forget_checksum()
        for name in _IMAGE_EVENTS:
            document.listen(getattr(source.layer.events, name), follow)
        for layer in self.viewer.layers:
            if layer == source.layer or (
                isinstance(layer, Image) and are_channels(source.layer, layer)
            ):
                document.listen(layer.events.data, partial(self._on_data, document))
        planes = source.layer.experimental_clipping_planes
        document.listen(planes.events, lambda _: self.image_clipped.emit(document))
        follow()

    def select(self, document: Document | None) -> None:
        if document is not self.document:
            if self.document and self.document.highlights:
                self.document.highlights.clear()
                self.overlay_changed.emit()
            self.document = document
            self.document_changed.emit()
            self.supervoxels_changed.emit()

    def select_source(self, source: Source) -> None:
        """Select a source's document, if it has one, and use these channels in it."""
        if document := self.find(source):
            document.source = source
        self.select(document)

    def choose_organ(self, value: int) -> None:
        document = self.require_document()
        if value and value not in document.labelling.organs:
            raise ValueError(f"There is no organ {value}. Add one to the list.")
        document.choose(value)
        self.document_changed.emit()

    def set_supervoxels(
        self,
        document: Document,
        supervoxels: Supervoxels | None,
        is_passing: bool = False,
    ) -> None:
        """Show supervoxels. `is_passing` says that a slider will soon show the next."""
        self.is_passing = is_passing
        try:
            document.editor.submit(ShowSupervoxels(supervoxels))
        finally:
            self.is_passing = False

    def highlight(self, name: str, highlight: Highlight | None) -> None:
        """Set or clear a highlight in the current document."""
        if (document := self.document) is None:
            return
        old = document.highlights.pop(name, None)
        if highlight is not None:
            document.highlights[name] = highlight
        if highlight is not old:
            self.overlay_changed.emit()

    def one_overlay_change(self) -> AbstractContextManager[Any]:
        """Gather the changes of several highlights into one redrawing."""
        return self.overlay_changed.paused(lambda _, last: last)

    def set_previews(self, document: Document, previews: dict[int, Preview]) -> None:
        if previews or document.previews:
            document.previews = previews
            self.preview_set.emit(document)

    def activate_organs(self) -> None:
        if self.document:
            self.document.activate_organs()

    def close_document(self, document: Document) -> None:
        """Close a document. Its unsaved work is offered back, as after a crash."""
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

    def _on_edit(self, document: Document, before: Snapshot, after: Snapshot) -> None:
        old, new = before.labelling, after.labelling
        has_other_organs = old.organs is not new.organs and old.organs != new.organs
        if has_other_organs:
            self.document_changed.emit()
        if old.maps != new.maps:
            self.voxels_changed.emit()
        if old is not new:
            self.edited.emit(document, old)
        elif before.supervoxels is after.supervoxels:
            self.queue_changed.emit(document)
        if has_other_organs or _marks(old) != _marks(new):
            self.marks_changed.emit(document)
        if before.supervoxels is not after.supervoxels:
            with self.one_overlay_change():
                self._on_supervoxels(document, before.supervoxels)

    def _on_supervoxels(self, document: Document, old: Supervoxels | None) -> None:
        if (new := document.supervoxels) is None:
            for slot in document.supervoxel_slots:
                slot.remove()
        else:
            self.supervoxels_set.emit(document)
            if old and old.origin is new.origin and old.fine is not new.fine:
                self.supervoxels_split.emit(document)
        self.supervoxels_changed.emit()
        self.overlay_changed.emit()

    def _on_refused(self, labels: Any, error: ValueError) -> None:
        self.viewer.add_labels(labels, name="refused labels")
        self.status.fail(
            ValueError(
                f"Those labels cannot replace the organs, and are now a layer of "
                f"their own. {error}"
            )
        )

    def _on_data(self, document: Document, event: Event) -> None:
        source = document.source
        if source and event.source in (source.layer, *source.siblings):
            document.forget_checksum()
            self.pixels_replaced.emit(document)

    def _on_active(self, event: Event) -> None:
        if event.value is not None and (owner := self.owner_of(event.value)):
            self.select(owner)
            # Later, as adding or removing a layer selects others for a moment.
            if owner.label_layers.key_of(event.value) not in (None, owner.layer):
                selection = self.viewer.layers.selection
                self.jobs.later(lambda: owner.choose_on(selection.active), owner)

    def _on_removed(self, event: Event) -> None:
        for document in list(self.documents):
            if document.source is not None and document.source.layer == event.value:
                self.image_removed.emit(document)
                if not document.layers:  # Its first run had shown nothing yet.
                    self.organs_removed.emit(document)
            elif (key := document.label_layers.key_of(event.value)) == 0:
                self.organs_removed.emit(document)
            elif key is not None:
                document.label_layers.arrays[key].take_writes()
                self.jobs.later(partial(self._tell_of_layer, document, key), document)

    def _tell_of_layer(self, document: Document, key: int) -> None:
        """Say that a deleted layer's labels are kept, unless all layers are going."""
        organs = document.labelling.layers.get(key)
        if organs and document.label_layers.slots[0].layer is not None:
            self.status.say(
                f"The work still has {names_of(organs)}. Choose that in the list to "
                "see it again, or to delete it."
            )


class Controller:
    """The base of a feature's parts, with what they all use."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._viewer = workspace, workspace.viewer
        self._status, self._jobs = workspace.status, workspace.jobs


def _marks(labelling: Labelling) -> list[int]:
    """Identify the marks by their arrays, which an answer leaves the same."""
    return [id(prompt.voxels) for prompt in labelling.prompts]
