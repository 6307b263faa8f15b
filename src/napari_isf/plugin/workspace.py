"""The state behind the widget: the open documents, and which one is current."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from napari.layers import Labels
from psygnal import Signal

from ..annotation.labelling import Labelling
from ..annotation.supervoxels import Analysis, Supervoxels
from ..core.settings import Settings
from ..io.work_file import Reference
from . import placement
from .contributions.layer_data import organs_in
from .display import Display
from .document import Document, blank_labelling
from .jobs import Jobs
from .messages import explain, notify
from .mouse import Mouse
from .runner import Runner
from .source import Source
from .storage import Storage
from .tools import Tools

_IMAGE_EVENTS = ("name", "scale", "translate", "rotate", "shear", "affine", "units")


class Workspace:
    said = Signal(str, bool)  # A line for the user, and whether it is an error.
    document_changed = Signal()  # Also when the current one's organ list changes.
    supervoxels_changed = Signal()
    voxels_changed = Signal()
    interrupted = Signal()  # The dock or the window is closing.
    settings_offered = Signal(Settings)

    def __init__(self, viewer: Any) -> None:
        self.viewer = viewer
        self.documents: list[Document] = []
        self.document: Document | None = None
        self.settings: Callable[[], Settings] = Settings
        self.is_closed = False
        self._connections: list[tuple[Any, Callable[..., Any]]] = []
        self.jobs = Jobs(self.fail)
        self.display = Display(viewer, self.jobs)
        self.runner = Runner(self)
        self.tools = Tools(self)
        self.mouse = Mouse(self)
        self.storage = Storage(self)
        self.listen(viewer.layers.events.removed, self._on_removed)
        self.listen(viewer.layers.selection.events.active, self._on_active)
        self.listen(viewer.dims.events.ndisplay, self._fit_view)
        # napari slices for 3D, and warns, before we can turn the outlines off.
        warnings.filterwarnings("ignore", "Contours are not displayed")

    def listen(self, event: Any, callback: Callable[..., Any]) -> None:
        """Connect to one of napari's events until the widget closes."""
        event.connect(callback)
        self._connections.append((event, callback))

    def say(self, text: str) -> None:
        if not self.is_closed:
            self.said.emit(text, False)

    def fail(self, error: BaseException) -> None:
        if not self.is_closed:
            self.said.emit(explain(error), True)
        notify(explain(error), is_error=True)

    def guarded(self, action: Callable[[], object]) -> Callable[..., None]:
        """A slot that turns an error into a message, and ignores its arguments."""

        def slot(*_: Any) -> None:
            try:
                action()
            except Exception as error:
                self.fail(error)

        return slot

    def require_document(self) -> Document:
        if self.document is None:
            raise ValueError("There are no supervoxels yet. Press Run, in step 1.")
        return self.document

    def require_supervoxels(self) -> tuple[Document, Supervoxels]:
        document = self.require_document()
        if document.supervoxels is None:
            waiting = self.runner.is_running
            remedy = (
                "Wait for the first iteration." if waiting else "Press Run, in step 1."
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

    def document_for(self, source: Source) -> Document:
        """The source's document, with its layers ready for a new run."""
        document = self.find(source)
        if document is None:
            exports = [
                layer
                for layer in self.continuable(source)
                if layer.metadata.get(placement.METADATA, {})
                .get("made_by", {})
                .get("content")
                == "organs"
                and layer.metadata[placement.METADATA]["made_by"]["image"]
                == source.layer.name
            ]
            if len(exports) == 1:
                return self.take_over(
                    source, exports[0], self._labelling_from(exports[0])
                )
            document = self.add(
                source.reference(), blank_labelling(source.shape), source
            )
        document.source = source
        for slot in document.slots:
            slot.revive()
        self.select(document)
        return document

    def continuable(self, source: Source) -> list[Any]:
        return [
            layer
            for layer in self.viewer.layers
            if isinstance(layer, Labels)
            and not layer.multiscale
            and layer.data.shape == source.shape
            and self.owner_of(layer) is None
        ]

    def continue_layer(self, source: Source, layer: Any) -> None:
        data, organs = layer.data, organs_in(layer.metadata)
        self.jobs.start(
            "continue",
            lambda: Labelling.from_labels(data, organs),
            lambda labelling: self.take_over(source, layer, labelling),
        )

    def take_over(self, source: Source, layer: Any, labelling: Labelling) -> Document:
        if not labelling.organs:
            labelling.organs = blank_labelling((1,)).organs
        earlier = self.find(source)
        document = self.add(source.reference(), labelling, source)
        document.organ_slot.adopt(layer)
        document.show_organs()
        if earlier is not None:
            self.close_document(earlier)
            if earlier.supervoxels is not None:
                self.show(document, earlier.supervoxels)
        self.activate_organs()
        self.say(f"Labelling goes on in {layer.name}.")
        return document

    def add(
        self, image: Reference, labelling: Labelling, source: Source | None
    ) -> Document:
        document = Document(self.viewer, image, labelling, None, self.mouse.equip)
        self.documents.append(document)
        labelling.organs_changed.connect(self.document_changed.emit)
        document.organ_chosen.connect(self.document_changed.emit)
        labelling.voxels_changed.connect(self.voxels_changed.emit)
        labelling.marks_changed.connect(self.tools.update_growth)
        labelling.organs_changed.connect(self.tools.update_growth)
        if source is not None:
            self.attach(document, source)
        self.select(document)
        return document

    def attach(self, document: Document, source: Source) -> None:
        def follow(_: Any = None) -> None:
            if document in self.documents:
                document.follow_image()
                self.display.draw(document)
                self.document_changed.emit()

        document.source = source
        for name in _IMAGE_EVENTS:
            self.listen(getattr(source.layer.events, name), follow)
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

    def show(
        self,
        document: Document,
        supervoxels: Supervoxels,
        then: Callable[[], object] = lambda: None,
    ) -> None:
        """`then` is called once the layers are there."""
        slot = document.supervoxel_slot
        is_first = slot.layer is None and not slot.was_deleted
        document.supervoxels = supervoxels
        self.display.draw(document)
        if is_first:
            self._open_layers(document, then)
        else:
            if document.labelling.canvas.look_at(supervoxels.window.box):
                document.show_organs()
            then()
        self.supervoxels_changed.emit()

    def analyse(
        self, document: Document, then: Callable[[], object] | None = None
    ) -> None:
        """Build the graph in the background, so that later gestures answer at once."""
        supervoxels = document.supervoxels
        if supervoxels is None:
            return

        def done(_: Analysis) -> None:
            self.supervoxels_changed.emit()
            if then and document.supervoxels is supervoxels:
                then()

        self.jobs.start("analysis", supervoxels.analyse, done)

    def activate_organs(self) -> None:
        if self.document and self.document.organ_slot.layer is not None:
            self.viewer.layers.selection.active = self.document.organ_slot.layer

    def owner_of(self, layer: Any) -> Document | None:
        return next(
            (d for d in self.documents if any(s.holds(layer) for s in d.slots)), None
        )

    def close_document(self, document: Document) -> None:
        """Its unsaved work is offered back, like that of a crash."""
        self.runner.forget(document)
        self.documents.remove(document)
        self.storage.retire(document)
        document.close()
        if document is self.document:
            self.select(None)
        for slot in document.slots:
            slot.remove()

    def interrupt(self) -> None:
        """Stop all work, and make what is unsaved safe."""
        self.runner.abandon()
        self.interrupted.emit()
        self.storage.flush_all()

    def close(self) -> None:
        if self.is_closed:
            return
        self.interrupt()
        self.storage.close()
        self.is_closed = True
        self.jobs.close()
        self.mouse.close()
        for document in self.documents:
            document.close()
        for event, callback in self._connections:
            event.disconnect(callback)

    def _labelling_from(self, layer: Any) -> Labelling:
        return Labelling.from_labels(layer.data, organs_in(layer.metadata))

    def _open_layers(self, document: Document, then: Callable[[], object]) -> None:
        """Adding a layer and first drawing it each stall the window, so take turns."""
        steps: list[Callable[[], object]] = [
            partial(self.display.fit_view, document),
            partial(document.show_organs, visible=False),
            document.reveal_organs,
            then,
        ]

        def advance() -> None:
            if steps and document in self.documents:
                steps.pop(0)()
                self.jobs.later(advance)

        self.jobs.later(advance)

    def _on_active(self, event: Any) -> None:
        if event.value is not None and (owner := self.owner_of(event.value)):
            self.select(owner)

    def _on_removed(self, event: Any) -> None:
        for document in list(self.documents):
            if document.source is not None and document.source.layer == event.value:
                self.runner.abandon(document)
            elif document.organ_slot.holds(event.value):
                # Later, as napari may be part-way through deleting several layers.
                self.runner.abandon(document)
                self.storage.flush(document)
                self.jobs.later(partial(self._close_if_open, document))

    def _close_if_open(self, document: Document) -> None:
        if document in self.documents:
            self.close_document(document)

    def _fit_view(self, _: Any) -> None:
        self.tools.clear_hover()
        for document in self.documents:
            document.hover_slot.remove()
            self.display.fit_view(document)
