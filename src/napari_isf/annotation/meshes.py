"""Quick surfaces of the organs, as they will be once the preview is accepted."""

import zlib
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from skimage.measure import block_reduce

from ..regions.surface import surface_of, vertex_normals
from ..support.boxes import Box, around, corner, moved, overlap, within
from .canvas import Canvas
from .crop import Crop
from .prompts import Preview

# Samples for one organ, and for all. Marching cubes holds the GIL while it runs.
_MOST_SAMPLES, _ALL_SAMPLES = 72**3, 128**3


class Mesh(NamedTuple):
    """Positions are voxel indices times the voxel's size."""

    vertices: np.ndarray
    normals: np.ndarray
    triangles: np.ndarray
    source: tuple = ()  # Equal if the mesh would be.


def meshes_of(
    canvas: Canvas,
    crop: Crop,
    preview: Preview | None,
    organs: Collection[int],
    spacing: Sequence[float],
    known: dict[int, Mesh],
) -> dict[int, Mesh]:
    """Those of the `known` ones whose voxels have not changed are used again."""
    boxes = _boxes(canvas, crop, preview)
    shown = [organ for organ in organs if organ in boxes]
    samples, meshes = min(_MOST_SAMPLES, _ALL_SAMPLES // max(len(shown), 1)), {}
    for organ in shown:
        part = Crop(box := boxes[organ], crop.space)
        mask = canvas[box] == organ
        if preview and (shared := overlap(preview.box, box)):
            theirs = within(shared, preview.box)
            grown, changed = preview.values[theirs] == organ, preview.changed[theirs]
            np.copyto(mask[within(shared, box)], grown, where=changed)
        source = box, tuple(spacing), zlib.crc32(np.packbits(mask).data)
        if organ in known and known[organ].source == source:
            meshes[organ] = known[organ]
        elif mask.any():
            mesh = _mesh(mask.reshape(part.shape), part, np.array(spacing), samples)
            meshes[organ] = mesh._replace(source=source)
    return meshes


def _boxes(canvas: Canvas, crop: Crop, preview: Preview | None) -> dict[int, Box]:
    boxes: dict[int, Box] = {}

    def extend(box: Box, labels: np.ndarray) -> None:
        for organ, inner in enumerate(ndimage.find_objects(labels), 1):
            if inner:
                found = moved(inner, corner(box))
                boxes[organ] = around([found, boxes.get(organ, found)])

    for box, labels in canvas.blocks_in(crop.box):
        extend(box, labels)
    if preview and (shared := overlap(preview.box, crop.box)):
        extend(shared, preview.values[within(shared, preview.box)])
    return boxes


def _mesh(mask: np.ndarray, part: Crop, spacing: np.ndarray, samples: int) -> Mesh:
    side = (mask.size * spacing.prod() / samples) ** (1 / 3)
    factors = np.rint(side / spacing).clip(1).astype(int)
    counts = block_reduce(mask, tuple(factors.tolist()), np.count_nonzero)
    vertices, triangles = surface_of(2 * counts >= counts.max(), factors * spacing)
    start = part.local(corner(part.box)) + (factors - 1) / 2
    vertices = (vertices * factors + start) * spacing
    normals = vertex_normals(vertices, triangles)
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-30)
    return Mesh(vertices, normals, np.ascontiguousarray(triangles, np.int32))
