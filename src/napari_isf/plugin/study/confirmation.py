"""The table of cases, for the user to check and correct before anything is made."""

import os
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtCore import QItemSelectionModel, QModelIndex, Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDialog,
    QDialogButtonBox,
    QStyledItemDelegate,
    QTableView,
    QVBoxLayout,
    QWidget,
)

from ..._utils.threads import Workers
from ...io.names import readable
from ...study.cases import Study
from ...study.creating import add_cases
from ...study.discovery.finding import Findings, find_cases
from ...study.discovery.meanings import with_meanings
from ...study.names import stem_of
from ...study.study_file import load_study, path_in
from ...study.table import (
    TABLE_STEM,
    Role,
    Row,
    faults_in,
    is_table_file,
    load_table,
    relative,
    save_table,
)
from ..qt.dialogs import ask_folder, ask_open, ask_save
from ..qt.inputs import button
from ..qt.layout import Text, row
from ..qt.messages import explain
from ..qt.tables import GREY, RED, ROLE, TitledModel, plain_view
from ..state.jobs import Jobs
from .session import Session

_BUTTON = QDialogButtonBox.StandardButton
TABLE_KINDS = "CSV (*.csv *.tsv *.txt)"
_JOB = "table of cases"
_WIDTHS = {"case": 130, "file": 240, "role": 75, "meaning": 250, "note": 200}
_COLUMNS = list(_WIDTHS)
_HELP = (
    "Double-click a case, a role or a meaning to change it, in all chosen rows. A "
    "mask's meaning is its one organ, or as in 1=liver; 2=spleen. An image's is the "
    "name of its channel. Scans and masks are only read."
)


class RowModel(TitledModel):
    """A row for each file. Those that keep the study from being made are red."""

    def __init__(self, folder: Path, edit: Callable[[int, str, str], object]) -> None:
        super().__init__(_COLUMNS)
        self.rows: list[Row] = []
        self.faults: dict[int, str] = {}
        self._folder, self._edit = folder, edit

    def show(self, rows: list[Row]) -> None:
        with self.changing(_COLUMNS, len(rows)):
            self.rows, self.faults = rows, faults_in(rows)

    def flags(self, index: QModelIndex) -> Qt.ItemFlag:
        flags = super().flags(index)
        is_fixed = _COLUMNS[index.column()] in ("file", "note")
        return flags if is_fixed else flags | Qt.ItemFlag.ItemIsEditable

    def data(self, index: QModelIndex, role: int = ROLE.DisplayRole) -> object:
        line, fault = self.rows[index.row()], self.faults.get(index.row())
        if role == ROLE.ForegroundRole and (fault or line.role is Role.IGNORE):
            return QColor(RED if fault else GREY)
        if role not in (ROLE.DisplayRole, ROLE.EditRole):
            return None
        column = _COLUMNS[index.column()]
        if column == "file":
            name = readable(relative(line.file, self._folder))
            return f"{name}, series {line.series}" if line.series else name
        return fault if fault and column == "note" else str(getattr(line, column))

    def setData(
        self, index: QModelIndex, value: Any, role: int = ROLE.EditRole
    ) -> bool:
        if value != self.data(index):
            self._edit(index.row(), _COLUMNS[index.column()], str(value).strip())
        return True


class _RoleEditor(QStyledItemDelegate):
    def createEditor(self, parent: QWidget, *_: object) -> QWidget:
        box = QComboBox(parent)
        box.addItems([role.value for role in Role])
        box.activated.connect(lambda _: self.commitData.emit(box))
        return box


class Confirmation(QDialog):
    """The dialog of cases. Once no row is unsure, it passes the rows to `then`."""

    def __init__(
        self,
        parent: QWidget,
        jobs: Jobs,
        source: Path,
        study: Study,
        then: Callable[[list[Row], bool], object],
    ) -> None:
        """Open the dialog. `source` is a folder, or a table as CSV."""
        super().__init__(parent)
        self._jobs, self._study, self._then = jobs, study, then
        self._folder = source if source.is_dir() else source.parent
        self._workers = Workers()
        self._build()
        self.setWindowTitle("Check the cases")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.resize(1040, 560)
        self._find() if source.is_dir() else self._load(source)
        self.open()

    def accept(self) -> None:
        if self._ok.isEnabled():
            self._then(self.model.rows, self.are_done.isChecked())
            super().accept()

    def done(self, result: int) -> None:
        self._workers.cancel()
        self._jobs.drop(_JOB)
        super().done(result)

    def _build(self) -> None:
        self.text, self.detail = Text(), Text()
        self.model = RowModel(self._folder, self._edit)
        self.table = plain_view(self.model)
        self.table.setSelectionMode(QTableView.SelectionMode.ExtendedSelection)
        self.table.setItemDelegateForColumn(_COLUMNS.index("role"), _RoleEditor(self))
        self.table.selectionModel().currentChanged.connect(self._show_detail)
        for column, width in enumerate(_WIDTHS.values()):
            self.table.setColumnWidth(column, width)
        self.stacks = QCheckBox(
            "The pictures in each subfolder are slices of one volume"
        )
        self.stacks.toggled.connect(self._find)
        self.are_done = QCheckBox("The masks are finished: mark their cases as done")
        buttons = QDialogButtonBox(_BUTTON.Ok | _BUTTON.Cancel)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        self._ok = buttons.button(_BUTTON.Ok)
        files = (
            button("Save as CSV…", self._save, "To correct it in a spreadsheet."),
            button("Load a CSV…", self._ask_for_table, "In place of this table."),
        )
        for one in files:
            one.setAutoDefault(False)
        layout = QVBoxLayout(self)
        for widget in (self.text, self.table, self.detail, self.stacks, self.are_done):
            layout.addWidget(widget)
        layout.addWidget(row(*files, buttons))
        self.stacks.hide()
        self.are_done.hide()

    def _find(self, _: object = None) -> None:
        folder, study, stacks = self._folder, self._study, self.stacks.isChecked()
        self._start(lambda workers: find_cases(folder, study, workers, stacks))

    def _ask_for_table(self) -> None:
        if path := ask_open(self, "Load a table of cases", TABLE_KINDS):
            self._load(path)

    def _load(self, path: Path) -> None:
        self._complete(partial(load_table, path))

    def _complete(self, read: Callable[[], list[Row]], may_stack: bool = False) -> None:
        root, study = self._folder, self._study
        self._start(
            lambda workers: Findings(
                with_meanings(read(), root, study, workers), may_stack
            )
        )

    def _start(self, work: Callable[[Workers], Findings]) -> None:
        self._workers.cancel()
        self._workers = Workers(behind_window=True)
        self._ok.setEnabled(False)
        self.text.say("Reading the files and their masks…")
        self._jobs.start(_JOB, partial(work, self._workers), self._show, self._fail)

    def _fail(self, error: BaseException) -> None:
        self.text.say(explain(error), is_error=True)

    def _show(self, findings: Findings) -> None:
        rows, is_first = findings.rows, not self.model.rows
        self.model.show(rows)
        counts = Counter(line.role for line in rows)
        cases = {line.case for line in rows if line.role is Role.IMAGE}
        said = (
            f"New cases: {len(cases)}. Masks: {counts[Role.MASK]}. Files passed over: "
            f"{counts[Role.IGNORE]}."
        )
        if faults := self.model.faults:
            said += f" Rows in red that you must settle first: {len(faults)}."
        if faults and is_first:
            first = self.model.index(min(faults), 0)
            stays_red = QItemSelectionModel.SelectionFlag.NoUpdate
            self.table.selectionModel().setCurrentIndex(first, stays_red)
        self.text.say(said, is_error=bool(faults) or not cases)
        self._ok.setEnabled(bool(cases) and not faults)
        self.stacks.setVisible(findings.may_stack)
        self.are_done.setVisible(counts[Role.MASK] > 0)
        self._show_detail()

    def _show_detail(self, *_: object) -> None:
        """Show the current row's note or meaning in full, below the table."""
        place = self.table.currentIndex().row()
        line = self.model.rows[place] if place >= 0 else None
        said = line and (self.model.faults.get(place) or line.note or line.meaning)
        self.detail.say(f"{said[:500]}\n{_HELP}" if said else _HELP)

    def _edit(self, place: int, column: str, text: str) -> None:
        chosen = {index.row() for index in self.table.selectedIndexes()}
        rows = list(self.model.rows)
        for number in chosen if place in chosen else [place]:
            rows[number] = _edited(rows[number], column, text)
        self.model.show(rows)
        self._complete(rows.copy, not self.stacks.isHidden())

    def _save(self) -> None:
        suggestion = self._folder / f"{TABLE_STEM}.csv"
        if path := ask_save(self, "Save the table", suggestion, {"CSV": (".csv",)}):
            save = partial(save_table, path, self.model.rows)
            said = f"Saved {path}."
            self._jobs.start(
                "save table", save, lambda _: self.detail.say(said), self._fail
            )


def _edited(line: Row, column: str, text: str) -> Row:
    if column == "case":
        return replace(line, case=text)
    if column == "meaning":
        return replace(line, meaning=text)
    role = Role(text)
    is_other_kind = (role is Role.IMAGE) != (line.role is Role.IMAGE)
    meaning = "" if is_other_kind else line.meaning
    case = line.case or (stem_of(line.file) if role is Role.IMAGE else "")
    return replace(line, role=role, case=case, meaning=meaning, note="")


def open_study(
    parent: QWidget, jobs: Jobs, source: Path, then: Callable[[Study], object]
) -> None:
    """Open a folder's study, or else make one. A table adds to the study beside it."""
    source = source.resolve()
    is_table = is_table_file(source)
    path = path_in(folder := source.parent if is_table else source)

    def create(rows: list[Row], are_done: bool) -> None:
        title = "That folder is read-only. Choose one to keep the study in"
        if home := folder if os.access(folder, os.W_OK) else ask_folder(parent, title):
            jobs.start("study", partial(add_cases, path_in(home), rows, are_done), then)

    def confirm(study: Study) -> None:
        Confirmation(parent, jobs, source, study, create)

    if path.exists():
        jobs.start("study", partial(load_study, path), confirm if is_table else then)
    else:
        confirm(Study(path))


def add_scans(parent: QWidget, jobs: Jobs, folder: Path, session: Session) -> None:
    def add(rows: list[Row], are_done: bool) -> None:
        session.write(lambda study: add_cases(study.path, rows, are_done))

    Confirmation(parent, jobs, folder.resolve(), session.study, add)
