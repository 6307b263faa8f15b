"""**Find all**: its controls, and the commands that they and the clicks submit."""

from functools import partial
from pathlib import Path

from qtpy.QtWidgets import QProgressBar

from ...document.commands.finding import ApplyFinder, CorrectFound, Find, FindAll
from ...document.finding import Scope, Searcher, found_in
from ...document.history import Outcome
from ...document.prompts import Prompt
from ...io.names import safe_name
from ...io.stored.classifier_file import spacing_for
from ...io.stored.finder_file import NamedFinder, load_finder, save_finder
from ...learning.finder.search import Finder
from ..qt.dialogs import ask_open, ask_save
from ..qt.inputs import DynamicComboBox, button, menu_button, timer
from ..state.document import Document
from ..state.workspace import Controller, Workspace
from ..supervoxels.precompile_trials import FIND
from ..supervoxels.regions_of_interest import REGIONS
from .growing import await_kernels, waiting_searches

_FIND, _STOP = "Find all", "Stop"


class Finding(Controller):
    """Finds all objects like the chosen row's, and passes on corrections."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        guarded = self._status.guarded
        self._searchers: dict[Document, Searcher] = {}
        self._offered: list[tuple[str, object]] = []
        self._learnt: dict[Document, NamedFinder] = {}
        self.button = button(
            _FIND,
            guarded(self._find_or_stop),
            "Grow two or three nuclei, cells or fibres. This finds all that are like "
            "them.",
        )
        self.scope = DynamicComboBox(
            label="find in",
            tooltip="Where Find all searches. Draw a rectangle in a Shapes layer.",
        )
        self.menu = menu_button(
            "Finder",
            "Save what Find all has learnt, or use that on this image.",
            {"Save…": guarded(self._save), "Apply a saved one…": guarded(self._apply)},
        )
        self.progress = QProgressBar()
        self._timer = timer(100, self._refresh, repeats=True)
        workspace.document_changed.connect(self._offer_scopes)
        workspace.edited.connect(self._on_edit)
        workspace.pixels_replaced.connect(self._forget_image)
        workspace.image_moved.connect(self._forget_image)
        workspace.closing.connect(self._on_closing)
        self._offer_scopes()
        self._refresh()

    def _find(self) -> None:
        document = self._workspace.require_document()
        self._forget_image(document)  # The scope or the channels may be others now.
        self._submit(document, FindAll(self._searcher(document), document.organ))

    def takes(self, document: Document, prompt: Prompt) -> bool:
        """Whether a mark corrects found objects, also those that are on their way."""
        return bool(found_in(document.labelling, prompt.layer, prompt.crop)) or any(
            (find.row, find.searcher.scope.frame.box)
            == (document.organ, prompt.crop.box)
            for find in waiting_searches(document)
        )

    def count(self) -> int | None:
        """Return how many objects the chosen layer previews, if it was searched."""
        if not ((document := self._workspace.document) and document.layer < 0):
            return None
        own = (
            p.objects for p in document.labelling.prompts if p.layer == document.layer
        )
        counts = [objects.value_count for objects in own if objects]
        return sum(counts) if counts else None

    def correct(self, document: Document, prompt: Prompt) -> None:
        row = -prompt.layer if prompt.layer < 0 else document.organ
        self._submit(document, CorrectFound(self._searcher(document), row, prompt))

    def stop(self, document: Document | None = None) -> None:
        for one in [document] if document else self._workspace.documents:
            for find in waiting_searches(one):
                find.workers.cancel()

    def _find_or_stop(self) -> None:
        if waiting_searches(document := self._workspace.require_document()):
            self.stop(document)
        else:
            self._find()

    def _searcher(self, document: Document) -> Searcher:
        frame, last = document.in_view, self._searchers.get(document)
        if last is None or last.scope.frame.box != frame.box:
            source, choice = document.require_source(), self.scope.value
            if isinstance(choice, int):
                scope = Scope(frame, frame.box, choice)
            else:
                scope = Scope(frame, REGIONS[choice](source, self._viewer).box)
            unit, image = document.image.geometry.unit, document.image_reader(frame)
            last = Searcher(
                scope, image, unit, source.layer.rgb and not source.siblings
            )
            self._searchers[document] = last
        return last

    def _submit(self, document: Document, find: Find) -> None:
        def choose(outcome: Outcome) -> None:
            is_new = isinstance(find, ApplyFinder) and outcome.value
            if is_new and document is self._workspace.document:
                self._workspace.choose_organ(-outcome.value)

        document.label_layers.take_writes()
        self._status.say("Finding…")
        await_kernels(document, FIND)
        document.editor.submit(find, choose)
        self._workspace.activate_organs()
        self._timer.start()
        self._refresh()

    def _refresh(self) -> None:
        document = self._workspace.document
        waiting = waiting_searches(document) if document else []
        self.button.setText(_STOP if waiting else _FIND)
        self.progress.setVisible(bool(waiting))
        self.progress.setValue(round(100 * waiting[0].progress.share) if waiting else 0)
        if not any(map(waiting_searches, self._workspace.documents)):
            self._timer.stop()

    def _offer_scopes(self) -> None:
        document = self._workspace.document
        organs = document.labelling.organs.values() if document else ()
        named = [(o.name, o.value) for o in organs if not o.is_objects]
        choices = [*((name, name) for name in REGIONS), *named]
        if choices != self._offered:
            self._offered = choices
            self.scope.offer(choices)

    def _on_edit(self, document: Document) -> None:
        """Keep what was last learnt. Let go of the image once nothing is previewed."""
        labelling = document.labelling
        found = [prompt for prompt in labelling.prompts if prompt.objects]
        if found and (answer := found[-1].answer) and answer.finder:
            name = labelling.organs[found[-1].organ].name
            self._learnt[document] = NamedFinder(answer.finder, name)
        if not (found or waiting_searches(document)):
            self._forget_image(document)
        self._refresh()

    def _forget_image(self, document: Document) -> None:
        self._searchers.pop(document, None)

    def _on_closing(self, document: Document) -> None:
        self.stop(document)
        self._forget_image(document)
        self._learnt.pop(document, None)

    def _save(self) -> None:
        document = self._workspace.require_document()
        if document not in self._learnt and not waiting_searches(document):
            raise ValueError("Nothing is learnt yet. Press Find all first.")
        name = Path(f"{safe_name(document.image.name)}_finder.json")
        if not (
            path := ask_save(self.menu, "Save the finder", name, {"Finder": (".json",)})
        ):
            return
        said = f"Saved. Apply it here, or with: napari-isf find {path.name} IN OUT"

        def save(_: object) -> None:
            if document not in self._learnt:
                raise ValueError("Nothing was saved, as nothing is learnt yet.")
            work = partial(save_finder, path, self._learnt[document])
            self._jobs.start(f"save {path}", work, lambda _: self._status.say(said))

        document.editor.read(save)

    def _apply(self) -> None:
        document = self._workspace.require_document()
        if not (path := ask_open(self.menu, "Apply a finder", "Finder (*.json)")):
            return
        geometry = document.image.geometry

        def load() -> tuple[Finder, str, list[float]]:
            finder, name = load_finder(path)
            return finder, name, spacing_for(finder.imaging, geometry)

        self._forget_image(document)
        self._submit(document, ApplyFinder(self._searcher(document), 0, load))
