"""Writing pyramids of labels as OME-Zarr 0.5."""

from pathlib import Path
from typing import Any

import numpy as np

from .. import record
from ..scan import Scan
from ..space.geometry import Geometry
from ..space.units import unit_name
from .ome_zarr import RECORD_KEY

_CHUNK_SIDES = {2: 1024, 3: 128}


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


def write(path: Path, scan: Scan) -> None:
    """Write one layer as a label image, and several as a `labels` group of such."""
    import zarr  # Slow to import, and seldom used.

    layers = scan.label_layers
    names = (
        [f"layer{place + 1}" for place in range(len(layers))] if layers[1:] else [""]
    )
    root = zarr.create_group(path)
    factors = level_factors(scan.stored_shape, scan.geometry.stored_spacing)
    for name, layer in zip(names, layers, strict=True):
        group, stored = root.create_group(name) if name else root, layer.stored
        for level, steps in enumerate(factors):
            data = stored[(..., *(slice(None, None, step) for step in steps))]
            sides = (1, *[_CHUNK_SIDES[len(steps)]] * len(steps))[-data.ndim :]
            chunks = tuple(map(min, sides, data.shape))
            axes = list(layer.axes.lower())
            group.create_array(
                str(level), data=data, chunks=chunks, dimension_names=axes
            )
        describe_labels(path / name, layer, factors)
    if layers[1:]:
        ome = {"version": "0.5", "labels": names}
        root.update_attributes({"ome": ome, RECORD_KEY: None})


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
    if scan.organs and not scan.is_objects:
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
