"""Walking a folder: each scan or mask in it, and why any other file is passed over."""

import os
import re
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum, auto
from pathlib import Path

import numpy as np

from ..._utils.threads import Workers
from ...io import record
from ...io.errors import FileError, Refusal
from ...io.formats import ome_zarr
from ...io.formats.dicom import disc
from ...io.formats.tiff import ome_xml
from ...io.masks.layers import first_layer_of, further_place
from ...io.masks.recognition import is_mask_folder
from ...io.names import natural_order, readable
from ...io.reading import (
    ENDINGS,
    FEW_VOLUMES,
    SLICE_ENDINGS,
    contents,
    may_hold_several,
)
from ...io.scan import Part
from ..names import (
    has_mask_word,
    is_scan_folder,
    joined_key,
    key_of,
    own_folders,
    split_modality,
    stem_of,
)
from ..study_file import FOLDER
from ..table import Role
from . import layouts

_MOST_FILES = 2_000_000
# Folders with more files than these are not read file by file.
_FEW, _FEW_IN_A_CASE = 8, 150


class _Content(Enum):
    IMAGE = auto()
    FLAT = auto()  # Its values are those of labels.
    LABELS = auto()  # It says so itself.
    SUPERVOXELS = auto()


@dataclass(frozen=True, eq=False)
class FileEntry:
    """A file, a DICOM series or a stack of slices."""

    path: Path
    folders: tuple[str, ...]  # From the study's folder down to it.
    stem: str
    role: Role = Role.IMAGE
    note: str = ""
    series: int = 0
    part: Part | None = None  # Of DICOM.
    is_guess: bool = False  # Whether only its values say that it is a mask.

    @property
    def names(self) -> list[str]:
        """The parts of its path that may tell its case."""
        return [*own_folders(self.folders), self.stem]

    def ignored(self, why: str) -> "FileEntry":
        return replace(self, role=Role.IGNORE, note=why)


class Walk:
    """Lists a folder's files. With `stacks`, a subfolder's pictures are one volume."""

    def __init__(self, root: Path, stacks: bool, workers: Workers) -> None:
        self._root, self._stacks, self._workers = root, stacks, workers
        self._visited: set[str] = set()
        self._count = 0
        self.may_stack = False  # Whether `stacks` makes a difference.
        self.entries = _with_roles(list(self._walk(root, frozenset())), workers)

    def _walk(self, folder: Path, taken: frozenset[Path]) -> Iterator[FileEntry]:
        """Yield a folder's entries, except the DICOM files that are `taken`."""
        inner = tuple(map(readable, folder.relative_to(self._root).parts))
        if inner and not os.access(folder, os.R_OK | os.X_OK):
            yield FileEntry(folder, inner, "").ignored("You may not read this folder.")
            return
        files, folders = self._listing(folder)
        names = {path.name for path in files}
        dicom = [path for path in files if path not in taken and _is_dicom(path)]
        if dicom:
            found = list(_series(folder, inner, dicom, bool(folders)))
            parts = (entry.part for entry in found if entry.part)
            taken |= {Path(f.path) for part in parts for f in part.dicom_frames}
            taken |= {entry.path for entry in found}
            yield from found
        entries = [_entry(path, inner, names) for path in files if path not in taken]
        yield from self._stacked(folder, inner, entries)
        for subfolder in folders:
            yield from self._walk(subfolder, taken)

    def _listing(self, folder: Path) -> tuple[list[Path], list[Path]]:
        self._workers.check()
        if (real := os.path.realpath(folder)) in self._visited:
            return [], []
        self._visited.add(real)
        with os.scandir(folder) as listing:
            kinds = {folder / e.name: e.is_dir() for e in listing if e.name[0] != "."}
        self._count += len(kinds)
        if self._count > _MOST_FILES:
            raise Refusal(
                f"it holds over {_MOST_FILES:,} files, the limit. Choose a subfolder."
            )
        paths = sorted((p for p in kinds if p.name != FOLDER), key=natural_order)
        folders = {p: None for p in paths if kinds[p] and not ome_zarr.is_store(p)}
        return [path for path in paths if path not in folders], list(folders)

    def _stacked(
        self, folder: Path, inner: tuple[str, ...], entries: list[FileEntry]
    ) -> Iterator[FileEntry]:
        groups: dict[bool, list[FileEntry]] = {False: [], True: []}
        for entry in entries:
            if entry.role is Role.IMAGE and _is_slice(entry.path):
                groups[has_mask_word(entry.stem)].append(entry)
        stacks = {
            are_masks: group
            for are_masks, group in groups.items()
            if len(group) > FEW_VOLUMES and own_folders(inner)
        }
        self.may_stack |= bool(stacks)
        for are_masks, group in stacks.items() if self._stacks else ():
            are_masks = are_masks or is_mask_folder(folder)
            yield FileEntry(folder, inner, "", Role.MASK if are_masks else Role.IMAGE)
            stacked = set(group)
            entries = [entry for entry in entries if entry not in stacked]
        yield from entries


def _is_slice(path: Path) -> bool:
    return path.name.lower().endswith(SLICE_ENDINGS)


def _is_dicom(path: Path) -> bool:
    name = path.name.lower()
    if name.endswith(ENDINGS) and not name.endswith((*disc.ENDINGS, ".img")):
        return False
    return path.is_file() and os.access(path, os.R_OK) and disc.is_dicom(path)


def _series(
    folder: Path, inner: tuple[str, ...], files: list[Path], has_folders: bool
) -> Iterator[FileEntry]:
    """Yield the DICOM series that have files right in the folder, and its SEGs."""
    is_disc = bool(inner) and any(path.name.upper() == "DICOMDIR" for path in files)
    is_loose = not own_folders(inner)  # Among the cases, and not within one.
    try:
        parts = disc.parts_of(files, may_be_none=True)
        images = [part for part in parts if not part.is_labels]
        is_placed = len(images) == 1 and all(f.position for f in images[0].dicom_frames)
        is_series = is_disc or (images and (not is_loose or is_placed))
        if is_series and has_folders:  # Numbered as reading the folder numbers them.
            parts = contents(folder)
    except (Refusal, FileError) as error:
        yield FileEntry(folder, inner, "").ignored(f"Its DICOM cannot be read: {error}")
        yield from (FileEntry(f, inner, "").ignored("It is not read.") for f in files)
        return
    images = [part for part in parts if not part.is_labels]
    for number, part in enumerate(images, 1):
        paths = dict.fromkeys(Path(frame.path) for frame in part.dicom_frames)
        if not is_series or (is_loose and len(part.dicom_frames) == 1 == len(images)):
            yield from (FileEntry(path, inner, stem_of(path)) for path in paths)
        elif images[1:]:
            stem = f"series {number}"
            yield FileEntry(
                folder, inner, stem, note=part.title, series=number, part=part
            )
        else:
            yield FileEntry(folder, inner, "" if inner else stem_of(folder), part=part)
    for part in parts:
        if part.is_labels:
            path = Path(part.dicom_frames[0].path)
            yield FileEntry(path, inner, stem_of(path), Role.MASK, part=part)


def _entry(path: Path, folders: tuple[str, ...], names: set[str]) -> FileEntry:
    entry, name = FileEntry(path, folders, stem_of(path)), path.name
    if _is_dicom(path):
        return entry.ignored("It is DICOM with no image, such as a structure set.")
    if ".img" in name and name.replace(".img", ".hdr") in names:
        return entry.ignored("It is read with its .hdr.")
    if not (path.is_dir() or name.lower().endswith(ENDINGS)):
        return entry.ignored("It is no image.")
    if name.lower().endswith(ome_xml.COMPANION):
        return entry.ignored("It is read with its TIFF files.")
    if further_place(path):
        return entry.ignored(f"It is read with {readable(first_layer_of(path).name)}.")
    why = layouts.why_passed_over(path, folders)
    return entry.ignored(why) if why else entry


def _with_roles(entries: list[FileEntry], workers: Workers) -> list[FileEntry]:
    """Tell masks from images by their names, or else by their content.

    One file is read for each pattern of paths, such as p#/liver.nii.gz.
    """
    unknown = [e for e in entries if e.role is Role.IMAGE and e.stem and not e.part]
    crowds = Counter(e.folders for e in unknown)
    keys = {key_of(e.stem) for e in unknown}
    patterns: dict[object, list[FileEntry]] = defaultdict(list)
    for entry in unknown:
        if not (_is_named_as_mask(entry) or _is_named_as_image(entry)):
            patterns[_pattern(entry, crowds[entry.folders])].append(entry)

    def is_worth_reading(first: FileEntry, count: int) -> bool:
        key, few = key_of(first.stem), _FEW_IN_A_CASE if first.folders else _FEW
        is_longer = any(key[:n] in keys or key[n:] in keys for n in range(1, len(key)))
        return is_longer or count > 1 or crowds[first.folders] <= few

    alike = [own for own in patterns.values() if is_worth_reading(own[0], len(own))]
    found = zip(alike, workers.map(_content_of, alike), strict=True)
    contents_ = {entry: content for own, content in found for entry in own}

    def with_role(entry: FileEntry) -> list[FileEntry]:
        workers.check()
        content = contents_.get(entry, _Content.IMAGE)
        with suppress(OSError, EOFError, zlib.error):
            if entry.path.is_file() and record.may_be_in(entry.path):
                content = _content_of([entry])
        if content is _Content.SUPERVOXELS:
            return [entry.ignored("It holds supervoxels that napari-isf exported.")]
        if _is_named_as_mask(entry):
            return [replace(entry, role=Role.MASK)]
        if content is _Content.IMAGE:
            return _volumes_in(entry)
        return [replace(entry, role=Role.MASK, is_guess=content is _Content.FLAT)]

    roles = dict(zip(unknown, map(with_role, unknown), strict=True))
    return [one for entry in entries for one in roles.get(entry, [entry])]


def _volumes_in(entry: FileEntry) -> list[FileEntry]:
    """One for each image of a file, such as the scenes of a CZI."""
    try:
        parts = contents(entry.path) if may_hold_several(entry.path) else []
    except FileError:  # Its case will tell.
        parts = []
    titles = [part.title for part in parts if not part.is_labels]
    if len(titles) < 2:
        return [entry]
    return [
        replace(entry, stem=f"{entry.stem} series {n}", series=n, note=title)
        for n, title in enumerate(titles, 1)
    ]


def _is_named_as_mask(entry: FileEntry) -> bool:
    in_mask_folder = bool(entry.folders) and is_mask_folder(entry.path.parent)
    is_named = has_mask_word(entry.path.name) or layouts.is_mask(entry.folders)
    return in_mask_folder or is_named


def _is_named_as_image(entry: FileEntry) -> bool:
    """Whether it is named like images/a.png or p1/ct.nii. T2.nii may be a vertebra."""
    if any(map(is_scan_folder, entry.folders[-1:])):
        return True
    *folders, stem = entry.names
    (rest,), modality = split_modality([stem])
    is_vertebra = re.fullmatch(r"T\d", modality) is not None
    is_plain = joined_key([*folders, rest]) == joined_key(folders)
    return bool(modality) and is_plain and not is_vertebra


def _pattern(entry: FileEntry, crowd: int) -> tuple[str, ...]:
    """Return its path without case numbers. Among few files, 1 and 2 may be kinds."""
    digits = r"\d+" if crowd > _FEW else r"\d\d+"
    folders = (re.sub(r"\d+", "#", name) for name in entry.folders)
    return *folders, re.sub(digits, "#", entry.path.name)


def _content_of(alike: list[FileEntry]) -> _Content:
    """Classify files by the first that is not blank, as a slice or an organ may be."""
    content = _Content.IMAGE
    for entry in alike[:: len(alike) // _FEW + 1]:
        try:
            scan = contents(entry.path)[0].load()
        except FileError:  # Its case will tell.
            continue
        if scan.organs is None:
            return _Content.IMAGE
        if scan.made_by.get("content") == "supervoxels":
            return _Content.SUPERVOXELS
        if scan.made_by or any(organ.is_named for organ in scan.organs):
            return _Content.LABELS
        content = _Content.FLAT
        if not isinstance(scan.data, np.ndarray) or scan.data.any():
            break
    return content
