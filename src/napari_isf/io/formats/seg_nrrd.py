"""NRRD labels, with the fields by which 3D Slicer describes each segment.

It is written here, as pynrrd cannot hold names beyond ASCII and SimpleITK is
only an extra.
"""

import gzip
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, count, takewhile
from pathlib import Path

import numpy as np
from scipy import ndimage

from ...document.label_map import LabelMap
from ...document.organs import Organ, by_layer, each_object, hex_color
from .. import record
from ..masks.layers import layered, stacked_layers
from ..scan import Scan
from ..space.geometry import LPS_TO_RAS

RECORD_FIELD = "napari_isf"
_TERMINOLOGY = "TerminologyEntry:"
_MOST_OBJECTS = 65535  # With more segments, the header would pass its limit.
_OBJECT = "Object"  # Begins the id of a segment that is one of many objects.


def slicer_notes(scan: Scan) -> list[str]:
    flat = "3D Slicer needs a third axis, so it has one slice. For two axes, use .nrrd."
    return [*notes(scan), flat] if scan.geometry.ndim == 2 else notes(scan)


def notes(scan: Scan) -> list[str]:
    geometry, found = scan.geometry, []
    if geometry.unit not in (None, "mm"):
        found.append(
            f"Its sizes are in millimetres, not {geometry.unit}. 3D Slicer may ignore "
            "the image's own unit; if so, give the image its size in mm there."
        )
    many = (x.data for x in scan.label_layers if x.is_objects)
    if any(
        x.max() > _MOST_OBJECTS and np.unique(x[x > 0]).size > _MOST_OBJECTS
        for x in many
    ):
        found.append(
            f"Over {_MOST_OBJECTS:,} objects are not listed as segments, so 3D Slicer "
            "shows them only if you load the file as a volume."
        )
    qform = geometry.header.get("qform")
    if qform and not np.allclose(qform, geometry.file_affine(), atol=1e-2):
        found.append("It lies at its source's sform. ITK may put that at its qform.")
    return found


def write(path: Path, scan: Scan, may_be_flat: bool = False) -> None:
    geometry = scan.geometry.in_unit("mm")  # Slicer's one unit.
    affine = geometry.file_affine()
    if geometry.directions:
        affine = LPS_TO_RAS @ affine
    layers, shape = scan.label_layers, (1, *scan.stored_shape)[-3:]
    data = np.stack([layer.stored.reshape(shape) for layer in layers], axis=-1)
    data = np.ascontiguousarray(data, data.dtype.newbyteorder("<"))
    ndim = geometry.ndim if may_be_flat else 3
    columns = affine[:ndim, [*range(ndim), 3]].T.tolist()
    *directions, origin = (f"({','.join(map(repr, column))})" for column in columns)
    sizes, kinds = list(shape[::-1][:ndim]), ["domain"] * ndim
    if layers[1:]:
        sizes, kinds = [len(layers), *sizes], ["list", *kinds]
        directions = ["none", *directions]
    lines = [
        "NRRD0004",
        f"type: {data.dtype.name}",
        f"dimension: {len(sizes)}",
        "space: left-posterior-superior" if ndim == 3 else "space dimension: 2",
        f"sizes: {' '.join(map(str, sizes))}",
        f"space directions: {' '.join(directions)}",
        f"kinds: {' '.join(kinds)}",
        "endian: little",
        "encoding: gzip",
        f"space origin: {origin}",
    ]
    segments = chain.from_iterable(
        _segments(data[..., place], layer, place) for place, layer in enumerate(layers)
    )
    fields = {
        "Segmentation_ContainedRepresentationNames": "Binary labelmap|",
        "Segmentation_MasterRepresentation": "Binary labelmap",  # Before Slicer 5.4.
        "Segmentation_SourceRepresentation": "Binary labelmap",
        "Segmentation_ReferenceImageExtentOffset": "0 0 0",
        **{
            f"Segment{index}_{key}": value
            for index, segment in enumerate(segments)
            for key, value in segment.items()
        },
        RECORD_FIELD: record.encode(scan),
    }
    lines += [f"{key}:={value}".replace("\\", "\\\\") for key, value in fields.items()]
    with path.open("wb") as file:
        file.write("\n".join([*lines, "", ""]).encode())
        with gzip.GzipFile("", "wb", 3, file, mtime=0) as packed:
            packed.write(data.data.cast("B"))


def _segments(data: np.ndarray, layer: Scan, place: int) -> Iterator[dict[str, str]]:
    """Yield the fields of each segment of one layer."""
    values = np.arange(int(data.max()) + 1) if data.max() < 1 << 16 else None
    if values is None:  # An atlas's numbers would make a list of 10⁹ boxes.
        values = np.union1d(data, [0])
        data = np.searchsorted(values, data)
    if layer.is_objects and len(values) > _MOST_OBJECTS + 1:
        return
    found = zip(values[1:].tolist(), ndimage.find_objects(data), strict=True)
    boxes = {value: box for value, box in found if box}
    organs = layer.organs or tuple(Organ.numbered(v, record.unnamed(v)) for v in boxes)
    kind = f"{_OBJECT}{place}" if layer.is_objects else "Segment"
    for organ in each_object(organs[0], boxes) if layer.is_objects else organs:
        box = boxes.get(organ.value, (slice(0, 0),) * 3)
        yield {
            "ID": f"{kind}_{organ.value}",
            "Name": organ.name,
            "NameAutoGenerated": "0",
            "Color": " ".join(f"{part / 255:.6f}" for part in organ.rgb),
            "ColorAutoGenerated": "0",
            "LabelValue": str(organ.value),
            "Layer": str(place),
            "Extent": " ".join(f"{s.start} {s.stop - 1}" for s in box[::-1]),
            "Tags": f"{_TERMINOLOGY}{organ.terminology}|" if organ.terminology else "|",
        }


def with_segments(scan: Scan, fields: dict[str, str], is_ours: bool) -> Scan:
    """Name the labels. Another program's layers become as few as hold its segments."""
    parts = [part for channel in scan.along("C") for part in channel.along("S")]
    organs = [
        organ if parts[1:] else replace(organ, layer=0)
        for name, organ in _listed(fields)
        if not (is_ours and name.startswith(_OBJECT))
    ]
    if not parts[1:]:
        return replace(parts[0], organs=tuple(organs))
    if is_ours:
        return replace(stacked_layers(parts), organs=tuple(organs))
    numbers = [dict[int, int]() for _ in parts]
    for number, organ in enumerate(organs, 1):
        numbers[organ.layer][organ.value] = number
    levels = (
        LabelMap.of(part.data).renumbered(own)
        for part, own in zip(parts, numbers, strict=True)
    )
    unique = [replace(o, value=n, layer=0) for n, o in enumerate(organs, 1)]
    return layered(parts[0], levels, unique)


def record_in(fields: dict[str, str]) -> str | None:
    """Return our record, unless another program has changed the layers since."""
    if (known := record.decode(fields.get(RECORD_FIELD))) is None:
        return None
    groups = by_layer(record.organs_of(known, None)).values()
    places = {
        o.value: n for n, own in enumerate(groups) for o in own if not o.is_objects
    }
    found = [organ for name, organ in _listed(fields) if not name.startswith(_OBJECT)]
    if len(groups) < 2 and not any(organ.layer for organ in found):
        return fields[RECORD_FIELD]
    is_same = sorted((o.value, o.layer) for o in found) == sorted(places.items())
    return fields[RECORD_FIELD] if is_same else None


def _listed(fields: dict[str, str]) -> Iterator[tuple[str, Organ]]:
    """Yield each segment's id, and its organ with the file's own value and layer."""
    for index in takewhile(lambda n: f"Segment{n}_ID" in fields, count()):
        prefix = f"Segment{index}_"
        shares = fields.get(prefix + "Color", "0.5 0.5 0.5").split()
        codes = re.search(f"{_TERMINOLOGY}([^|]*)", fields.get(prefix + "Tags", ""))
        yield (
            fields[prefix + "ID"],
            Organ(
                int(fields.get(prefix + "LabelValue", 1)),
                fields.get(prefix + "Name", ""),
                hex_color(*(round(255 * float(share)) for share in shares)),
                terminology=codes[1] if codes else "",
                layer=abs(int(fields.get(prefix + "Layer", index))),
            ),
        )
