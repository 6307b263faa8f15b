"""napari's writer for any labels layer."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import napari
import numpy as np

from ...io.export import export
from ..placement import METADATA
from .layer_data import scan_of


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


def paths_of(layers: Iterable[Any]) -> list[Path]:
    found = (
        layer.metadata.get(METADATA, {}).get("path") or layer.source.path
        for layer in layers
    )
    return [Path(path) for path in found if path]


def _metadata_of_image(
    data: Any, state: dict[str, Any], images: list[Any]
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
