"""Scans as napari's layer data, and back."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import asdict
from itertools import count, islice
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Layer
from napari.utils import CyclicLabelColormap

from ...document.organs import MAX_ORGAN, Organ
from ...io.record import fingerprint, scan_fingerprint
from ...io.scan import Scan
from ...io.space.dicom_frames import DicomFrames, files_of
from ...io.space.geometry import Geometry
from ...io.space.units import unit_name
from ...io.window import Window, white_in, window_of
from .placement import METADATA, geometry_of, metadata_of, transform_in

LayerData = tuple[Any, dict[str, Any], str]
_USUAL_COLORS = np.array([Organ.numbered(value).rgb for value in range(1, 256)]) / 255
_CHANNEL_COLORS = ("green", "magenta", "cyan", "yellow", "red", "blue")
_SHOWN_OF_MANY = 3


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
    """Return the contrast window in which our reader opened an image."""
    fields = metadata_of(layer).get("window")
    return Window(*fields) if fields else None


def organ_colormap(organs: Iterable[Organ]) -> CyclicLabelColormap:
    """Build a cyclic colormap, as napari's direct one stalls the window to compile."""
    known = {organ.value: organ for organ in organs if organ.value <= MAX_ORGAN}
    colors = np.ones((max(255, *known, 0) + 1, 4))
    colors[0] = 0
    colors[1:256, :3] = (
        _USUAL_COLORS  # napari's brush can paint a number that is no organ yet.
    )
    for value, organ in known.items():
        colors[value] = *np.divide(organ.rgb, 255), organ.visible
    return CyclicLabelColormap(colors=colors)


def layer_colormap(organs: Sequence[Organ]) -> CyclicLabelColormap:
    """Colour one layer: its organs as they are listed, or else objects by number."""
    if not (organs and organs[0].is_objects):
        return organ_colormap(organs)
    return organ_colormap(()) if organs[0].visible else one_color((0, 0, 0, 0))


def preview_colormap(organs: Collection[Organ]) -> tuple[CyclicLabelColormap, int, int]:
    """Return the organs' colours, and the values of black and white among them.

    Black is for what is removed, and white for the rims of found objects.
    """
    values = {organ.value for organ in organs}
    black, white = islice((value for value in count(1) if value not in values), 2)
    more = Organ(black, "removed", "#000000"), Organ(white, "rim", "#ffffff")
    return organ_colormap([*organs, *more]), black, white


def one_color(color: Any) -> CyclicLabelColormap:
    return CyclicLabelColormap(colors=[(0, 0, 0, 0), color])


def layers_of(
    scan: Scan, path: Path | None = None, translate: np.ndarray | None = None
) -> list[LayerData]:
    """One layer for each channel."""
    channels, layers, placed = scan.along("C"), [], placement_of(scan, translate)
    known_as = scan_fingerprint(scan) if scan.organs is None else None
    for index, channel in enumerate(channels):
        roles = ["time"] * ("T" in scan.axes) + ["space"] * scan.geometry.ndim
        metadata = description(
            scan.geometry,
            scan.spatial_shape,
            roles,
            path=path and str(path.resolve()),
            notes=scan.notes,
            made_by=scan.made_by,
            fingerprint=known_as,
            organs=[asdict(organ) for organ in scan.organs or ()],
            channel_of=scan.name if len(channels) > 1 else None,
            channel=index,
            translate=placed["translate"],
            dicom_frames=scan.dicom_frames,
            frame_names=scan.frame_names,
            corrections=scan.corrections,
            layer_set=scan.layer_set,
            settings=scan.settings,
        )
        options = {"name": scan.name, "metadata": metadata, **placed}
        if len(channels) > 1:
            named = scan.channel_names[index : index + 1]
            options["name"] = f"{scan.name} {''.join(named) or f'channel {index}'}"
        if scan.organs is None:
            options["rgb"] = "S" in scan.axes
            if not options["rgb"] and (window := _window(channel)):
                options["contrast_limits"] = window.limits
                metadata[METADATA]["window"] = tuple(window)
            if options["rgb"] and channel.data.dtype == np.uint16:
                options["contrast_limits"] = limits = (
                    0.0,
                    white_in((channel.data, *channel.coarser)[-1]),
                )
                metadata[METADATA]["window"] = tuple(Window(limits, limits, False))
            if scan.is_inverted and not options["rgb"]:
                options["colormap"] = "gray_r"
            if len(channels) > 1 and not options["rgb"]:
                color = _CHANNEL_COLORS[index % len(_CHANNEL_COLORS)]
                options |= {"colormap": color, "blending": "additive"}
                if len(channels) > len(_CHANNEL_COLORS):  # They would add up to white.
                    options["visible"] = index < _SHOWN_OF_MANY
        elif scan.organs and not scan.is_objects:
            options["colormap"] = organ_colormap(scan.organs)
            options["features"] = {
                "index": [organ.value for organ in scan.organs],
                "name": [organ.name for organ in scan.organs],
            }
        data = [channel.data, *channel.coarser] if channel.coarser else channel.data
        layers.append((data, options, "image" if scan.organs is None else "labels"))
    return layers


def _window(scan: Scan) -> Window | None:
    window = window_of((scan.data, *scan.coarser)[-1], scan.ct_window)
    return window and window._replace(limits=scan.limits or window.limits)


def placement_of(scan: Scan, translate: np.ndarray | None = None) -> dict[str, Any]:
    """Return a scan's layer placement, on its own axes: napari cannot slice obliquely.

    The axes meet at the origin of its header's space, so parallel grids overlay.
    """
    geometry, times = scan.geometry, int("T" in scan.axes)
    scale, start = np.array(geometry.spacing), np.zeros(geometry.ndim)
    if geometry.affine is not None:
        affine = geometry.shown_affine(scan.spatial_shape)[:3]
        steps = affine[:, : geometry.ndim]
        diagonal = steps[geometry.ndim - 1 :: -1].diagonal()
        if not (geometry.in_patient or any(geometry.flips)) and np.allclose(
            np.abs(diagonal), scale, atol=0
        ):
            scale = np.copysign(scale, diagonal)
        start = np.linalg.lstsq(steps / scale, affine[:, 3])[0]
        start = np.round(start / scale, 6) * scale + 0.0
    return {
        "scale": (1,) * times + tuple(scale.tolist()),
        "translate": (0,) * times
        + tuple((start if translate is None else translate).tolist()),
        "units": ("pixel",) * times + (unit_name(geometry.unit),) * geometry.ndim,
        "axis_labels": ("t",) * times + geometry.axis_labels,
    }


def scan_of(data: Any, state: Mapping[str, Any]) -> Scan:
    """Build a scan from a labels layer's data and state."""
    metadata = state.get("metadata") or {}
    known = metadata.get(METADATA, {})
    roles = known.get("roles", ())
    if len(roles) != data.ndim:
        roles = (("time",) * data.ndim + ("space",) * min(3, data.ndim))[-data.ndim :]
    space = [axis for axis, role in enumerate(roles) if role == "space"]
    shape = tuple(data.shape[axis] for axis in space)
    geometry = geometry_of(transform_in(state, data.ndim), space, shape, metadata)
    others = [
        str(n) for axis, n in enumerate(data.shape) if axis not in space and n > 1
    ]
    joined = f"Its {' × '.join(others)} time points lie along one axis."
    data = np.moveaxis(data, space, range(-len(space), 0)).reshape(-1, *shape)
    timed = len(data) > 1
    return Scan(
        data if timed else data[0],
        "T" * timed + "ZYX"[-len(space) :],
        geometry,
        notes=(joined,) if len(others) > 1 else (),
        organs=organs_in(metadata),
        made_by=known.get("made_by", {}),
    )


def fingerprint_of(image: Layer) -> str:
    known = metadata_of(image)
    data = image.data[-1] if image.multiscale else image.data
    return known.get("fingerprint") or fingerprint(data)


def is_made_of(made_by: Mapping[str, Any], image: Layer) -> bool:
    """Whether an export is of an image. Older ones hold its name."""
    return made_by.get("image") in (image.name, fingerprint_of(image))


def dicom_frames_of(layer: Layer) -> DicomFrames:
    return metadata_of(layer).get("dicom_frames", ())


def paths_of(layers: Iterable[Layer]) -> list[Path]:
    found = []
    for layer in layers:
        own = metadata_of(layer).get("path") or layer.source.path
        found += [own, *files_of(dicom_frames_of(layer))]
    return [Path(path) for path in found if path]
