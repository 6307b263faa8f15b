"""Scans as napari's layer data, and back."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Layer
from napari.utils import CyclicLabelColormap

from ...annotation.organs import MAX_ORGAN, Organ
from ...io.geometry import Geometry
from ...io.scan import Scan
from ...io.window import Window, window_of
from ..messages import notify
from .placement import METADATA, geometry_of, transform_in

LayerData = tuple[Any, dict[str, Any], str]
_USUAL_COLORS = np.array([Organ.numbered(value).rgb for value in range(1, 256)]) / 255
_CHANNEL_COLORS = ("green", "magenta", "cyan", "yellow", "red", "blue")


def description(
    geometry: Geometry, shape: tuple[int, ...], roles: Iterable[str], **more: Any
) -> dict[str, Any]:
    """A layer's metadata: what an export needs, and napari does not keep."""
    return {
        METADATA: {
            "geometry": geometry.to_json(),
            "shape": shape,
            "roles": tuple(roles),
            **more,
        }
    }


def organs_in(metadata: Mapping[str, Any]) -> tuple[Organ, ...]:
    return tuple(
        Organ(**organ) for organ in metadata.get(METADATA, {}).get("organs", ())
    )


def opening_window(layer: Layer) -> Window | None:
    """The one in which our reader opened an image."""
    fields = layer.metadata.get(METADATA, {}).get("window")
    return Window(*fields) if fields else None


def organ_colormap(organs: Iterable[Organ]) -> CyclicLabelColormap:
    """A plain table, as napari's direct colormap stalls the window to compile."""
    known = {organ.value: organ for organ in organs if organ.value <= MAX_ORGAN}
    colors = np.ones((max(255, *known, 0) + 1, 4))
    colors[0] = 0
    colors[1:256, :3] = (
        _USUAL_COLORS  # napari's brush can paint a number that is no organ yet.
    )
    for value, organ in known.items():
        colors[value] = *np.divide(organ.rgb, 255), organ.visible
    return CyclicLabelColormap(colors=colors)


def one_color(color: str) -> CyclicLabelColormap:
    return CyclicLabelColormap(colors=["transparent", color])


def layers_of(scan: Scan, path: Path | None = None) -> list[LayerData]:
    """One layer for each channel."""
    channels, layers = scan.along("C"), []
    for index, channel in enumerate(channels):
        roles = ["time"] * ("T" in scan.axes) + ["space"] * scan.geometry.ndim
        metadata = description(
            scan.geometry,
            scan.spatial_shape,
            roles,
            path=path and str(path.resolve()),
            notes=scan.notes,
            made_by=scan.made_by,
            organs=[asdict(organ) for organ in scan.organs or ()],
            channel_of=scan.name if len(channels) > 1 else None,
        )
        options = {"name": scan.name, "metadata": metadata, **_placement(channel)}
        if len(channels) > 1:
            named = scan.channel_names[index : index + 1]
            options["name"] = f"{scan.name} {''.join(named) or f'channel {index}'}"
        if scan.organs is None:
            options["rgb"] = "S" in scan.axes
            if not options["rgb"] and (window := _window(channel)):
                options["contrast_limits"] = window.limits
                metadata[METADATA]["window"] = tuple(window)
            if len(channels) > 1 and not options["rgb"]:
                color = _CHANNEL_COLORS[index % len(_CHANNEL_COLORS)]
                options |= {"colormap": color, "blending": "additive"}
        elif scan.organs:
            options["colormap"] = organ_colormap(scan.organs)
            options["features"] = {
                "index": [organ.value for organ in scan.organs],
                "name": [organ.name for organ in scan.organs],
            }
        data = [channel.data, *channel.coarser] if channel.coarser else channel.data
        layers.append((data, options, "image" if scan.organs is None else "labels"))
    return layers


def _window(scan: Scan) -> Window | None:
    return window_of((scan.data, *scan.coarser)[-1], scan.ct_window)


def _placement(scan: Scan) -> dict[str, Any]:
    """A patient's scan keeps its own grid, as napari cannot slice an oblique one."""
    geometry, times = scan.geometry, int("T" in scan.axes)
    options: dict[str, Any] = {
        "scale": (1,) * times + geometry.spacing,
        "units": ("pixel",) * times + (geometry.unit or "pixel",) * geometry.ndim,
        "axis_labels": ("t",) * times + geometry.axis_labels,
    }
    if (
        geometry.affine is not None
        and not geometry.directions
        and not any(geometry.flips)
    ):
        affine = geometry.file_affine()[: geometry.ndim][::-1]
        linear = affine[:, : geometry.ndim][:, ::-1]
        if np.allclose(linear, np.diag(np.diag(linear))):
            options["scale"] = (1,) * times + tuple(
                np.copysign(geometry.spacing, np.diag(linear))
            )
            options["translate"] = (0,) * times + tuple(affine[:, 3])
    return options


def scan_of(data: Any, state: Mapping[str, Any]) -> Scan:
    """From a labels layer's data and state."""
    metadata = state.get("metadata") or {}
    known = metadata.get(METADATA, {})
    roles = known.get("roles", ())
    if len(roles) != data.ndim:
        roles = (("time",) * data.ndim + ("space",) * min(3, data.ndim))[-data.ndim :]
    space = [axis for axis, role in enumerate(roles) if role == "space"]
    shape = tuple(data.shape[axis] for axis in space)
    geometry = geometry_of(transform_in(state, data.ndim), space, shape, metadata)
    data = np.moveaxis(data, space, range(-len(space), 0)).reshape(-1, *shape)
    timed = len(data) > 1
    return Scan(
        data if timed else data[0],
        "T" * timed + "ZYX"[-len(space) :],
        geometry,
        organs=organs_in(metadata),
        made_by=known.get("made_by", {}),
    )


def noted_layers(scans: Sequence[tuple[Scan, Path | None]]) -> list[LayerData]:
    for scan, _ in scans:
        if scan.notes:
            notify(f"{scan.name}: {' '.join(scan.notes)}")
    return [layer for scan, path in scans for layer in layers_of(scan, path)]


def paths_of(layers: Iterable[Layer]) -> list[Path]:
    found = (
        layer.metadata.get(METADATA, {}).get("path") or layer.source.path
        for layer in layers
    )
    return [Path(path) for path in found if path]
