"""Files that each hold one slice, or one time point, as a single scan."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from .errors import Refusal
from .names import natural_order, readable, split_name
from .scan import Scan, no_size_note, require_memory
from .space.geometry import Geometry


class UnequalSlices(Refusal):
    """The files are not slices of one volume."""

    def __init__(self, cause: str) -> None:
        super().__init__(
            f"{cause}, so they are not slices of one volume. Open or name the files "
            "one by one."
        )
        self.cause = cause


def stack(paths: Sequence[Path], read: Callable[[Path], list[Scan]]) -> Scan:
    first, *dropped = read(paths[0])
    if len(paths) == 1 and not dropped:
        return first
    new = "T" if "Z" in first.axes else "Z"
    if new in first.axes:
        raise Refusal("its files are whole time series. Open them one at a time.")
    require_memory((len(paths), *first.data.shape), first.data.dtype.itemsize)
    scans, has_more = [first], bool(dropped)
    for path in paths[1:]:
        scan, *dropped = read(path)
        if scan.data.shape != first.data.shape:
            raise UnequalSlices(
                f"{path.name} has shape {scan.data.shape} but {paths[0].name} has "
                f"{first.data.shape}"
            )
        scans.append(scan)
        has_more |= bool(dropped)
    notes = [
        f"Its {len(paths)} files are stacked along {new}, from "
        f"{readable(paths[0].name)}.",
        *_warnings(paths, scans),
        *(["Only the first image of each file is read."] if has_more else []),
        *dict.fromkeys(note for scan in scans for note in scan.notes),
    ]
    geometry = first.geometry
    if new == "Z":
        geometry = Geometry((geometry.spacing[-1], *geometry.spacing), geometry.unit)
        notes.append(no_size_note("Z"))
    at = int("C" in first.axes)
    organs = {o.value: o for scan in scans for o in scan.organs or ()}
    return replace(
        first,
        data=np.stack([scan.data for scan in scans], at),
        axes=first.axes[:at] + new + first.axes[at:],
        geometry=geometry,
        notes=tuple(notes),
        organs=None if first.organs is None else tuple(organs.values()),
        coarser=(),
        frame_names=tuple(readable(split_name(path)[0]) for path in paths),
        file_axes="",
        layer_set=None,
        is_lossy=any(scan.is_lossy for scan in scans),
    )


def _warnings(paths: Sequence[Path], scans: list[Scan]) -> list[str]:
    warnings = []
    numbers = [[n for n, _ in natural_order(path) if n >= 0][-1:] for path in paths]
    if len(paths) > 1 and all(numbers) and np.ptp(np.diff(np.ravel(numbers))):
        warnings.append(
            "Their numbers are not evenly spaced. Check that none is missing."
        )
    first = scans[0].geometry.file_affine()
    if not all(np.allclose(scan.geometry.file_affine(), first) for scan in scans):
        warnings.append(
            "Their voxel sizes or positions differ. The first file's are used."
        )
    return warnings
