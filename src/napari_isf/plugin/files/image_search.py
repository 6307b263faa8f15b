"""Finding the image that saved work belongs to."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from ...io.reading import ENDINGS, can_read, contents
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
    if (match := _best(image, open_pyramids, [])) and match.is_same:
        return match
    if path is None:
        parts = list(map(Part.of, sample_named(image.name)))
        failure = f"{image.name} came from no file; open it as you did before."
    elif not path.exists():
        raise ValueError(f"It is no longer at {path}.")
    else:
        path = _file_or_folder(path, image)
        parts, failure = contents(path), f"{path} has changed, or is another image."
    alike = None
    for part in sorted(parts, key=lambda one: one.size != math.prod(image.shape)):
        readings = (_as_it_may_have_been(one, image) for one in part.load().readings())
        for scan in chain.from_iterable(readings):
            layers = layers_of(scan, path)
            levels = [
                data if isinstance(data, list) else [data] for data, _, _ in layers
            ]
            if (match := _best(image, levels, layers)) and match.is_same:
                return match
            alike = alike or match
    if alike is None:
        raise ValueError(failure)
    return alike


def _file_or_folder(path: Path, image: Reference) -> Path:
    """A file dialog cannot choose a folder, so a file may stand for its folder."""
    was_folder = image.path is not None and not image.path.lower().endswith(ENDINGS)
    is_whole = str(path) == image.path
    if was_folder and not is_whole and path.is_file() and can_read(path.parent):
        return path.parent
    return path


def _as_it_may_have_been(scan: Scan, image: Reference) -> Iterator[Scan]:
    """Shown as the work knew it, or read as an older release did."""
    scan, saved = replace(scan, organs=None), image.geometry
    if saved.directions and scan.geometry.directions not in (None, saved.directions):
        scan = scan.facing(saved.directions)
    if scan.is_size_assumed and not image.level and saved.ndim == scan.geometry.ndim:
        typed = scan.geometry.with_spacing(saved.spacing, saved.unit)
        scan = replace(scan, geometry=typed)
    yield scan
    if "T" in scan.axes and "time" not in image.roles and scan.dicom_frames:
        yield from scan.along("T")
    with suppress(ValueError, RuntimeError):  # It may never have been read so.
        if scan.uncorrected is not None and not image.level:
            yield scan.as_first_read(saved)


def _best(
    image: Reference, pyramids: list[list[Any]], layers: list[LayerData]
) -> Match | None:
    matches = [
        Match(index, layers, checksum(levels[image.level]) == image.checksum)
        for index, levels in enumerate(pyramids)
        if image.level < len(levels) and tuple(levels[image.level].shape) == image.shape
    ]
    return max(matches, key=lambda match: match.is_same, default=None)
