"""Writing labels as TIFF."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ... import record
from ...scan import Scan
from .voxel_sizes import RECORD_KEY

_CLASSIC_BYTES = (1 << 32) - (1 << 26)


def notes(scan: Scan) -> list[str]:
    geometry = scan.geometry
    is_itk_sized = geometry.header and set(geometry.spacing) != {1}
    if not (geometry.in_patient or geometry.is_moved or is_itk_sized):
        return []
    return [
        "TIFF holds no position, orientation or voxel size that ITK or 3D Slicer "
        "heed. To overlay the scan there, use .nii.gz."
    ]


def write_imagej(path: Path, scan: Scan) -> None:
    """Write an ImageJ TIFF, or OME-TIFF for labels that need 32 bits or BigTIFF."""
    if scan.data.dtype.itemsize > 2 or scan.data.nbytes > _CLASSIC_BYTES:
        write_ome(path, scan)
        return
    *depth, height, width = scan.geometry.stored_spacing
    unit = scan.geometry.unit or "pixel"
    unit = {"µm": "micron", "Å": "angstrom"}.get(unit, unit)  # It must be ASCII.
    metadata: dict[str, Any] = {"unit": unit, "Info": record.encode(scan)}
    if depth:
        metadata["spacing"] = depth[0]
    for (axis, at), side in zip(
        _origin(scan).items(), (width, height, *depth), strict=False
    ):
        metadata[f"{axis.lower()}origin"] = -at / side
    _write(path, scan, metadata, imagej=True, resolution=(1 / width, 1 / height))


def write_ome(path: Path, scan: Scan) -> None:
    metadata: dict[str, Any] = {"Description": record.encode(scan)}
    unit = {None: "pixel", "inch": "in"}.get(scan.geometry.unit, scan.geometry.unit)
    for axis, size in zip("XYZ", scan.geometry.stored_spacing[::-1], strict=False):
        metadata |= {f"PhysicalSize{axis}": size, f"PhysicalSize{axis}Unit": unit}
    if scan.geometry.unit and (origin := _origin(scan)):
        count = math.prod(scan.stored.shape[:-2])
        depth = scan.stored.shape[-3] if "Z" in origin else 1
        metadata["Plane"] = {}
        for axis, at in origin.items():
            step = scan.geometry.stored_spacing[0] * (axis == "Z")
            metadata["Plane"] |= {
                f"Position{axis}": [at + step * (n % depth) for n in range(count)],
                f"Position{axis}Unit": [unit] * count,
            }
    _write(path, scan, metadata, ome=True, bigtiff=scan.data.nbytes > _CLASSIC_BYTES)


def _origin(scan: Scan) -> dict[str, float]:
    """Return a grid's origin, but not a patient's: TIFF has no orientation."""
    origin = scan.geometry.file_affine()[: scan.geometry.ndim, 3].tolist()
    is_kept = any(origin) and not scan.geometry.in_patient
    return dict(zip("XYZ", origin, strict=False)) if is_kept else {}


def _write(path: Path, scan: Scan, metadata: dict[str, Any], **options: Any) -> None:
    data, axes = scan.stored, scan.axes
    if "imagej" in options:  # Or tifffile would take a width of one for the samples.
        data, axes = data[..., np.newaxis], axes + "S"
    tifffile.imwrite(
        path,
        data,
        photometric="minisblack",
        compression="zlib",
        metadata={"axes": axes, **metadata},
        **options,
    )


def write_shaped(path: Path, data: np.ndarray, scan: Scan | None) -> None:
    """Write any array with its exact shape and type, as napari's own writer does."""
    tifffile.imwrite(
        path,
        data,
        photometric="minisblack",
        compression="zlib",
        bigtiff=data.nbytes > _CLASSIC_BYTES,
        metadata={RECORD_KEY: record.encode(scan)} if scan else {},
    )
