"""What the names of files and folders say of cases, modalities and organs."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..io.masks.recognition import is_mask_folder
from ..io.names import readable, split_name

Key = tuple[str, ...]  # The words and numbers that tell one case from another.

_WORD = re.compile(r"\d+|[^\W\d_]+?(?:(?<=[a-z])(?=[A-Z])|(?![^\W\d_]))")
_MASK_WORD = re.compile(
    "(label(map)?|mask|d?seg|segmentation|annotation|(ground)?truth|gt)s?"
)
_IDLE_WORD = re.compile(
    f"{_MASK_WORD.pattern}|(ground|image|img|imaging|scan|volume|organ|manual)s?"
)
# Beside a mask's word, these tell how it was made, and are no organ's name.
_VERSION_WORD = re.compile(
    "cp|desc|final|corrected|edited|copy|new|(pred(iction)?|out(put)?|export|result)s?"
)
_VERSION = re.compile(r"(?<![^\W_])(v\d+|space-[^\W_]+)(?![^\W_])|\(\d+\)", re.I)
_SCAN_FOLDER = re.compile(
    "(image|img|scan|picture|volume|raw)(s|sTr|sTs|sVa)?|dicom|nifti|anat", re.I
)
_MODALITY = re.compile(
    r"(?<![^\W_])(t[12](w|c|ce|n|f|gd|star|starw)?|flair|adc|dwi|hbv|pdw|swi|ct|"
    r"pet|suv|mri?|ch\d+)(?![^\W_])",
    re.IGNORECASE,
)


def stem_of(path: Path) -> str:
    return readable(split_name(path)[0])


def words_of(name: str) -> list[str]:
    return [word.casefold() for word in _WORD.findall(name)]


def key_of(name: str) -> Key:
    return tuple(word for word in words_of(name) if not _IDLE_WORD.fullmatch(word))


def joined_key(names: Iterable[str]) -> Key:
    """Join the keys of a path's parts. A part that repeats those before counts once."""
    whole: Key = ()
    for key in map(key_of, names):
        repeated = max(n for n in range(len(key) + 1) if ends_with(whole, key[:n]))
        whole += key[repeated:]
    return whole


def ends_with(key: Key, end: Key) -> bool:
    return not end or key[-len(end) :] == end


def has_mask_word(name: str) -> bool:
    return any(map(_MASK_WORD.fullmatch, words_of(name)))


def is_scan_folder(name: str) -> bool:
    return bool(_SCAN_FOLDER.fullmatch(name))


def own_folders(folders: Sequence[str]) -> list[str]:
    """Drop the folders that only say what kind of file they hold."""
    kept = []
    for before, name in zip(["", *folders], folders, strict=False):
        is_pipeline = before == "derivatives" and not name.startswith("sub-")
        is_kind = is_scan_folder(name) or name in ("derivatives", "final")
        is_bare = is_mask_folder(Path(name)) and not _organ_words(name)
        if not (is_pipeline or is_kind or is_bare):
            kept.append(name)
    return kept


def split_modality(names: Sequence[str]) -> tuple[list[str], str]:
    """A path's parts without the last word for a modality in them, and that word."""
    for place in reversed(range(len(names))):
        if found := list(_MODALITY.finditer(name := names[place])):
            start, end = found[-1].span()
            rest = f"{name[:start].rstrip('_- ')}{name[end:]}".strip("_- ")
            return [*names[:place], rest, *names[place + 1 :]], found[-1][0]
    return list(names), ""


def organ_in_name(mask: Path, images: Sequence[Path], case: str) -> str:
    """What a mask's path says beyond its images', as it is spelled; or nothing."""
    stem = stem_of(mask)
    stems = list(map(stem_of, images))
    above = images[0].parent.parts
    folders = [readable(name) for name in mask.parent.parts if name not in above]
    names = [*stems, *split_modality(stems[:1])[0], case, *above[-3:]]
    keys = sorted(filter(None, map(key_of, names)), key=len, reverse=True)
    # In a case's own folder, a number at the end is the organ's, as in rib_1.
    is_in_own_folder = key_of(case) in map(key_of, mask.parent.parts)
    for text in (stem, *own_folders(folders)[::-1]):
        if organ := _organ_words(_without(text, keys, is_in_own_folder)):
            return organ
    return ""


def _without(text: str, keys: list[Key], only_at_start: bool) -> str:
    """Remove from a text the first of some keys that it begins or ends with."""
    words = [m for m in _WORD.finditer(text) if key_of(m[0])]
    own = tuple(word[0].casefold() for word in words)
    for key in keys:
        if own[: len(key)] == key:
            return text[words[len(key) - 1].end() :]
    for key in () if only_at_start else keys:
        if ends_with(own, key):
            return text[: words[-len(key)].start()]
    return text


def _organ_words(text: str) -> str:
    def unless_idle(word: re.Match[str]) -> str:
        lower = word[0].casefold()
        is_idle = _IDLE_WORD.fullmatch(lower) or _VERSION_WORD.fullmatch(lower)
        return " " if is_idle or lower in ("tr", "ts", "class") else word[0]

    rest = _WORD.sub(unless_idle, _VERSION.sub(" ", text))
    words = (word.strip("-+,=") for word in re.split(r"[\s_.]+", rest))
    name = " ".join(filter(None, words))
    return name if re.search(r"[^\W\d]", name) else ""
