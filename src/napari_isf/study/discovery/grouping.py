"""Grouping a folder's images into cases."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...io.errors import FileError, reading
from ...io.formats import nifti, picture
from ...io.names import split_name, unused
from ...io.reading import SLICE_ENDINGS, contents
from ...io.scan import Scan
from ...io.space.grids import PlacedGrid
from ..names import Key, joined_key, key_of, split_modality
from ..scans import share_a_grid
from . import layouts
from .files import FileEntry


@dataclass(eq=False)
class Group:
    """The images of one case, each with its channels' names."""

    images: dict[FileEntry, str]
    names: list[str]  # The parts of their paths that tell the case.

    @property
    def first(self) -> FileEntry:
        return next(iter(self.images))

    @cached_property
    def grid(self) -> PlacedGrid | None:
        return grid_of(self.first)

    def fits(self, grid: PlacedGrid | None) -> bool:
        return bool(grid and self.grid and share_a_grid(grid, self.grid))


def grid_of(entry: FileEntry) -> PlacedGrid | None:
    try:
        with reading(entry.path, "an image"):
            if entry.path.name.lower().endswith((".nii", ".nii.gz")):
                return nifti.read_grid(entry.path)
            return _loaded(entry).grid
    except FileError:
        return None


def _loaded(entry: FileEntry) -> Scan:
    with reading(entry.path, "an image"):
        return (entry.part or contents(entry.path)[max(0, entry.series - 1)]).load()


def grouped(images: list[FileEntry], masks: list[FileEntry]) -> list[Group]:
    """Group images into cases: those that share a grid and differ only in modality."""
    channels = layouts.nnunets_channels(
        (image.path for image in images), (mask.path for mask in masks)
    )
    masked = {
        key[:n]
        for m in masks
        for key in [joined_key(m.names)]
        for n in range(len(key) + 1)
    }
    keys = {joined_key(image.names) for image in images}
    families: dict[object, list[Group]] = defaultdict(list)
    for image in images:
        if image.path in channels:
            stem, meaning = channels[image.path]
            group = Group({image: meaning}, [*image.names[:-1], stem])
            families[image.folders, stem].append(group)
        elif modality := _modality(image, keys):
            rest = split_modality(image.names)[0]
            families[joined_key(rest)].append(Group({image: modality}, image.names))
        else:
            families[image].append(Group({image: ""}, image.names))
    groups = []
    for family in families.values():
        if family[0].first.path in channels:
            groups.append(_joined(family, family[0].names))
        elif sum(joined_key(one.names) in masked for one in family) > 1:
            groups += family  # Each has masks of its own.
        else:
            groups += _on_one_grid(family)
    return groups


def _modality(image: FileEntry, keys: set[Key]) -> str:
    """Return an image's modality. In microscopy, or beside a t3, t1 is a time point."""
    word = split_modality(image.names)[1]
    if re.fullmatch("t[12]", word.lower()):
        names = (re.sub(word, "t3", name) for name in image.names)
        if joined_key(names) in keys or image.path.name.lower().endswith(SLICE_ENDINGS):
            return ""
    is_colored = image.path.name.lower().endswith(picture.ENDINGS)
    return "" if is_colored and not word.lower().startswith("ch") else word


def _on_one_grid(family: list[Group]) -> list[Group]:
    """Join the images that share a grid, with each modality at most once in a case."""
    family.sort(key=lambda one: key_of(one.images[one.first]))
    sets: list[list[Group]] = []
    for one in family:
        modality = key_of(one.images[one.first])
        for others in sets:
            is_new = all(key_of(o.images[o.first]) != modality for o in others)
            if is_new and others[0].fits(one.grid):
                others.append(one)
                break
        else:
            sets.append([one])
    return [
        _joined(one, split_modality(one[0].names)[0]) if one[1:] else one[0]
        for one in sets
    ]


def _joined(groups: list[Group], names: list[str]) -> Group:
    return Group({k: v for group in groups for k, v in group.images.items()}, names)


def case_names(groups: list[Group]) -> list[str]:
    """Name each case by as much of its path as tells it from the others."""
    paths = [tuple(filter(None, group.names)) for group in groups]
    uses = Counter(path[:n] for path in paths for n in range(1, len(path) + 1))
    names = []
    for path in paths:
        length = next((n for n in range(1, len(path)) if uses[path[:n]] == 1), None)
        name = ""
        for part in path[:length]:
            name = part if part.startswith(name) else f"{name}_{part}"
        names.append(name or "case")
    # Scans that differ only in their format say so, and take no other scan's name.
    taken, seen = {name.casefold() for name in names}, set()
    for place, (name, group) in enumerate(zip(list(names), groups, strict=True)):
        if name.casefold() in seen:
            tag = split_name(group.first.path)[1].replace(".", "_")
            names[place] = unused(name + tag, taken)
        seen.add(name.casefold())
    return names


def are_copies(groups: list[Group]) -> bool:
    """Whether they are one scan in several formats."""
    try:
        first, *others = (_loaded(group.first).data for group in groups)
    except FileError:
        return False
    return all(np.array_equal(first, other) for other in others)
