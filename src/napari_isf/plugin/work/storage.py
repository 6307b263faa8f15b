"""Saving work, opening it again, and keeping what is unsaved safe from a crash."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from napari.layers import Image, Layer
from psygnal import Signal
from qtpy.QtCore import QTimer

from ...annotation.supervoxels import Supervoxels
from ...io.errors import FileError
from ...io.stored import recovery
from ...io.stored.work_file import Partition, Work, checksum, load_work, save_work
from ...support.threads import Workers
from ..layers.source import Source, levels_of
from ..state.document import Document
from ..state.runs import Request
from ..state.status import Status
from ..state.workspace import Workspace
from .image_search import Match, find_image
from .jobs import Jobs

AUTOSAVE_MILLISECONDS = 2000


class Storage:
    """Saves and opens documents, and autosaves those that have changed."""

    changed = Signal()  # What can be recovered, or which image is missing.

    def __init__(self, workspace: Workspace, status: Status, jobs: Jobs) -> None:
        self._workspace, self._status, self._jobs = workspace, status, jobs
        self._paths: dict[Document, Path] = {}
        self._autosaved: dict[Document, int] = {}
        self._timer = QTimer()
        self._timer.timeout.connect(self._autosave)
        self._timer.start(AUTOSAVE_MILLISECONDS)

    def save(self, path: Path) -> None:
        document = self._workspace.require_document()
        revision = document.labelling.revision

        def done(_: None) -> None:
            self.mark_saved(document, revision)
            self._status.say(f"Saved {path}.")

        self._jobs.start(f"save {path}", self._saver(document, path), done)

    def mark_saved(self, document: Document, revision: int) -> None:
        document.saved_revision = revision
        self._autosave()

    def open(self, path: Path, recovered: bool = False) -> None:
        self._status.say(f"Opening {path.name}…")
        self._jobs.start(
            f"open {path}",
            partial(load_work, path),
            partial(self._restore, path if recovered else None),
        )

    def locate(self, path: Path | None, confirm: Callable[[str], bool]) -> None:
        """Look for the current document's image among the layers, then at `path`."""
        self._locate(self._workspace.require_document(), path, confirm=confirm)

    def flush(self, document: Document) -> None:
        """Save now, and wait for it: the window or the layer is about to go."""
        self._jobs.wait(f"autosave {id(document)}")
        if not document.is_unsaved:
            self._discard(document)
        elif self._autosaved.get(document) != document.labelling.revision:
            revision = document.labelling.revision
            try:
                self._saver(document, self._recovery_path(document))()
                self._autosaved[document] = revision
            except (FileError, OSError) as error:
                self._status.fail(error)

    def flush_all(self) -> None:
        for document in self._workspace.documents:
            self.flush(document)

    def retire(self, document: Document) -> None:
        self.flush(document)
        self._autosaved.pop(document, None)
        if path := self._paths.pop(document, None):
            recovery.release(path)
            self.changed.emit()

    def close(self) -> None:
        self._timer.stop()
        with self.changed.blocked():
            for document in self._workspace.documents:
                self.retire(document)

    def _autosave(self) -> None:
        jobs = self._jobs
        for document in self._workspace.documents:
            name, revision = f"autosave {id(document)}", document.labelling.revision
            if jobs.is_running(name):
                continue
            if not document.is_unsaved:
                self._discard(document)
            elif self._autosaved.get(document) != revision:
                jobs.start(
                    name,
                    self._saver(document, self._recovery_path(document)),
                    partial(self._autosaved_as, document, revision),
                    self._autosave_failed,
                )

    def _autosaved_as(self, document: Document, revision: int, _: None) -> None:
        self._autosaved[document] = revision
        self._timer.setInterval(AUTOSAVE_MILLISECONDS)

    def _autosave_failed(self, error: BaseException) -> None:
        self._timer.setInterval(30 * AUTOSAVE_MILLISECONDS)
        self._status.fail(
            ValueError(
                f"Your labels are not safe from a crash; save your work. {error}"
            )
        )

    def _recovery_path(self, document: Document) -> Path:
        if document not in self._paths:
            self._paths[document] = recovery.claim()
        return self._paths[document]

    def _discard(self, document: Document) -> None:
        self._autosaved.pop(document, None)
        if path := self._paths.pop(document, None):
            recovery.discard(path)

    def _saver(self, document: Document, path: Path) -> Callable[[], None]:
        shown = document.supervoxels
        partition = None
        if shown is not None and not shown.is_preview:
            regions = None if shown.shown is shown.fine else shown.count
            partition = Partition(shown.fine, shown.crop, shown.settings, regions)
        settings = self._workspace.settings()
        data = document.source.data if document.source else None

        def save() -> None:
            if not document.image.checksum and data is not None:
                document.image = replace(document.image, checksum=checksum(data))
            if path.parent == recovery.folder():
                path.parent.mkdir(parents=True, exist_ok=True)
            save_work(
                path, Work(document.image, settings, document.labelling, partition)
            )

        return save

    def _restore(self, recovered: Path | None, work: Work) -> None:
        workspace = self._workspace
        document = workspace.add(work.image, work.labelling, None)
        if recovered is not None:
            self._paths[document] = recovery.adopt(recovered)
            document.saved_revision = -1
        if saved := work.supervoxels:
            count = int(saved.labels.max())
            workspace.set_supervoxels(
                document,
                Supervoxels(
                    saved.labels,
                    saved.labels,
                    count,
                    saved.crop,
                    saved.settings,
                    None,
                ),
            )
        document.show_organs()
        workspace.prompts_changed.emit(document)
        workspace.activate_organs()
        self.changed.emit()
        path = Path(work.image.path) if work.image.path else None
        self._locate(document, path, work=work)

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
                    "image, in step 3."
                )
            )

        self._jobs.start(
            f"locate {id(document)}",
            partial(find_image, image, pyramids, path),
            found,
            missing,
        )

    def _reunite(self, document: Document, source: Source, work: Work | None) -> None:
        workspace = self._workspace
        # The user may have chosen another.
        document.image = replace(document.image, checksum="")
        earlier = workspace.find(source)
        if earlier is not None and not earlier.is_unsaved:
            workspace.close_document(earlier)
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
        if (shown := document.supervoxels) is None:
            return
        regions = work and work.supervoxels and work.supervoxels.regions
        prepare = Request(source, shown.crop, shown.settings).features()

        def complete() -> Supervoxels:
            whole = replace(shown, features=prepare(Workers()))
            return whole.cut(regions or whole.count)

        def show(result: Supervoxels) -> None:
            if document.supervoxels is shown:
                workspace.set_supervoxels(document, result)

        self._jobs.start(f"features {id(document)}", complete, show)
