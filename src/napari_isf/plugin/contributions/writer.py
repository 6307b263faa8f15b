"""napari's writer for any labels layer."""

from pathlib import Path
from typing import Any

import napari
import numpy as np
from napari.layers import Image

from ...io.export import export
from ..layers.layer_data import paths_of, scan_of
from ..layers.placement import METADATA


def write_labels(path: str, data: Any, state: dict[str, Any]) -> list[str]:
    """napari's dialog has already asked about overwriting."""
    data = data[0] if state.get("multiscale") else data
    viewer = napari.current_viewer()
    images = (
        []
        if viewer is None
        else [x for x in viewer.layers if isinstance(x, napari.layers.Image)]
    )
    if METADATA not in (state.get("metadata") or {}):
        state = {**state, "metadata": _metadata_of_image(data, state, images)}
    files = export(
        Path(path), scan_of(data, state), overwrite=True, inputs=paths_of(images)
    )
    return list(map(str, files))


def _metadata_of_image(
    data: Any, state: dict[str, Any], images: list[Image]
) -> dict[str, Any]:
    """Labels drawn by hand on a scan must go back to its grid, or they are mirrored."""
    grids = [
        {key: known[key] for key in ("geometry", "shape", "roles")}
        for image in images
        if (known := image.metadata.get(METADATA))
        and image.data.shape[: image.ndim] == data.shape
        and np.allclose(image.scale, state.get("scale", 1))
    ]
    if any(grid != grids[0] for grid in grids):
        raise ValueError(
            "These labels fit several open scans, which lie differently. Close the "
            "other scans, or use Continue in the Supervoxels widget and export there."
        )
    return {METADATA: grids[0]} if grids else {}
