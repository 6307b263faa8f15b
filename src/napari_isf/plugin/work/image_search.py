"""Finding the image that saved work belongs to."""

from pathlib import Path
from typing import Any, NamedTuple

from ...io.reading import ENDINGS, can_read, read
from ...io.work_file import Reference, checksum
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
        scans = [(scan, None) for scan in sample_named(image.name)]
        failure = f"{image.name} came from no file; open it as you did before."
    elif not path.exists():
        raise ValueError(f"It is no longer at {path}.")
    else:
        scans, failure = (
            _scans_at(path, image),
            f"{path} has changed, or is another image.",
        )
    matches: list[Match] = []
    for scan, origin in scans:
        layers = layers_of(scan, origin)
        pyramids = [data if isinstance(data, list) else [data] for data, _, _ in layers]
        matches += filter(None, [_best(image, pyramids, layers)])
    if not matches:
        raise ValueError(failure)
    return max(matches, key=lambda match: match.is_same)


def _scans_at(path: Path, image: Reference) -> list[tuple[Any, Any]]:
    """A file dialog cannot choose a folder, so a file may stand for its folder."""
    was_folder = image.path is not None and not image.path.lower().endswith(ENDINGS)
    if was_folder and path.is_file() and can_read(path.parent):
        path = path.parent
    return [(scan, path) for scan in read(path)]


def _best(
    image: Reference, pyramids: list[list[Any]], layers: list[LayerData]
) -> Match | None:
    matches = [
        Match(index, layers, checksum(levels[image.level]) == image.checksum)
        for index, levels in enumerate(pyramids)
        if image.level < len(levels) and tuple(levels[image.level].shape) == image.shape
    ]
    return max(matches, key=lambda match: match.is_same, default=None)
