"""A scan as new layers, so placed that they overlay the layers that are open.

napari slices rightly only along a layer's own axes. So a scan is shown on those, and
one that joins others in a patient takes the order of theirs.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from pathlib import Path

import numpy as np
from napari.layers import Image, Layer

from ...io.scan import Scan
from ...io.space.grids import GridMatch, are_comparable, mapping, match_grids
from ...io.space.units import conversion
from ..layers.label_alignment import grid_of
from ..layers.layer_data import LayerData, description, layers_of, placement_of
from ..layers.placement import metadata_of
from ..layers.source import Source, is_scan, possible_roles
from ..qt.messages import notify

_NUDGE = 1e-4  # Of a voxel.


def opened(
    scans: Iterable[tuple[Scan, Path | None]], layers: Iterable[Layer]
) -> list[LayerData]:
    """Convert scans to layers that overlay the open ones, and show each note once."""
    said: set[tuple[Path | None, str]] = set()
    layers = list(layers)
    scans = [
        (one, path)
        for scan, path in scans
        for one in scan.label_layers
        if not _is_open(one, path, layers)
    ]
    sources, made = list(_sources(layers)), []
    images = [scan.grid for scan, _ in scans if scan.dicom_frames]
    scans = [(reduce(Scan.on_frames, images, scan), path) for scan, path in scans]
    in_patient = [scan for scan, _ in scans if scan.geometry.in_patient]
    if len(in_patient) > 1 and not any(one.geometry.in_patient for one in sources):
        sources.append(_placeholder(max(in_patient, key=lambda scan: scan.data.size)))
    for found, path in scans:
        scan, anchor = _beside(found, sources)
        if notes := [note for note in scan.notes if (path, note) not in said]:
            notify(f"{scan.name}: {' '.join(notes)}")
            said.update((path, note) for note in notes)
        placed = placement_of(scan, _translate(scan, anchor) if anchor else None)
        start = np.array(placed["translate"][-scan.geometry.ndim :])
        made += layers_of(scan, path, start + _nudge(scan, start, sources))
    return made


def _is_open(scan: Scan, path: Path | None, layers: list[Layer]) -> bool:
    """Whether a label layer has just come with another file of its export."""
    known = map(metadata_of, layers) if scan.layer_set and path else ()
    return any(
        other.get("layer_set") == scan.layer_set
        and other["path"] != str(path and path.resolve())
        for other in known
    )


def _placeholder(scan: Scan) -> Source:
    """Return a source with a scan's grid and no voxels, for a layer yet to come."""
    shape, roles = scan.spatial_shape, ("space",) * 3
    blank = Scan(np.broadcast_to(np.uint8(0), shape), "ZYX", scan.geometry)
    layer = Image(
        blank.data,
        name=scan.name,
        rgb=False,
        metadata=description(scan.geometry, shape, roles),
        **placement_of(blank),
    )
    return Source(layer, roles)


def _sources(layers: Iterable[Layer]) -> Iterator[Source]:
    """Yield the images, and the labels that came from files, the newest first."""
    for layer in reversed(list(layers)):
        known = metadata_of(layer)
        if is_scan(layer):
            roles = possible_roles(layer)[0]
        elif "translate" in known and len(known["roles"]) == layer.ndim:
            roles = known["roles"]
        else:
            continue
        if roles[-roles.count("space") :].count("space") == roles.count("space"):
            yield Source(layer, roles)


def _beside(scan: Scan, sources: list[Source]) -> tuple[Scan, Source | None]:
    """The scan as it is to be shown, and the layer by which to place it."""
    met = {}
    for source in sources if scan.refers_to else ():
        if (placed := scan.on_frames(grid_of(source))) is not scan:
            return placed, source
    for source in sources:
        with suppress(ValueError):
            met[source] = match_grids(scan.grid, grid_of(source))
    in_patient = [
        one for one in sources if one.geometry.in_patient and scan.geometry.in_patient
    ]
    if 1 not in scan.spatial_shape and scan.organs is None:  # A scout leads no volume.
        in_patient = [one for one in in_patient if 1 not in one.spatial_shape]
    if near := [source for source in in_patient if source in met]:
        anchor = min(near, key=lambda source: round(_misalignment(scan, source), 1))
        return _in_planes_of(scan, anchor), anchor
    for source, found in met.items():
        is_image = scan.organs is not None and isinstance(source.layer, Image)
        if is_image and (adopted := _adopted(scan, source, found)) is not None:
            return adopted, source
    if in_patient:
        other = max(in_patient, key=lambda one: isinstance(one.layer, Image))
        scan = scan.with_notes(f"By its header, it lies outside {other.layer.name}.")
    return scan, None


def _in_planes_of(scan: Scan, anchor: Source) -> Scan:
    name, directions = anchor.layer.name, anchor.geometry.directions
    is_labels = scan.organs is not None
    if directions and directions != scan.geometry.directions:
        scan = scan.facing(directions)
        if not is_labels:
            scan = scan.with_notes(
                f"It is shown in the planes of {name}, so that the two overlay. To see "
                "its own slices, change the order of the axes, or open it alone."
            )
    if (misalignment := _misalignment(scan, anchor)) <= 0.5:
        return scan
    if is_labels and (resampled := _resampled(scan, anchor)) is not None:
        return resampled
    return scan.with_notes(
        f"Its grid is turned against that of {name}, so away from its middle the two "
        f"are shown up to {misalignment:.0f} voxels apart. Imports, masks and exports "
        "go by the headers, and are exact."
    )


def _adopted(scan: Scan, image: Source, found: GridMatch) -> Scan | None:
    """Labels on an image's grid, where their own header could not place them."""
    grid = grid_of(image)
    if are_comparable(scan.geometry, grid.geometry):
        return None
    stored, other = (one.geometry.stored_shape(one.shape) for one in (scan.grid, grid))
    if found.is_same and found.is_as_shown and scan.spatial_shape == grid.shape:
        return replace(scan, geometry=grid.geometry).with_notes(
            *filter(None, [found.note])
        )
    if found.is_same and stored == other:
        return scan.rearranged(grid.geometry).with_notes(*filter(None, [found.note]))
    is_whole = scan.geometry.in_patient and not found.is_cut_off
    return _resampled(scan, image) if is_whole else None


def _resampled(scan: Scan, image: Source) -> Scan | None:
    if not isinstance(scan.data, np.ndarray) or len(scan.axes) > scan.geometry.ndim:
        return None
    grid = grid_of(image)
    data, note = scan.on_grid(grid)
    axes = "ZYX"[-data.ndim :]
    changed = replace(scan, data=data, axes=axes, geometry=grid.geometry, coarser=())
    return changed.with_notes(*filter(None, [note]))


def _misalignment(scan: Scan, anchor: Source) -> float:
    """Return how far off a corner is without rotation, in the anchor's voxels."""
    directions = anchor.geometry.directions or ""
    own = scan.geometry.facing(directions)
    stored = scan.stored_shape
    shape = tuple(stored[axis] for axis in own.order)
    grid = scan.grid._replace(shape=shape, geometry=own)
    steps = mapping(grid_of(anchor), grid)[:, :-1]
    shown = np.diag(
        np.divide(own.in_unit(anchor.geometry.unit).spacing, anchor.geometry.spacing)
    )
    return float((np.abs(steps - shown) @ np.subtract(shape, 1) / 2).max())


def _translate(scan: Scan, anchor: Source) -> np.ndarray:
    """Return the translation that puts the scan's middle in its place on the anchor."""
    middle = np.subtract(scan.spatial_shape, 1) / 2
    voxel = mapping(grid_of(anchor), scan.grid) @ (*middle, 1)
    scale, start = (
        np.take(values, anchor.space)
        for values in (anchor.layer.scale, anchor.layer.translate)
    )
    factor = conversion(anchor.geometry.unit, scan.geometry.unit)
    sides = np.copysign(scan.geometry.spacing, scale)
    translate = (start + scale * voxel) * factor - sides * middle
    is_same = np.allclose(translate, start, rtol=0, atol=1e-3 * np.abs(sides).min())
    return start if is_same else translate


def _nudge(scan: Scan, start: np.ndarray, sources: list[Source]) -> np.ndarray:
    """Return a tiny shift for a layer that lies exactly half a slice beside another.

    napari would round to the even slice there, and skip the odd ones.
    """
    sides, signs = np.array(scan.geometry.spacing), np.zeros(len(start))
    for source in (one for one in sources if len(one.space) == len(start)):
        factor = conversion(source.geometry.unit, scan.geometry.unit)
        apart = start - np.take(source.layer.translate, source.space) * factor
        steps = apart / np.minimum(sides, np.multiply(source.geometry.spacing, factor))
        signs = np.where(np.abs(steps % 1 - 0.5) < _NUDGE / 2, -np.sign(steps), signs)
    return signs * sides * _NUDGE
