"""Label layers in files: along one axis, or in a set of files that open together."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...document.label_map import LabelMap
from ...document.labelling import Labelling
from ...document.organs import Organ
from ...document.overlaps import with_labels
from .. import record
from ..corrections import Correction
from ..errors import FileError
from ..names import split_name, with_tag
from ..scan import Scan

_TAG = re.compile(r"_layer(\d+)$")


def layered(scan: Scan, levels: Iterable[LabelMap], organs: Sequence[Organ]) -> Scan:
    """Give a scan the segments of some label maps, on as few layers as hold them."""
    if not Correction.SEGMENT_LAYERS.is_enabled:
        return replace(
            scan, data=np.max([*map(np.asarray, levels)], axis=0), organs=tuple(organs)
        )
    labelling = with_labels(Labelling.of(scan.data.shape, organs), list(levels))
    return with_layers_of(labelling, scan)


def exported_layers(labelling: Labelling) -> list[int]:
    """List the layers that have voxels or names; or else the first."""
    return [
        layer
        for layer, organs in labelling.layers.items()
        if any(labelling.counts[o.value] or not o.is_numbered for o in organs)
    ] or [0]


def with_layers_of(labelling: Labelling, scan: Scan) -> Scan:
    """Give a scan with no channels the voxels and the organs of a labelling."""
    return stacked_layers(
        [
            replace(
                scan,
                data=np.asarray(labelling.map_of(key)),
                organs=labelling.layers[key],
            )
            for key in exported_layers(labelling)
        ]
    )


def stacked_layers(layers: Sequence[Scan]) -> Scan:
    """Join label layers along the axis C, and number those of organs from 0."""
    organs = tuple(
        organ if organ.is_objects else replace(organ, layer=place)
        for place, layer in enumerate(layers)
        for organ in layer.organs or ()
    )
    first = replace(layers[0], organs=tuple(sorted(organs, key=lambda o: o.value)))
    if len(layers) == 1:
        return first
    notes = dict.fromkeys(note for layer in layers for note in layer.notes)
    data = np.stack([layer.data for layer in layers])
    return replace(
        first,
        data=data,
        axes="C" + first.axes,
        notes=tuple(notes),
        coarser=(),
        file_axes="",
    )


def blank(shape: Sequence[int]) -> Any:
    """Return zeros that take no memory, for a scan that gets its layers later."""
    return np.broadcast_to(np.uint8(0), shape)


def layer_path(first: Path, place: int) -> Path:
    return with_tag(first, f"layer{place + 1}") if place else first


def first_layer_of(path: Path) -> Path:
    """Return the first file of the set that this one would belong to, by its name."""
    stem, ending = split_name(path)
    return path.with_name(_TAG.sub("", stem) + ending)


def further_place(path: Path) -> int:
    """Return a file's place in a set that we exported; 0 for the first or any other."""
    tag = _TAG.search(split_name(path)[0])
    if tag and path.is_file() and first_layer_of(path).is_file():
        return int(tag[1]) - 1 if record.may_be_in(path) else 0
    return 0


def with_other_files(
    scan: Scan, path: Path, read: Callable[[Path], list[Scan]]
) -> Scan:
    """Join a layer to the others of its export, and name any that is not found."""
    if (own := scan.layer_set) is None or "C" in scan.axes:
        return scan
    first, layers, missing = first_layer_of(path) if own.place else path, [], []
    for place in range(own.size):
        file = layer_path(first, place)
        try:
            other = scan if place == own.place else read(file)[0]
        except FileError:
            other = None
        if other and (other is scan or _is_layer(other, place, scan)):
            layers.append(other)
        else:
            missing.append(file.name)
    if not missing:
        return stacked_layers(layers)
    return stacked_layers(layers).with_notes(
        f"It was exported with {', '.join(missing[:5])}, which is missing, renamed or "
        "changed. Open that too, and import it."
    )


def together(scans: list[Scan]) -> list[Scan]:
    """Stack the scans of one file, if they are the layers of one export."""
    tokens = {scan.layer_set and scan.layer_set.token for scan in scans}
    if len(scans) < 2 or len(tokens) > 1 or None in tokens:
        return scans
    return [stacked_layers(sorted(scans, key=lambda scan: scan.layer_set or ()))]


def _is_layer(other: Scan, place: int, scan: Scan) -> bool:
    """Whether it has that place in a scan's own set, and still lies on its grid."""
    wanted = scan.layer_set and scan.layer_set._replace(place=place)
    is_alike = other.data.shape == scan.data.shape and other.geometry == scan.geometry
    return other.layer_set == wanted and is_alike and bool(other.organs)
