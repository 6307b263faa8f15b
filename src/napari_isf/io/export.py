"""The one path by which labels are written, on their source file's own grid."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ..document.organs import MAX_ORGAN, overlap_notes
from .atomic import Writer, text_writer, write_files
from .errors import FileError, Refusal
from .formats import nifti, outlines, picture, seg_nrrd, zarr_writer
from .formats.dicom.seg import writer as seg_writer
from .formats.ome_zarr import is_ours
from .formats.tiff import writer as tiff_writer
from .masks.layers import layer_path, stacked_layers
from .names import table_beside, with_tag
from .scan import Scan
from .space.exif import orientation_of
from .space.geometry import Geometry
from .tables.label_table import format_table

WAITING_PREVIEW = (
    "A preview still waits, and is not in it. Accept that, and export again."
)


@dataclass(frozen=True)
class Format:
    name: str
    endings: tuple[str, ...]
    write: Callable[[Path, Scan], None]
    notes: Callable[[Scan], list[str]]  # What it cannot hold of these labels.
    has_time: bool = True
    has_table: bool = True  # Whether other programs need the names beside the file.
    has_layers: bool = False


DICOM_SEG = Format(
    "DICOM SEG",
    (".dcm",),
    seg_writer.write,
    seg_writer.notes,
    has_table=False,
    has_layers=True,
)
PNG = Format("PNG", (".png",), picture.write, picture.notes, has_time=False)
ZARR = Format(
    "OME-Zarr",
    (".ome.zarr",),
    zarr_writer.write,
    lambda scan: zarr_writer.notes(scan.geometry),
    has_table=False,
    has_layers=True,
)
OUTLINES = tuple(
    Format(name, (ending,), write, outlines.notes, has_table=False, has_layers=True)
    for name, ending, write in (
        ("GeoJSON for QuPath", ".geojson", outlines.write_geojson),
        ("ImageJ ROIs", ".zip", outlines.write_rois),
    )
)
FORMATS = (
    Format("NIfTI", (".nii.gz", ".nii"), nifti.write, nifti.notes),
    Format(
        "OME-TIFF", (".ome.tif", ".ome.tiff"), tiff_writer.write_ome, tiff_writer.notes
    ),
    Format(
        "ImageJ TIFF", (".tif", ".tiff"), tiff_writer.write_imagej, tiff_writer.notes
    ),
    Format(
        "3D Slicer",
        (".seg.nrrd",),
        seg_nrrd.write,
        seg_nrrd.slicer_notes,
        has_time=False,
        has_table=False,
        has_layers=True,
    ),
    Format(
        "NRRD",
        (".nrrd",),
        partial(seg_nrrd.write, may_be_flat=True),
        seg_nrrd.notes,
        has_time=False,
        has_table=False,
    ),
    ZARR,
    PNG,
    *OUTLINES,
    DICOM_SEG,
)


def format_of(path: Path) -> Format:
    for candidate in FORMATS:
        if path.name.lower().endswith(candidate.endings):
            return candidate
    endings = ", ".join(candidate.endings[0] for candidate in FORMATS)
    raise FileError(f"Cannot write {path}: end its name with one of {endings}.")


def usual_ending(geometry: Geometry) -> str:
    if geometry.directions or geometry.header:
        return ".nii.gz"
    return ".png" if orientation_of(geometry) else ".tif"  # Only PNG holds the turn.


def is_picture(stored_shape: tuple[int, ...]) -> bool:
    return len(stored_shape) == 2 or stored_shape[0] == 1


def check_fit(path: Path, scan: Scan, highest: int) -> None:
    shape, format_ = scan.spatial_shape, format_of(path)
    flat = len(shape) == 2 or 1 in shape
    if format_ is PNG and (not flat or highest > 65535):
        raise FileError(
            f"Cannot write {path}: PNG holds one 2D image with labels up to 65535. "
            "Use .tif or .nii.gz."
        )
    if format_ in OUTLINES and not is_picture(scan.stored_shape):
        raise FileError(f"Cannot write {path}: outlines need a 2D image. Use .nii.gz.")
    if format_ is ZARR and path.exists() and not is_ours(path):
        raise FileError(
            f"{path} holds something other than our labels. Choose another name."
        )
    if ".tif" in format_.endings[0] and highest >= 1 << 32:
        raise FileError(
            f"Cannot write {path}: TIFF holds labels of up to 32 bits. Use .nii.gz or "
            ".nrrd."
        )
    if format_ is DICOM_SEG and not scan.dicom_frames:
        raise FileError(
            f"Cannot write {path}: DICOM SEG needs the DICOM series that was labelled. "
            "Open that, or use .nii.gz."
        )


def notes_on(path: Path, scan: Scan) -> list[str]:
    """What the user should know of this export."""
    format_ = format_of(path)
    notes = [*overlap_notes(scan.organs), *format_.notes(scan)]
    if not format_.has_layers and (count := len(scan.label_layers)) > 1:
        notes.append(
            f"This format holds one layer, so there is a file for each of the {count}. "
            "Keep them together, and they open together."
        )
    if format_ is not PNG and orientation_of(scan.geometry):
        notes.append(
            "Its picture is turned upright by an EXIF orientation, which this format "
            "does not hold. It fits the pixels as they are stored; .png fits both ways."
        )
    return notes


def check_seg(path: Path, scan: Scan, count: int, has_iterations: bool) -> None:
    """Check before a run that `count` labels on the scan's grid can be a DICOM SEG."""
    from .formats.dicom.seg.source import on_source  # pydicom is slow to import.

    axes, shape = scan.labels_axes, scan.labels_shape
    try:
        seg_writer.check(count, has_iterations)
        on_source(replace(scan, data=np.broadcast_to(np.uint8(0), shape), axes=axes))
    except Refusal as error:
        raise FileError(f"Cannot write {path}: {error}") from None


def _with_own_numbers(scan: Scan) -> Scan:
    """An atlas's numbers, in place of those that stood in for them."""
    organs = scan.organs or ()
    if not any(organ.atlas_number for organ in organs) or scan.is_objects:
        return scan
    if scan.label_layers[1:]:
        return stacked_layers(list(map(_with_own_numbers, scan.label_layers)))
    dtype = np.min_scalar_type(max(organ.number for organ in organs))
    table = np.arange(MAX_ORGAN + 1, dtype=dtype)
    table[[organ.value for organ in organs]] = [organ.number for organ in organs]
    own = (replace(organ, value=organ.number, atlas_number=0) for organ in organs)
    return replace(scan, data=table[np.asarray(scan.data)], organs=tuple(own))


def plan(path: Path, scan: Scan, per_organ: bool = False) -> dict[Path, Writer]:
    """Each file of an export, with the function that writes it."""
    format_, scan = format_of(path), _with_own_numbers(scan)
    data = np.asarray(scan.data)
    if data.min() < 0:
        raise FileError(
            f"Cannot write {path}: some labels are negative. Renumber them."
        )
    check_fit(path, scan, int(data.max()))
    scan = replace(scan, data=data, layer_set=None)
    parts = {path: scan}
    if "T" in scan.axes and not format_.has_time:
        frames = scan.along("T")
        names = [with_tag(path, name) for name in scan.frame_names]
        if len({name.name.casefold() for name in names}) != len(frames):
            names = [with_tag(path, f"{t:03}") for t in range(len(frames))]
        parts = dict(zip(names, frames, strict=True))
    files: dict[Path, Writer] = {}
    for name, part in parts.items():
        if per_organ:
            files |= _masks(name, format_, part)
            continue
        layers = [part] if format_.has_layers else part.label_layers
        for place, layer in enumerate(layers):
            write = partial(_write_all, format_, layer)
            files |= _files(layer_path(name, place), format_, write, layer)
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
    write_files(
        files, overwrite=overwrite, inputs=[*inputs, *map(Path, scan.dicom_files)]
    )
    return list(files)


def _masks(path: Path, format_: Format, scan: Scan) -> dict[Path, Writer]:
    """Plan a file for each organ. A layer of objects is one, with its numbers."""
    files: dict[Path, Writer] = {}
    for layer in scan.label_layers:
        for organ in layer.organs or ():
            own = replace(organ, value=1, layer=min(organ.layer, 0))
            alone = replace(layer, organs=(own,), layer_set=None)
            write = partial(_write_mask, format_, alone, organ.value)
            if organ.is_objects:
                write = partial(_write_all, format_, alone)
            files |= _files(
                with_tag(path, f"{organ.value}_{organ.name}"), format_, write, alone
            )
    return files


def _files(
    path: Path, format_: Format, write: Writer, scan: Scan
) -> dict[Path, Writer]:
    if not (scan.organs and format_.has_table) or scan.is_objects:
        return {path: write}
    return {path: write, table_beside(path): text_writer(format_table(scan.organs))}


def _write_all(format_: Format, scan: Scan, path: Path) -> None:
    dtype = np.min_scalar_type(int(scan.data.max()))
    format_.write(path, replace(scan, data=scan.data.astype(dtype, copy=False)))


def _write_mask(format_: Format, scan: Scan, value: int, path: Path) -> None:
    format_.write(path, replace(scan, data=(scan.data == value).view(np.uint8)))
