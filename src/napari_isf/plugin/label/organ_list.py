"""The list of organs, with their colours, locks and volumes."""

from qtpy.QtCore import QEvent, QItemSelectionModel, QModelIndex, QSize, Qt
from qtpy.QtGui import QColor, QKeyEvent, QMouseEvent
from qtpy.QtWidgets import QColorDialog, QHeaderView, QTableWidget, QTableWidgetItem

from ..._utils.boxes import Box
from ...document.commands.organ_list import EditOrgan
from ...document.organs import Organ
from ..qt.messages import size_text
from ..state.workspace import Workspace

COLOR, NAME, VOLUME, VISIBLE, LOCKED = range(5)
_MAX_ROWS = 2000  # A label image with more is no list of organs, and Qt would crawl.
_MEASURED_ROWS = 50
_FLAG, _STATE = Qt.ItemFlag, Qt.CheckState


class OrganList(QTableWidget):
    """The current document's organs, as a table to edit."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(0, 5)
        self._workspace, self._status = workspace, workspace.status
        self._organs: dict[int, Organ] | None = None
        self._values: list[int] = []
        self._frame: Box = ()  # The time point whose sizes are shown.
        self.setHorizontalHeaderLabels(["", "organ", "size", "show", "lock"])
        self.setToolTip(
            "Number keys choose an organ. Double-click a name to rename it, or a "
            "colour to "
            "change it. Locked and hidden organs are never overwritten."
        )
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(22)
        header = self.horizontalHeader()
        header.setMinimumSectionSize(18)
        # Left to itself, Qt would measure every row again for each cell that changes.
        header.setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        header.setResizeContentsPrecision(_MEASURED_ROWS)
        header.setSectionResizeMode(NAME, QHeaderView.ResizeMode.Stretch)
        self.setSelectionBehavior(self.SelectionBehavior.SelectRows)
        self.setSelectionMode(self.SelectionMode.SingleSelection)
        self.setEditTriggers(
            self.EditTrigger.DoubleClicked | self.EditTrigger.EditKeyPressed
        )
        self.setWordWrap(False)
        self.setMinimumHeight(118)
        self.itemSelectionChanged.connect(self._choose)
        self.itemChanged.connect(self._edit)
        self.cellDoubleClicked.connect(self._recolor)
        workspace.document_changed.connect(self._refresh)
        workspace.voxels_changed.connect(self._refresh)
        workspace.preview_set.connect(self._refresh)
        workspace.listen(workspace.viewer.dims.events.point, self._follow_time)

    def sizeHint(self) -> QSize:
        """Ask for the least room, so that the tools stay in view."""
        return self.minimumSize()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        """Pass letters on to the canvas."""
        if event.text().isalpha():
            event.ignore()
        else:
            super().keyPressEvent(event)

    def selectionCommand(
        self, index: QModelIndex, event: QEvent | None = None
    ) -> QItemSelectionModel.SelectionFlag:
        """Keep the chosen organ highlighted when a tick box is clicked."""
        if isinstance(event, QMouseEvent) and index.column() in (VISIBLE, LOCKED):
            return QItemSelectionModel.SelectionFlag.NoUpdate
        return super().selectionCommand(index, event)

    def keyboardSearch(self, search: str | None) -> None:
        """Choose an organ by its digit, as on the canvas."""
        if search and search.isdecimal():
            self._status.guarded(lambda: self._workspace.choose_organ(int(search)))()

    def _follow_time(self, _: object) -> None:
        document = self._workspace.document
        is_series = document and "time" in document.image.roles and document.fits_viewer
        if document and is_series and document.in_view.box != self._frame:
            self._refresh()

    def _refresh(self) -> None:
        document = self._workspace.document
        organs = document.labelling.organs if document else {}
        self.blockSignals(True)
        if organs is not self._organs:
            self._organs, self._values = organs, list(organs)[:_MAX_ROWS]
            self.setRowCount(len(self._values))
            for row, value in enumerate(self._values):
                self._fill(row, organs[value])
        if document is not None and document.fits_viewer:
            counter, label_map = document.size_counter(), document.labelling.label_map
            sizes, self._frame = counter.sizes(label_map), counter.frame.box
            gains = (
                counter.gains(label_map, document.preview) if document.preview else {}
            )
            for row, value in enumerate(self._values):
                gain, cell = gains.get(value, 0), self._cell(row, VOLUME)
                voxels = max(0, sizes[value] + gain)
                text = size_text(
                    voxels * document.image.geometry.voxel_volume,
                    document.image.geometry,
                )
                cell.setText(f"→ {text}" if gain else text)
                cell.setToolTip("Once the preview is accepted." if gain else "")
            if document.organ in self._values:
                self.selectRow(self._values.index(document.organ))
            else:
                self.clearSelection()
        self.blockSignals(False)
        for column in (COLOR, VOLUME, VISIBLE, LOCKED):
            self.resizeColumnToContents(column)

    def _cell(self, row: int, column: int) -> QTableWidgetItem:
        if self.item(row, column) is None:
            item = QTableWidgetItem()
            extra = {
                NAME: _FLAG.ItemIsEditable,
                VISIBLE: _FLAG.ItemIsUserCheckable,
                LOCKED: _FLAG.ItemIsUserCheckable,
            }
            item.setFlags(
                _FLAG.ItemIsEnabled
                | extra.get(column, _FLAG.ItemIsEnabled)
                | _FLAG.ItemIsSelectable
            )
            self.setItem(row, column, item)
        return self.item(row, column)

    def _fill(self, row: int, organ: Organ) -> None:
        self._cell(row, COLOR).setText(str(organ.number))
        self._cell(row, COLOR).setData(
            Qt.ItemDataRole.DecorationRole, QColor(organ.color)
        )
        self._cell(row, NAME).setText(organ.name)
        for column, state in ((VISIBLE, organ.visible), (LOCKED, organ.locked)):
            self._cell(row, column).setCheckState(
                _STATE.Checked if state else _STATE.Unchecked
            )

    def _choose(self) -> None:
        if self.selectedItems():
            self._workspace.choose_organ(self._values[self.selectedItems()[0].row()])
            self._workspace.activate_organs()

    def _edit(self, item: QTableWidgetItem) -> None:
        field = {NAME: "name", VISIBLE: "visible", LOCKED: "locked"}[item.column()]
        value = item.text() if field == "name" else item.checkState() == _STATE.Checked
        command = EditOrgan(self._values[item.row()], {field: value})
        self._workspace.require_document().editor.submit(command)

    def _recolor(self, row: int, column: int) -> None:
        if column == COLOR:
            document, value = self._workspace.require_document(), self._values[row]
            old = QColor(document.labelling.organs[value].color)
            if (color := QColorDialog.getColor(old, self)).isValid():
                document.editor.submit(EditOrgan(value, {"color": color.name()}))
