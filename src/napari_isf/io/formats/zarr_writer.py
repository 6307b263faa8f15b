"""Describing a pyramid of labels as OME-Zarr 0.5."""

from pathlib import Path
from typing import Any

import numpy as np

from .. import record
from ..scan import Scan
from ..space.geometry import Geometry
from ..space.units import unit_name
from .ome_zarr import RECORD_KEY


def notes(geometry: Geometry) -> list[str]:
    affine = geometry.file_affine()[:3, : geometry.ndim]
    if not geometry.in_patient and np.allclose(
        affine.diagonal()[::-1], geometry.stored_spacing
    ):
        return []
    return [
        "OME-Zarr holds no orientation, so only napari-isf puts it back on its scan. "
        "For other programs, save the layer as .nii.gz."
    ]


def level_factors(
    shape: tuple[int, ...], spacing: tuple[float, ...]
) -> list[np.ndarray]:
    """Each level's step along the spatial axes. Fine axes are halved first."""
    levels = [np.ones(len(shape), int)]
    while len(levels) < 2 or max(np.divide(shape, levels[-1])) > 256:
        sides = np.where(levels[-1] < shape, levels[-1] * spacing, np.inf)
        levels.append(levels[-1] * np.where(sides < 1.5 * sides.min(), 2, 1))
    return levels


def describe_labels(path: Path, scan: Scan, factors: list[np.ndarray]) -> None:
    """Make a folder whose arrays 0, 1, ... hold `scan` into a label image."""
    import zarr  # Slow to import, and seldom used.

    geometry = scan.geometry
    time = [{"name": "t", "type": "time"}] if "T" in scan.axes else []
    unit = {"unit": unit_name(geometry.unit)} if geometry.unit else {}
    space = [
        {"name": a.lower(), "type": "space", **unit} for a in scan.axes[len(time) :]
    ]
    origin = geometry.file_affine()[: geometry.ndim, 3][::-1] * (
        geometry.directions is None
    )
    spacing = np.array(geometry.stored_spacing)
    datasets = [
        {
            "path": str(level),
            "coordinateTransformations": [
                {
                    "type": "scale",
                    "scale": [1.0] * len(time) + (spacing * step).tolist(),
                },
                {
                    "type": "translation",
                    "translation": [0.0] * len(time) + origin.tolist(),
                },
            ],
        }
        for level, step in enumerate(factors)
    ]
    label: dict[str, Any] = {}
    if scan.organs:
        label["colors"] = [
            {"label-value": o.value, "rgba": [*o.rgb, 255]} for o in scan.organs
        ]
        label["properties"] = [
            {"label-value": o.value, "name": o.name} for o in scan.organs
        ]
    pyramid = {
        "name": "labels",
        "axes": time + space,
        "datasets": datasets,
        "type": "nearest",
    }
    ome = {"version": "0.5", "multiscales": [pyramid], "image-label": label}
    group = zarr.open_group(path, mode="a")
    group.update_attributes({"ome": ome, RECORD_KEY: record.encode(scan)})
