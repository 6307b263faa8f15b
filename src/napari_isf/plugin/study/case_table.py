"""The list of cases, of any length."""

from collections.abc import Mapping

from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QHeaderView, QTableView

from ...io.space.geometry import Geometry
from ...study.cases import Case, State, Study
from ..qt.messages import size_text

_ROLE = Qt.ItemDataRole
RED, GREY = "#e5484d", "#8a8a8a"
_COLORS = {State.DONE: "#31a354", State.PROPOSED: "#d9a400", State.SKIPPED: GREY}
_MOST_ORGANS = 100
NAME, STATE = 0, 1
CHECK = "check"


class CaseModel(QAbstractTableModel):
    """The name, the state, each organ's size, and the note."""

    def __init__(self) -> None:
        super().__init__()
        self.cases: list[Case] = []
        self._organs: dict[str, str] = {}  # Their names, by identity.
        self._problems: Mapping[str, str] = {}
        self._merged: Mapping[str, str] = {}

    def show(self, study: Study, problems: Mapping[str, str]) -> None:
        organs = {o.identity: o.name for o in [*study.organs.values()][:_MOST_ORGANS]}
        is_reshaped = organs != self._organs or len(study.cases) != len(self.cases)
        if is_reshaped:
            self.beginResetModel()
        self.cases, self._organs = list(study.cases.values()), organs
        self._problems, self._merged = problems, study.merged
        if is_reshaped:
            self.endResetModel()
        else:
            last = self.index(self.rowCount() - 1, self.columnCount() - 1)
            self.dataChanged.emit(self.index(0, 0), last)

    def rowCount(self, parent: QModelIndex | None = None) -> int:
        return len(self.cases)

    def columnCount(self, parent: QModelIndex | None = None) -> int:
        return len(self._organs) + 3

    def data(self, index: QModelIndex, role: int = _ROLE.DisplayRole) -> object:
        case, column = self.cases[index.row()], index.column()
        word = self._problems.get(case.name) or (CHECK if case.needs_check else None)
        if role == _ROLE.ForegroundRole and column == STATE:
            color = RED if word else _COLORS.get(case.state)
            return color and QColor(color)
        if role != _ROLE.DisplayRole:
            return None
        if column in (NAME, STATE):
            return case.name if column == NAME else word or case.state.value
        if column == self.columnCount() - 1:
            return case.note
        organ, sizes = list(self._organs)[column - 2], case.sizes.items()
        size = sum(n for own, n in sizes if self._merged.get(own, own) == organ)
        return size_text(size, Geometry((1,) * case.ndim, case.unit)) if size else None

    def organ_at(self, column: int) -> tuple[str, str] | None:
        """Return the identity and the name of a column's organ."""
        return dict(enumerate(self._organs.items(), 2)).get(column)

    def headerData(
        self, section: int, orientation: Qt.Orientation, role: int = _ROLE.DisplayRole
    ) -> str | None:
        if role == _ROLE.ToolTipRole and self.organ_at(section):
            return "Double-click to rename it in all cases."
        if role != _ROLE.DisplayRole or orientation != Qt.Orientation.Horizontal:
            return None
        return ["case", "state", *self._organs.values(), "note"][section]


def plain_view(model: QAbstractTableModel) -> QTableView:
    """Make a table view that stays quick with thousands of rows."""
    view = QTableView()
    view.setModel(model)
    view.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
    view.setHorizontalScrollMode(QTableView.ScrollMode.ScrollPerPixel)
    view.setTextElideMode(Qt.TextElideMode.ElideMiddle)
    view.setWordWrap(False)
    view.verticalHeader().hide()
    view.verticalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
    view.verticalHeader().setDefaultSectionSize(22)
    view.horizontalHeader().setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
    view.horizontalHeader().setStretchLastSection(True)
    return view


def case_view(model: CaseModel) -> QTableView:
    view = plain_view(model)
    view.setFocusPolicy(Qt.FocusPolicy.NoFocus)  # The keys stay with the canvas.
    view.setSelectionMode(QTableView.SelectionMode.SingleSelection)
    view.horizontalHeader().setResizeContentsPrecision(50)
    view.horizontalHeader().setMaximumSectionSize(130)
    return view
