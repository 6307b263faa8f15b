"""A labels layer on an image layer's grid, for an import, a mask or a truth."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Labels, Layer

from ...io.space.grids import GridMatch, PlacedGrid, match_grids, regridded
from . import placement
from .layer_data import dicom_frames_of
from .placement import metadata_of
from .source import Source, levels_of


class AlignedLabels(NamedTuple):
    """Labels with the shape of an image's own."""

    data: Any  # It is sliced by boxes, and may be lazy.
    note: str


def aligned(layer: Labels, image: Source) -> AlignedLabels:
    """Put a layer's labels on an image's grid, or refuse if they lie elsewhere."""
    roles = metadata_of(layer).get("roles", ())
    if len(roles) != layer.ndim:
        beside = ("time",) * layer.ndim + ("space",) * len(image.space)
        roles = image.roles if layer.ndim == len(image.roles) else beside[-layer.ndim :]
    roles = tuple("space" if role == "space" else "time" for role in roles)
    levels = [Source(layer, roles, n) for n in range(len(levels_of(layer)))]
    alike = (one for one in levels if one.spatial_shape == image.spatial_shape)
    labels = next(alike, levels[0])
    return aligned_from(labels.data, layer.name, labels, image)


def aligned_from(data: Any, name: str, home: Source, image: Source) -> AlignedLabels:
    """Align an array that lies on the grid of `home`, as `aligned` does a layer."""
    own, other = _grids(home, image)
    found = match_grids(own._replace(name=name), other)
    matrix = _on_all_axes(found, name, home, image)
    return AlignedLabels(regridded(data, matrix, image.shape), found.note)


def grid_of(source: Source) -> PlacedGrid:
    """Return a source's grid, from its file's header or else from its layer."""
    geometry = source.geometry
    if not _has_file(source) and not source.level and _is_at_origin(source.layer):
        geometry = replace(geometry, affine=None)
    frames = dicom_frames_of(source.layer)
    return PlacedGrid(source.layer.name, source.spatial_shape, geometry, frames)


def _grids(labels: Source, image: Source) -> tuple[PlacedGrid, PlacedGrid]:
    """Return both grids: by their headers, unless the user made or moved a layer."""
    if _has_file(labels) and not (_was_moved(labels) or _was_moved(image)):
        return grid_of(labels), grid_of(image)
    own, other = (_in_world(one) for one in (labels, image))
    layer = labels.layer
    scale = np.take(layer.scale, labels.space)
    is_unscaled = (scale == 1).all() or np.array_equal(
        scale, np.take(image.layer.scale, image.space)
    )
    if not (is_unscaled and _is_at_origin(layer)):
        return own, other
    # Added with no position, so only its shape can tell.
    full, image_full = (replace(one, level=0) for one in (labels, image))
    if full.spatial_shape != image_full.spatial_shape or own.shape == other.shape:
        return own._replace(
            geometry=replace(own.geometry, affine=None, unit=None)
        ), other
    steps = np.divide(full.spatial_shape, own.shape)
    geometry = _in_world(image_full).geometry
    geometry = geometry.part(full.spatial_shape, (steps - 1) / 2, steps, own.shape)
    return own._replace(geometry=geometry), other


def _in_world(source: Source) -> PlacedGrid:
    shape = source.spatial_shape
    geometry = placement.geometry_of(source.transform, source.space, shape, {})
    return PlacedGrid(source.layer.name, shape, geometry)


def _has_file(source: Source) -> bool:
    known = metadata_of(source.layer)
    return tuple(known.get("shape", ())) == replace(source, level=0).spatial_shape


def _is_at_origin(layer: Layer) -> bool:
    return _lies_at(layer, 0)


def _was_moved(source: Source) -> bool:
    """Whether a layer has been moved since our reader placed it."""
    start = metadata_of(source.layer).get("translate")
    return start is not None and _has_file(source) and not _lies_at(source.layer, start)


def _lies_at(layer: Layer, translate: Any) -> bool:
    matrix = placement.matrix_of(placement.transform_of(layer))
    plain = np.diag([*layer.scale, 1.0])
    plain[:-1, -1] = translate
    return np.allclose(matrix, plain, rtol=1e-9, atol=0)


def _on_all_axes(
    found: GridMatch, name: str, labels: Source, image: Source
) -> np.ndarray:
    """Extend a mapping to time. Labels with no time axis hold at every time point."""
    own, other = (
        [a for a, n in enumerate(one.shape) if n > 1 and a not in one.space]
        for one in (labels, image)
    )
    if own and [labels.shape[a] for a in own] != [image.shape[a] for a in other]:
        raise ValueError(
            f"{name} has shape {labels.shape} but {image.layer.name} has "
            f"{image.shape}, so their time points differ. Choose labels on its grid."
        )
    matrix = np.zeros((len(labels.shape), len(image.shape) + 1))
    matrix[np.ix_(labels.space, [*image.space, -1])] = found.matrix
    matrix[own, other[: len(own)]] = 1
    return matrix
