"""The button that carries the organs through the following frames."""

from collections.abc import Iterator
from functools import partial

from qtpy.QtWidgets import QProgressBar

from ..._utils.boxes import corner
from ...atlas.carry import NO_ORGAN
from ...document.commands.carrying import WriteCarried, carry_through
from ...document.crop import Crop
from ...document.history import Snapshot
from ...document.label_map import LabelMap
from ..qt.inputs import button
from ..state.document import Document
from ..state.jobs import Stream
from ..state.workspace import Controller, Workspace

_CARRY, _STOP = "Carry to later frames", "Stop carrying"


class CarryControl(Controller):
    """The Carry button of a time series. Labelling may go on while it works."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._document: Document | None = None  # While it carries.
        self._stream: Stream | None = None
        self._layer = 0
        self._frames: list[Crop] = []  # Those after the first.
        self._found: list[LabelMap] = []  # After each of them.
        self.button = button(
            _CARRY,
            self._status.guarded(
                lambda: self.stop() if self.is_running else self._start()
            ),
            "Follow the chosen organ's layer through time. Frames you labelled stay.",
        )
        self.progress = QProgressBar()
        workspace.document_changed.connect(self._refresh)
        workspace.closing.connect(self._on_closing)
        self._refresh()

    @property
    def is_running(self) -> bool:
        return self._document is not None

    def stop(self, error: BaseException | None = None) -> None:
        """Stop carrying, and keep what is found so far."""
        document, stream, found = self._document, self._stream, self._found
        self._document, self._stream, self._found = None, None, []
        if stream is not None:
            stream.cancel()
        if document is not None and found:
            document.editor.submit(
                WriteCarried(self._frames[: len(found)], found[-1], self._layer)
            )
        if error is not None:
            self._status.fail(error)
        self._refresh()

    def _start(self) -> None:
        document = self._workspace.require_document()
        document.label_layers.take_writes()
        first, *self._frames = _from_here_on(document)
        if not self._frames:
            raise ValueError(
                "This is the last frame. Go to one that has frames after it."
            )
        images = {
            frame: document.image_reader(frame) for frame in (first, *self._frames)
        }
        layer = self._layer = document.layer
        self._document = document
        self._refresh()

        def begin(snapshot: Snapshot) -> None:
            labelling = snapshot.labelling
            if self._document is not document or self._stream is not None:
                return
            if any(
                (p.crop.box, p.layer) == (first.box, layer) for p in labelling.prompts
            ):
                self.stop(ValueError("Accept the preview first, or clear the marks."))
            elif not labelling.map_of(layer).has_labels_in(first.box):
                self.stop(ValueError(NO_ORGAN))
            else:
                self._status.say("Carrying…")
                work = partial(
                    carry_through, labelling, list(images), images.__getitem__, layer
                )
                self._stream = Stream(work, self._on_frame, self.stop)

        document.editor.read(begin)

    def _on_frame(self, found: LabelMap) -> None:
        self._found.append(found)
        self._refresh()

    def _on_closing(self, document: Document) -> None:
        if document is self._document:
            self.stop()

    def _refresh(self) -> None:
        document = self._workspace.document
        self.button.setVisible(document is not None and "time" in document.image.roles)
        self.button.setText(_STOP if self.is_running else _CARRY)
        self.progress.setVisible(self.is_running)
        self.progress.setRange(0, len(self._frames))
        self.progress.setValue(len(self._found))


def _from_here_on(document: Document) -> Iterator[Crop]:
    """Yield the frame in view and those after it, along the first axis of time."""
    shape, voxel = document.labelling.shape, [*corner(document.in_view.box)]
    axis = document.image.roles.index("time")
    for frame in range(voxel[axis], shape[axis]):
        voxel[axis] = frame
        yield Crop.time_point(voxel, shape, document.space)
