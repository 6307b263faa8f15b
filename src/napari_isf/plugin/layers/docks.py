"""Finding our widget in a window, by its name in the manifest."""

from typing import Any

from napari import Viewer


def supervoxel_widget(viewer: Viewer) -> Any:
    """It is opened if need be."""
    return viewer.window.add_plugin_dock_widget("napari-isf", "Supervoxels")[1]
