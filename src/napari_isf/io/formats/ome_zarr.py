"""Zarr arrays and OME-Zarr 0.4 and 0.5, read lazily. Labels are written as 0.5."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ...annotation.organs import Organ
from .. import record
from ..errors import Refusal
from ..geometry import Geometry, conversion, known_unit
from ..lazy import lazy
from ..scan import Scan, guess_axes, no_size_note, require_memory

UNFINISHED = "napari-isf-unfinished"
_MARKERS = ("zarr.json", ".zarray", ".zgroup")
_RECORD = "napari-isf"
# Other codecs of Zarr 2 can unpickle, which would run the file's code.
_SAFE_CODECS = {
    *("blosc", "bz2", "gzip", "lz4", "lzma", "zlib", "zstd"),
    *("crc32", "crc32c", "delta", "fixedscaleoffset", "fletcher32", "shuffle"),
}
_UNITS = {
    "nm": "nanometer",
    "µm": "micrometer",
    "mm": "millimeter",
    "cm": "centimeter",
    "inch": "inch",
    "m": "meter",
}


def is_store(path: Path) -> bool:
    return any((path / name).exists() for name in (*_MARKERS, UNFINISHED))


def is_ours(path: Path) -> bool:
    """Whether it is a finished label image that we wrote."""
    description = path / "zarr.json"
    return description.is_file() and f'"{_RECORD}"'.encode() in description.read_bytes()


def read(path: Path) -> list[Scan]:
    import zarr  # Slow to import, and seldom used.

    if (path / UNFINISHED).exists():
        raise Refusal(
            "the job that writes it has not finished. Run it again to resume."
        )
    node = zarr.open(path.resolve(), mode="r")
    if isinstance(node, zarr.Array):
        names = (
            getattr(node.metadata, "dimension_names", None)
            or "?" * (node.ndim - 2) + "YX"
        )
        axes, notes = guess_axes(_letters(names), node.shape)
        spatial = "".join(axis for axis in "ZYX" if axis in axes)
        geometry = Geometry((1,) * len(spatial))
        return [
            Scan.from_stored(
                _lazy(node, path), axes, geometry, notes=(*notes, no_size_note(spatial))
            )
        ]
    attributes: Any = node.attrs.get("ome", dict(node.attrs))
    if "multiscales" not in attributes:
        if (path / "0").is_dir():
            return read(path / "0")  # As bioformats2raw lays it out.
        raise Refusal("it is a group with no image. Open one of the arrays inside it.")
    return [_pyramid(node, attributes, path)]


def _letters(names: Any) -> str:
    known = {"time": "T", "channel": "C"}
    letters = (known.get(str(name), str(name).upper()) for name in names)
    return "".join(letter if letter in tuple("CTZYX") else "?" for letter in letters)


def _pyramid(group: Any, attributes: dict[str, Any], path: Path) -> Scan:
    pyramid = attributes["multiscales"][0]
    levels = [_lazy(group[level["path"]], path) for level in pyramid["datasets"]]
    described = [
        axis if isinstance(axis, dict) else {"name": axis}
        for axis in pyramid.get("axes", "tczyx")
    ]
    axes, notes = guess_axes(_letters(a["name"] for a in described), levels[0].shape)
    scale, shift = np.ones(len(axes)), np.zeros(len(axes))
    for owner in (pyramid["datasets"][0], pyramid):
        for step in owner.get("coordinateTransformations", ()):
            scale = scale * step.get("scale", 1)
            shift = shift * step.get("scale", 1) + step.get("translation", 0)
    spatial = [axes.index(axis) for axis in "XYZ" if axis in axes]
    units = [known_unit(described[i].get("unit")) for i in spatial]
    affine = np.eye(4)
    for row, (index, unit) in enumerate(zip(spatial, units, strict=True)):
        factor = conversion(unit, units[0])
        affine[row, row], affine[row, 3] = scale[index] * factor, shift[index] * factor
    geometry = Geometry.of_grid(affine, len(spatial), units[0])
    ours = record.decode(group.attrs.get(_RECORD))
    organs = None
    if ours:
        geometry, organs = (
            Geometry(**ours["geometry"]),
            tuple(Organ(**o) for o in ours["organs"]),
        )
    elif "image-label" in attributes:
        organs = ()
    channels = attributes.get("omero", {}).get("channels", ())
    # OME-Zarr pads with axes of length one, which are of no use as sliders.
    key = tuple(
        0 if n == 1 and a in "CT" else slice(None)
        for a, n in zip(axes, levels[0].shape, strict=True)
    )
    first, *coarser = (level[key] for level in levels)
    return Scan.from_stored(
        first,
        "".join(axis for axis, kept in zip(axes, key, strict=True) if kept != 0),
        geometry,
        notes=notes,
        channel_names=tuple(str(channel.get("label", "")) for channel in channels),
        organs=organs,
        made_by=ours["made_by"] if ours else {},
        coarser=coarser,
    )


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


def level_factors(
    shape: tuple[int, ...], spacing: tuple[float, ...]
) -> list[np.ndarray]:
    """Each level's step along the spatial axes. Fine axes are halved first."""
    levels = [np.ones(len(shape), int)]
    while len(levels) < 2 or max(np.divide(shape, levels[-1])) > 256:
        sides = np.where(levels[-1] < shape, levels[-1] * spacing, np.inf)
        levels.append(levels[-1] * np.where(sides < 1.5 * sides.min(), 2, 1))
    return levels


def describe_labels(path: Path, scan: Scan, factors: list[np.ndarray]) -> None:
    """Make a folder whose arrays 0, 1, ... hold `scan` into a label image."""
    import zarr  # Slow to import, and seldom used.

    geometry = scan.geometry
    time = [{"name": "t", "type": "time"}] * ("T" in scan.axes)
    unit = {"unit": _UNITS[geometry.unit]} if geometry.unit else {}
    space = [
        {"name": a.lower(), "type": "space", **unit} for a in scan.axes[len(time) :]
    ]
    origin = geometry.file_affine()[: geometry.ndim, 3][::-1] * (
        geometry.directions is None
    )
    spacing = np.array(geometry.stored_spacing)
    datasets = [
        {
            "path": str(level),
            "coordinateTransformations": [
                {
                    "type": "scale",
                    "scale": [1.0] * len(time) + (spacing * step).tolist(),
                },
                {
                    "type": "translation",
                    "translation": [0.0] * len(time) + origin.tolist(),
                },
            ],
        }
        for level, step in enumerate(factors)
    ]
    label: dict[str, Any] = {}
    if scan.organs:
        label["colors"] = [
            {"label-value": o.value, "rgba": [*o.rgb, 255]} for o in scan.organs
        ]
        label["properties"] = [
            {"label-value": o.value, "name": o.name} for o in scan.organs
        ]
    pyramid = {
        "name": "labels",
        "axes": time + space,
        "datasets": datasets,
        "type": "nearest",
    }
    ome = {"version": "0.5", "multiscales": [pyramid], "image-label": label}
    group = zarr.open_group(path, mode="a")
    group.update_attributes({"ome": ome, _RECORD: record.encode(scan)})
