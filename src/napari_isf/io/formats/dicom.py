"""DICOM, through SimpleITK. Slices are grouped and ordered by their positions."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import reading
from ..geometry import LPS_TO_RAS, Geometry
from ..scan import Scan, require_memory
from ..window import SOFT_TISSUE
from . import itk

_SERIES, _NUMBER, _DESCRIPTION = "0020|000e", "0020|0011", "0008|103e"
_ECHO, _INSTANCE, _POSITION = "0018|0086", "0020|0013", "0020|0032"
_MODALITY, _WINDOW = "0008|0060", ("0028|1050", "0028|1051")
# Directories, reports, presentation states, documents, and radiotherapy objects.
_NO_IMAGE = re.compile(
    rb"1\.2\.840\.10008\.(1\.3\.10|5\.1\.4\.1\.1\.(88\.|11\.|104\.|66|481\.[2-9]))"
)
_UNEVEN = 0.05


@dataclass(frozen=True)
class _Slice:
    """One DICOM file's header."""

    path: Path
    reader: Any
    affine: np.ndarray

    def tag(self, key: str) -> str:
        text = self.reader.GetMetaData(key) if self.reader.HasMetaDataKey(key) else ""
        return text.encode(errors="replace").decode().strip(" \0")

    @property
    def height(self) -> float:
        """The position along the slice's normal."""
        normal = np.cross(*self.affine[:3, :2].T)
        return float(self.affine[:3, 3] @ normal / np.linalg.norm(normal))


def is_image(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(512)
    marked = start[128:132] == b"DICM" or path.suffix.lower() in (".dcm", ".ima")
    return marked and not _NO_IMAGE.search(start)


def read(path: Path) -> list[Scan]:
    (scan,) = read_series([path])
    if 1 in scan.spatial_shape:
        return [scan.noting("This is one slice. Open its folder for the whole volume.")]
    return [scan]


def read_series(paths: Sequence[Path]) -> list[Scan]:
    groups = defaultdict(list)
    for path in paths:
        with reading(path, "DICOM"):
            reader = itk.header_of(path, "GDCMImageIO")
        one = _Slice(path, reader, itk.affine_of(reader))
        plane = tuple(one.affine[:3, :2].ravel().round(3) + 0.0)
        alone = path if reader.GetSize()[2] > 1 else None
        key = (
            one.tag(_SERIES),
            one.tag(_NUMBER),
            one.tag(_ECHO),
            reader.GetSize(),
            plane,
            alone,
        )
        groups[key].append(one)
    volumes = [volume for group in groups.values() for volume in _volumes(group)]
    return [_scan(volume, named=len(volumes) > 1) for volume in volumes]


def _volumes(slices: list[_Slice]) -> list[list[_Slice]]:
    """Where positions repeat, each repeat belongs to a further volume."""
    slices.sort(key=lambda one: float(one.tag(_INSTANCE) or 0))
    if not slices[0].tag(_POSITION):
        return [slices]
    seen: Counter[float] = Counter()
    volumes = defaultdict(list)
    for one in slices:
        volumes[seen[round(one.height, 2)]].append(one)
        seen[round(one.height, 2)] += 1
    return [sorted(volume, key=lambda one: one.height) for volume in volumes.values()]


def _scan(slices: list[_Slice], named: bool) -> Scan:
    first, notes = slices[0], []
    require_memory(
        (len(slices), *first.reader.GetSize()), itk.pixel_bytes(first.reader)
    )
    planes = []
    for one in slices:
        with reading(one.path, "DICOM"):
            planes.append(itk.voxels_of(one.reader))
    data, affine = np.concatenate(planes), first.affine.copy()
    if len(slices) > 1 and first.tag(_POSITION):
        affine[:3, 2] = (slices[-1].affine - first.affine)[:3, 3] / (len(slices) - 1)
        gaps = np.diff([one.height for one in slices])
        if np.ptp(gaps) > _UNEVEN * np.median(gaps):
            notes.append(
                f"Its slices are from {gaps.min():.3g} to {gaps.max():.3g} mm apart, "
                "and are shown evenly spaced, so positions and volumes are off. Add "
                "any missing slices, or resample the series."
            )
    if first.tag(_POSITION) or first.reader.GetSize()[2] > 1:
        geometry = Geometry.of_patient(LPS_TO_RAS @ affine, data.shape[:3], "mm")
    else:
        geometry = Geometry.of_grid(affine, 3, "mm")
        notes.append(
            "It gives no positions, so its slices are in the order of their numbers."
        )
    echo = first.tag(_ECHO) and f"echo {first.tag(_ECHO)}"
    name = " ".join(filter(None, (first.tag(_DESCRIPTION), echo))) if named else ""
    return Scan.from_stored(
        data,
        "ZYXS"[: data.ndim],
        geometry,
        name=name,
        notes=tuple(notes),
        ct_window=_ct_window(slices[len(slices) // 2]),
    )


def _ct_window(one: _Slice) -> tuple[float, float] | None:
    """The first that it names, of perhaps several."""
    if one.tag(_MODALITY) != "CT":
        return None
    try:
        centre, width = (float(one.tag(key).split("\\")[0]) for key in _WINDOW)
    except ValueError:
        return SOFT_TISSUE
    is_valid = np.isfinite([centre, width]).all() and width > 1
    return (centre - width / 2, centre + width / 2) if is_valid else SOFT_TISSUE
