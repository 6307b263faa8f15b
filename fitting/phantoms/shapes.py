"""Solids: lumps, crescents, tubes, trees and slabs, all a little warped."""

from itertools import pairwise
from typing import NamedTuple

import numba
import numpy as np
from scipy.stats import special_ortho_group

from napari_isf._utils.boxes import Box, box_at, corner, shape_of

from .noise import noise, periodic
from .scene import FAR, Scene, Solid


class Part(NamedTuple):
    """An ellipsoid that is swept from one point to another, as it grows."""

    start: np.ndarray
    end: np.ndarray
    axes: np.ndarray  # Rows, each divided by its radius.
    growth: float = 1.0
    sign: float = 1.0  # Negative if it bites into the parts before it.

    @property
    def reach(self) -> np.ndarray:
        return np.linalg.norm(np.linalg.inv(self.axes), axis=1) * max(1, self.growth)


def ellipsoid(scene: Scene, centre: np.ndarray, size: float, spread: float) -> Part:
    turn, logs = np.eye(3), np.zeros(3)
    ndim = 3 - scene.is_flat
    turn[-ndim:, -ndim:] = special_ortho_group.rvs(ndim, random_state=scene.rng)
    logs[-ndim:] = scene.rng.normal(0, spread, ndim).clip(-0.9, 0.9)
    logs[-ndim:] -= logs[-ndim:].mean()
    return Part(centre, centre, turn / (size * np.exp(logs))[:, None])


def ball(scene: Scene, centre: np.ndarray, size: float, spread: float = 0.15) -> Solid:
    return solid(scene, [ellipsoid(scene, centre, size, spread)], size, 0.06)


def lump(scene: Scene, centre: np.ndarray, size: float) -> Solid:
    """A few ellipsoids run together, perhaps with a bite that makes it a bean."""
    rng, parts = scene.rng, [ellipsoid(scene, centre, size, 0.32)]
    for _ in range(rng.choice([0, 0, 0, 1, 1, 2, 4])):
        place = centre + scene.direction() * size * rng.uniform(0.5, 1.1)
        parts.append(ellipsoid(scene, place, size * rng.uniform(0.35, 0.8), 0.35))
    if scene.chance(0.2):
        tail = centre + scene.direction() * size * rng.uniform(1.5, 3)
        parts[0] = parts[0]._replace(end=tail, growth=rng.uniform(0.2, 0.7))
    if scene.chance(0.4):
        bite = size * scene.between(0.4, 1.5)
        place = centre + scene.direction() * (bite + size * rng.uniform(-0.1, 0.5))
        parts.append(ellipsoid(scene, place, bite, 0.2)._replace(sign=-1.0))
    return solid(scene, parts, size, rng.uniform(0.03, 0.2))


def tube(scene: Scene, centre: np.ndarray, radius: float, length: float) -> Solid:
    """Make a tube that bends into an arch, wanders, or runs across the slices."""
    rng, heading = scene.rng, scene.direction()
    if not scene.is_flat and scene.chance(0.4):
        heading = 0.15 * heading + (1, 0, 0)
    bend = scene.direction() * rng.choice([0.03, 0.15, 0.6]) * rng.random()
    waver, spread = rng.choice([0.02, 0.1, 0.3]), rng.choice([0.03, 0.1, 0.3])
    section = ellipsoid(scene, centre, 1, spread).axes
    parts = []
    for way in (heading, -heading):
        points, radii = [centre], [radius]
        for _ in range(5):
            way = way + bend + waver * scene.direction()
            way = way / np.linalg.norm(way)
            points.append(points[-1] + way * length / 10)
            radii.append(radii[-1] * np.exp(rng.normal(-0.02, spread / 1.5)))
        parts += [
            Part(a, b, section / r, s / r)
            for (a, b), (r, s) in zip(pairwise(points), pairwise(radii), strict=True)
        ]
    return solid(scene, parts, 2 * radius, 0.05, blend=0.1)


def tree(scene: Scene, root: np.ndarray, radius: float, length: float) -> Solid:
    parts, tips = [], [(root, scene.direction())]
    for _ in range(3):
        forks = []
        for start, way in tips:
            end = start + way / np.linalg.norm(way) * length * scene.rng.uniform(0.5, 1)
            parts.append(Part(start, end, np.eye(3) / radius, 0.75))
            forks += [(end, way + 0.8 * scene.direction()) for _ in range(2)]
        tips, radius, length = forks, 0.7 * radius, 0.8 * length
    return solid(scene, parts, length, 0.15, blend=0.3)


def spiky(scene: Scene, centre: np.ndarray, size: float) -> Solid:
    """A body with processes, which may close into a ring, as in a vertebra."""
    rng, parts = scene.rng, [ellipsoid(scene, centre, size, 0.3)]
    hub = centre + scene.direction() * size * rng.uniform(1.4, 2.2)
    for _ in range(rng.integers(2, 6)):
        width = size * rng.uniform(0.15, 0.4)
        knee = (centre + hub) / 2 + scene.direction() * size * rng.uniform(0.7, 1.2)
        tip = rng.choice([hub, knee + (knee - centre) * 0.6 + scene.direction() * size])
        axes = ellipsoid(scene, centre, width, 0.4).axes
        parts += [Part(centre, knee, axes), Part(knee, tip, axes, 0.7)]
    return solid(scene, parts, size, 0.08, blend=0.12 * size)


def sheets(scene: Scene, box: Box, width: float) -> np.ndarray:
    """About the distance to a maze of curved walls."""
    return np.abs(scene.noise(box, width)) * np.float32(width)


def furrows(
    scene: Scene, box: Box, centre: np.ndarray, size: float, width: float
) -> np.ndarray:
    """Return about the distance to walls that run inwards, towards a centre."""
    field, grid = periodic(scene.is_flat, width), _coarse(scene, box)
    offsets = grid - centre[:, None, None, None].astype("f4")
    radii = np.sqrt((offsets**2).sum(axis=0)) + 1
    places = offsets * (size / radii) ** scene.rng.uniform(0.3, 0.7)
    places += scene.rng.uniform(0, 99, (3, 1, 1, 1))
    index = (p.astype(int) % n for p, n in zip(places + 999, field.shape, strict=True))
    return np.abs(_fine(scene, box, field[tuple(index)])) * np.float32(width)


def solid(
    scene: Scene,
    parts: list[Part],
    size: float,
    warp: float,
    blend: float = 0,
    margin: float = 5,
) -> Solid:
    """Found at every second voxel, as a depth is smooth."""
    box = _box_around(scene, parts, margin + 2 * warp * size)
    grid = _coarse(scene, box)
    steps = scene.steps * _strides(scene)
    for axis in grid[scene.is_flat :]:
        axis += (
            warp * size * noise(scene.rng, scene.is_flat, axis.shape, steps, size / 1.8)
        )
    depth = np.full(grid[0].size, FAR, np.float32)
    for part in parts:
        _add(grid.reshape(3, -1), *_numbers(part, blend or size / 4), depth)
    return Solid(box, _fine(scene, box, depth.reshape(grid.shape[1:])))


class Packing(NamedTuple):
    """Many members at once, as fields over the whole scene."""

    numbers: np.ndarray  # Of the member that each voxel lies deepest in.
    depth: np.ndarray  # In that member.
    apart: np.ndarray  # From the wall at which another member takes over.


def packed(
    scene: Scene, members: list[list[Part]], margin: float, warp: float, width: float
) -> Packing:
    """Depths end at `margin` outside. Waves of `width` move voxels by about `warp`."""
    grid = np.indices(scene.shape, np.float32)
    grid *= scene.steps[:, None, None, None]
    for axis in grid[scene.is_flat :]:
        axis += warp * scene.noise(scene.box, width).clip(-2, 2)
    first, second = np.full((2, *scene.shape), -margin, np.float32)
    numbers = np.zeros(scene.shape, np.int16)
    for number, parts in enumerate(members):
        box = _box_around(scene, parts, margin + 2 * warp)
        depth = np.full(shape_of(box), -margin, np.float32)
        places = np.ascontiguousarray(grid[:, *box]).reshape(3, -1)
        for part in parts:
            _add(places, *_numbers(part, 1e-3), depth.ravel())
        numbers[box][depth > first[box]] = number
        np.maximum(second[box], np.minimum(depth, first[box]), out=second[box])
        np.maximum(first[box], depth, out=first[box])
    return Packing(numbers, first, (first - second) / 2)


def _numbers(part: Part, blend: float) -> list[np.ndarray]:
    return [np.asarray(x, np.float32)[()] for x in (*part, blend)]


def _box_around(scene: Scene, parts: list[Part], margin: float) -> Box:
    ends = [(p, part.reach) for part in parts if part.sign > 0 for p in part[:2]]
    low = np.min([p - r for p, r in ends], axis=0) - margin
    high = np.max([p + r for p, r in ends], axis=0) + margin
    start = (low // scene.steps).clip(0, np.subtract(scene.shape, 1))
    return box_at(start, (high // scene.steps).clip(start + 1, scene.shape) - start)


def _strides(scene: Scene) -> np.ndarray:
    return np.where((scene.steps == 1) & (np.array(scene.shape) > 1), 2, 1)


def _coarse(scene: Scene, box: Box) -> np.ndarray:
    strides = _strides(scene)
    grid = np.indices(np.array(shape_of(box)) // strides + strides - 1, np.float32)
    grid *= (strides * scene.steps)[:, None, None, None]
    grid += (corner(box) * scene.steps)[:, None, None, None]
    return grid


def _fine(scene: Scene, box: Box, coarse: np.ndarray) -> np.ndarray:
    for axis in np.flatnonzero(_strides(scene) > 1)[::-1]:
        index = np.arange(shape_of(box)[axis])
        coarse = (coarse.take(index // 2, axis) + coarse.take(-(-index // 2), axis)) / 2
    return coarse


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def _add(
    grid: np.ndarray,
    start: np.ndarray,
    end: np.ndarray,
    axes: np.ndarray,
    growth: float,
    sign: float,
    blend: float,
    depth: np.ndarray,
) -> None:
    way = end - start
    along = way / np.float32((way * way).sum() + 1e-6)
    zero, one, tiny = np.float32(0), np.float32(1), np.float32(1e-9)
    for i in range(depth.size):
        z, y, x = grid[0, i] - start[0], grid[1, i] - start[1], grid[2, i] - start[2]
        t = min(max(z * along[0] + y * along[1] + x * along[2], zero), one)
        z, y, x = z - t * way[0], y - t * way[1], x - t * way[2]
        level = slope = tiny
        for k in range(3):
            part = axes[k, 0] * z + axes[k, 1] * y + axes[k, 2] * x
            level += part * part
            slope += part * part * (axes[k, 0] ** 2 + axes[k, 1] ** 2 + axes[k, 2] ** 2)
        new = (one + t * (growth - one) - np.sqrt(level)) * np.sqrt(level / slope)
        old = sign * depth[i]
        seam = max(blend - abs(new - old), zero)
        depth[i] = sign * (max(new, old) + seam * seam / (np.float32(4) * blend))
