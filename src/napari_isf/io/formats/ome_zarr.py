"""Zarr arrays and OME-Zarr 0.4 and 0.5, read lazily."""

import json
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ...document.organs import Organ, hex_color
from .. import record
from ..errors import Refusal
from ..lazy import lazy
from ..names import natural_order
from ..scan import Scan, guess_axes, no_size_note, require_memory, unnamed_axes
from ..space.geometry import Geometry
from ..space.units import conversion, length, unit_notes

UNFINISHED = "napari-isf-unfinished"
_MARKERS = ("zarr.json", ".zarray", ".zgroup")
RECORD_KEY = "napari-isf"
# Other codecs of Zarr 2 can unpickle, which would run the file's code.
_SAFE_CODECS = {
    *("blosc", "bz2", "gzip", "lz4", "lzma", "zlib", "zstd"),
    *("crc32", "crc32c", "delta", "fixedscaleoffset", "fletcher32", "shuffle"),
}
_MAX_IMAGES = 10_000


def is_store(path: Path) -> bool:
    return any((path / name).exists() for name in (*_MARKERS, UNFINISHED))


def is_ours(path: Path) -> bool:
    """Whether it is a finished label image that we wrote."""
    description = path / "zarr.json"
    return (
        description.is_file() and f'"{RECORD_KEY}"'.encode() in description.read_bytes()
    )


def read(path: Path) -> list[Scan]:
    import zarr  # Slow to import, and seldom used.

    if (path / UNFINISHED).exists():
        raise Refusal(
            "the job that writes it has not finished. Run it again to resume."
        )
    faults: dict[str, Exception] = {}
    found = _scans_in(zarr.open(path.resolve(), mode="r"), path, faults)
    scans = list(islice(found, _MAX_IMAGES + 1))
    if not scans:
        none = Refusal("it is a group with no image. Open another folder.")
        raise next(iter(faults.values()), none)
    if len(scans) > _MAX_IMAGES:
        raise Refusal(
            f"it holds over {_MAX_IMAGES:,} images, the limit. Open a folder in it."
        )
    note = f"Not read, as damaged or no image: {', '.join(list(faults)[:5])}."
    return [scan.with_notes(note) if faults else scan for scan in scans]


def _scans_in(node: Any, path: Path, faults: dict[str, Exception]) -> Iterator[Scan]:
    """Yield the images at any depth, as in plates and the group `labels`."""
    if hasattr(node, "shape"):
        yield _array(node, path)
        return
    attributes: Any = node.attrs.get("ome", dict(node.attrs))
    pyramids = attributes.get("multiscales", ())
    yield from (_pyramid(node, pyramid, attributes, path) for pyramid in pyramids)
    levels = {one["path"].split("/")[0] for p in pyramids for one in p["datasets"]}
    for child in sorted((path / node.path).iterdir(), key=natural_order):
        if child.name in levels or not is_store(child):
            continue
        try:
            if child.name == "tables" or child.is_symlink():
                raise Refusal(f"its {child.name} is no image of its own.")
            yield from _scans_in(node[child.name], path, faults)
        except Exception as error:  # One odd part must not keep the images shut.
            faults[child.relative_to(path).as_posix()] = error


def _array(array: Any, path: Path) -> Scan:
    if array.ndim < 2:
        raise Refusal(f"its array of shape {array.shape} is no image. Open another.")
    names = getattr(array.metadata, "dimension_names", None)
    names = names or array.attrs.get("_ARRAY_DIMENSIONS") or unnamed_axes(array)
    axes, notes = guess_axes(_letters([{"name": name} for name in names]), array.shape)
    spatial = "".join(axis for axis in "ZYX" if axis in axes)
    return Scan.from_stored(
        _lazy(array, path),
        axes,
        Geometry((1,) * len(spatial)),
        name=array.path,
        notes=(*notes, no_size_note(spatial)),
    )


def _letters(axes: list[dict[str, Any]]) -> str:
    """Name the axes by their types; by names if there are none, and within space."""
    known = {"time": "T", "channel": "C"}
    names = [known.get(str(a["name"]).lower(), str(a["name"]).upper()) for a in axes]
    letters = [
        known.get(axis["type"], "?") if axis.get("type") else name
        for axis, name in zip(axes, names, strict=True)
    ]
    letters = [letter if letter in tuple("CTZYXS") else "?" for letter in letters]
    space = [index for index, axis in enumerate(axes) if axis.get("type") == "space"]
    if not space and not {"X", "Y"} <= set(letters):
        space = [index for index, letter in enumerate(letters) if letter not in "CTS"][
            -3:
        ]
    usual = "ZYX"[-len(space) :]
    is_named = {names[index] for index in space} == set(usual)
    for index, letter in zip(space[-3:], usual, strict=False):
        letters[index] = names[index] if is_named else letter
    return "".join(letters)


def _pyramid(
    group: Any, pyramid: dict[str, Any], attributes: dict[str, Any], path: Path
) -> Scan:
    levels = [_lazy(group[level["path"]], path) for level in pyramid["datasets"]]
    described = [
        axis if isinstance(axis, dict) else {"name": axis}
        for axis in pyramid.get("axes", "tczyx")
    ]
    axes, guessed = guess_axes(_letters(described), levels[0].shape)
    geometry, notes = _geometry(pyramid, described, axes)
    is_label = "image-label" in attributes or "labels" in group.path.split("/")
    organs = _organs(attributes.get("image-label") or {}) if is_label else None
    if ours := record.decode(group.attrs.get(RECORD_KEY)):
        organs = record.organs_of(ours, organs)
        recorded = Geometry.from_json(ours["geometry"])
        if np.allclose(geometry.spacing, recorded.stored_spacing, rtol=1e-5, atol=0):
            geometry, notes = recorded, ()
    channels = attributes.get("omero", {}).get("channels", ())
    # OME-Zarr pads with axes of length one, which are of no use as sliders.
    key = tuple(
        0 if n == 1 and a in "CT" else slice(None)
        for a, n in zip(axes, levels[0].shape, strict=True)
    )
    first, *coarser = (level[key] for level in levels)
    if ours and ours["made_by"].get("content") == "organs":
        coarser = []  # napari cannot edit a pyramid.
    return Scan.from_stored(
        first,
        "".join(axis for axis, kept in zip(axes, key, strict=True) if kept != 0),
        geometry,
        name=group.path.replace("labels/", "") or str(pyramid.get("name") or ""),
        notes=guessed + notes,
        channel_names=tuple(str(channel.get("label", "")) for channel in channels),
        organs=organs,
        made_by=ours["made_by"] if ours else {},
        layer_set=record.layer_set_of(ours) if ours else None,
        coarser=coarser,
    )


def _geometry(
    pyramid: dict[str, Any], described: list[dict[str, Any]], axes: str
) -> tuple[Geometry, tuple[str, ...]]:
    steps = [
        step
        for owner in (pyramid["datasets"][0], pyramid)
        for step in owner.get("coordinateTransformations", ())
    ]
    scale, shift = np.ones(len(axes)), np.zeros(len(axes))
    for step in steps:
        scale = scale * step.get("scale", 1)
        shift = shift * step.get("scale", 1) + step.get("translation", 0)
    spatial = [axes.index(axis) for axis in "XYZ" if axis in axes]
    texts = [described[index].get("unit") for index in spatial]
    affine, unit = np.eye(4), length(1, texts[0])[1]
    for row, (index, text) in enumerate(zip(spatial, texts, strict=True)):
        factor, own = length(1, text)
        factor *= conversion(own, unit)
        affine[row, row], affine[row, 3] = scale[index] * factor, shift[index] * factor
    notes = unit_notes(*texts)
    if not any("scale" in step for step in steps):
        notes += (no_size_note("ZYX"[-len(spatial) :]),)
    notes += tuple(
        f"Its transformation of the type {step.get('type')} is not applied."
        for step in steps
        if not {"scale", "translation"} & set(step) and step.get("type") != "identity"
    )
    return Geometry.of_grid(affine, len(spatial), unit), notes


def _organs(label: dict[str, Any]) -> tuple[Organ, ...]:
    names, colors = (
        {int(row["label-value"]): row.get(field) for row in label.get(table, ())}
        for table, field in (("properties", "name"), ("colors", "rgba"))
    )
    organs = []
    for value in sorted({*names, *colors}):
        name, rgba = str(names.get(value) or ""), colors.get(value)
        if value > 0 and rgba:
            organs.append(Organ(value, name, hex_color(*map(int, rgba[:3]))))
        elif value > 0 and name:
            organs.append(Organ.numbered(value, name))
    return tuple(organs)


def _lazy(array: Any, path: Path) -> Any:
    if array.metadata.zarr_format == 2:
        unsafe = {
            c.codec_id for c in (*array.filters, *array.compressors)
        } - _SAFE_CODECS
    else:
        codecs = json.dumps(array.metadata.to_dict()["codecs"], default=str)
        unsafe = {"pickle"} if "pickle" in codecs.lower() else set()
    if unsafe or array.dtype.kind not in "buif":
        raise Refusal(
            f"it holds {', '.join(unsafe) or array.dtype} data, which is not read. "
            "Save it as plain numbers, with blosc, zstd or gzip."
        )
    require_memory(array.chunks, array.dtype.itemsize)
    if np.prod(np.divide(array.shape, array.chunks)) > 1e9:
        raise Refusal(f"its header claims the shape {array.shape}, in over 10⁹ chunks.")
    return lazy(array, path, array.chunks)
