"""Which voxel the user means by a position on the canvas."""

from typing import Any

import numpy as np

from ..annotation.supervoxels import Supervoxels, Voxel
from . import placement
from .document import Document

_FAINT = 0.1  # Of the contrast limits. Below it, a ray shows nothing.
_VISIBLE = 0.4  # Of the ray's brightest voxel. There, a structure begins.


def point_in_plane(document: Document, event: Any, dims: Any) -> np.ndarray:
    return placement.shown_point(document.image.transform, event.position, dims)


def voxels_between(
    supervoxels: Supervoxels, start: np.ndarray, end: np.ndarray
) -> list[Voxel]:
    """Each voxel under a straight stroke, so that a fast drag skips none."""
    points = np.linspace(start, end, int(4 * np.abs(end - start).max()) + 2)
    voxels = dict.fromkeys(map(tuple, np.floor(points + 0.5).astype(int).tolist()))
    return [
        local for at in voxels if (local := supervoxels.window.to_local(at)) is not None
    ]


def voxel_on_ray(
    document: Document, supervoxels: Supervoxels, event: Any, dims: Any
) -> Voxel | None:
    """In the 3D view: the voxel on a shown plane, or the first one that is visible."""
    transform, window = document.image.transform, supervoxels.window
    origin = placement.shown_point(transform, event.position, dims)
    ahead = np.add(event.position, event.view_direction)
    direction = placement.shown_point(transform, ahead, dims) - origin
    direction /= np.linalg.norm(direction)
    middle = np.array([(span.start + span.stop - 1) / 2 for span in window.box])
    reach = np.linalg.norm(window.shape) / 2 + 1
    distances = np.arange(-reach, reach, 0.5) + (middle - origin) @ direction
    points = origin + np.outer(distances, direction)
    voxels = np.floor(points + 0.5).astype(int)
    inside = np.all(
        [
            (s.start <= v) & (v < s.stop)
            for s, v in zip(window.box, voxels.T, strict=True)
        ],
        axis=0,
    )
    points, voxels = points[inside], voxels[inside]
    if not len(voxels):
        return None

    seen = np.zeros(len(voxels), bool)
    world = (
        points @ placement.matrix_of(transform)[:-1, :-1].T
        + placement.matrix_of(transform)[:-1, -1]
    )
    axes = placement.drawn_axes(dims, len(window.box))
    if (organs := document.organ_slot.layer) is not None and organs.visible:
        values = document.labelling.canvas.array[tuple(voxels.T)]
        shown = [o.value for o in document.labelling.organs.values() if o.visible]
        seen |= np.isin(values, shown) & _unclipped(organs, world, axes)
    if document.source is not None and (image := document.source.layer).visible:
        in_image = _in_data(image, world)
        if image.depiction == "plane":
            side = (in_image[:, axes] - image.plane.position) @ image.plane.normal
            crossing = np.flatnonzero(np.diff(side > 0))
            return (
                window.to_local(
                    voxels[
                        crossing[0]
                        + (abs(side[crossing[0] + 1]) < abs(side[crossing[0]]))
                    ]
                )
                if crossing.size
                else None
            )
        seen |= _is_structure(
            document, supervoxels, voxels, _unclipped(image, world, axes)
        )
    return window.to_local(voxels[seen.argmax()]) if seen.any() else None


def _in_data(layer: Any, world: np.ndarray) -> np.ndarray:
    inverse = np.linalg.inv(placement.matrix_of(placement.transform_of(layer)))
    return world @ inverse[:-1, :-1].T + inverse[:-1, -1]


def _unclipped(layer: Any, world: np.ndarray, axes: list[int]) -> np.ndarray:
    kept = np.ones(len(world), bool)
    for plane in layer.experimental_clipping_planes:
        if plane.enabled:
            kept &= (world[:, axes] - plane.position) @ plane.normal >= 0
    return kept


def _is_structure(
    document: Document,
    supervoxels: Supervoxels,
    voxels: np.ndarray,
    unclipped: np.ndarray,
) -> np.ndarray:
    assert document.source is not None
    image, window = document.source.layer, supervoxels.window
    pixels = document.source.reader(window)()
    local = tuple(voxels[:, axis] - window.box[axis].start for axis in window.space)
    values = np.asarray(
        pixels[local] if isinstance(pixels, np.ndarray) else pixels.vindex[local]
    )
    values = np.nan_to_num(values[:, :3].max(axis=1).astype(float))
    if image.rendering == "iso":
        return unclipped & (values >= image.iso_threshold)
    shares = np.interp(values, image.contrast_limits, (0, 1))
    shares = (1 - shares if image.rendering == "minip" else shares) * unclipped
    return shares >= max(_FAINT, _VISIBLE * shares.max())
