"""Walking a folder: each scan or mask in it, and why any other file is passed over."""

import os
import re
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from ...io.errors import FileError, Refusal
from ...io.formats import ome_tiff, ome_zarr
from ...io.formats.dicom import disc
from ...io.masks.recognition import is_mask_folder
from ...io.names import natural_order, readable, split_name
from ...io.reading import ENDINGS, FEW_VOLUMES, SLICE_ENDINGS, contents
from ...io.scan import Part
from ...io.stored import record
from ...support.threads import Workers
from ..names import (
    has_mask_word,
    is_scan_folder,
    key_of,
    own_folders,
    stem_of,
    words_of,
)
from ..study_file import FOLDER
from ..table import Role
from . import layouts

_MOST_FILES = 200_000
# Folders with more files than these are not read file by file.
_FEW_AT_THE_TOP, _FEW_IN_A_CASE = 8, 150


@dataclass(frozen=True, eq=False)
class Entry:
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

    def ignored(self, why: str) -> "Entry":
        return replace(self, role=Role.IGNORE, note=why)


class Walk:
    """With `stacks`, a subfolder's pictures are the slices of one volume."""

    def __init__(self, root: Path, stacks: bool, workers: Workers) -> None:
        self._root, self._stacks, self._workers = root, stacks, workers
        self._visited: set[str] = set()
        self._count = 0
        self.may_stack = False  # Whether `stacks` makes a difference.
        self.entries = _with_roles(list(self._walk(root, frozenset())), workers)

    def _walk(self, folder: Path, taken: frozenset[Path]) -> Iterator[Entry]:
        """`taken` are the DICOM files of series that have been found."""
        files, folders = self._listing(folder)
        inner = tuple(map(readable, folder.relative_to(self._root).parts))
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
        if self._count > 10 * _MOST_FILES or len(kinds) > _MOST_FILES:
            raise Refusal("it holds too many files for a study. Choose a folder in it.")
        paths = sorted((p for p in kinds if p.name != FOLDER), key=natural_order)
        folders = {p: None for p in paths if kinds[p] and not ome_zarr.is_store(p)}
        return [path for path in paths if path not in folders], list(folders)

    def _stacked(
        self, folder: Path, inner: tuple[str, ...], entries: list[Entry]
    ) -> Iterator[Entry]:
        groups: dict[bool, list[Entry]] = {False: [], True: []}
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
            yield Entry(folder, inner, "", Role.MASK if are_masks else Role.IMAGE)
            entries = [entry for entry in entries if entry not in set(group)]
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
) -> Iterator[Entry]:
    """Those that have files right in the folder, and its SEGs."""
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
        yield Entry(folder, inner, "").ignored(f"Its DICOM cannot be read: {error}")
        yield from (Entry(f, inner, "").ignored("It is not read.") for f in files)
        return
    images = [part for part in parts if not part.is_labels]
    for number, part in enumerate(images, 1):
        paths = dict.fromkeys(Path(frame.path) for frame in part.dicom_frames)
        if not is_series or (is_loose and len(part.dicom_frames) == 1 == len(images)):
            yield from (Entry(path, inner, stem_of(path)) for path in paths)
        elif images[1:]:
            stem = f"series {number}"
            yield Entry(folder, inner, stem, note=part.title, series=number, part=part)
        else:
            yield Entry(folder, inner, "" if inner else stem_of(folder), part=part)
    for part in parts:
        if part.is_labels:
            path = Path(part.dicom_frames[0].path)
            yield Entry(path, inner, stem_of(path), Role.MASK, part=part)


def _entry(path: Path, folders: tuple[str, ...], names: set[str]) -> Entry:
    entry, name = Entry(path, folders, stem_of(path)), path.name
    if _is_dicom(path):
        return entry.ignored("It is DICOM with no image, such as a structure set.")
    if ".img" in name and name.replace(".img", ".hdr") in names:
        return entry.ignored("It is read with its .hdr.")
    if not (path.is_dir() or name.lower().endswith(ENDINGS)):
        return entry.ignored("It is no image.")
    if name.lower().endswith(ome_tiff.COMPANION):
        return entry.ignored("It is read with its TIFF files.")
    why = layouts.why_passed_over(path, folders)
    return entry.ignored(why) if why else entry


def _with_roles(entries: list[Entry], workers: Workers) -> list[Entry]:
    """Tell masks from images by their names, or else by their content.

    One file is read for each pattern of names, such as liver.nii.gz in every folder.
    """
    unknown = [e for e in entries if e.role is Role.IMAGE and e.stem and not e.part]
    patterns = {entry: _pattern(entry) for entry in unknown}
    uses, crowds = Counter(patterns.values()), Counter(e.folders for e in unknown)
    keys = {key_of(entry.stem) for entry in unknown}

    def is_worth_reading(entry: Entry) -> bool:
        if _is_named_as_mask(entry) or any(map(is_scan_folder, entry.folders[-1:])):
            return False
        key, few = (
            key_of(entry.stem),
            _FEW_IN_A_CASE if entry.folders else _FEW_AT_THE_TOP,
        )
        is_longer = any(key[:n] in keys or key[n:] in keys for n in range(1, len(key)))
        return is_longer or uses[patterns[entry]] > 1 or crowds[entry.folders] <= few

    samples = {patterns[e]: e.path for e in reversed(unknown) if is_worth_reading(e)}
    found = workers.map(_content_of, list(samples.values()))
    kinds = dict(zip(samples, found, strict=True))

    def with_role(entry: Entry) -> Entry:
        workers.check()
        kind = kinds.get(patterns[entry])
        with suppress(OSError, EOFError, zlib.error):
            if entry.path.is_file() and record.may_be_in(entry.path):
                kind = _content_of(entry.path)
        if kind == "supervoxels":
            return entry.ignored("It holds supervoxels that napari-isf exported.")
        if kind or _is_named_as_mask(entry):
            is_guess = kind == "flat" and not _is_named_as_mask(entry)
            return replace(entry, role=Role.MASK, is_guess=is_guess)
        return entry

    return [with_role(entry) if entry in patterns else entry for entry in entries]


def _is_named_as_mask(entry: Entry) -> bool:
    in_mask_folder = bool(entry.folders) and is_mask_folder(entry.path.parent)
    return (
        in_mask_folder
        or has_mask_word(entry.path.name)
        or layouts.is_mask(entry.folders)
    )


def _pattern(entry: Entry) -> tuple[str, ...]:
    """What its path has in common with those of the same kind in other cases."""
    own = own_folders(entry.folders)
    shared = {word for name in own for word in key_of(name)}
    words = (word for word in words_of(entry.stem) if word not in shared)
    kinds = [name for name in entry.folders if name not in own]
    is_bare = not set(key_of(entry.stem)) - shared or len(own) > 1
    numbered = (re.sub(r"\d\d+", "#", word) for word in (*words, *own[-1:] * is_bare))
    return (*kinds, *numbered, split_name(entry.path)[1])


def _content_of(path: Path) -> str:
    """ "supervoxels", "labels", "flat" if it only looks like labels; or nothing."""
    try:
        parts = contents(path)
        scan = parts[0].load()
    except FileError:  # Its case will tell.
        return ""
    if scan.organs is None:
        return ""
    if scan.made_by.get("content") == "supervoxels":
        return "supervoxels"
    return "labels" if scan.made_by or any(o.is_named for o in scan.organs) else "flat"
