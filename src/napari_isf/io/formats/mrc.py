"""MRC, as electron microscopy writes it."""

import warnings
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np

from ..errors import Refusal
from ..lazy import loaded_or_lazy
from ..scan import Scan, no_size_note, require_memory
from ..space.geometry import Geometry

_IMOD = (1146047817).to_bytes(4, "little")  # At byte 152, before IMOD's own flags.


def read(path: Path) -> list[Scan]:
    # Many programs break the standard in ways that do no harm, such as the map's id.
    with warnings.catch_warnings(action="ignore"):
        with mrcfile.open(path, permissive=True, header_only=True) as file:
            header = file.header
        is_packed = path.suffix.lower() == ".gz"
        if is_packed:
            require_memory((header.nz, header.ny, header.nx), 4)
        with (mrcfile.open if is_packed else mrcfile.mmap)(
            path, permissive=True
        ) as file:
            if file.data is None:
                raise ValueError("its voxels do not match its header")
            if file.data.dtype.kind == "c":
                raise Refusal("it holds a Fourier transform. Save the image itself.")
            stored = np.array(file.data) if is_packed else _mapped(path, file.data)
    if _has_unsigned_bytes(header):
        stored = stored.view(np.uint8)
    # Columns, rows and sections may each run along any of x, y and z.
    axes = [int(axis) - 1 for axis in (header.mapc, header.mapr, header.maps)]
    ndim = min(3, stored.ndim)
    if sorted(axes[:ndim]) != list(range(ndim)):
        axes = [0, 1, 2]
    geometry, notes = _geometry(header, axes[:ndim])
    if header.ispg == 0 and ndim == 3:
        notes += (
            "It is marked as a stack of separate images, and is read as a volume.",
        )
    letters = "T" * (stored.ndim > 3) + "".join("XYZ"[a] for a in axes[:ndim][::-1])
    return [
        Scan.from_stored(loaded_or_lazy(stored, path), letters, geometry, notes=notes)
    ]


def _mapped(path: Path, data: np.memmap) -> np.ndarray:
    """Map the voxels anew, as mrcfile closes its own map with the file."""
    return np.memmap(path, data.dtype, "r", data.offset, data.shape)


def _has_unsigned_bytes(header: Any) -> bool:
    raw = header.tobytes()
    return header.mode == 0 and raw[152:156] == _IMOD and not raw[156] & 1


def _geometry(header: Any, axes: list[int]) -> tuple[Geometry, tuple[str, ...]]:
    ndim = len(axes)
    counts = np.array([header.mx, header.my, header.mz]).clip(1)
    sides = (np.array(header.cella.item()) / counts)[:ndim]
    known = np.isfinite(sides) & (sides > 0)
    missing = "".join("XYZ"[axis] for axis in np.flatnonzero(~known)[::-1])
    notes: tuple[str, ...] = (no_size_note(missing),) if missing else ()
    if not known[0]:
        return Geometry((1,) * ndim), notes
    sides[~known] = sides[0]
    origin = np.array(header.origin.item())[:ndim]
    if not origin.any():  # Crystallographers count it in voxels.
        origin[axes] = (header.nxstart, header.nystart, header.nzstart)[:ndim]
        origin *= sides
    if (np.abs(np.array(header.cellb.item()) % 90) > 0.01).any():
        notes += (
            "Its cell has no right angles, but is shown and measured as if it had.",
        )
    affine = np.eye(4)
    affine[range(ndim), range(ndim)], affine[:ndim, 3] = sides, origin
    return Geometry.of_grid(affine, ndim, "Å"), notes
