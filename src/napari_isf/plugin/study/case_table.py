"""The list of cases, of any length."""

from collections.abc import Mapping

from qtpy.QtCore import QModelIndex, Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QTableView

from ...io.space.geometry import Geometry
from ...study.cases import Case, State, Study
from ..qt.messages import size_text
from ..qt.tables import GREY, RED, ROLE, TitledModel, plain_view

_COLORS = {State.DONE: "#31a354", State.PROPOSED: "#d9a400", State.SKIPPED: GREY}
_MOST_ORGANS = 100
NAME, STATE = 0, 1
CHECK = "check"


class CaseModel(TitledModel):
    """The name, the state, each organ's size, and the note."""

    def __init__(self) -> None:
        super().__init__()
        self.cases: list[Case] = []
        self._organs: dict[str, str] = {}  # Their names, by identity.
        self._problems: Mapping[str, str] = {}
        self._merged: Mapping[str, str] = {}

    def show(self, study: Study, problems: Mapping[str, str]) -> None:
        organs = {o.identity: o.name for o in [*study.organs.values()][:_MOST_ORGANS]}
        with self.changing(
            ["case", "state", *organs.values(), "note"], len(study.cases)
        ):
            self.cases, self._organs = list(study.cases.values()), organs
            self._problems, self._merged = problems, study.merged

    def data(self, index: QModelIndex, role: int = ROLE.DisplayRole) -> object:
        case, column = self.cases[index.row()], index.column()
        word = self._problems.get(case.name) or (CHECK if case.needs_check else None)
        if role == ROLE.ForegroundRole and column == STATE:
            color = RED if word else _COLORS.get(case.state)
            return color and QColor(color)
        if role != ROLE.DisplayRole:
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
        self, section: int, orientation: Qt.Orientation, role: int = ROLE.DisplayRole
    ) -> str | None:
        if role == ROLE.ToolTipRole and self.organ_at(section):
            return "Double-click to rename it in all cases."
        return super().headerData(section, orientation, role)


def case_view(model: CaseModel) -> QTableView:
    view = plain_view(model)
    view.setFocusPolicy(Qt.FocusPolicy.NoFocus)  # The keys stay with the canvas.
    view.setSelectionMode(QTableView.SelectionMode.SingleSelection)
    view.horizontalHeader().setResizeContentsPrecision(50)
    view.horizontalHeader().setMaximumSectionSize(130)
    return view
