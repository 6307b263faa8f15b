"""File names."""

import os
import re
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

_ENDING = re.compile(r"(\.(ome|seg|companion))?\.[a-z]\w{1,4}(\.gz)?$", re.IGNORECASE)


def split_name(path: Path) -> tuple[str, str]:
    """The stem and the whole ending, such as .nii.gz or .ome.tif."""
    name = path.name or path.resolve().name
    match = _ENDING.search(name)
    if (
        match is None
        or not match.start()
        or (path.is_dir() and "zarr" not in match[0].lower())
    ):
        return name, ""
    return name[: match.start()], match[0]


def names_a_file(path: Path) -> bool:
    """Whether it has an ending, even one that we cannot write, and is no folder."""
    return bool(split_name(path)[1]) or (
        path.suffix[1:].isalpha() and not path.is_dir()
    )


def with_tag(path: Path, tag: str) -> Path:
    """A name beside `path`. Whatever `tag` holds, it stays in the folder."""
    stem, ending = split_name(path)
    return path.with_name(f"{stem}_{safe_name(tag)}{ending}")


def safe_name(text: str) -> str:
    return "_".join(re.findall(r"(?:[^\W_]|-)+", text))[:40]


def unused(name: str, taken: set[str], mark: str = "_") -> str:
    """The name, numbered if need be. It is added to those taken, in lower case."""
    names = (f"{name}{mark}{number}" if number > 1 else name for number in count(1))
    taken.add((free := next(n for n in names if n.casefold() not in taken)).casefold())
    return free


def readable(name: str) -> str:
    """Return a file name as valid Unicode. Old archives unpack to names in Latin-1."""
    try:
        return name.encode().decode()
    except UnicodeEncodeError:
        return os.fsencode(name).decode("latin-1")


@contextmanager
def plainly_named(path: Path) -> Iterator[Path]:
    """The file among its neighbours under a UTF-8 path.

    On any other, libraries written in C++ abort the process. Only Linux has such
    paths, so links may be used.
    """
    if readable(str(path)) == str(path):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        for neighbour in path.parent.absolute().iterdir():
            Path(folder, neighbour.name).symlink_to(neighbour)
        alias = Path(folder, Path(folder).name + path.suffix)
        alias.symlink_to(path.absolute())
        yield alias


def table_beside(path: Path) -> Path:
    return path.with_name(f"{path.name}.labels.txt")


def natural_order(path: Path) -> list[tuple[int, str]]:
    parts = re.findall(r"(\d+)|(\D+)", path.name.casefold())
    return [(int(digits) if digits else -1, text) for digits, text in parts]


def distinct_stems(inputs: list[Path]) -> dict[Path, str]:
    """Return each input's stem, prefixed by as many folders as make it unique."""
    paths = list({path.resolve(): path for path in inputs}.values())
    names = {path: split_name(path)[0] for path in paths}
    for depth in range(1, max(len(path.resolve().parts) for path in paths)):
        uses = Counter(name.casefold() for name in names.values())
        for path in paths:
            if uses[names[path].casefold()] > 1:
                names[path] = "_".join(path.resolve().parts[1:][-depth:]).replace(
                    ".", "_"
                )
    return names
