"""Finding the DICOM files in a folder, and the volumes that they hold."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from ...errors import FileError, Refusal
from ...names import readable
from ...scan import Part

ENDINGS = (".dcm", ".ima", ".dicom")
_DEPTH = 8  # The most parts that a file's name on a disc may have (PS3.10, 8.2).
_MAX_FILES = 200_000
_MOSAIC = "a Siemens mosaic, whose slices are tiled (convert it with dcm2niix)"


def is_dicom(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(132)
    # Old scanners leave out the preamble, and begin with an early tag of group 2 or 8.
    is_bare = (
        start[:2] in (b"\2\0", b"\10\0")
        and start[2:4] in (b"\0\0", b"\1\0", b"\5\0", b"\10\0", b"\26\0")
        and (start[4:6].isupper() or (start[4:5] != b"\0" and start[5:8] == bytes(3)))
        and not path.suffix[1:].isalpha()
    )
    return start[128:] == b"DICM" or is_bare or path.suffix.lower() in ENDINGS


def files_in(folder: Path) -> Iterator[Path]:
    seen, visited = 0, set()
    for here, folders, names in os.walk(folder, followlinks=True):
        if (real := os.path.realpath(here)) in visited:
            folders[:] = []
            continue
        visited.add(real)
        is_deepest = len(Path(here).relative_to(folder).parts) + 1 >= _DEPTH
        kept = (f for f in folders if f[0] != "." and not f.endswith(".zarr"))
        folders[:] = [] if is_deepest else sorted(kept)
        if (seen := seen + len(names) + 1) > _MAX_FILES:
            raise Refusal(
                f"it holds over {_MAX_FILES:,} files, the limit. Open a folder in it."
            )
        paths = (Path(here, name) for name in sorted(names) if name[0] != ".")
        yield from (
            p for p in paths if p.is_file() and os.access(p, os.R_OK) and is_dicom(p)
        )


def parts_of(paths: Sequence[Path], may_be_none: bool = False) -> list[Part]:
    if not paths:
        return []
    from . import images, volumes  # pydicom is slow to import.
    from .seg import reader

    headers, left_out = _headers(paths)
    found = volumes.volumes_of([h for h in headers if not h.is_segmentation])
    parts = [
        Part(
            one.name,
            one.shape,
            False,
            partial(images.load, one),
            one.details,
            tuple(chain(*one.named_frames)),
        )
        for one in sorted(found, key=lambda one: one.axes == "YX")  # Pictures last.
    ]
    parts += [reader.part_of(h) for h in headers if h.is_segmentation]
    listed = "; ".join(f"{count} × {kind}" for kind, count in left_out.items())
    if not (parts or may_be_none):
        raise Refusal(
            f"it holds no image that can be read, only: {listed or 'a directory'}. "
            "Open the scan's own folder."
        )
    note = listed and f"Not read: {listed}."
    if len(paths) == 1 and found and found[0].is_slice:
        note = "This is one slice. Open its folder for the whole volume."
    return [part.with_notes(note) if note else part for part in parts]


def _headers(paths: Sequence[Path]) -> tuple[list[Any], Counter[str]]:
    """Return the headers of the files with pixels, and a count of each other kind."""
    from .frames import DIRECTORY, read_header

    headers, damaged, left_out = [], [], Counter[str]()
    for path in paths:
        try:
            header = read_header(path)
        except FileError:
            if len(paths) == 1:
                raise
            damaged.append(readable(path.name))
            continue
        if header.is_mosaic:
            left_out[_MOSAIC] += 1
        elif header.has_pixels:
            headers.append(header)
        elif header.kind != DIRECTORY:
            left_out[header.kind] += 1
    if damaged:
        left_out[f"a damaged or pixel-less file, such as {damaged[0]}"] = len(damaged)
    if left_out[_MOSAIC] and not headers:
        raise Refusal(f"it is {_MOSAIC}.")
    return headers, left_out
