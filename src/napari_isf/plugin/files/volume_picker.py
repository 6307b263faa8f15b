"""Choosing which of the many volumes on a disc, or in a file, to open."""

from collections.abc import Sequence
from pathlib import Path

from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QApplication,
    QDialog,
    QDialogButtonBox,
    QListWidget,
    QVBoxLayout,
)

from ...io.scan import Part, Scan
from ..qt.layout import Text
from ..qt.messages import CONTROL, explain
from ..state.jobs import Jobs
from .opening import opened

_BUTTON = QDialogButtonBox.StandardButton
_open_pickers: set["VolumePicker"] = set()  # No window need own them.


class VolumePicker(QDialog):
    """Reads the chosen volumes in the background, and adds their layers."""

    def __init__(self, viewer: ViewerModel, parts: Sequence[Part], path: Path) -> None:
        super().__init__(QApplication.activeWindow())
        self._viewer, self._parts, self._path = viewer, parts, path
        self.jobs = Jobs(self._fail)
        self.text = Text(
            f"It holds {len(parts)} volumes. Which shall open? {CONTROL}-click for "
            "several."
        )
        self.volumes = QListWidget()
        self.volumes.setSelectionMode(QListWidget.SelectionMode.ExtendedSelection)
        self.volumes.addItems([part.title for part in parts])
        self.volumes.setCurrentRow(max(range(len(parts)), key=lambda n: parts[n].size))
        self.volumes.itemDoubleClicked.connect(self._load)
        self.buttons = QDialogButtonBox(_BUTTON.Open | _BUTTON.Cancel)
        self.buttons.accepted.connect(self._load)
        self.buttons.rejected.connect(self.reject)
        layout = QVBoxLayout(self)
        for widget in (self.text, self.volumes, self.buttons):
            layout.addWidget(widget)
        self.setWindowTitle("Choose what to open")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.resize(520, 380)
        self.finished.connect(self._end)
        _open_pickers.add(self)
        self.show()

    def _load(self, _: object = None) -> None:
        rows = sorted(index.row() for index in self.volumes.selectedIndexes())
        if parts := [self._parts[row] for row in rows]:
            self.text.say("Reading…")
            self.jobs.start("read", lambda: [part.load() for part in parts], self._add)

    def _add(self, scans: list[Scan]) -> None:
        for layer in opened(
            [(scan, self._path) for scan in scans], self._viewer.layers
        ):
            self._viewer.add_layer(Layer.create(*layer))
        self.accept()

    def _fail(self, error: BaseException) -> None:
        self.text.say(explain(error), True)

    def _end(self, _: int) -> None:
        self.jobs.close()
        _open_pickers.discard(self)
