"""Opening napari, and finding the widget in a window."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import napari
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication

from ..io.scan import Scan
from .contributions.reader import noted_layers

if TYPE_CHECKING:
    from .workspace import Workspace

_WIDTH, _HEIGHT = 1366, 768


def widget_of(viewer: Any) -> Any:
    """The window's supervoxel widget, which is opened if need be."""
    return viewer.window.add_plugin_dock_widget("napari-isf", "Supervoxels")[1]


def workspace_of(viewer: Any) -> "Workspace":
    return widget_of(viewer).workspace


def launch(scans: Sequence[tuple[Scan, Path | None]], works: Sequence[Path]) -> None:
    viewer = napari.Viewer(title="napari-isf")
    screen = QApplication.primaryScreen().availableGeometry()
    *_, width, height = viewer.window.geometry()
    if width < _WIDTH:  # napari's first window leaves the canvas no room beside a dock.
        viewer.window.set_geometry(
            screen.x(),
            screen.y() + 24,
            min(_WIDTH, screen.width()),
            min(max(height, _HEIGHT), screen.height() - 24),
        )
    for layer in noted_layers(scans):
        viewer.add_layer(napari.layers.Layer.create(*layer))
    workspace = workspace_of(viewer)
    for path in works:
        workspace.storage.open(path)
    QTimer.singleShot(200, viewer.fit_to_view)  # Once the dock has taken its room.
    napari.run()
