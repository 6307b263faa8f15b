"""Submitting marks and Accept, and keeping each document's preview up to date."""

from functools import partial

from ...document.commands.growing import (
    NO_PREVIEW,
    Accept,
    AnswerSavedMarks,
    Mark,
    NextSize,
    SnapToEdges,
)
from ...document.commands.organ_list import AddOrgan
from ...document.history import Redo, Undo
from ...document.labelling import Labelling
from ...document.organs import names_of
from ...document.preview import is_compiled, previews_of
from ...document.prompts import Preview, Prompt
from ..state.document import Document
from ..state.workspace import Controller, Workspace

_FIRST_TIME = "Growing… The very first click compiles, for several seconds."


class Growing(Controller):
    """Submits marks, and recomputes the preview whenever the labelling changes."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.starts_next_organ = False

    def add(self, document: Document, prompt: Prompt) -> None:
        command = Mark(prompt, document.image_reader(prompt.crop))
        self._status.say("Growing…" if is_compiled() else _FIRST_TIME)
        document.editor.submit(command)

    def next_size(self) -> None:
        document = self._workspace.require_document()
        crop = document.in_view
        command = NextSize(crop, document.image_reader(crop))
        self._status.say("Seeking another size…")
        document.editor.submit(command)

    def snap(self) -> None:
        document = self._workspace.require_document()
        organ = document.require_organ()
        crop = document.in_view
        command = SnapToEdges(crop, organ, document.image_reader(crop))
        self._status.say("Snapping to edges…")
        document.editor.submit(command)

    def accept(self) -> None:
        document = self._workspace.document
        if not (document and document.labelling.prompts):
            raise ValueError(NO_PREVIEW)
        gesture, editor = object(), document.editor
        if not _has_marks_to_accept(document):  # Enter was pressed twice.
            return
        editor.submit(Accept(gesture=gesture))
        if self.starts_next_organ and document.layer >= 0:  # Objects number themselves.
            value = document.labelling.next_value(document.organ)
            editor.submit(AddOrgan(value, document.layer, gesture=gesture))
            self._workspace.choose_organ(value)

    def update(self, document: Document, before: Labelling | None = None) -> None:
        labelling = document.labelling
        has_grown = before is not None and _is_answer_to(before, labelling)

        def show(previews: dict[int, Preview]) -> None:
            self._workspace.set_previews(document, previews)
            if has_grown and not document.editor.waiting:
                self._comment(labelling, previews)

        if not _answers(labelling):
            self._jobs.drop("preview", document)
            show({})
        elif before is None or _preview_inputs(before) != _preview_inputs(labelling):
            work = partial(previews_of, labelling)
            self._jobs.start("preview", work, show, owner=document)
        self.answer_saved_marks(document)

    def answer_saved_marks(self, document: Document) -> None:
        waiting = [p for p in document.labelling.prompts if p.answer is None]
        commands = document.editor.waiting
        is_answering = any(isinstance(c, Mark | AnswerSavedMarks) for c in commands)
        if waiting and document.source and not is_answering:
            images = {prompt: document.image_reader(prompt.crop) for prompt in waiting}
            document.editor.submit(AnswerSavedMarks(images))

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


def accept_any_preview(document: Document) -> None:
    """Let the next command work on the labels as they are shown."""
    if _has_marks_to_accept(document):
        document.editor.submit(Accept())


def _has_marks_to_accept(document: Document) -> bool:
    """Whether there are marks, and no Accept is already waiting for them."""
    commands = reversed(document.editor.waiting)
    last = next(
        (
            c
            for c in commands
            if isinstance(c, Accept | Mark | SnapToEdges | Undo | Redo)
        ),
        None,
    )
    return bool(document.labelling.prompts) and not isinstance(last, Accept)


def _is_answer_to(before: Labelling, after: Labelling) -> bool:
    return len(before.prompts) == len(_answers(after)) > len(_answers(before))


def _answers(labelling: Labelling) -> list[Prompt]:
    return [prompt for prompt in labelling.prompts if prompt.answer is not None]


def _preview_inputs(labelling: Labelling) -> tuple[object, ...]:
    return labelling.maps, labelling.organs, _answers(labelling)
