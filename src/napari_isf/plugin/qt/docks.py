"""Finding our widgets in a window, by their names in the manifest."""

from typing import Any

from napari import Viewer


def supervoxel_widget(viewer: Viewer) -> Any:
    """Return the Supervoxels widget, and open it if need be."""
    return viewer.window.add_plugin_dock_widget("napari-isf", "Supervoxels")[1]


def study_widget(viewer: Viewer) -> Any:
    return viewer.window.add_plugin_dock_widget("napari-isf", "Study")[1]


def open_study_widget(viewer: Viewer) -> Any:
    """Return the Study widget, or None unless it is open."""
    docks = viewer.window.dock_widgets if hasattr(viewer, "window") else {}
    return docks.get("Study (napari-isf)")
