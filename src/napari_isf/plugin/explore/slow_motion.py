"""Drawing an image's first run at a pace that the eye can follow."""

from psygnal import Signal

from ..qt.inputs import timer
from ..state.document import Document
from ..state.workspace import Controller, Workspace
from .playback import FRAME_MILLISECONDS

_MOST_FRAMES = 10


class SlowMotion(Controller):
    """Lets the outlines lag behind a run, whose layer, clicks and exports do not."""

    changed = Signal()

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.timer = timer(FRAME_MILLISECONDS, self.advance, repeats=True)
        self._document: Document | None = None
        self._was_seen = False

    @property
    def is_playing(self) -> bool:
        return self._document is not None

    def start(self) -> None:
        """Begin with the run that has just started, if it is its image's first."""
        document, record = self._workspace.document, self._workspace.running
        if document and record and document.supervoxels is None:
            document.slowed = record, 0
            self._document, self._was_seen = document, False
            self.timer.start()

    def stop(self, *_: object) -> None:
        document, self._document = self._document, None
        if document is not None:
            self.timer.stop()
            document.slowed = None
            self.changed.emit()

    def announce(self) -> None:
        """Say that the frame has come into view or left it, as only outlines lag."""
        if self.is_playing:
            self.changed.emit()

    def check(self) -> None:
        """Stop, if anything but the run has changed the supervoxels."""
        if (document := self._document) is None or not document.slowed:
            return
        record, shown = document.slowed[0], document.supervoxels
        last = record.log.steps.get(len(record.log.progress) - 1)
        is_result = last and shown and shown.fine is last.labels and shown.table is None
        is_own = record is self._workspace.running or is_result
        if not is_own or document is not self._workspace.document:
            self.stop()

    def advance(self) -> None:
        self.check()
        if (document := self._document) is None or not document.slowed:
            return
        record, index = document.slowed
        is_over = record is not self._workspace.running
        is_seen = bool(document.slowed_step and document.outline_slot.layer)
        is_unseen = not is_seen and self._jobs.is_idle  # Its layers are not on the way.
        was_seen, self._was_seen = self._was_seen, is_seen
        if was_seen and index < min(record.shown, _MOST_FRAMES - 1):
            document.slowed = record, index + 1
            self.changed.emit()
        elif index == _MOST_FRAMES - 1 or (is_over and (was_seen or is_unseen)):
            self.stop()
