"""The list of organs, with their colours, locks and volumes."""

from collections.abc import Callable

from qtpy.QtCore import QEvent, QItemSelectionModel, QModelIndex, QSize, Qt
from qtpy.QtGui import QColor, QContextMenuEvent, QKeyEvent, QMouseEvent
from qtpy.QtWidgets import (
    QColorDialog,
    QHeaderView,
    QMenu,
    QTableWidget,
    QTableWidgetItem,
)

from ..._utils.boxes import Box
from ...document.commands.organ_list import EditOrgan
from ...document.organs import LISTED_ORGANS, Organ
from ..qt.messages import size_text
from ..state.document import Document
from ..state.workspace import Workspace

COLOR, NAME, VOLUME, VISIBLE, LOCKED, LAYER = range(6)
_MEASURED_ROWS = 50
_FLAG, _STATE = Qt.ItemFlag, Qt.CheckState


class OrganList(QTableWidget):
    """The current document's organs, as a table to edit."""

    def __init__(
        self, workspace: Workspace, fill_menu: Callable[[QMenu], None]
    ) -> None:
        super().__init__(0, 6)
        self._fill_menu, self.menu = fill_menu, QMenu(self)
        self._workspace, self._status = workspace, workspace.status
        self._organs: dict[int, Organ] | None = None
        self._values: list[int] = []
        self._frame: Box = ()  # The time point whose sizes are shown.
        self.setHorizontalHeaderLabels(["", "organ", "size", "show", "lock", "layer"])
        self.horizontalHeader().moveSection(LAYER, VOLUME)
        self.hideColumn(LAYER)
        self.setToolTip(
            "Number keys choose an organ. Double-click a name or a colour to change "
            "it. Right-click for layers, or to delete. Locked and hidden organs never "
            "change."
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

    def contextMenuEvent(self, event: QContextMenuEvent) -> None:
        if self._workspace.document is not None:
            self._fill_menu(self.menu)
            self.menu.popup(event.globalPos())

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
        is_unlisted = (
            document and document.organ in organs and document.organ not in self._values
        )
        if organs is not self._organs or is_unlisted:
            self._list(organs, document.organ if document else 0)
        if document is not None and document.fits_viewer:
            self._show_sizes(document)
            if document.organ in self._values:
                self.selectRow(self._values.index(document.organ))
            else:
                self.clearSelection()
        self.blockSignals(False)
        for column in (COLOR, VOLUME, VISIBLE, LOCKED, LAYER):
            self.resizeColumnToContents(column)

    def _list(self, organs: dict[int, Organ], chosen: int) -> None:
        """List the first organs, the chosen one and objects: Qt crawls with all."""
        values = [
            value
            for row, (value, organ) in enumerate(organs.items())
            if row < LISTED_ORGANS or value == chosen or organ.is_objects
        ]
        self._organs, self._values = organs, values
        self.setRowCount(len(values))
        for row, value in enumerate(values):
            self._fill(row, organs[value])
        self.setColumnHidden(LAYER, not any(o.layer > 0 for o in organs.values()))
        title = (
            f"organ ({len(values):,} of {len(organs):,})"
            if len(values) < len(organs)
            else "organ"
        )
        self.horizontalHeaderItem(NAME).setText(title)

    def _show_sizes(self, document: Document) -> None:
        counter, labelling = document.size_counter(), document.labelling
        sizes, self._frame = counter.sizes(labelling), counter.frame.box
        gains = counter.gains(labelling, document.previews)
        geometry = document.image.geometry
        for row, value in enumerate(self._values):
            gain, cell = gains[value], self._cell(row, VOLUME)
            if (layer := labelling.layer_of(value)) < 0:
                count = labelling.map_of(layer).value_count
                cell.setText(f"{count:,} object{'' if count == 1 else 's'}")
                continue
            text = size_text(
                max(0, sizes[value] + gain) * geometry.voxel_volume, geometry
            )
            cell.setText(f"→ {text}" if gain else text)
            cell.setToolTip("Once the preview is accepted." if gain else "")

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
        self._cell(row, LAYER).setText("" if organ.is_objects else str(organ.layer + 1))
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
