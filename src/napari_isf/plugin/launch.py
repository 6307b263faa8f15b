"""Opening napari with the widget."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import napari
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication

from ..io.scan import Part, Scan
from .files.opening import opened
from .files.volume_picker import VolumePicker
from .qt.docks import supervoxel_widget

_WIDTH, _HEIGHT = 1366, 768


def launch(
    scans: Sequence[tuple[Scan, Path | None]],
    works: Sequence[Path],
    choices: Mapping[Path, Sequence[Part]],
) -> None:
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
    for scan in scans:
        for layer in opened([scan], viewer.layers):
            viewer.add_layer(napari.layers.Layer.create(*layer))
    widget = supervoxel_widget(viewer)
    for path in works:
        widget.open_work(path)
    for path, parts in choices.items():
        QTimer.singleShot(200, partial(VolumePicker, viewer, parts, path))
    QTimer.singleShot(200, viewer.fit_to_view)  # Once the dock has taken its room.
    napari.run()
