"""The one path by which labels are written, on their source file's own grid."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ..annotation.organs import Organ
from .atomic import Writer, text_writer, write_files
from .errors import FileError
from .formats import nifti, picture, seg_nrrd, tiff
from .geometry import Geometry
from .label_table import format_table
from .names import table_beside, with_tag
from .scan import Scan


@dataclass(frozen=True)
class Format:
    name: str
    endings: tuple[str, ...]
    write: Callable[[Path, Scan], None]
    has_time: bool = True
    has_table: bool = True  # Whether other programs need the names beside the file.


FORMATS = (
    Format("NIfTI", (".nii.gz", ".nii"), nifti.write),
    Format("OME-TIFF", (".ome.tif", ".ome.tiff"), tiff.write_ome),
    Format("ImageJ TIFF", (".tif", ".tiff"), tiff.write_imagej),
    Format("3D Slicer", (".seg.nrrd", ".nrrd"), seg_nrrd.write, False, False),
    Format("PNG", (".png",), picture.write, has_time=False),
)


def format_of(path: Path) -> Format:
    for candidate in FORMATS:
        if path.name.lower().endswith(candidate.endings):
            return candidate
    endings = ", ".join(candidate.endings[0] for candidate in FORMATS)
    raise FileError(f"Cannot write {path}: end its name with one of {endings}.")


def usual_ending(geometry: Geometry) -> str:
    return ".nii.gz" if geometry.directions or geometry.header else ".tif"


def check_fit(path: Path, shape: tuple[int, ...], highest: int) -> None:
    flat = len(shape) == 2 or 1 in shape
    if format_of(path).name == "PNG" and (not flat or highest > 65535):
        raise FileError(
            f"Cannot write {path}: PNG holds one 2D image with labels up to 65535. "
            "Use .tif or .nii.gz."
        )


def plan(path: Path, scan: Scan, per_organ: bool = False) -> dict[Path, Writer]:
    """Each file of an export, with the function that writes it."""
    format_ = format_of(path)
    data = np.asarray(scan.data)
    if data.min() < 0:
        raise FileError(
            f"Cannot write {path}: some labels are negative. Renumber them."
        )
    check_fit(path, scan.spatial_shape, int(data.max()))
    scan = replace(scan, data=data.astype(np.min_scalar_type(data.max())))
    parts = {path: scan}
    if "T" in scan.axes and not format_.has_time:
        parts = {
            with_tag(path, f"{t:03}"): one for t, one in enumerate(scan.along("T"))
        }
    files: dict[Path, Writer] = {}
    for name, part in parts.items():
        if not per_organ:
            files |= _files(
                name, format_, partial(_write_all, format_, part), part.organs
            )
            continue
        for organ in part.organs or ():
            alone = (replace(organ, value=1),)
            write = partial(
                _write_mask, format_, replace(part, organs=alone), organ.value
            )
            files |= _files(
                with_tag(name, f"{organ.value}_{organ.name}"), format_, write, alone
            )
    if not files:
        raise FileError("There is no organ to export. Label one first.")
    return files


def export(
    path: Path,
    scan: Scan,
    *,
    per_organ: bool = False,
    overwrite: bool = False,
    inputs: Iterable[Path] = (),
) -> list[Path]:
    files = plan(path, scan, per_organ)
    write_files(files, overwrite=overwrite, inputs=inputs)
    return list(files)


def _files(
    path: Path, format_: Format, write: Writer, organs: tuple[Organ, ...] | None
) -> dict[Path, Writer]:
    if not (organs and format_.has_table):
        return {path: write}
    return {path: write, table_beside(path): text_writer(format_table(organs))}


def _write_all(format_: Format, scan: Scan, path: Path) -> None:
    format_.write(path, scan)


def _write_mask(format_: Format, scan: Scan, value: int, path: Path) -> None:
    format_.write(path, replace(scan, data=(scan.data == value).view(np.uint8)))
