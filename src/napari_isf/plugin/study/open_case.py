"""The case that is on show: its layers, its document, and saving that."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from filelock import BaseFileLock
from napari.layers import Layer
from psygnal import Signal

from ...document.commands.painting import SetLabelling
from ...document.history import Snapshot
from ...document.labelling import Labelling
from ...document.organs import Organ
from ...io.scan import Scan
from ...io.stored.work_file import Work
from ...study.cases import Study
from ...study.organs import OrganRegistry, as_in_study, joined
from ...study.study_file import change_study
from ...study.work import save_case
from ..files.storage import Storage
from ..layers.layer_data import LayerData
from ..layers.source import Source
from ..state.document import Document
from ..state.jobs import Jobs
from ..state.status import Status
from ..state.workspace import Workspace


class StudyWriter:
    """Holds the open study, and writes to it on one thread, in the order asked."""

    changed = Signal()

    def __init__(self, study: Study, status: Status, jobs: Jobs) -> None:
        self.study = study
        self._status, self._jobs = status, jobs
        self._thread = ThreadPoolExecutor(1, "napari-isf study")

    def write(
        self,
        write: Callable[[Study], Study],
        then: Callable[[bool], object] = bool,
    ) -> Future:
        """Queue a write. Tell `then` whether it worked, and the user if not."""

        def work() -> Study:
            self.study = write(self.study)
            return self.study

        def receive(future: Future) -> None:
            error = future.exception()
            self.changed.emit()
            self._status.guarded(partial(then, error is None))()
            if error is not None:
                self._status.fail(error)

        future = self._thread.submit(work)
        self._jobs.start_alone(future.result, receive)
        return future

    def change(
        self, change: Callable[[Study], Study], then: Callable[[bool], object] = bool
    ) -> Future:
        return self.write(lambda study: change_study(study.path, change), then)

    def close(self) -> None:
        self._thread.shutdown()


class Services(NamedTuple):
    """The parts of the supervoxel widget that a study uses."""

    workspace: Workspace
    status: Status
    jobs: Jobs
    storage: Storage
    stop_work_on: Callable[[Document], object]


class Loaded(NamedTuple):
    scan: Scan
    layers: list[LayerData]
    work: Work
    notes: list[str]
    problem: str
    is_outdated: bool  # Whether the study's file has other sizes for it.


class OpenCase:
    """The open case. It holds the case's lock, and saves the work after each edit."""

    def __init__(
        self,
        services: Services,
        study_writer: StudyWriter,
        name: str,
        lock: BaseFileLock,
        loaded: Loaded,
    ) -> None:
        self._services, self._study_writer, self._lock = services, study_writer, lock
        self.name, self.scan, work = name, loaded.scan, loaded.work
        self.problem, self._checksum = loaded.problem, work.image.checksum
        workspace = services.workspace
        self._layers = [Layer.create(*data) for data in loaded.layers]
        for layer in self._layers:
            workspace.viewer.add_layer(layer)
        source = Source(self._layers[0], work.image.roles)
        self.document = services.storage.restore(work, source)
        if study_writer.study.settings is not None:
            workspace.settings_offered.emit(study_writer.study.settings)
        self._saved = self.document.editor.shown
        self._organs = work.labelling.organs  # As the study last knew them.
        self._writes = 0
        self._is_closed = False
        workspace.edited.connect(self._on_edit)
        workspace.on_import = self._listed

    @property
    def renamed_here(self) -> tuple[Organ, Organ] | None:
        """A study's organ, and the new one that this case made by renaming it."""
        study, organs = self._study_writer.study, self.document.labelling.organs
        registry = OrganRegistry(study)
        listed = {o.identity for o in self._organs.values()}
        for value, now in self._organs.items():
            if value in organs and organs[value].identity not in listed:
                old, new = map(
                    registry.identified, (organs[value].identity, now.identity)
                )
                if old and new and new.identity not in study.used_outside(self.name):
                    return old, new
        return None

    def values_for(self, study: Study) -> dict[int, int]:
        """Map each value of a study's list to that of the same organ in this case."""
        _, organs = joined(study, self.name, self.document.labelling, self._organs)
        values = {organ.identity: value for value, organ in organs.items()}
        shared = study.organs.items()
        return {v: values[o.identity] for v, o in shared if o.identity in values}

    def fits(self, work: Work) -> bool:
        """Whether some work is of this scan as it is now, and on the same axes."""
        is_same = work.labelling.shape == self.document.labelling.shape
        return is_same and work.image.checksum == self._checksum

    def restore(self, work: Work, then: Callable[[], object]) -> None:
        """Take up other work on this case, as a step that Undo takes back.

        `then` is called once it is saved.
        """
        study, labelling = self._study_writer.study, work.labelling
        if is_own := work.membership is not None:
            _, organs = joined(study, self.name, labelling, self._organs)
            labelling = replace(labelling, organs=labelling.organs | organs)
        self.document.editor.submit(SetLabelling(as_in_study(study, labelling, is_own)))
        self.save(lambda is_saved: is_saved and then(), forced=True)

    @property
    def has_labels_elsewhere(self) -> bool:
        """Whether the image is labelled only with other axes, or on another level."""
        others = (d for d in self._documents if d is not self.document)
        return self.document.labelling.is_empty and any(
            d.labelling.counts for d in others
        )

    def save(self, then: Callable[[bool], object] = bool, forced: bool = False) -> None:
        """Save, with all the user does meanwhile; tell `then` whether it worked."""
        if self.document.label_layers.may_differ:  # A script may have written to it.
            self.document.label_layers.take_writes()
        self._save(then, forced)

    def _save(
        self, then: Callable[[bool], object] = bool, forced: bool = False
    ) -> None:
        document = self.document

        def write(snapshot: Snapshot) -> None:
            is_due = forced or self._differs(snapshot)
            writer = self._writer(snapshot) if is_due else self._settings_writer()
            self._writes += 1
            self._study_writer.write(writer, partial(written, snapshot))

        def written(snapshot: Snapshot, has_worked: bool) -> None:
            self._writes -= 1
            if has_worked:
                self._services.storage.mark_saved(document, snapshot.labelling)
            is_behind = (
                document.editor.waiting or document.labelling is not snapshot.labelling
            )
            if has_worked and is_behind and not self._is_closed:
                self._save(then)
            else:
                then(has_worked)

        document.editor.read(write)

    def flush(self) -> None:
        """Save now, and wait for it: the window or the layer is about to go."""
        document = self.document
        document.label_layers.take_writes()
        document.editor.finish()
        if self._differs(snapshot := document.editor.shown):
            writing = self._study_writer.write(self._writer(snapshot))
            document.saved = None if writing.exception() else snapshot.labelling

    def go_on_in(self, document: Document) -> None:
        """Switch to the document with which the user has replaced the case's labels."""
        document.membership, self.document = self.document.membership, document
        self._on_edit(document)

    def close(self, keeps_layers: bool = False) -> None:
        """Close the case, and release its lock once all is written."""
        workspace, self._is_closed = self._services.workspace, True
        workspace.edited.disconnect(self._on_edit)
        workspace.on_import = None
        self._services.jobs.drop("case", self)

        def release(study: Study) -> Study:
            self._lock.release()
            return study

        self._study_writer.write(release).result()
        if keeps_layers:
            return
        for document in self._documents:
            workspace.close_document(document)
        for layer in self._layers:
            with suppress(ValueError):  # The user may have deleted it.
                workspace.viewer.layers.remove(layer)

    @property
    def _documents(self) -> list[Document]:
        documents = self._services.workspace.documents
        return [d for d in documents if d.source and d.source.layer in self._layers]

    def _listed(self, source: Source, labelling: Labelling) -> Labelling:
        is_ours = source.has_grid_of(self.document.source)
        return (
            as_in_study(self._study_writer.study, labelling) if is_ours else labelling
        )

    def _on_edit(self, document: Document) -> None:
        if document is self.document and not self._writes:
            self._services.jobs.at_rest("case", self._autosave, owner=self)

    def _autosave(self) -> None:
        document = self.document
        if not self._is_closed and document.labelling is not self._saved.labelling:
            self._save()

    def _differs(self, snapshot: Snapshot) -> bool:
        has_other_labels = snapshot.labelling is not self._saved.labelling
        return has_other_labels or _fine(snapshot) is not _fine(self._saved)

    def _writer(self, snapshot: Snapshot) -> Callable[[Study], Study]:
        work_of = self._services.storage.work_maker(self.document)
        keep_settings = self._settings_writer()

        def write(study: Study) -> Study:
            work = work_of(snapshot)  # Its checksum is of whichever channel is chosen.
            work = replace(work, image=replace(work.image, checksum=self._checksum))
            study, self._organs = save_case(
                study, self.name, work, self._organs, self.problem
            )
            self._saved = snapshot
            return keep_settings(study)

        return write

    def _settings_writer(self) -> Callable[[Study], Study]:
        settings = self._services.workspace.settings()

        def write(study: Study) -> Study:
            if study.settings == settings:
                return study
            return change_study(study.path, lambda now: replace(now, settings=settings))

        return write


def _fine(snapshot: Snapshot) -> object:
    return snapshot.supervoxels and snapshot.supervoxels.fine
