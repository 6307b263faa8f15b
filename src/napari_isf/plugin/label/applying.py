"""Saving the classifier, and applying one to this image or to all its time points."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from ..._utils.threads import Workers
from ...document.classifying import rest_of
from ...document.commands.classifying import WriteClassified, classify_frames
from ...document.crop import Crop
from ...document.history import Snapshot
from ...io.names import safe_name
from ...io.stored.classifier_file import (
    NamedModel,
    load_classifier,
    save_classifier,
    spacing_for,
)
from ...learning.model import Imaging, Lesson, Model
from ..qt.dialogs import ask_open, ask_save
from ..qt.inputs import fill_menu, menu_button
from ..state.document import Document
from ..state.jobs import Stream
from ..state.workspace import Controller, Workspace
from .growing import accept_any_preview

_UNTAUGHT = "Nothing is learnt yet. Tick label the rest, and click each class."
_Fit = Callable[[], NamedModel]


class Applying(Controller):
    """The Classifier menu. Labelling may go on while a classifier is applied."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._stream: Stream | None = None
        self._document: Document | None = None  # While one is applied to it.
        self._write: WriteClassified | None = None  # What is found so far.
        self.button = menu_button(
            "Classifier", "Save what it has learnt, or use that on other images.", {}
        )
        self.button.menu().aboutToShow.connect(self._fill)
        workspace.closing.connect(self._on_closing)

    @property
    def is_running(self) -> bool:
        return self._document is not None

    def stop(self, error: BaseException | None = None) -> None:
        """Stop applying, and keep what is found so far."""
        document, stream, write = self._document, self._stream, self._write
        self._document = self._stream = self._write = None
        if stream is not None:
            stream.cancel()
            self._status.say("Stopped.")
        if document is not None and write is not None:
            document.editor.submit(write)
        if error is not None:
            self._status.fail(error)

    def _fill(self) -> None:
        document = self._workspace.document
        actions: dict[str, Callable[[], None]] = {"Save…": self._save}
        if self.is_running:
            actions["Stop applying"] = self.stop
        else:
            actions["Apply a saved one…"] = self._apply_saved
            if document and "time" in document.image.roles:
                actions["Apply to all time points"] = self._apply_taught
        guarded = self._status.guarded
        fill_menu(self.button.menu(), {t: guarded(act) for t, act in actions.items()})

    def _save(self) -> None:
        document = self._taught_document()
        name = Path(f"{safe_name(document.image.name)}_classifier.json")
        kinds: dict[str, tuple[str, ...]] = {"Classifier": (".json",)}
        if not (path := ask_save(self.button, "Save the classifier", name, kinds)):
            return

        def save(fit: _Fit) -> None:
            said = (
                f"Saved. Apply it here, or with: napari-isf classify {path.name} IN OUT"
            )
            self._jobs.start(
                f"save {path}",
                lambda: save_classifier(path, fit()),
                lambda _: self._status.say(said),
            )

        _when_taught(document, save)

    def _apply_saved(self) -> None:
        document = self._workspace.require_document()
        if path := ask_open(self.button, "Apply a classifier", "Classifier (*.json)"):
            self._apply(document, partial(load_classifier, path))

    def _apply_taught(self) -> None:
        document = self._taught_document()
        _when_taught(document, partial(self._apply, document))
        accept_any_preview(document)

    def _taught_document(self) -> Document:
        document = self._workspace.require_document()
        if document.rest is None and not document.labelling.rest_switch:
            raise ValueError(_UNTAUGHT)
        return document

    def _apply(self, document: Document, fit: _Fit) -> None:
        source, geometry = document.require_source(), document.image.geometry
        shape, layer = document.labelling.shape, document.layer
        readers = {f: source.reader(f) for f in Crop.time_points(shape, document.space)}
        frames = list(readers)

        def work(workers: Workers) -> Iterator[WriteClassified]:
            model, organs = fit()
            spacing = spacing_for(model.imaging, geometry)
            found = classify_frames(model, shape, readers, spacing, workers)
            for done, labels in enumerate(found, 1):
                yield WriteClassified(
                    frames[:done], labels, organs, layer, len(frames) > 1
                )

        def receive(write: WriteClassified) -> None:
            self._write = write
            self._status.say(f"Classified {len(write.frames)} of {len(frames)}…")

        self.stop()
        self._status.say("Classifying…")
        self._document, self._stream = document, Stream(work, receive, self.stop)

    def _on_closing(self, document: Document) -> None:
        if document is self._document:
            self.stop()


def _when_taught(document: Document, then: Callable[[_Fit], object]) -> None:
    """Pass on a job that fits a model, once all clicks so far are in the work."""
    last, unit = document.rest, document.image.geometry.unit

    def fit(snapshot: Snapshot) -> NamedModel:
        labelling, workers = snapshot.labelling, Workers(behind_window=True)
        rest = (
            rest_of(labelling, snapshot.supervoxels, workers)
            if labelling.rest_switch
            else last
        )
        if rest is None:
            raise ValueError(_UNTAUGHT)
        features, settings = rest.answer.description.features, rest.settings
        imaging = Imaging.of(features, unit, settings.intensity_range, settings.sigma)
        model = Model.fit([Lesson.of_answer(rest.answer)], imaging)
        return NamedModel.of(model, list(labelling.organs.values()))

    document.editor.read(lambda snapshot: then(partial(fit, snapshot)))
