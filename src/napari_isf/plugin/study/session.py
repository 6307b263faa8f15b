"""Going from case to case."""

import gc
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from pathlib import Path

from filelock import BaseFileLock
from psygnal import Signal

from ...io.stored import recovery
from ...io.stored.work_file import Work
from ...study.cases import Case, State, Study
from ...study.organs import renamed
from ...study.scans import read_scan
from ...study.study_file import Busy, claim
from ...study.work import as_labelled, read_work, summary_of
from ..layers.layer_data import layers_of
from ..qt.messages import notify
from ..state.document import Document
from .case_table import CHECK
from .open_case import Loaded, OpenCase, Services, StudyWriter
from .proposer import Proposer


class Session:
    """Moves among a study's cases, saving each before it opens the next."""

    changed = Signal()
    opened = Signal()

    def __init__(self, services: Services, study: Study) -> None:
        self._services, self._status = services, services.status
        self._study_writer = StudyWriter(study, services.status, services.jobs)
        self.proposer = Proposer(services)
        self.case: OpenCase | None = None
        self.wanted: str | None = None  # The case that is open, or is to be.
        self.problems: dict[str, str] = {}  # Of cases that did not open.
        self._is_moving = self._is_closed = False
        self._ahead: dict[str, Future] = {}
        # What to do with a case once it has opened, or failed to.
        self._on_open: dict[str, Callable[[OpenCase | None], object]] = {}
        self._study_writer.changed.connect(self.changed.emit)
        self.proposer.changed.connect(self.changed.emit)
        # Before the recovery copy is dealt with.
        services.workspace.closing.connect(self._on_closing, priority=1)
        services.jobs.start("missing", partial(_missing, study), self._mark_missing)

    @property
    def study(self) -> Study:
        return self._study_writer.study

    @property
    def state(self) -> State | None:
        return self.study.cases[self.wanted].state if self.wanted else None

    @property
    def check_reason(self) -> str:
        """The reason that the wanted case must be checked, or an empty string."""
        case = self.study.cases.get(self.wanted or "")
        found = self.case.problem if self.case and self.case.name == self.wanted else ""
        return found or (case.problem or case.caution if case else "")

    def begin(self) -> None:
        """Open the first case that is still to do."""
        cases = self.study.cases.values()
        if unchecked := [case.name for case in cases if case.needs_check]:
            notify(f"Check the labels of these cases: {', '.join(unchecked[:20])}.")
        over = State.DONE, State.SKIPPED
        to_do = (case.name for case in cases if case.state not in over or case.problem)
        if name := next(to_do, None) or next(iter(self.study.cases), None):
            self.go_to(name)

    def go_to(self, name: str) -> None:
        self.wanted = name
        self.changed.emit()
        if not self._is_moving:
            self._move()

    def step(self, by: int) -> None:
        names = list(self.study.cases)
        place = (names.index(self.wanted) if self.wanted in names else -1) + by
        if 0 <= place < len(names):
            self.go_to(names[place])
        else:
            done = f"Done: {len(self.study.finished)} of {len(names)}."
            self._status.say(
                f"That was the {'first' if by < 0 else 'last'} case. {done}"
            )

    def finish(self) -> None:
        """Mark the case as done, once its work is saved, and go on."""
        case = self._require_case()
        if self.proposer.is_running and case.document.labelling.is_empty:
            raise ValueError(
                "A proposal is on its way. If this case has no finding, press Stop "
                "proposing, and then Done."
            )
        if case.has_labels_elsewhere:
            raise ValueError(
                "A study keeps the labels on the file's own axes and finest level. Set "
                "those again under More settings, and import the other labels."
            )
        self.proposer.cancel()

        def mark(is_saved: bool) -> None:
            if is_saved and case.document.labelling.prompts:
                raise ValueError(
                    "A preview still waits. Accept it (Enter) or clear the marks, and "
                    "then press Done."
                )
            if is_saved:
                case.problem = ""
                self.problems.pop(case.name, None)
                self._settle(case.name, state=State.DONE, problem="", caution="")

        case.save(mark, forced=True)

    def skip(self) -> None:
        if self.state is State.SKIPPED:
            self.reopen()
        elif self.wanted is not None:
            self._settle(self.wanted, state=State.SKIPPED)

    def reopen(self) -> None:
        """Take back Done or Skip."""
        self._set(self.wanted or "", state=State.IN_PROGRESS)

    def annotate(self, name: str, note: str) -> None:
        self._set(name, note=note)

    def propose_by(self, way: str) -> None:
        self.proposer.cancel()
        self._study_writer.change(partial(replace, proposes_by=way), bool)

    def propose(self) -> None:
        self.proposer.start(self.study, self._require_case())

    def rename(self, identity: str, name: str, absorbs: str = "") -> None:
        """Rename an organ in all cases. The open one is read anew, to show that."""

        def reopen(is_written: bool) -> None:
            if is_written and self.case and self.case.name == self.wanted:
                self.proposer.cancel()
                self._services.stop_work_on(self.case.document)
                self.case.flush()
                if not self.case.document.is_unsaved:
                    self._drop_case()
                    self._move()

        change = partial(renamed, identity=identity, name=name, absorbs=absorbs)
        self.save(lambda: self._study_writer.change(change, reopen))

    def restore(self, name: str, work: Work, recovered: Path | None) -> None:
        """Take up work in its case, or by itself if that does not open or fit.

        A recovery file stays until its work is saved.
        """

        def finish() -> None:
            if recovered is not None:
                recovery.discard(recovered)
            self._status.say(f"Your work on {name} is back. Undo takes it away again.")

        def take_up(case: OpenCase | None) -> None:
            if case and case.fits(work):
                self.proposer.cancel()
                case.restore(work, finish)
            else:
                self._services.storage.open_alone(work, recovered)

        if name not in self.study.cases:
            take_up(None)
        elif self.case and self.case.name == name == self.wanted:
            take_up(self.case)
        else:
            self._on_open[name] = take_up
            self.go_to(name)

    def save(self, then: Callable[[], object]) -> None:
        """Save, and call `then` once all that was asked for so far is written."""
        if self.case is None:
            self._study_writer.change(lambda study: study, lambda _: then())
        else:
            self.case.save(lambda is_saved: is_saved and then())

    def write(self, write: Callable[[Study], Study]) -> None:
        self._study_writer.write(write)

    def flush(self) -> None:
        if self.case is not None:
            self.case.flush()

    def close(self, keeps_layers: bool) -> None:
        self._is_closed = True
        self.changed.disconnect()
        self._services.workspace.closing.disconnect(self._on_closing)
        self.proposer.cancel()
        self.flush()
        self._drop_case(keeps_layers)
        self._study_writer.close()

    def _require_case(self) -> OpenCase:
        if self.case is None or self.case.name != self.wanted:
            raise ValueError("No case is open yet. Choose one, and wait for its scan.")
        return self.case

    def _set(
        self, name: str, then: Callable[[bool], object] = bool, **changes: object
    ) -> None:
        self._study_writer.change(lambda study: study.with_case(name, **changes), then)

    def _settle(self, name: str, **changes: object) -> None:
        def go_on(is_written: bool) -> None:
            if is_written and self.wanted == name:
                self.step(1)

        self._set(name, go_on, **changes)

    def _move(self, is_saved: bool | None = None) -> None:
        """Take one step to the wanted case: save the open one, close it, or load."""
        case, self._is_moving = self.case, False
        if self._is_closed or (case and case.name == self.wanted):
            return
        if case and is_saved is None:
            self._is_moving = True
            self.proposer.cancel()
            self._services.stop_work_on(case.document)
            case.save(self._move)
        elif case and not is_saved:
            self.wanted = case.name
            self.changed.emit()
        else:
            self._drop_case()
            self._load(self.study.cases[self.wanted or ""])

    def _postpone_collecting(self) -> None:
        """Collect garbage once, when the next scan is on show.

        napari collects it for each layer that goes, which takes longer than all the
        rest.
        """

        def collect() -> None:
            if self._is_moving and not self._is_closed:
                self._services.jobs.at_rest("collect", collect)
            else:
                gc.unfreeze()
                gc.collect()

        if not gc.get_freeze_count():
            gc.freeze()
            self._services.jobs.at_rest("collect", collect)

    def _drop_case(self, keeps_layers: bool = False) -> None:
        case, self.case = self.case, None
        if case is not None:
            if not keeps_layers:
                self._postpone_collecting()
            case.close(keeps_layers)

    def _load(self, case: Case) -> None:
        try:
            lock = claim(self.study, case)
        except ValueError as error:
            self._fail(case, error)
            return
        self._is_moving = True
        self._status.say(f"Opening {case.name}…")
        scan = self._read_ahead(case)
        # Another window may have changed the case, or the organs.
        work = partial(
            _loaded, self._study_writer.change(lambda now: now), case.name, scan
        )
        self._services.jobs.start_alone(work, partial(self._arrive, case, lock))

    def _arrive(self, case: Case, lock: BaseFileLock, loaded: Future) -> None:
        self._is_moving = False
        try:
            if self.wanted == case.name and not self._is_closed:
                self._show(case, lock, loaded.result())
        except Exception as error:
            self._ahead.clear()
            self._fail(case, error)
        if self.case is None:
            lock.release()
            if self.wanted != case.name:
                self._move()

    def _show(self, case: Case, lock: BaseFileLock, loaded: Loaded) -> None:
        self.case = OpenCase(
            self._services, self._study_writer, case.name, lock, loaded
        )
        self.problems.pop(case.name, None)
        if loaded.problem:
            self.problems[case.name] = CHECK
        case = self.study.cases[case.name]
        self.opened.emit()
        self.changed.emit()
        cases = list(self.study.cases.values())
        place = list(self.study.cases).index(case.name)
        said = f"{case.name} is open: case {place + 1} of {len(cases)}, {case.state}."
        self._status.say(" ".join([said, *loaded.notes]))
        is_untouched = case.state is State.NEW and loaded.work.labelling.is_empty
        if action := self._on_open.pop(case.name, None):
            self._status.guarded(partial(action, self.case))()
        elif is_untouched and self.study.finished and "T" not in loaded.scan.axes:
            self.propose()
        elif loaded.is_outdated and not loaded.problem:  # So the list shows its sizes.
            self.case.save(forced=True)
        self._ahead.clear()
        for following in cases[place + 1 : place + 2]:
            self._read_ahead(following)

    def _read_ahead(self, case: Case) -> Future:
        if case.name not in self._ahead:
            read = partial(read_scan, self.study, case)
            self._ahead = {case.name: self._services.jobs.start_alone(read, bool)}
        return self._ahead[case.name]

    def _fail(self, case: Case, error: BaseException) -> None:
        word = "in use" if isinstance(error, Busy) else "damaged"
        is_there = self.study.located(case.scan).exists()
        self.problems[case.name] = word if is_there else "missing"
        if waiting := self._on_open.pop(case.name, None):
            waiting(None)
        self.changed.emit()
        self._status.fail(error)

    def _mark_missing(self, names: list[str]) -> None:
        self.problems |= dict.fromkeys(names, "missing")
        self.changed.emit()

    def _on_closing(self, document: Document) -> None:
        """Handle the deletion of the organs' layer, or an import that replaces it."""
        case, services = self.case, self._services
        if case is None or document is not case.document:
            return
        case.flush()
        successor = document.source and services.workspace.find(document.source)
        if successor and successor is not document:
            document.saved = None  # So that the replaced labels are offered back.
            case.go_on_in(successor)
            return
        self.proposer.cancel()
        self._drop_case()
        self.changed.emit()


def _loaded(fresh: Future, name: str, reading: Future) -> Loaded:
    study, scan = fresh.result(), reading.result()
    work, notes, problem = read_work(study, case := study.cases[name], scan)
    scan = as_labelled(scan, work)
    layers = layers_of(scan, study.located(case.scan))
    is_outdated = summary_of(work) != case.sizes
    return Loaded(scan, layers, work, [*notes, *scan.notes], problem, is_outdated)


def _missing(study: Study) -> list[str]:
    folder = study.path.parent
    return [
        name for name, case in study.cases.items() if not (folder / case.scan).exists()
    ]
