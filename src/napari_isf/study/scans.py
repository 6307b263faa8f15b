"""Reading a case's scan, from one file or from one for each channel."""

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..io.corrections import ALL, Corrections
from ..io.errors import FileError
from ..io.formats.nifti import AS_TIME
from ..io.masks.colors import MAY_BE_LABELS
from ..io.masks.recognition import GUESSED
from ..io.reading import LEFT_OUT, contents
from ..io.scan import Scan
from ..io.space.grids import PlacedGrid, match_grids
from ..io.stored.work_file import image_of
from .cases import Case, ImageFile, Study

CHANNELS = "channels"  # In place of their names, for a file's fourth axis.
_NEEDLESS = GUESSED, MAY_BE_LABELS, LEFT_OUT  # The table of cases has settled these.
_DIGESTED_BYTES = 1 << 16


def read_scan(study: Study, case: Case) -> Scan:
    corrections = _corrections(study.work_of(case))
    scans = [_read(study, case, image, corrections) for image in case.image_files]
    scan = _stacked(scans, case) if scans[1:] else scans[0]
    notes = (
        note for note in dict.fromkeys(scan.notes) if not note.startswith(_NEEDLESS)
    )
    return replace(scan, name=case.name, organs=None, notes=tuple(notes))


def share_a_grid(one: PlacedGrid, other: PlacedGrid) -> bool:
    try:
        found = match_grids(one, other)
    except ValueError:
        return False
    return found.is_same and not found.note


def digests(study: Study, case: Case) -> tuple[str, str]:
    """Hash a case's images and its masks quickly, by their sizes and some bytes."""
    images = (image.path for image in case.image_files)
    return _digest(map(study.located, images)), _digest(map(study.located, case.masks))


def _digest(paths: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for path in paths:
        if path.is_dir():
            files = (p for p in path.iterdir() if p.is_file() and p.name[0] != ".")
            path = min(files, default=path)
        if path.is_file():
            with path.open("rb") as file:
                size = path.stat().st_size
                for start in (size // 2, max(0, size - _DIGESTED_BYTES)):
                    file.seek(start)
                    digest.update(b"%d" % size + file.read(_DIGESTED_BYTES))
    return digest.hexdigest()[:12]


def _corrections(work: Path) -> Corrections:
    """Return those that a case's saved work lists, or else all."""
    with suppress(FileError):  # `read_work` reports a damaged file.
        if (listed := image_of(work).corrections) is not None:
            return listed
    return ALL


def _read(study: Study, case: Case, image: ImageFile, corrections: Corrections) -> Scan:
    path = study.located(image.path)
    if not path.exists():
        raise FileError(f"The scan of {case.name} is missing. Put it back at {path}.")
    parts = contents(path, corrections)
    if image.series > len(parts):
        raise FileError(f"{path} has no series {image.series}. Put that series back.")
    largest = max(parts, key=lambda part: (not part.is_labels, part.size))
    scan = (parts[image.series - 1] if image.series else largest).load()
    if not image.series and (count := sum(not part.is_labels for part in parts)) > 1:
        scan = scan.with_notes(
            f"It holds {count} volumes, of which this is the largest. For another, "
            "give its series in the table of cases."
        )
    return _with_channels(scan, image.channels) if image.channels else scan


def _with_channels(scan: Scan, channels: str) -> Scan:
    """Name a scan's channels. Several names make channels of a fourth axis."""
    names = [name.strip() for name in channels.split(";") if channels != CHANNELS]
    if len(names) != 1 and "T" in scan.axes and "C" not in scan.axes:
        notes = tuple(note for note in scan.notes if note != AS_TIME)
        axes = scan.axes.replace("T", "C")
        scan = replace(scan, axes=axes, file_axes="", notes=notes, dicom_frames=())
    count = len(scan.along("C"))
    if not names or "S" in scan.axes or len(names) == 1 < count:  # It names the whole.
        return scan
    if len(names) != count:
        raise FileError(
            f"{scan.name} has {count} channels, but the table of cases names "
            f"{len(names)}: {channels}. Correct the table."
        )
    return replace(scan, channel_names=tuple(names))


def _stacked(scans: list[Scan], case: Case) -> Scan:
    first, channels, names = scans[0], [], list[str]()
    for scan in scans:
        is_alike = scan.labels_shape == first.labels_shape and "S" not in scan.axes
        if not (is_alike and share_a_grid(scan.grid, first.grid)):
            raise FileError(
                f"{scan.name} and {first.name} are not grey images on one grid, so "
                f"they cannot be channels of {case.name}. Resample one, or make it a "
                "case of its own."
            )
        channels += [np.asarray(channel.data) for channel in scan.along("C")]
        names += scan.channel_names
    return replace(
        first,
        data=np.stack(channels),
        axes="C" + first.labels_axes,
        channel_names=tuple(names) if len(names) == len(channels) else (),
        notes=tuple(note for scan in scans for note in scan.notes),
        coarser=(),
        file_axes="",
    )
