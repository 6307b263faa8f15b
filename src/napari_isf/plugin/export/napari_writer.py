"""napari's writer for any labels layer."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import napari
import numpy as np
from napari.layers import Image

from ...io import export
from ...io.atomic import write_files
from ...io.formats.tiff.writer import write_shaped
from ...io.scan import Scan
from ...io.space.dicom_frames import DicomFrames
from ..layers.layer_data import (
    description,
    dicom_frames_of,
    is_made_of,
    paths_of,
    scan_of,
)
from ..layers.placement import METADATA, matrix_of, transform_in
from ..layers.source import Source, possible_roles
from ..qt.messages import explain, notify


def write_labels(path: str, data: Any, state: dict[str, Any]) -> list[str]:
    """Write a labels layer. napari's dialog has already asked about overwriting."""
    viewer = napari.current_viewer()
    images = [x for x in viewer.layers if isinstance(x, Image)] if viewer else []
    data = np.asarray(data[0] if state.get("multiscale") else data)
    try:
        files, notes = _write(Path(path), data, state, images)
    except ValueError as error:  # napari would only say that nothing was written.
        notify(explain(error), is_error=True)
        raise
    if notes:
        notify(" ".join(notes))
    return list(map(str, files))


def _write(
    path: Path, data: np.ndarray, state: dict[str, Any], images: list[Image]
) -> tuple[list[Path], list[str]]:
    inputs, known = paths_of(images), (state.get("metadata") or {}).get(METADATA)
    try:
        known = known or _grid_drawn_on(data, state, images)
        scan = _checked_scan(data, {**state, "metadata": {METADATA: known or {}}})
    except ValueError as error:
        if not _is_tiff(path):
            raise
        # napari may have chosen us over its own writer, which takes any TIFF.
        write_files({path: lambda to: write_shaped(to, data, None)}, inputs=inputs)
        return [path], [f"Only the voxels were saved, as they are shown. {error}"]
    if _is_tiff(path) and 1 in data.shape and not known:  # ImageJ drops such axes.
        write_files({path: lambda to: write_shaped(to, data, scan)}, inputs=inputs)
        return [path], ["Only napari-isf will find the voxel size in this file."]
    if export.format_of(path) is export.DICOM_SEG:
        scan = replace(scan, dicom_frames=_dicom_frames(scan, data.shape, images))
    files = export.export(path, scan, overwrite=True, inputs=inputs)
    return files, export.notes_on(path, scan)


def _is_tiff(path: Path) -> bool:
    return path.suffix.lower() in (".tif", ".tiff")


def _checked_scan(data: np.ndarray, state: dict[str, Any]) -> Scan:
    scan = scan_of(data, state)
    if scan.notes:
        raise ValueError("The labels have more axes than space and time.")
    if data.min() < 0 or int(data.max()) >= 1 << 32:
        raise ValueError("Some labels are negative, or need over 32 bits.")
    return scan


def _grid_drawn_on(
    data: np.ndarray, state: dict[str, Any], images: list[Image]
) -> dict[str, Any] | None:
    """Find the scan that labels were drawn on. Off its grid, they would be mirrored."""
    transform = transform_in(state, data.ndim)
    start = transform["translate"]
    grids = [
        {key: known[key] for key in ("geometry", "shape", "roles")}
        for image in images
        if (known := image.metadata.get(METADATA))
        and image.data.shape[: image.ndim] == data.shape
        and np.allclose(image.scale, transform["scale"])
        and (not any(start) or np.allclose(image.translate, start))
    ]
    if any(grid != grids[0] for grid in grids):
        raise ValueError(
            "These labels fit several open scans, which lie differently. Close the "
            "other scans, or import them in the Supervoxels widget and export there."
        )
    if grids:
        return grids[0]
    return _part_of_scan(data, transform, images)


def _part_of_scan(
    data: np.ndarray, transform: dict[str, Any], images: list[Image]
) -> dict[str, Any] | None:
    """Labels on a grid of their own, over the one open scan of a patient."""
    scans = [
        Source(x, possible_roles(x)[0]) for x in images if x.ndim == data.ndim == 3
    ]
    scans = [source for source in scans if source.geometry.in_patient]
    matrix = matrix_of(transform)
    if len(scans) != 1 or not matrix[:-1, -1].any():
        return None
    (source,) = scans
    to_scan = np.linalg.solve(matrix_of(source.transform), matrix)
    steps = to_scan.diagonal()[:-1]
    if (steps <= 0).any() or not np.allclose(to_scan[:-1, :-1], np.diag(steps)):
        return None
    geometry = source.geometry.part(source.shape, to_scan[:-1, -1], steps, data.shape)
    return description(geometry, data.shape, source.roles)[METADATA]


def _dicom_frames(
    scan: Scan, shape: tuple[int, ...], images: list[Image]
) -> DicomFrames:
    """Return the frames of the labels' own image or of the newest of their shape."""
    found = [x for x in images[::-1] if dicom_frames_of(x)]
    named = [x for x in found if is_made_of(scan.made_by, x)]
    fitting = named or [x for x in found if x.data.shape[: x.ndim] == shape] or found
    return dicom_frames_of(fitting[0]) if fitting else ()
