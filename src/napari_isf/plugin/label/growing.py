"""Submitting marks for growing, and Accept."""

from dataclasses import dataclass

from ...document.commands.classifying import LabelTheRest
from ...document.commands.finding import Find
from ...document.commands.growing import (
    NO_PREVIEW,
    Accept,
    AnswerSavedMarks,
    Mark,
    NextSize,
    SnapToEdges,
)
from ...document.commands.organ_list import AddOrgan
from ...document.history import Command, Outcome, Redo, Snapshot, Undo
from ...document.prompts import Prompt
from ..state.document import Document
from ..state.workspace import Controller, Workspace
from ..supervoxels.precompile_trials import CLICK, Trial
from ..supervoxels.precompiler import precompiler


@dataclass(frozen=True, eq=False)
class _AwaitKernels(Command):
    is_slow = True
    trial: Trial

    def apply(self, snapshot: Snapshot) -> Outcome:
        precompiler().wait_for(self.trial)
        return Outcome(snapshot)

    def predict(self, snapshot: Snapshot) -> Snapshot:
        return snapshot


class Growing(Controller):
    """Submits the commands of the growing tool."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.starts_next_organ = False

    def add(self, document: Document, prompt: Prompt) -> None:
        command = Mark(prompt, document.image_reader(prompt.crop))
        self._status.say("Growing…")
        await_kernels(document, CLICK)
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
        if not (
            document and (document.labelling.prompts or waiting_searches(document))
        ):
            raise ValueError(NO_PREVIEW)
        gesture, editor = object(), document.editor
        if not _has_marks_to_accept(document):  # Enter was pressed twice.
            return
        is_rest = document.labelling.rest_switch is not None
        _accept(document, gesture)
        is_one_organ = document.layer >= 0 and not (
            is_rest or waiting_searches(document)
        )
        if self.starts_next_organ and is_one_organ:
            value = document.labelling.next_value(document.organ)
            editor.submit(AddOrgan(value, document.layer, gesture=gesture))
            self._workspace.choose_organ(value)

    def answer_saved_marks(self, document: Document, _: object = None) -> None:
        waiting = [p for p in document.labelling.prompts if p.answer is None]
        commands = document.editor.waiting
        is_answering = any(isinstance(c, Mark | AnswerSavedMarks) for c in commands)
        if waiting and document.source and not is_answering:
            images = {prompt: document.image_reader(prompt.crop) for prompt in waiting}
            document.editor.submit(AnswerSavedMarks(images))


def await_kernels(document: Document, trial: Trial) -> None:
    """Hold the next command back until its kernels are compiled."""
    if precompiler().lacks(trial):
        document.editor.submit(_AwaitKernels(trial))


def accept_any_preview(document: Document) -> None:
    """Let the next command work on the labels as they are shown."""
    if _has_marks_to_accept(document):
        _accept(document)


def _accept(document: Document, gesture: object = None) -> None:
    def keep_what_was_learnt(outcome: Outcome) -> None:
        document.rest = outcome.value or document.rest

    document.editor.submit(Accept(gesture=gesture), keep_what_was_learnt)


def _has_marks_to_accept(document: Document) -> bool:
    """Whether there are marks, and no Accept is already waiting for them."""
    commands = reversed(document.editor.waiting)
    last = next(
        (
            c
            for c in commands
            if isinstance(
                c, Accept | Mark | SnapToEdges | LabelTheRest | Find | Undo | Redo
            )
        ),
        None,
    )
    has_marks = bool(document.labelling.prompts) or isinstance(last, Find)
    return has_marks and not isinstance(last, Accept)


def waiting_searches(document: Document) -> list[Find]:
    return [command for command in document.editor.waiting if isinstance(command, Find)]
