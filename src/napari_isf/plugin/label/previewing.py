"""Keeping each document's preview up to date: the grown organs, and the rest."""

from collections.abc import Callable
from functools import partial
from weakref import WeakKeyDictionary

from ..._utils.threads import Workers
from ...document.classifying import Rest, is_ready, rest_of
from ...document.commands.growing import NO_CLASSES
from ...document.labelling import BACKGROUND, Labelling
from ...document.organs import names_of
from ...document.preview import previews_of
from ...document.prompts import Preview, Prompt
from ...document.supervoxels import Supervoxels
from ..state.document import Document
from ..state.workspace import Controller, Workspace
from .nearby import JOB, NearbyPreview

_Previews = dict[int, Preview]


class Previewing(Controller):
    """Recomputes the preview in the background, whenever what it rests on changes."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._nearby = NearbyPreview(workspace)
        self._inputs = WeakKeyDictionary[Document, tuple[object, ...]]()

    def update(self, document: Document, before: Labelling | None = None) -> None:
        labelling, supervoxels = document.labelling, document.supervoxels
        if not _answers(labelling):
            self._inputs.pop(document, None)
            self._jobs.drop(JOB, document)
            self._workspace.set_previews(document, {})
            return
        if self._nearby.before_supervoxels(document):
            self._inputs.pop(document, None)
            return
        # The iterations of a run pass too quickly to be worth classifying.
        if not labelling.rest_switch or self._workspace.running:
            supervoxels = None
        inputs = labelling.maps, labelling.organs, _answers(labelling), supervoxels
        if inputs == self._inputs.get(document):
            return
        self._inputs[document] = inputs
        has_grown = before is not None and _is_answer_to(before, labelling)
        part = None
        if supervoxels and is_ready(supervoxels):
            part = self._nearby.plane(document, supervoxels.crop)
            if not supervoxels.is_described:
                self._describe(document, supervoxels)
                self._nearby.before_features(document, supervoxels)
                return

        def classify() -> Rest | None:
            return rest_of(labelling, supervoxels, Workers(behind_window=True))

        def show(rest: Rest | None, previews: _Previews) -> None:
            if is_ready(supervoxels):
                document.rest = rest
            self._workspace.set_previews(document, previews)
            if document.editor.waiting or self._workspace.view_state.asks:
                return
            if has_grown:
                self._comment(labelling, previews)
            elif is_ready(supervoxels):
                self._status.say(_advice_on(rest))

        def find(rest: Rest | None) -> None:
            def whole() -> None:
                self._start(
                    document, partial(previews_of, labelling, rest), partial(show, rest)
                )

            def show_slice(previews: _Previews) -> None:
                self._workspace.set_previews(document, previews)
                self._status.say("This slice is ready. The others are on their way…")
                whole()

            if rest and part:
                self._start(
                    document, partial(previews_of, labelling, rest, part), show_slice
                )
            else:
                whole()

        if is_ready(supervoxels):
            self._start(document, classify, find)
        else:
            find(None)

    def follow_supervoxels(self) -> None:
        """Update once the supervoxels rest, as playback changes them often."""
        for document in self._workspace.documents:
            if document.labelling.rest_switch:
                self._jobs.at_rest("rest", partial(self.update, document), document)

    def _start(self, document: Document, work: Callable, done: Callable) -> None:
        self._jobs.start(JOB, work, done, owner=document)

    def _describe(self, document: Document, supervoxels: Supervoxels) -> None:
        """Compute the features in a job of its own, which no click restarts."""

        def work() -> None:
            supervoxels.indexed()  # The description shares its graph.
            supervoxels.described()

        def done(_: None) -> None:
            self._inputs.pop(document, None)
            self.update(document)

        self._status.say("Preparing the classifier… Click a few places of each organ.")
        self._jobs.start("describe", work, done, owner=document)

    def _comment(self, labelling: Labelling, previews: dict[int, Preview]) -> None:
        last = (prompts := labelling.prompts)[-1]
        if not last.voxels.size:  # A snap says what it did.
            return
        gains = previews[last.layer].gains if last.layer in previews else {}
        if last.organ and (losers := [v for v, n in gains.items() if v and n < 0]):
            names = names_of(labelling.organs[value] for value in losers)
            self._status.say(
                f"It takes voxels from {names}. If they should overlap, right-click "
                "the list: Put on its own layer."
            )
        elif last.organ or any(p.answer and p.answer.edits for p in prompts):
            self._status.say(
                "Click what is missing, Shift-click what is too much, or accept."
            )
        else:
            self._status.say(
                "That is background already, and is marked so. Click inside an organ "
                "without Shift."
            )


def _advice_on(rest: Rest | None) -> str:
    if rest is None:
        return NO_CLASSES
    if rest.answer.values[0] != BACKGROUND:
        return "This fills the image. If some is background, Shift-click it. Or accept."
    return "Click each mistake with the right organ, or with Shift. Or accept."


def _is_answer_to(before: Labelling, after: Labelling) -> bool:
    return len(before.prompts) == len(_answers(after)) > len(_answers(before))


def _answers(labelling: Labelling) -> list[Prompt]:
    return [prompt for prompt in labelling.prompts if prompt.answer is not None]
