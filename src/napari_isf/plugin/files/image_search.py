"""Finding the image that saved work belongs to."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from ...io import legacy
from ...io.reading import ENDINGS, can_read
from ...io.scan import Part, Scan
from ...io.stored.work_file import Reference, checksum
from ...samples import sample_named
from ..layers.layer_data import LayerData, layers_of


class Match(NamedTuple):
    position: int  # Among the new layers; if there are none, among the open ones.
    new_layers: list[LayerData]
    is_same: bool  # Or else only its shape fits.


def find_image(
    image: Reference, open_pyramids: list[list[Any]], path: Path | None
) -> Match:
    """Look among the open layers, and then at `path` or in the samples."""
    if (match := _best(image, open_pyramids, [])) and match.is_same:
        return match
    if path is None:
        scans = iter(sample_named(image.name))
        failure = f"{image.name} came from no file; open it as you did before."
    elif not path.exists():
        raise ValueError(f"It is no longer at {path}.")
    else:
        scans = _candidates(path := _file_or_folder(path, image), image)
        failure = f"{path} has changed, or is another image."
    alike = None
    for scan in chain.from_iterable(_as_shown(one, image) for one in scans):
        layers = layers_of(scan, path)
        levels = [data if isinstance(data, list) else [data] for data, _, _ in layers]
        if (match := _best(image, levels, layers)) and match.is_same:
            return match
        alike = alike or match
    if alike is None:
        raise ValueError(failure)
    return alike


def _candidates(path: Path, image: Reference) -> Iterator[Scan]:
    """Read the volumes at `path` as the work did, those of its image's size first."""

    def by_size(parts: list[Part]) -> list[Part]:
        return sorted(parts, key=lambda part: part.size != math.prod(image.shape))

    return legacy.read_again(path, image.corrections, by_size, image.geometry)


def _file_or_folder(path: Path, image: Reference) -> Path:
    """Take a file for its folder if need be, as a file dialog cannot choose folders."""
    was_folder = image.path is not None and not image.path.lower().endswith(ENDINGS)
    is_whole = str(path) == image.path
    if was_folder and not is_whole and path.is_file() and can_read(path.parent):
        return path.parent
    return path


def _as_shown(scan: Scan, image: Reference) -> Iterator[Scan]:
    """Give a scan the axes and any typed voxel size that the work has for it."""
    scan, saved = replace(scan, organs=None), image.geometry
    if saved.directions and scan.geometry.directions not in (None, saved.directions):
        scan = scan.facing(saved.directions)
    if scan.is_size_assumed and not image.level and saved.ndim == scan.geometry.ndim:
        typed = scan.geometry.with_spacing(saved.spacing, saved.unit)
        scan = replace(scan, geometry=typed)
    yield scan
    if "T" in scan.axes and "time" not in image.roles and scan.dicom_frames:
        yield from scan.along("T")  # The work may be on one phase of a cine.


def _best(
    image: Reference, pyramids: list[list[Any]], layers: list[LayerData]
) -> Match | None:
    matches = [
        Match(index, layers, checksum(levels[image.level]) == image.checksum)
        for index, levels in enumerate(pyramids)
        if image.level < len(levels) and tuple(levels[image.level].shape) == image.shape
    ]
    return max(matches, key=lambda match: match.is_same, default=None)
