"""Finding the case that each mask belongs to."""

from collections import defaultdict
from collections.abc import Iterator

from ..names import Key, joined_key, key_of, own_folders, split_modality, words_of
from .files import FileEntry
from .grouping import Group, grid_of

_FEW = 8  # A folder with more scans than this holds many cases, and is not one.


class Matcher:
    """Finds a mask's case, by the frames that it names, its name, or its folder."""

    def __init__(self, groups: list[Group]) -> None:
        self._by_uid: dict[str, Group] = {}
        self._by_name: dict[Key, dict[Group, None]] = defaultdict(dict)
        self._by_stem: dict[Key, dict[Group, None]] = defaultdict(dict)
        self._by_folder: dict[Key, dict[Group, None]] = defaultdict(dict)
        for group in groups:
            for image in group.images:
                frames = image.part.dicom_frames if image.part else ()
                self._by_uid |= {frame.uid: group for frame in frames if frame.uid}
                for names in (image.names, group.names, split_modality(image.names)[0]):
                    self._by_name[joined_key(names)][group] = None
                    self._by_stem[key_of(names[-1])][group] = None
                for depth in range(1, len(image.names)):
                    self._by_folder[joined_key(image.names[:depth])][group] = None

    def candidates(self, mask: FileEntry) -> tuple[list[Group], bool]:
        """The cases that it may belong to, and whether a single one is certain."""
        uids = {f.uid for f in mask.part.dicom_frames if f.uid} if mask.part else set()
        if named := {self._by_uid[uid]: None for uid in uids if uid in self._by_uid}:
            return list(named), True
        groups, is_by_name = self._by_path(mask)
        if len(groups) > _FEW:
            return [], True
        is_near = is_by_name or all(_are_near(mask, one.first) for one in groups)
        if groups and (groups[1:] or not is_near):
            grid = grid_of(mask)
            if fitting := [group for group in groups if group.fits(grid)]:
                return fitting, not uids
            return groups, False
        # A SEG of some other series must not pass for one of this.
        return groups, not (uids and any(one.first.part for one in groups))

    def _by_path(self, mask: FileEntry) -> tuple[list[Group], bool]:
        """Return the longest match, and whether it is with a scan's name."""
        *folders, stem = mask.names
        # A folder may be named for an organ or an author, and not for a case.
        paths = [mask.names] + [
            [*folders[:n], *folders[n + 1 :], stem]
            for n, name in enumerate(folders)
            if joined_key(folders[:n]) not in self._by_folder
            or not any(map(str.isdecimal, key_of(name)))
        ]
        found: list[tuple[int, bool, list[Group]]] = []
        for path in paths:
            for key in (*_beginnings(path), *_endings(path)):
                named = self._by_name.get(key, {})
                groups = list(named or self._by_folder.get(key, {}))
                if key in self._by_folder or not key:
                    whole = joined_key(path)
                    groups = [g for g in groups if not _is_of_another(whole, key, g)]
                if groups and (key or not folders):
                    found.append((len(key), bool(named), groups))
        if found:
            _, is_by_name, groups = max(found, key=lambda one: one[:2])
            return groups, is_by_name
        return self._by_stem_alone(mask), not folders

    def _by_stem_alone(self, mask: FileEntry) -> list[Group]:
        """Match drawn/a.png to originals/a.png, but never p2/ct_mask to p1/ct."""
        *folders, stem = mask.names
        if any(word.isdecimal() for name in folders for word in key_of(name)):
            return []
        keys = (key for key in _beginnings([stem]) if key in self._by_stem)
        key = next(keys, ())
        is_generic = not split_modality([" ".join(key)])[0][0]
        return [] if is_generic else list(self._by_stem[key])


def _beginnings(path: list[str]) -> Iterator[Key]:
    """Yield the prefixes of a path's key that do not end just before a number."""
    whole, words = joined_key(path), words_of(path[-1])
    breaks = {len(joined_key(path[:depth])) for depth in range(len(path) + 1)}
    for count, word in enumerate(words):
        if not key_of(word):  # As in a_mask_2.
            breaks.add(len(joined_key([*path[:-1], " ".join(words[:count])])))
    for length in range(len(whole), -1, -1):
        if length in breaks or not whole[length].isdecimal():
            yield whole[:length]


def _endings(path: list[str]) -> Iterator[Key]:
    """Yield the suffixes of a name's key, to find the case in a name like liver_p1."""
    key = key_of(path[-1])
    for start in range(1, len(key)):
        if key[start - 1].isdecimal():
            return
        yield joined_key([*path[:-1], " ".join(key[start:])])


def _is_of_another(mask: Key, shared: Key, group: Group) -> bool:
    """Whether the numbers differ, as with frame12_gt beside frame01."""
    own, theirs = mask[len(shared) :], joined_key(group.first.names)[len(shared) :]
    for one, other in zip(own, theirs, strict=False):
        if one != other:
            return one.isdecimal() and other.isdecimal()
    return False


def _are_near(mask: FileEntry, image: FileEntry) -> bool:
    """Whether one lies in the other's folder, or below it."""
    one, other = sorted((own_folders(x.folders) for x in (mask, image)), key=len)
    return one == other[: len(one)]
