"""The dock widget: supervoxels, label, export."""

from typing import Any

from qtpy.QtWidgets import QTabWidget

from .compass import show_compass
from .dock import Dock
from .panels.export_panel import ExportPanel
from .panels.label_panel import LabelPanel
from .panels.parts import Text
from .panels.recovery_banner import RecoveryBanner
from .panels.run_panel import RunPanel
from .workspace import Workspace


class SupervoxelWidget(Dock):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(labels=False)
        self.workspace = workspace = Workspace(napari_viewer)
        self.status = Text("Press Run to divide the image into supervoxels.")
        self.status.setMinimumHeight(3 * self.status.fontMetrics().lineSpacing())
        workspace.said.connect(self.status.say)
        self.run_panel = RunPanel(workspace)
        self.label_panel = LabelPanel(workspace, self.run_panel.sources.require_source)
        self.export_panel = ExportPanel(workspace)
        self.banner = RecoveryBanner(workspace)
        self.tabs = QTabWidget()
        self.tabs.addTab(self.run_panel.native, "1 Supervoxels")
        self.tabs.addTab(self.label_panel.native, "2 Label")
        self.tabs.addTab(self.export_panel.native, "3 Export")
        self.tabs.currentChanged.connect(self._on_tab)
        self.fill(
            napari_viewer,
            self.banner.native,
            self.tabs,
            self.status,
            on_hidden=workspace.interrupt,
            on_removed=self._end,
        )
        self.banner.refresh()

    def _on_tab(self, _: int) -> None:
        if self.tabs.currentWidget() is self.label_panel.native:
            self.workspace.activate_organs()

    def _end(self) -> None:
        if not self.workspace.is_closed:
            self.workspace.close()
            show_compass(self.workspace.viewer, None)
