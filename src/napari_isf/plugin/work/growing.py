"""Answering marks and boxes one after another, and accepting their preview."""

from collections.abc import Callable
from functools import partial

from ...annotation import growth
from ...annotation.prompts import Preview, Prompt
from ..messages import explain
from ..state.document import Document
from ..state.status import Status
from ..state.workspace import Workspace
from .jobs import Jobs

_JOB = "growth"
_FIRST_TIME = "Growing… The very first click compiles, for several seconds."


class Growing:
    """Keeps each document's preview in step with its prompts.

    A prompt joins the history at once, and is answered in its turn. So no click is
    lost, and undo needs no new answer.
    """

    def __init__(self, workspace: Workspace, status: Status, jobs: Jobs) -> None:
        self._workspace, self._status, self._jobs = workspace, status, jobs
        self.starts_next_organ = False
        self._accepted: list[Prompt] = []  # The last of each batch that waits for that.
        self._previewed: dict[Document, int] = {}  # At which revision.
        self._problems: list[str] = []
        self._waiting: list[Callable[[], None]] = []
        self._is_busy = False

    def add(self, document: Document, prompt: Prompt) -> None:
        document.require_source()
        self._status.say("Growing…" if growth.is_compiled() else _FIRST_TIME)
        document.labelling.set_prompts((*document.labelling.prompts, prompt))

    def when_idle(self, action: Callable[[], None]) -> None:
        """Once all prompts are answered, and those accepted are written."""
        self._waiting.append(action)
        self.update()

    def accept(self, moves_on: bool = True) -> None:
        """Once the prompts so far are answered. Later ones start a new preview."""
        document = self._workspace.document
        prompts = document.labelling.prompts if document else ()
        if not (document and prompts):
            raise ValueError("There is no preview yet. Click inside an organ.")
        if prompts[-1] in self._accepted:
            return
        self._accepted.append(prompts[-1])
        if self.starts_next_organ and moves_on:
            self._workspace.choose_organ(
                document.labelling.next_organ(document.organ).value
            )
        self.update()

    def update(self, _: object = None) -> None:
        if self._is_busy:
            return
        documents = self._workspace.documents
        self._previewed = {d: n for d, n in self._previewed.items() if d in documents}
        self._accepted = [
            last
            for last in self._accepted
            if any(last in document.labelling.prompts for document in documents)
        ]
        for document in documents:
            if self._start(document):
                return
        self._release()

    def _release(self) -> None:
        while self._waiting and not self._is_busy:
            self._waiting.pop(0)()

    def _start(self, document: Document) -> bool:
        """Start a document's next job, if it has one."""
        labelling, source = document.labelling, document.source
        prompts, closed = labelling.prompts, labelling.closed
        ends = (n for n, prompt in enumerate(prompts, 1) if prompt in self._accepted)
        batch = prompts[: next(ends, None)]
        waiting = _next_to_answer(document, batch)
        is_due = waiting or (batch and batch[-1] in self._accepted)
        if not is_due and self._previewed.get(document) == labelling.revision:
            return False
        self._previewed[document] = labelling.revision
        if not prompts:
            self._workspace.set_preview(document, None)
            return False
        read = source.labeller_pixels(waiting.crop) if waiting and source else None
        spacing = document.image.geometry.spacing

        def work() -> Preview | None:
            if waiting and read:
                try:
                    growth.answer(
                        waiting, batch, labelling.canvas, read, spacing, closed
                    )
                except Exception as error:
                    self._problems.append(explain(error))
            return growth.preview_of(batch, labelling.canvas, closed)

        self._is_busy = True
        self._jobs.start(
            _JOB, work, partial(self._done, document, batch, waiting), self._fail
        )
        return True

    def _done(
        self,
        document: Document,
        batch: tuple[Prompt, ...],
        answered: Prompt | None,
        preview: Preview | None,
    ) -> None:
        labelling = document.labelling
        is_current = self._previewed.pop(document) == labelling.revision
        if answered:
            labelling.answered()
        if document in self._workspace.documents:
            is_ready = is_current and not _next_to_answer(document, batch)
            if is_ready and batch[-1] in self._accepted:
                self._write(document, batch, preview)
            elif labelling.prompts[: len(batch)] == batch:
                self._workspace.set_preview(document, preview)
                if is_current:
                    self._previewed[document] = labelling.revision
                if answered and answered is labelling.prompts[-1]:
                    self._comment(answered, preview)
        while self._problems:
            self._status.say(self._problems.pop(0))
        self._is_busy = False
        self.update()

    def _fail(self, error: BaseException) -> None:
        self._is_busy, self._accepted = False, []
        self._status.fail(error)
        self._release()

    def _comment(self, prompt: Prompt, preview: Preview | None) -> None:
        if preview is None and not prompt.organ:
            self._status.say(
                "That is background already, and is marked so. Click inside an organ "
                "without Shift."
            )
        else:
            self._status.say(
                "Click what is missing, Shift-click what is too much, or accept."
            )

    def _write(
        self, document: Document, batch: tuple[Prompt, ...], preview: Preview | None
    ) -> None:
        labelling = document.labelling
        self._accepted.remove(batch[-1])
        if preview is None:
            self._status.say("There is no preview yet. Click inside an organ.")
            return
        if labelling.canvas.look_at(preview.box):
            document.show_organs(place=preview.box)
        labelling.accept([prompt for prompt in batch if prompt.answer], preview)
        self._workspace.set_preview(document, None)
        self._status.say(
            "The preview is now part of the organs. Undo brings the marks back."
        )


def _next_to_answer(document: Document, prompts: tuple[Prompt, ...]) -> Prompt | None:
    """Prompts wait while their image is missing, or their organ is closed."""
    closed = document.labelling.closed
    waiting = (p for p in prompts if p.answer is None and p.organ not in closed)
    return next(waiting, None) if document.source else None
