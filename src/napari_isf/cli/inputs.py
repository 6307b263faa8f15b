"""Finding and reading the files that a command names."""

import argparse
import glob
import sys
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..io.masks.colors import MAY_BE_LABELS
from ..io.masks.recognition import GUESSED, recognised
from ..io.names import natural_order
from ..io.reading import contents
from ..io.scan import NO_SIZE, Part, Scan

# Of a file whose use the user has stated, and whose voxel size hardly matters.
_NEEDLESS = NO_SIZE, GUESSED, MAY_BE_LABELS


def path(text: str) -> Path:
    """Parse a path, and expand a leading ~, as Windows shells do not."""
    is_at_home = text.replace("\\", "/").startswith("~/")
    return Path(text).expanduser() if is_at_home else Path(text)


def expanded(patterns: Iterable[Path]) -> list[Path]:
    """Expand * and ?, as Windows shells do not. A bracket is an ordinary letter."""
    paths = []
    for pattern in patterns:
        if not {"*", "?"} & set(str(pattern)) or pattern.exists():
            paths.append(pattern)
        elif found := glob.glob(str(pattern).replace("[", "[[]")):  # noqa: PTH207
            paths += sorted(
                map(Path, found), key=lambda p: (p.parent, natural_order(p))
            )
        else:
            raise ValueError(
                f"No file matches {pattern}. Check the folder and the ending."
            )
    return paths


def add_series(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--series",
        type=int,
        action="append",
        metavar="N",
        help="of a disc or file with several volumes, only this one, counted from 1; "
        "may be repeated (0 lists them)",
    )


def add_one_series(parser: argparse.ArgumentParser, of: str, *flags: str) -> None:
    text = f"if {of} holds several volumes, the one to use, from 1 (0 lists them)"
    parser.add_argument(*flags, type=int, metavar="N", help=text)


def chosen(
    path: Path, parts: list[Part], numbers: list[int], flag: str = "--series"
) -> dict[int, Part]:
    if not all(0 < number <= len(parts) for number in numbers):
        rows = (f"\n  {number}: {part.title}" for number, part in enumerate(parts, 1))
        raise ValueError(
            f"{path} holds these volumes:{''.join(rows)}\nChoose with {flag} N."
        )
    return {number: parts[number - 1] for number in numbers}


def read_one(
    pattern: Path, number: int | None, flag: str, is_labels: bool = False
) -> Scan:
    """Read one volume of a file. With no number, take its only image or only labels."""
    path, *others = expanded([pattern])
    if others:
        raise ValueError(
            f"{pattern} matches {len(others) + 1} files. Name one of them."
        )
    parts = contents(path)
    if number is None:
        numbers = range(1, len(parts) + 1)
        fitting = [n for n in numbers if parts[n - 1].is_labels == is_labels] or numbers
        number = fitting[0] if len(fitting) == 1 else 0
    scan = chosen(path, parts, [number], flag)[number].load()
    if is_labels and scan.organs is None:
        scan = recognised(scan, path, is_meant=True)
    notes = (note for note in scan.notes if not note.startswith(_NEEDLESS))
    return replace(scan, notes=tuple(dict.fromkeys(notes)))


def on_grid(scan: Scan, image: Scan) -> np.ndarray:
    labels, note = scan.on_grid(image.grid)
    tell("napari-isf", note)
    return labels


def tell(path: Path | str, *notes: str | None) -> None:
    for note in filter(None, notes):
        print(f"{path}: {note}", file=sys.stderr)
