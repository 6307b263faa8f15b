"""What is particular to nnU-Net, the Decathlon, BIDS, MONAI Label and Cellpose."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

from ...document.organs import Organ
from ...io.errors import reading
from ...io.tables.label_table import folders_table, read_table
from ...io.tables.text import read_json
from ..names import has_mask_word, split_modality, stem_of
from ..scans import CHANNELS

_NNUNETS_IMAGES = re.compile("images(Tr|Ts|Va)")
_CHANNEL = re.compile(r"(.+)_(\d{4})")
_MOST_CHANNELS = 16  # With no dataset.json, more files than this are cases.
_CELLPOSES = re.compile(r".+_(flows|dP|cp_output|(cp_)?outlines)\.\w+")
_SPACE = re.compile(r"_space-([^\W_]+)")
_DEEPEST = 5  # How many folders above a mask its table may lie.


def why_passed_over(path: Path, folders: Sequence[str]) -> str:
    """Return why a readable file is neither a scan nor a mask, or an empty string."""
    name = path.name
    if name.endswith("_seg.npy") and _is_pickle(path):
        return (
            "It is Cellpose's pickle, which is never read. Save masks as PNG or TIFF."
        )
    if _CELLPOSES.fullmatch(name):
        return "It is one of Cellpose's flows or previews."
    if tuple(folders[-2:]) == ("labels", "original"):
        return "It is MONAI Label's prediction, and not its final label."
    if "sourcedata" in folders:
        return "It lies in BIDS's sourcedata."
    if "derivatives" in folders and name.startswith("sub-"):
        space = _SPACE.search(name)
        if space and space[1] != "orig" and not split_modality([space[1]])[1]:
            return f"It lies in the space {space[1]}, and not in its scan's."
        if not (has_mask_word(name) or "manual" in name) or "_probseg" in name:
            return "It is a BIDS derivative, but no mask."
    return ""


def _is_pickle(path: Path) -> bool:
    with reading(path, "a NumPy array"), path.open("rb") as file:
        return b"'|O'" in file.read(64)


def is_mask(folders: Sequence[str]) -> bool:
    return "derivatives" in folders or tuple(folders[-2:]) == ("labels", "final")


def nnunets_channels(
    images: Iterable[Path], masks: Iterable[Path]
) -> dict[Path, tuple[str, str]]:
    """Give, for each image of a training set, its case's stem and its channel names."""
    stems, sets = set(map(stem_of, masks)), defaultdict(list)
    for path in images:
        if _NNUNETS_IMAGES.fullmatch(path.parent.name):
            sets[path.parent.parent].append(path)
    found = {}
    for folder, paths in sets.items():
        names = _channel_names(folder / "dataset.json")
        numbers = defaultdict(list)
        for path in paths:
            match = _CHANNEL.fullmatch(stem_of(path))
            numbers[path.parent, match and match[1]].append(
                int(match[2]) if match else -1
            )
        # Some sets number their cases with four digits.
        are_channels = not stems.intersection(map(stem_of, paths)) and all(
            min(own) == 0 and max(own) < max(len(names), _MOST_CHANNELS)
            for own in numbers.values()
        )
        for path in paths:
            stem, number = stem_of(path)[:-5], stem_of(path)[-4:]
            if not are_channels:  # The Decathlon has them along a fourth axis.
                found[path] = stem_of(path), "; ".join(names) or CHANNELS
            elif int(number) < len(names):
                found[path] = stem, names[int(number)]
            else:
                found[path] = stem, f"channel {int(number)}"
    return found


def _channel_names(path: Path) -> list[str]:
    if not path.is_file():
        return []
    with reading(path, "nnU-Net's description"):
        content = _json(path)
        names = content.get("channel_names") or content.get("modality") or {}
        return [str(names[key]) for key in sorted(names, key=int)]


def listed_organs(mask: Path, root: Path) -> tuple[dict[int, Organ], bool]:
    """Return the organs of the nearest table above a mask.

    Also return whether all of them belong in the study, even if no mask has them.
    """
    for folder in mask.parents[:_DEEPEST]:
        if (path := folder / "datastore_v2.json").is_file():
            return _monai_labels(path, mask), False
        if (path := folder / "dataset.json").is_file() and (found := _labels(path)):
            return found, True
        if table := _table_for(mask, folder):
            return {organ.value: organ for organ in _table(table)}, False
        if folder == root:
            break
    return {}, False


def _labels(path: Path) -> dict[int, Organ]:
    """Read dataset.json's labels: the Decathlon's by number, or nnU-Net's by name."""
    with reading(path, "nnU-Net's description"):
        content = _json(path)
        labels = content.get("labels") if isinstance(content, dict) else None
        organs = {}
        for key, value in labels.items() if isinstance(labels, dict) else ():
            number, name = (
                (key, value)
                if key.isdecimal() and isinstance(value, str)
                else (value, key)
            )
            numbers = number if isinstance(number, list) else [number]
            # A region of several has no label.
            if len(numbers) == 1 and int(numbers[0]):
                organs[int(numbers[0])] = Organ.numbered(int(numbers[0]), name)
        return organs


def _monai_labels(path: Path, mask: Path) -> dict[int, Organ]:
    """Read a mask's labels from MONAI Label, which numbers them anew for each image."""
    with reading(path, "MONAI Label's datastore"):
        image = _json(path).get("objects", {}).get(stem_of(mask), {})
        info = image.get("labels", {}).get(mask.parent.name, {}).get("info", {})
        rows = info.get("label_info") or info.get("params", {}).get("label_info") or ()
        return {r["idx"]: Organ.numbered(r["idx"], r["name"]) for r in rows if r["idx"]}


def _table_for(mask: Path, folder: Path) -> Path | None:
    """Find a mask's label table in a folder. BIDS names it after the mask's ending."""
    parts = stem_of(mask).split("_")
    if parts[-1] == "dseg":
        names = ("_".join(parts[start:]) + ".tsv" for start in range(len(parts)))
        if table := next(filter(Path.is_file, map(folder.joinpath, names)), None):
            return table
    return folders_table(folder)


def _json(path: Path) -> Any:
    return _read_once(read_json, path, path.stat().st_mtime_ns)


def _table(path: Path) -> tuple[Organ, ...]:
    return _read_once(read_table, path, path.stat().st_mtime_ns)


@lru_cache(8)
def _read_once(read: Any, path: Path, changed: int) -> Any:
    return read(path)
