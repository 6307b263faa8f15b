"""Saving work, opening it again, and keeping what is unsaved safe from a crash."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from napari.layers import Image, Layer
from psygnal import Signal
from qtpy.QtCore import QTimer

from ..._utils.threads import Workers
from ...document.history import Snapshot
from ...document.labelling import Labelling
from ...document.supervoxels import Supervoxels
from ...io.errors import FileError
from ...io.stored import recovery
from ...io.stored.work_file import Partition, Work, load_work, save_work
from ..layers.source import Source, levels_of
from ..state.document import Document
from ..state.runs import Request
from ..state.workspace import Controller, Workspace
from .image_search import Match, find_image

AUTOSAVE_MILLISECONDS = 2000


@dataclass
class _RecoveryCopy:
    path: Path
    labelling: Labelling | None = None  # What the file holds.


class Storage(Controller):
    """Saves and opens documents, and autosaves those that have changed."""

    changed = Signal()  # What can be recovered, or which image is missing.

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._copies: dict[Document, _RecoveryCopy] = {}
        self._closing: list[Document] = []  # Their last commands are not done yet.
        # Gives work back to its study, if it has one. It gets any recovery file too.
        self.restore_to_study: Callable[[Work, Path | None], bool] = lambda *_: False
        self._timer = QTimer()
        self._timer.timeout.connect(self._autosave)
        self._timer.start(AUTOSAVE_MILLISECONDS)

    def save(self, document: Document, path: Path) -> None:
        write = self._writer(document, path)

        def start(snapshot: Snapshot) -> None:
            def done(_: object) -> None:
                self.mark_saved(document, snapshot.labelling)
                self._status.say(f"Saved {path}.")

            self._jobs.start(f"save {path}", partial(write, snapshot), done)

        self._status.say("Saving…")
        document.editor.read(start)

    def mark_saved(self, document: Document, labelling: Labelling) -> None:
        document.saved = labelling
        self._autosave()

    def open(self, path: Path, recovered: bool = False) -> None:
        self._status.say(f"Opening {path.name}…")
        self._jobs.start(
            f"open {path}",
            partial(load_work, path),
            partial(self._restore, path if recovered else None),
        )

    def restore(self, work: Work, source: Source) -> Document:
        """Work whose image is open, and known to be the right one."""
        self._complete_supervoxels(document := self._add(work, source), source, work)
        document.membership = work.membership
        self._jobs.later(partial(self._show, document), document)  # After the image.
        return document

    def work_maker(self, document: Document) -> Callable[[Snapshot], Work]:
        """Return a thread-safe function that turns a snapshot into saved work."""
        image, checksum, case = document.image, document.checksum, document.membership
        settings = self._workspace.settings()

        def work_of(snapshot: Snapshot) -> Work:
            shown, partition = snapshot.supervoxels, None
            if shown is not None and not shown.is_preview:
                regions = None if shown.table is None else shown.count
                partition = Partition(
                    shown.fine, shown.crop, shown.settings, regions, shown.maker
                )
            reference = replace(image, checksum=checksum())
            return Work(reference, settings, snapshot.labelling, partition, case)

        return work_of

    def locate(self, path: Path | None, confirm: Callable[[str], bool]) -> None:
        """Look for the current document's image among the layers, then at `path`."""
        self._locate(self._workspace.require_document(), path, confirm=confirm)

    def flush(self, document: Document) -> None:
        """Save now, and wait for it: the window or the layer is about to go."""
        self._jobs.wait("autosave", document)
        document.label_layers.take_writes()
        if copy := self._outdated_copy(document):
            try:
                self._writer(document, copy.path)(document.editor.shown)
                copy.labelling = document.labelling
            except (FileError, OSError) as error:
                self._status.fail(error)

    def flush_all(self) -> None:
        for document in self._workspace.documents:
            self.flush(document)

    def retire(self, document: Document) -> None:
        """Offer a closed document's unsaved work back, after its last command."""

        def release(_: Snapshot) -> None:
            self._closing.remove(document)
            self.flush(document)
            if copy := self._copies.pop(document, None):
                recovery.release(copy.path)
                self.changed.emit()

        self.flush(document)
        self._closing.append(document)
        document.editor.read(release)

    def close(self) -> None:
        self._timer.stop()
        with self.changed.blocked():
            for document in self._workspace.documents:
                self.retire(document)
            for document in list(self._closing):
                document.editor.finish()

    def _autosave(self) -> None:
        jobs = self._jobs
        for document in self._workspace.documents:
            layers = document.label_layers
            is_busy = document.editor.waiting or jobs.is_running("compare", document)
            if layers.may_differ and not is_busy:
                find = layers.write_finder()
                jobs.start("compare", find, layers.take_writes, owner=document)
            if jobs.is_running("autosave", document):
                continue
            if copy := self._outdated_copy(document):
                snapshot = document.editor.shown
                jobs.start(
                    "autosave",
                    partial(self._writer(document, copy.path), snapshot),
                    partial(self._autosaved, copy, snapshot.labelling),
                    self._autosave_failed,
                    owner=document,
                )

    def _autosaved(self, copy: _RecoveryCopy, labelling: Labelling, _: None) -> None:
        copy.labelling = labelling
        self._timer.setInterval(AUTOSAVE_MILLISECONDS)

    def _autosave_failed(self, error: BaseException) -> None:
        self._timer.setInterval(30 * AUTOSAVE_MILLISECONDS)
        self._status.fail(
            ValueError(
                f"Your labels are not safe from a crash; save your work. {error}"
            )
        )

    def _outdated_copy(self, document: Document) -> _RecoveryCopy | None:
        """The recovery copy, if it must be written. One that is needless is deleted."""
        if not document.is_unsaved:
            if copy := self._copies.pop(document, None):
                recovery.discard(copy.path)
            return None
        if document not in self._copies:
            self._copies[document] = _RecoveryCopy(recovery.claim())
        copy = self._copies[document]
        return None if copy.labelling is document.labelling else copy

    def _writer(self, document: Document, path: Path) -> Callable[[Snapshot], None]:
        """Return a thread-safe function that saves a snapshot to `path`."""
        work_of = self.work_maker(document)

        def write(snapshot: Snapshot) -> None:
            if path.parent == recovery.folder():
                path.parent.mkdir(parents=True, exist_ok=True)
            save_work(path, work_of(snapshot))

        return write

    def _restore(self, recovered: Path | None, work: Work) -> None:
        if not self.restore_to_study(work, recovered):
            self.open_alone(work, recovered)

    def open_alone(self, work: Work, recovered: Path | None) -> None:
        """Open saved work outside any study."""
        self._show(document := self._add(work, None))
        if recovered is not None:
            self._copies[document] = _RecoveryCopy(recovery.adopt(recovered))
            document.saved = None
        self.changed.emit()
        path = Path(work.image.path) if work.image.path else None
        self._locate(document, path, work=work)

    def _add(self, work: Work, source: Source | None) -> Document:
        document = self._workspace.add(work.image, work.labelling, source)
        if saved := work.supervoxels:
            count = int(saved.labels.max())
            shown = Supervoxels(
                saved.labels, count, saved.crop, saved.settings, None, maker=saved.maker
            )
            self._workspace.set_supervoxels(document, shown)
        return document

    def _show(self, document: Document) -> None:
        workspace = self._workspace
        document.show_organs()
        workspace.edited.emit(document, None)
        workspace.marks_changed.emit(document)
        workspace.activate_organs()

    def _locate(
        self,
        document: Document,
        path: Path | None,
        work: Work | None = None,
        confirm: Callable[[str], bool] = lambda _: False,
    ) -> None:
        workspace, image = self._workspace, document.image
        layers = [
            layer for layer in workspace.viewer.layers if isinstance(layer, Image)
        ]
        pyramids = list(map(levels_of, layers))

        def found(match: Match) -> None:
            if not (
                match.is_same
                or confirm(f"{path} is not the image that was labelled. Use it anyway?")
            ):
                raise ValueError(f"{path} has changed, or is another image.")
            added = [Layer.create(*data) for data in match.new_layers]
            for position, layer in enumerate(added):
                workspace.viewer.layers.insert(position, layer)
            self._reunite(
                document,
                Source((added or layers)[match.position], image.roles, image.level),
                work,
            )

        def missing(error: BaseException) -> None:
            if work is not None:
                workspace.settings_offered.emit(work.settings)
            self._status.fail(
                ValueError(
                    f"The labels are open, but not their image. {error} Use Locate "
                    "image, under Export."
                )
            )

        self._jobs.start(
            "locate",
            partial(find_image, image, pyramids, path),
            found,
            missing,
            owner=document,
        )

    def _reunite(self, document: Document, source: Source, work: Work | None) -> None:
        workspace = self._workspace
        earlier = workspace.find(source)
        if earlier is not None and not earlier.is_unsaved:
            workspace.close_document(earlier)
            for slot in document.slots:
                slot.drop_number()
        before = document.image.transform["translate"]
        workspace.attach(document, source)
        if before != document.image.transform["translate"]:  # Older work has no origin.
            workspace.view_state.centre_on(source)
        workspace.select(document)
        workspace.activate_organs()
        if work is not None:
            workspace.settings_offered.emit(work.settings)
        self.changed.emit()
        self._status.say(f"Your work on {document.image.name} is open.")
        self._complete_supervoxels(document, source, work)

    def _complete_supervoxels(
        self, document: Document, source: Source, work: Work | None
    ) -> None:
        """Compute the features of saved supervoxels, for merging and splitting."""
        if (shown := document.supervoxels) is None:
            return
        regions = work and work.supervoxels and work.supervoxels.regions
        prepare = Request(source, shown.crop, shown.settings).features()

        def complete() -> Supervoxels:
            whole = replace(shown, features=prepare(Workers()))
            return whole.cut(regions or whole.count)

        def show(result: Supervoxels) -> None:
            if document.supervoxels is shown:
                self._workspace.set_supervoxels(document, result)

        self._jobs.start("features", complete, show, owner=document)
