"""The one path by which napari and the command line read a file or a folder."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from .errors import FileError, Refusal, reading
from .formats import dicom, itk, nifti, ome_zarr, picture, tiff
from .geometry import Geometry
from .label_table import read_table
from .names import natural_order, split_name, table_beside
from .scan import Scan, no_size_note, require_memory

Reader = Callable[[Path], list[Scan]]
_FORMATS: list[tuple[str, tuple[str, ...], Reader]] = [
    ("TIFF", (".tif", ".tiff", ".btf", ".tf8"), tiff.read),
    ("NIfTI", (".nii", ".nii.gz"), nifti.read),
    ("MGH", (".mgz", ".mgh"), nifti.read),
    ("a PNG, JPEG or BMP", (".png", ".jpg", ".jpeg", ".bmp"), picture.read),
    ("NRRD", (".nrrd", ".nhdr"), itk.read_nrrd),
    ("MetaImage", (".mha", ".mhd"), itk.read_metaimage),
    ("DICOM", (".dcm", ".ima"), dicom.read),
]
ENDINGS = tuple(ending for _, endings, _ in _FORMATS for ending in endings)
_SLICE_ENDINGS = _FORMATS[0][1] + _FORMATS[3][1]
_LABEL_NAME = re.compile("label|mask|seg|truth", re.IGNORECASE)


def read(path: Path) -> list[Scan]:
    """The volumes at `path`; most files hold one. Raises FileError."""
    kind, reader = _format_of(path)
    with reading(path, kind):
        if path.is_file() and not path.stat().st_size:
            raise Refusal("the file is empty. Copy or export it again.")
        scans = reader(path)
    stem = split_name(path)[0]
    return [
        _recognise_labels(
            replace(
                scan,
                name=f"{stem} {number} {scan.name}".strip() if len(scans) > 1 else stem,
            ),
            path,
        )
        for number, scan in enumerate(scans, 1)
    ]


def read_stack(paths: Sequence[Path]) -> list[Scan]:
    """Several files as the slices of one volume, in natural order."""
    paths = sorted(paths, key=natural_order)
    with reading(paths[0].parent, "a folder of slices"):
        if all(map(dicom.is_image, paths)):
            return dicom.read_series(paths)
        first = read(paths[0])[0]
        if len(paths) == 1:
            return [first]
        new = "T" if "Z" in first.axes else "Z"
        if new in first.axes:
            raise Refusal("its files are whole time series. Open them one at a time.")
        require_memory((len(paths), *first.data.shape), first.data.dtype.itemsize)
        planes = [first.data]
        for path in paths[1:]:
            planes.append(read(path)[0].data)
            if planes[-1].shape != first.data.shape:
                raise Refusal(
                    f"{path.name} has shape {planes[-1].shape} but {paths[0].name} has "
                    f"{first.data.shape}, so they are not slices of one volume. Open "
                    "or "
                    "name the files one by one."
                )
    notes = [f"Its {len(paths)} files are stacked along {new}, from {paths[0].name}."]
    numbers = [[n for n, _ in natural_order(path) if n >= 0][-1:] for path in paths]
    if all(numbers) and np.ptp(np.diff(np.ravel(numbers))):
        notes.append("Their numbers are not evenly spaced. Check that none is missing.")
    geometry = first.geometry
    if new == "Z":
        geometry = Geometry((geometry.spacing[-1], *geometry.spacing), geometry.unit)
        notes.append(no_size_note("Z"))
    at = int("C" in first.axes)
    axes = first.axes[:at] + new + first.axes[at:]
    return [Scan(np.stack(planes, at), axes, geometry, notes=tuple(notes))]


def can_read(path: Path) -> bool:
    try:
        _format_of(path)
    except FileError:
        return False
    return not path.is_dir() or ome_zarr.is_store(path) or bool(_slices_in(path))


def _format_of(path: Path) -> tuple[str, Reader]:
    with reading(path, "an image"):
        if path.is_dir():
            return (
                ("Zarr", ome_zarr.read)
                if ome_zarr.is_store(path)
                else ("", _read_folder)
            )
        path.stat()
        for kind, endings, reader in _FORMATS:
            if path.name.lower().endswith(endings):
                return kind, reader
        if dicom.is_image(path):
            return "DICOM", dicom.read
        raise Refusal(
            f"its ending is none of {', '.join(ENDINGS)}. Convert or rename it."
        )


def _slices_in(folder: Path) -> list[Path]:
    def files(pattern: str) -> list[Path]:
        return [p for p in folder.glob(pattern) if p.is_file() and p.name[0] != "."]

    here = files("*")
    return (
        list(filter(dicom.is_image, here))
        or [path for path in here if path.name.lower().endswith(_SLICE_ENDINGS)]
        or list(filter(dicom.is_image, files("*/*") + files("*/*/*")))
    )


def _read_folder(folder: Path) -> list[Scan]:
    if paths := _slices_in(folder):
        return read_stack(paths)
    raise Refusal(
        "it holds no DICOM, TIFF or picture slices. Name the files inside it."
    )


def _recognise_labels(scan: Scan, path: Path) -> Scan:
    if scan.data.dtype.kind not in "iu" or "S" in scan.axes:
        return scan
    table = table_beside(path)
    if table.is_file() and scan.made_by.get("content") != "supervoxels":
        try:
            own = scan.organs or ()
            return replace(scan, organs=read_table(table, own) or own)
        except FileError as error:  # The labels are worth more than their names.
            return replace(scan, organs=scan.organs or ()).noting(str(error))
    if scan.organs is None and _LABEL_NAME.search(path.name) and _is_flat(scan.data):
        return replace(scan, organs=()).noting(
            "Its name and values are those of labels. If it is an image, choose "
            "Convert to Image in the layer's menu."
        )
    return scan


def _is_flat(data: np.ndarray) -> bool:
    """Whether most voxels that are not 0 equal their neighbour, as labels do."""
    if not isinstance(data, np.ndarray) or data.min() < 0:
        return False
    rows = data.reshape(-1, data.shape[-1])[:: max(1, data.size // 1_000_000) | 1]
    marked = rows[:, 1:] != 0
    return bool((marked & (rows[:, 1:] == rows[:, :-1])).sum() >= 0.7 * marked.sum())
