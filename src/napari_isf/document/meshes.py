"""The organs' surfaces: exact ones to export, and quick ones with the preview."""

import zlib
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from skimage.measure import block_reduce

from .._utils.boxes import Box, around, corner, moved, overlap, within
from .crop import Crop
from .label_map import LabelMap
from .prompts import Preview

# Samples for one organ, and for all. Marching cubes holds the GIL while it runs.
_MOST_SAMPLES, _ALL_SAMPLES = 72**3, 128**3
_FIRMNESS = 0.04  # How clearly each voxel stays on its own side of the surface.
_TAUBIN = 0.6, -0.63  # A step towards the neighbours, and a longer one back.
_ROUNDS, _CORRECTIONS = 20, 4
_MOST_BLUR = 4  # In voxels.


class Mesh(NamedTuple):
    """Positions are voxel indices times the voxel's size."""

    vertices: np.ndarray
    normals: np.ndarray
    triangles: np.ndarray
    source: tuple = ()  # Equal if the mesh would be.


def meshes_of(
    label_map: LabelMap,
    crop: Crop,
    preview: Preview | None,
    organs: Collection[int],
    spacing: Sequence[float],
    known: dict[int, Mesh],
) -> dict[int, Mesh]:
    """Return each organ's mesh, reusing a `known` one whose voxels are the same."""
    boxes = _boxes(label_map, crop, preview)
    shown = [organ for organ in organs if organ in boxes]
    samples, meshes = min(_MOST_SAMPLES, _ALL_SAMPLES // max(len(shown), 1)), {}
    for organ in shown:
        part = Crop(box := boxes[organ], crop.space)
        mask = label_map[box] == organ
        if preview and (shared := overlap(preview.box, box)):
            grown = preview.values[within(shared, preview.box)] == organ
            np.copyto(mask[within(shared, box)], grown, where=preview.changed(shared))
        source = box, tuple(spacing), zlib.crc32(np.packbits(mask).data)
        if organ in known and known[organ].source == source:
            meshes[organ] = known[organ]
        elif mask.any():
            mesh = _mesh(mask.reshape(part.shape), part, np.array(spacing), samples)
            meshes[organ] = mesh._replace(source=source)
    return meshes


def _boxes(label_map: LabelMap, crop: Crop, preview: Preview | None) -> dict[int, Box]:
    boxes: dict[int, Box] = {}

    def extend(box: Box, labels: np.ndarray) -> None:
        for organ, inner in enumerate(ndimage.find_objects(labels), 1):
            if inner:
                found = moved(inner, corner(box))
                boxes[organ] = around([found, boxes.get(organ, found)])

    for box, labels in label_map.blocks_in(crop.box):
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


def surface_of(
    mask: np.ndarray, spacing: Sequence[float] = (1, 1, 1)
) -> tuple[np.ndarray, np.ndarray]:
    """Return a smooth surface that holds the mask's volume, by marching cubes.

    The vertices are in voxel indices, and the triangles face outwards.
    """
    from skimage.measure import marching_cubes  # Slow to import, and seldom used.

    if mask.ndim != 3:
        raise ValueError("A surface needs a 3D image. Export this one as labels.")
    if not mask.any():
        raise ValueError("This organ has no voxels here. Label some first.")
    (box,) = ndimage.find_objects(mask.view(np.uint8))
    padded = np.pad(mask[box], 2)
    # A thick slice leaves a terrace that is many pixels wide.
    sigmas = (0.6 * max(spacing) / np.array(spacing)).clip(0.9, _MOST_BLUR)
    field = ndimage.gaussian_filter(padded.astype(np.float32), sigmas) - 0.5
    # Clipped softly, as equal values would leave marching cubes with ties.
    sides = np.where(padded, np.float32(1), np.float32(-1))
    field = sides * (np.hypot(field, 2 * _FIRMNESS) + sides * field) / 2
    vertices, triangles, *_ = marching_cubes(field, 0, gradient_direction="ascent")
    vertices = _relaxed(vertices.astype(float), triangles)
    vertices = _holding(int(padded.sum()), vertices, triangles)
    return vertices + [span.start - 2 for span in box], triangles


def vertex_normals(vertices: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Each as long as the vertex's share of the area: the gradient of the volume."""
    a, b, c = vertices[triangles.T]
    faces, owners = np.cross(b - a, c - a) / 6, triangles.T.ravel()
    sums = [np.bincount(owners, np.tile(x, 3), len(vertices)) for x in faces.T]
    return np.stack(sums, axis=1)


def _relaxed(vertices: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Smooth a mesh by Taubin's method (1995), which hardly shrinks it."""
    starts, ends = triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()
    shares = 1 / np.bincount(starts)[starts]
    neighbours = sparse.csr_array((shares, (starts, ends)), (len(vertices),) * 2)
    for step in _TAUBIN * _ROUNDS:
        vertices = vertices + step * (neighbours @ vertices - vertices)
    return vertices


def _holding(volume: int, vertices: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Offset the vertices along their normals until the mesh holds `volume`."""
    for _ in range(_CORRECTIONS):
        normals = vertex_normals(vertices, triangles)
        held = np.sum((vertices - vertices.mean(axis=0)) * normals) / 3
        areas = np.linalg.norm(normals, axis=1, keepdims=True)
        if abs(held / volume - 1) < 1e-3:
            break
        offset = 3 * held * (np.cbrt(volume / held) - 1) / areas.sum()
        vertices = vertices + offset * normals / np.maximum(areas, 1e-30)
    return vertices
