"""Qt's model and view for tables of any length."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt
from qtpy.QtWidgets import QHeaderView, QTableView

from ...io.tables.measurements import Table

ROLE = Qt.ItemDataRole
RED, GREY = "#e5484d", "#8a8a8a"


class TitledModel(QAbstractTableModel):
    """A table with a title for each column. Subclasses give the cells' `data`."""

    def __init__(self, titles: Sequence[str] = (), count: int = 0) -> None:
        super().__init__()
        self.titles, self._count = list(titles), count

    @contextmanager
    def changing(self, titles: list[str], count: int) -> Iterator[None]:
        """Span a change of the cells. The selection stays, unless the shape changes."""
        if (titles, count) == (self.titles, self._count):
            yield
            last = self.index(count - 1, len(titles) - 1)
            self.dataChanged.emit(self.index(0, 0), last)
        else:
            self.beginResetModel()
            self.titles, self._count = titles, count
            yield
            self.endResetModel()

    def rowCount(self, parent: QModelIndex | None = None) -> int:
        return self._count

    def columnCount(self, parent: QModelIndex | None = None) -> int:
        return len(self.titles)

    def headerData(
        self, section: int, orientation: Qt.Orientation, role: int = ROLE.DisplayRole
    ) -> str | None:
        is_title = role == ROLE.DisplayRole and orientation == Qt.Orientation.Horizontal
        return self.titles[section] if is_title else None


class TableModel(TitledModel):
    """Shows columns of values, and formats only the cells in view."""

    def __init__(self, table: Table) -> None:
        self.table, self._columns = table, list(table.values())
        super().__init__(list(table), len(self._columns[0]))

    def data(self, index: QModelIndex, role: int = ROLE.DisplayRole) -> str | None:
        if role != ROLE.DisplayRole:
            return None
        value = self._columns[index.column()][index.row()]
        return f"{value:.7g}" if isinstance(value, float) else str(value)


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
