"""The one path by which napari and the command line read a file or a folder."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from . import stacks
from .corrections import ALL, Corrections, only
from .errors import FileError, Refusal, reading
from .formats import czi, itk, mrc, nifti, npy, ome_zarr, picture
from .formats.dicom import disc
from .formats.tiff import ome_xml
from .formats.tiff import reader as tiff
from .masks import layers
from .masks.recognition import is_named_as_labels, recognised
from .names import natural_order, readable, split_name
from .scan import Part, Scan


class _Format(NamedTuple):
    name: str
    endings: tuple[str, ...]
    read: Callable[[Path], list[Scan]]


_FORMATS = (
    _Format("TIFF", tiff.ENDINGS, tiff.read),
    _Format("a TIFF slide", tiff.SLIDE_ENDINGS, tiff.read),
    _Format("OME-XML", (ome_xml.COMPANION,), tiff.read),
    _Format("NIfTI", (".nii", ".nii.gz"), nifti.read),
    _Format(
        "NIfTI or Analyze", (".hdr", ".img", ".hdr.gz", ".img.gz"), nifti.read_pair
    ),
    _Format("MGH", (".mgz", ".mgh"), nifti.read),
    _Format("a PNG, JPEG, BMP, GIF or PNM", picture.ENDINGS, picture.read),
    _Format("NRRD", (".nrrd", ".nhdr"), itk.read_nrrd),
    _Format("MetaImage", (".mha", ".mhd"), itk.read_metaimage),
    _Format(
        "MRC", (".mrc", ".mrcs", ".map", ".rec", ".st", ".mrc.gz", ".map.gz"), mrc.read
    ),
    _Format("a NumPy array", (".npy",), npy.read),
    _Format("CZI", (".czi",), czi.read),
)
ENDINGS = (*(e for format_ in _FORMATS for e in format_.endings), *disc.ENDINGS)
LEFT_OUT = "Left out:"
FEW_VOLUMES = 3  # Of more, the user is asked which to open.
SLICE_ENDINGS = tiff.ENDINGS + picture.ENDINGS


def read(path: Path) -> list[Scan]:
    """Read the volumes at `path`; most files hold one. Raise FileError if it fails."""
    return [part.load() for part in contents(path)]


def read_stack(paths: Sequence[Path]) -> list[Scan]:
    """Read several files as the slices of one volume, in natural order."""
    folder = paths[0].parent
    with reading(folder, "a folder of slices"):
        parts = (
            disc.parts_of(paths) if any(map(disc.is_dicom, paths)) else _stacked(paths)
        )
    return [part.load() for part in _named(parts, folder, ALL)]


def contents(path: Path, corrections: Corrections = ALL) -> list[Part]:
    """List the volumes at `path`, to be loaded with only these corrections."""
    if path.name.upper() == "DICOMDIR" and path.is_file():
        path = path.parent  # Its folder holds all that it lists, in whichever case.
    with reading(path, "an image"), only(corrections):
        parts = _in_folder(path) if path.is_dir() else _in_file(path)
    return _named(parts, path, corrections)


def can_read(path: Path) -> bool:
    try:
        with reading(path, "an image"):
            if not path.is_dir():
                return path.name.lower().endswith(ENDINGS) or disc.is_dicom(path)
            return ome_zarr.is_store(path) or bool(
                _slices_in(path) or next(disc.files_in(path), None)
            )
    except FileError:
        return False


def may_hold_several(path: Path) -> bool:
    """Whether a file or a Zarr, other than DICOM, may have more than one image."""
    if path.name.lower().endswith(tiff.ENDINGS):
        with reading(path, "TIFF"):
            return tiff.has_positions(path)
    return path.is_dir() or path.suffix.lower() == ".czi"


def holds_pictures(folder: Path) -> bool:
    """Whether they may be slices of one volume, or cases of a study."""
    if not folder.is_dir() or ome_zarr.is_store(folder):
        return False
    slices = _slices_in(folder)
    is_one_scan = len(ome_xml.one_of_each_set(slices)) < len(slices)
    return len(slices) > 1 and not is_one_scan and not any(disc.files_in(folder))


def _in_file(path: Path) -> list[Part]:
    if not path.stat().st_size:
        raise Refusal("the file is empty. Copy or export it again.")
    name = path.name.lower()
    format_ = next((f for f in _FORMATS if name.endswith(f.endings)), None)
    # Scanners name their files .img too.
    if (format_ is None or name.endswith(".img")) and disc.is_dicom(path):
        return disc.parts_of([path])
    if format_ is None:
        raise Refusal(
            f"it is not DICOM, and its ending is none of {', '.join(ENDINGS)}. Convert "
            "or rename it."
        )
    with reading(path, format_.name):
        scans = _recognised(format_.read(path), path)
        return [Part.of(layers.with_other_files(s, path, _read_layer)) for s in scans]


def _in_folder(folder: Path) -> list[Part]:
    if ome_zarr.is_store(folder):
        with reading(folder, "Zarr"):
            return _parts(layers.together(ome_zarr.read(folder)), folder)
    slices, files = _slices_in(folder), list(disc.files_in(folder))
    if not (slices or files):
        raise Refusal(
            "it holds no DICOM, TIFF or picture slices. Name the files inside it."
        )
    parts = disc.parts_of(files, may_be_none=bool(slices))
    used = set(files if parts else slices)
    others = [
        path
        for path in _files_in(folder)
        if path not in used and path.name.lower().endswith(ENDINGS)
    ]
    try:
        parts = parts or _stacked(slices)
    except stacks.UnequalSlices as error:
        parts = _separate(slices, f"{error.cause}, so each picture opens by itself.")
    others = [path for path in others if not path.name.endswith(ome_xml.COMPANION)]
    if not others:
        return parts
    more = f" and {len(others) - 1} more" if len(others) > 1 else ""
    note = f"{LEFT_OUT} {readable(others[0].name)}{more}. Open such files by name."
    return [part.with_notes(note) for part in parts]


def _separate(paths: Sequence[Path], note: str) -> list[Part]:
    return [
        part._replace(name=readable(split_name(path)[0])).with_notes(note)
        for path in paths
        for part in _in_file(path)
    ]


def _files_in(folder: Path) -> list[Path]:
    found = (p for p in folder.iterdir() if p.is_file() and p.name[0] != ".")
    return sorted(found, key=natural_order)


def _slices_in(folder: Path) -> list[Path]:
    return [p for p in _files_in(folder) if p.name.lower().endswith(SLICE_ENDINGS)]


def _stacked(paths: Sequence[Path]) -> list[Part]:
    """Stack slices into volumes, with any masks as a volume of their own."""
    paths = sorted(paths, key=natural_order)
    sets = ome_xml.one_of_each_set(paths)
    if len(sets) < len(paths) or len(paths) == 1:
        return [part for path in sets for part in _in_file(path)]
    kinds = {
        path: (is_named_as_labels(path), layers.further_place(path)) for path in paths
    }
    groups = (
        [p for p in paths if kinds[p] == kind] for kind in sorted({*kinds.values()})
    )
    return [
        part
        for group in groups
        for part in _parts([stacks.stack(group, _read_plainly)], group[0])
    ]


def _read_plainly(path: Path) -> list[Scan]:
    """Read a slice without deciding if it holds labels, which only the stack shows."""
    for format_ in _FORMATS:
        if path.name.lower().endswith(format_.endings):
            with reading(path, format_.name):
                return format_.read(path)
    return read(path)


def _read_layer(path: Path) -> list[Scan]:
    return _recognised(_read_plainly(path), path)


def _recognised(scans: list[Scan], path: Path) -> list[Scan]:
    return [recognised(scan, path) for scan in scans]


def _parts(scans: list[Scan], path: Path) -> list[Part]:
    return list(map(Part.of, _recognised(scans, path)))


def _named(parts: list[Part], path: Path, corrections: Corrections) -> list[Part]:
    """Name the parts after their path. Images are numbered if there are several."""
    stem, named = readable(split_name(path)[0]), []
    is_alone = sum(not part.is_labels for part in parts) == 1
    for number, part in enumerate(sorted(parts, key=lambda p: p.is_labels), 1):
        name = f"{stem} {number} {part.name}".strip()
        if len(parts) == 1 or (is_alone and not part.is_labels):
            name = stem
        elif is_alone:
            name = f"{stem} {part.name or 'labels'}"
        load = partial(_load, part, name, path, corrections)
        named.append(part._replace(name=name, load=load))
    return named


def _load(part: Part, name: str, path: Path, corrections: Corrections) -> Scan:
    with reading(path, "an image"), only(corrections):
        return replace(part.load(), name=name, corrections=corrections)
