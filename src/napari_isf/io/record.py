"""The JSON record inside each export: its organs, its grid, and what made it."""

import gzip
import hashlib
import json
import re
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from ..document.organs import MAX_ORGAN, Organ
from ..isf.image.lattice import long_axes
from .errors import Refusal
from .scan import LayerSet, Scan
from .space.geometry import Geometry
from .window import middle_of

_FORMAT = "napari-isf labels"
_VERSION = 3
_SNIFFED = 1 << 14
# As text, in ImageJ's UTF-16, as PNG's key; and in NRRD, what comes before it.
_MARK = re.compile(b"napari-isf|n\\0a\\0p\\0a\\0r\\0i\\0-|Segmentation_Master")
_HASH = "sha256:"


def stamp(kind: str, number: int) -> dict[str, Any]:
    return {"format": kind, "version": number, "napari_isf": version("napari-isf")}


def check_stamp(content: Any, kind: str, newest: int) -> None:
    if not isinstance(content, dict) or content.get("format") != kind:
        raise Refusal(f"it is not a file of {kind}. Choose another file.")
    if int(content["version"]) > newest:
        raise Refusal(
            f"a newer napari-isf wrote it, in version {content['version']} of the "
            f"format; this one reads up to version {newest}. Update napari-isf."
        )


def encode(scan: Scan) -> str:
    """Return the record as one line of ASCII that XML and NRRD need not escape."""
    text = json.dumps(
        stamp(_FORMAT, _VERSION)
        | {
            "axes": scan.axes,
            "shape": scan.stored.shape,
            "geometry": _grid(scan.geometry),
            "organs": [_fields(organ) for organ in scan.organs or ()],
            "made_by": _without_names(scan.made_by),
            "layer_set": scan.layer_set,
        }
    )
    return text.translate({ord(c): f"\\u{ord(c):04x}" for c in "<>&"})


def fingerprint(image: Any) -> str:
    """Identify an image quickly, by its middle plane. Its name may be a patient's."""
    digest = hashlib.sha256(repr(tuple(map(int, image.shape))).encode())
    digest.update(np.ascontiguousarray(middle_of(image), "<f8").data)
    return _HASH + digest.hexdigest()


def scan_fingerprint(scan: Scan) -> str:
    first = scan.along("C")[0]
    return fingerprint((first.data, *first.coarser)[-1])


def _without_names(made_by: dict[str, Any]) -> dict[str, Any]:
    """Drop an image's name, which labels from an older export may still have."""
    is_named = not str(made_by.get("image", _HASH)).startswith(_HASH)
    return made_by | {"image": None} if is_named else made_by


def _grid(geometry: Geometry) -> dict[str, Any]:
    """Return a geometry as JSON, without slice offsets: an export's are even."""
    return {k: v for k, v in geometry.to_json().items() if k != "slice_offsets"}


def _fields(organ: Organ) -> dict[str, Any]:
    names = "value", "name", "color", "visible", "locked", "terminology", "layer"
    return {name: getattr(organ, name) for name in names}


def unnamed(value: int) -> str:
    """Return a label's default name, for formats in which every label needs one."""
    return f"supervoxel {value}"


def layer_set_of(record: dict[str, Any]) -> LayerSet | None:
    if not (fields := record.get("layer_set")):
        return None
    token, place, size = fields
    if not 0 <= place < size <= MAX_ORGAN:
        raise ValueError("its place among its layers is impossible")
    return LayerSet(str(token), int(place), int(size))


def organs_of(
    record: dict[str, Any], named: tuple[Organ, ...] | None
) -> tuple[Organ, ...]:
    """Return the organs. A format's own fields win, as other programs may edit them."""
    recorded = {fields["value"]: Organ(**fields) for fields in record["organs"]}
    objects = tuple(organ for organ in recorded.values() if organ.is_objects)
    is_one_layer = len(objects) == len(recorded) == 1  # Its segments are its objects.
    if is_one_layer or not named or all(o.name == unnamed(o.value) for o in named):
        return tuple(recorded.values())
    pairs = ((organ, recorded.get(organ.value, organ)) for organ in named)
    organs = (
        replace(organ, visible=ours.visible, locked=ours.locked, layer=ours.layer)
        for organ, ours in pairs
    )
    return tuple(sorted((*organs, *objects), key=lambda organ: organ.value))


def decode(text: str | None) -> dict[str, Any] | None:
    if not text or _FORMAT not in text[:40]:
        return None
    record, _ = json.JSONDecoder().raw_decode(text)
    check_stamp(record, _FORMAT, _VERSION)
    return record


def may_be_in(path: Path) -> bool:
    """Whether a file's first bytes show a record, without reading its voxels."""
    with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
        return _MARK.search(file.read(_SNIFFED)) is not None


def restore(scan: Scan, text: str | None) -> Scan:
    """Add what a record knows to a scan read from the file's own header.

    Another program may have changed the voxels' grid and kept the record. Then
    the header is right.
    """
    record = decode(text)
    if record is None or scan.data.dtype.kind not in "iu":
        return scan
    organs = organs_of(record, scan.organs)
    scan = replace(
        scan, organs=organs, made_by=record["made_by"], layer_set=layer_set_of(record)
    )
    geometry = Geometry.from_json(record["geometry"])
    stored, shape = scan.stored, tuple(record["shape"])
    if long_axes(stored.shape) != long_axes(shape):
        return scan
    if not _agree(scan.geometry, geometry):
        return scan
    return Scan.from_stored(
        stored.reshape(shape),
        record["axes"],
        geometry,
        name=scan.name,
        organs=organs,
        made_by=scan.made_by,
        layer_set=scan.layer_set,
    )


def _agree(header: Geometry, recorded: Geometry) -> bool:
    if header.affine is None and header.unit is None:
        return True  # The format, or this export, has no calibration of its own.
    found, expected = header.file_affine(), recorded.in_unit(header.unit).file_affine()
    count = min(header.ndim, recorded.ndim)
    found, expected = (m[:3, [*range(count), 3]] for m in (found, expected))
    if not header.has_position:
        found, expected = (np.linalg.norm(m[:, :-1], axis=0) for m in (found, expected))
    elif not recorded.in_patient:  # Older NIfTIs hold such a grid mirrored.
        found, expected = np.abs(found), np.abs(expected)
    return bool(
        np.allclose(found, expected, rtol=1e-4, atol=1e-5 * min(header.spacing))
    )
