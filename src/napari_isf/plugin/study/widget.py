"""The dock that lists a study's cases, and goes from one to the next."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import ComboBox
from napari import Viewer
from qtpy.QtCore import QModelIndex, Qt
from qtpy.QtWidgets import QPlainTextEdit, QProgressBar

from ...study.cases import PROPOSING, State, Study
from ...study.organs import OrganRegistry
from ..layers.events import bind_if_free, unbind
from ..qt.dialogs import ask_folder, ask_open, ask_text, confirm
from ..qt.dock import Dock
from ..qt.docks import supervoxel_widget
from ..qt.inputs import Entry, button, menu_button, set_quietly
from ..qt.layout import Text, column, row
from . import confirmation, exporting
from .case_table import CaseModel, case_view
from .confirmation import TABLE_KINDS
from .open_case import Services
from .session import Session

_INVITATION = (
    "Open a folder of scans or pictures to label them in turn. Once one is done, each "
    "further one opens with its organs proposed."
)


class StudyWidget(Dock):
    """The Study dock, which opens the Supervoxels widget for the labelling."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(labels=False)
        self._viewer = napari_viewer
        self.session: Session | None = None
        self.export: exporting.StudyExport | None = None
        self._noted: str | None = None  # The case whose note is in the box.
        self._build()
        self.fill(
            napari_viewer,
            row(self.open_button, self.export_button),
            self.text,
            self._cases,
            on_hidden=self._flush,
            on_removed=self._end,
        )
        self.native.setMinimumWidth(260)
        self.native.layout().setStretchFactor(self._cases, 1)
        self._keys = {
            "PageDown": self._slot(lambda session: session.step(1)),
            "PageUp": self._slot(lambda session: session.step(-1)),
            "Shift-Enter": self._slot(Session.finish),
        }
        for key, action in self._keys.items():
            bind_if_free(napari_viewer, key, action)
        self.become_tab(Qt.DockWidgetArea.LeftDockWidgetArea)  # Room for labelling.
        self._refresh()

    def open_folder(
        self, source: Path, start: Callable[[Session], object] = Session.begin
    ) -> None:
        """Open a folder, a study's file, or a table of cases."""
        begin = partial(self._begin, start)
        confirmation.open_study(self.native, self._labeller.jobs, source, begin)

    @property
    def _labeller(self) -> Any:
        return supervoxel_widget(self._viewer)

    def _build(self) -> None:
        slot = self._slot
        self.open_button = menu_button(
            "Open",
            "A folder of scans, of pictures, or of one subfolder for each case.",
            {
                "A folder as a study…": self._guarded(self._open),
                "Add new scans to this study…": slot(self._add),
                "A table of cases, as CSV…": self._guarded(self._open_table),
            },
        )
        self.export_button = menu_button(
            "Export",
            "Of all the cases that are done.",
            {t: slot(partial(self._export, x)) for t, x in exporting.CHOICES.items()},
        )
        self.text, self.model = Text(_INVITATION), CaseModel()
        self.table = case_view(self.model)
        self.table.clicked.connect(self._on_click)
        self.table.horizontalHeader().sectionDoubleClicked.connect(self._on_title)
        self.check_reason, self.offer = Text(), Text()
        self.rename_button = button(
            "Rename it in all cases",
            slot(_rename_everywhere),
            "It is the same organ, under a better name.",
        )
        self.report = QPlainTextEdit(self.table, readOnly=True)
        self.report.setWindowFlag(Qt.WindowType.Window)  # The dock has no room for it.
        self.report.setWindowTitle("Notes on the export")
        self.report.resize(640, 320)
        self.report.hide()
        self.report_button = button(
            "Notes on the export",
            self.report.show,
            "What failed, and what was assumed.",
        )
        self.note = Entry()
        self.note.setPlaceholderText("a note on this case")
        self.note.editingFinished.connect(self._keep_note)
        self.done_button = button(
            "Done", slot(_finish), "Mark it as finished, and go on (Shift+Enter)."
        )
        self.propose_button = button(
            "Propose",
            slot(_propose),
            "Preview its organs, from the cases that are done.",
        )
        self.propose_by = ComboBox(
            choices=[(f"by {way}", way) for way in PROPOSING],
            tooltip="Place suits anatomy, which lies alike in each scan. Looks suit "
            "tissue and lesions, which may lie anywhere.",
        )
        self.propose_by.changed.connect(
            slot(lambda s: s.propose_by(self.propose_by.value))
        )
        self.skip_button = button(
            "Skip", slot(Session.skip), "Leave it out of exports, and go on."
        )
        self.progress = QProgressBar()
        self.progress.setFixedHeight(8)
        self.progress.setTextVisible(False)
        self._cases = column(
            self.table,
            self.report_button,
            self.check_reason,
            self.offer,
            self.rename_button,
            self.note,
            row(
                button("Previous", slot(lambda s: s.step(-1)), "Page Up"),
                button("Next", slot(lambda s: s.step(1)), "Page Down"),
                self.skip_button,
            ),
            row(self.propose_button, self.propose_by, self.done_button),
            self.progress,
        )

    def _guarded(self, action: Callable[[], object]) -> Callable[..., None]:
        return lambda *_: self._labeller.status.guarded(action)()

    def _slot(self, action: Callable[[Session], object]) -> Callable[..., None]:
        def act() -> None:
            if self.session is None:
                raise ValueError("No study is open. Open a folder in the Study dock.")
            self._keep_note()
            action(self.session)

        return self._guarded(act)

    def _open(self) -> None:
        if folder := ask_folder(self.native, "Open a folder as a study"):
            self.open_folder(folder)

    def _open_table(self) -> None:
        if path := ask_open(self.native, "Open a table of cases", TABLE_KINDS):
            self.open_folder(path)

    def _add(self, session: Session) -> None:
        if folder := ask_folder(self.native, "Add the scans in this folder"):
            confirmation.add_scans(self.native, self._labeller.jobs, folder, session)

    def _begin(self, start: Callable[[Session], object], study: Study) -> None:
        self._close_session(keeps_layers=False)
        widget = self._labeller
        services = Services(
            widget.workspace,
            widget.status,
            widget.jobs,
            widget.storage,
            widget.stop_work_on,
        )
        self.session = Session(services, study)
        self.session.changed.connect(self._refresh)
        self.session.opened.connect(widget.show_labelling)
        widget.workspace.ending.connect(self._close_session, unique=True)
        start(self.session)

    def _close_session(self, keeps_layers: bool = True) -> None:
        if self.export is not None:
            self.export.cancel()
            self.export = None
        if self.session is not None:
            self._keep_note()
            session, self.session, self._noted = self.session, None, None
            session.close(keeps_layers)
            self._refresh()

    def _flush(self) -> None:
        if self.session is not None:
            self._keep_note()
            self.session.flush()

    def _end(self) -> None:
        self._close_session()
        unbind(self._viewer, self._keys.values())

    def _export(self, layout: str, session: Session) -> None:
        if self.export is not None and self.export.is_running:
            raise ValueError("An export is running. Wait for its end.")

        def start() -> None:
            if out := exporting.ask_target(self.native, session.study, layout):
                status = self._labeller.status
                self.export = exporting.StudyExport(session.study, layout, out, status)
                self.export.changed.connect(self._refresh)
                self._refresh()

        session.save(start)

    def _on_click(self, index: QModelIndex) -> None:
        name = self.model.cases[index.row()].name
        self._slot(lambda session: session.go_to(name))()

    def _on_title(self, column: int) -> None:
        def rename(identity: str, old: str, session: Session) -> None:
            name = ask_text(self.native, f"Rename {old} in all cases to:", old)
            if not name or name == old:
                return
            other = OrganRegistry(session.study).named(name)
            question = f"There is {name} already. Make the two one organ, for good?"
            if (
                not other
                or other.identity == identity
                or confirm(self.native, question)
            ):
                session.rename(identity, name)

        if organ := self.model.organ_at(column):
            self._slot(partial(rename, *organ))()

    def _keep_note(self) -> None:
        if self.session and self._noted and self.note.isModified():
            self.note.setModified(False)
            self.session.annotate(self._noted, self.note.text())

    def _refresh(self) -> None:
        session = self.session
        self._cases.setVisible(session is not None)
        self.export_button.setEnabled(session is not None)
        if session is None:
            self.text.say(_INVITATION)
            return
        study, is_proposing = session.study, session.proposer.is_running
        done = f"Done: {len(study.finished)} of {len(study.cases)}."
        self.text.say(f"{done} Proposing…" if is_proposing else done)
        self.model.show(study, session.problems)
        self.table.resizeColumnsToContents()
        if session.wanted in study.cases:
            place = list(study.cases).index(session.wanted)
            if [place] != [i.row() for i in self.table.selectionModel().selectedRows()]:
                self.table.selectRow(place)
            if self._noted != session.wanted:
                self._keep_note()
                self._noted = session.wanted
                self.note.setText(study.cases[session.wanted].note)
        self._show_messages(session)
        self.done_button.setText("Not done" if _is_done(session) else "Done")
        self.skip_button.setText("Unskip" if session.state is State.SKIPPED else "Skip")
        self.propose_button.setText("Stop proposing" if is_proposing else "Propose")
        set_quietly(self.propose_by, study.proposes_by)
        export = self.export if self.export and self.export.is_running else None
        self.progress.setVisible(export is not None)
        self.progress.setRange(0, export.total if export else 1)
        self.progress.setValue(len(export.reports) if export else 0)

    def _show_messages(self, session: Session) -> None:
        check_reason = (
            session.check_reason
            and f"{session.check_reason} Check its labels, and press Done."
        )
        self.check_reason.say(check_reason, is_error=True)
        pair = session.case and session.case.renamed_here
        self.offer.say(
            f'Other cases keep "{pair[0].name}", so "{pair[1].name}" is a new organ.'
            if pair
            else ""
        )
        self.rename_button.setVisible(bool(pair))
        notes = "\n\n".join(self.export.notes if self.export else ())
        if notes != self.report.toPlainText():
            self.report.setPlainText(notes)
        self.report_button.setVisible(bool(notes))


def _finish(session: Session) -> None:
    session.reopen() if _is_done(session) else session.finish()


def _is_done(session: Session) -> bool:
    return session.state is State.DONE and not session.check_reason


def _rename_everywhere(session: Session) -> None:
    if pair := session.case and session.case.renamed_here:
        old, new = pair
        session.rename(old.identity, new.name, absorbs=new.identity)


def _propose(session: Session) -> None:
    session.proposer.cancel() if session.proposer.is_running else session.propose()
