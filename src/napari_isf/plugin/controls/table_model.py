"""A table of measurements, of any length."""

from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt

from ...io.tables.measurements import Table


class TableModel(QAbstractTableModel):
    """Shows columns of values, and formats only the cells in view."""

    def __init__(self, table: Table) -> None:
        super().__init__()
        self.table = table
        self._titles, self._columns = list(table), list(table.values())

    def rowCount(self, parent: QModelIndex | None = None) -> int:
        return len(self._columns[0])

    def columnCount(self, parent: QModelIndex | None = None) -> int:
        return len(self._columns)

    def data(
        self, index: QModelIndex, role: int = Qt.ItemDataRole.DisplayRole
    ) -> str | None:
        if role != Qt.ItemDataRole.DisplayRole:
            return None
        value = self._columns[index.column()][index.row()]
        return f"{value:.7g}" if isinstance(value, float) else str(value)

    def headerData(
        self,
        section: int,
        orientation: Qt.Orientation,
        role: int = Qt.ItemDataRole.DisplayRole,
    ) -> str | None:
        wanted = (
            role == Qt.ItemDataRole.DisplayRole
            and orientation == Qt.Orientation.Horizontal
        )
        return self._titles[section] if wanted else None
