"""Crowds of like objects, of any size: loose, touching, or packed between walls."""

from typing import NamedTuple

import numpy as np

from . import limbs, shapes
from .scene import Scene, Solid, as_field
from .shapes import Part
from .tissue import Tissues

_MOST_MEMBERS = 500


class _Crowd(NamedTuple):
    solid: Solid
    numbers: np.ndarray
    parts: list[Part]
    radii: np.ndarray  # Of the member at each voxel.
    size: float


def crowds(scene: Scene, tissues: Tissues, size: float | None = None) -> None:
    """One crowd holds the objects. Others lie under it, and specks lie over it."""
    rng = scene.rng
    least, most = (
        (6, scene.span / 6) if scene.is_flat else (scene.span / 24, scene.span / 4.5)
    )
    if size is None:
        size = scene.between(least, most)
        if scene.is_flat and scene.chance(0.35):
            size = scene.between(6, 18)
    scene.image[:] = tissues.textured(scene.box, tissues.level, rng.uniform(0.2, 1.8))
    is_packed = scene.chance(0.36 if scene.is_flat else 0.55)
    if not is_packed and scene.chance(0.5):
        tissues.mottle(scene.box, size)
    if not is_packed and scene.chance(0.45):
        under = _crowd(scene, size * scene.between(0.6, 3), scene.chance(0.6))
        _paint(scene, tissues, under, tissues.soft(), scene.chance(0.5))
    crowd = _crowd(scene, size, is_packed)
    color = tissues.unlike(tissues.level, scene.between(0.3 if is_packed else 1.2, 6))
    if scene.chance(0.1 if is_packed else 0.5):  # It has taken up a stain.
        color = tissues.level + tissues.spread * rng.uniform(1.5, 6, scene.channels)
    wall = _paint(scene, tissues, crowd, color, scene.chance(0.9 if is_packed else 0.3))
    drawn = crowd.solid.grown(tissues.drawn_off(scene.box) - wall * rng.choice([0, 1]))
    first = scene.claim_each(drawn, crowd.numbers, 1)
    if size > 9 and scene.chance(0.35):
        _nuclei(scene, tissues, crowd, first, color)
    if size > 9 and scene.chance(0.5 if is_packed else 0.15):
        specks = _crowd(scene, max(1.5, size * scene.between(0.08, 0.35)), False)
        inner = specks.solid.cut(crowd.solid.depth - wall - 1)
        other = tissues.unlike(color, scene.between(1, 4))
        _paint(scene, tissues, specks._replace(solid=inner), other, scene.chance(0.4))


def muscles(scene: Scene, tissues: Tissues) -> None:
    """Bundles that fill the scene, with fat between them that comes and goes."""
    rng, box = scene.rng, scene.box
    crowd = _crowd(scene, scene.span * rng.uniform(0.1, 0.2), True)
    seams = tissues.broken(box, scene.between(0.5, 2.5))
    solid, color = crowd.solid.grown(-seams), tissues.soft()
    shades = rng.normal(0, tissues.spread * rng.uniform(0, 0.6), len(crowd.parts))
    field = tissues.textured(box, color, 1.3) + shades.astype("f4")[crowd.numbers]
    scene.paint(solid, field)
    scene.claim_each(crowd.solid.grown(-0.8 * seams), crowd.numbers, 1)


def _crowd(scene: Scene, size: float, is_packed: bool) -> _Crowd:
    rng, parts = scene.rng, _members(scene, size, is_packed)
    margin = 3 + size * (0.9 if is_packed else 0.3)
    width = size * scene.between(0.4, 1.2)
    warp = min(width, 23) * scene.between(0.07, 0.55 if is_packed else 0.35)
    sprawl = rng.uniform(0.3, 1) * scene.chance(0.1 if scene.is_flat else 0.45)
    members = [[part, *_processes(scene, part, sprawl)] for part in parts]
    numbers, depth, apart = shapes.packed(scene, members, margin, warp, width)
    depth += size * rng.uniform(0.1, 0.8) * is_packed
    seam = np.float32(size * scene.between(0.05, 0.6))  # It rounds the corners.
    rounding = (seam - np.abs(depth - apart)).clip(0) ** 2 / (4 * seam)
    depth = np.minimum(depth, apart + rng.uniform(-0.3, 0.4)) - rounding
    radii = np.array([1 / np.linalg.norm(part.axes, 2) for part in parts], np.float32)
    return _Crowd(Solid(scene.box, depth), numbers, parts, radii[numbers], size)


def _processes(scene: Scene, part: Part, chance: float) -> list[Part]:
    """A member may go on from either end, winding between the others."""
    rng, found = scene.rng, []
    radius = 1 / np.linalg.norm(part.axes, 2)
    along = part.end - part.start + radius * scene.direction()
    along /= np.linalg.norm(along)
    for start, way in ((part.start, -along), (part.end, along)):
        if scene.chance(chance):
            girth, length = radius * rng.uniform([0.7, 2], [1.1, 7])
            bend = scene.direction() * scene.between(0.1, 0.9)
            found += limbs.strand(scene, start, way, girth, length, 0.85, bend, 2)
    return found


def _members(scene: Scene, size: float, is_packed: bool) -> list[Part]:
    """Thrown at random, and kept where there is room. Some crowds are of fibres."""
    rng, ndim = scene.rng, 3 - scene.is_flat
    variety = scene.between(0.15 if is_packed else 0.07, 0.55)
    oblong = scene.between(0.08, 0.4)
    length = (
        size * scene.between(1, 6 if scene.is_flat else 14)
        if scene.chance(0.15 if scene.is_flat else 0.45)
        else 0
    )
    heading, scatter = scene.direction(), scene.between(0.1, 3)
    if scene.steps[0] > 3 and scene.chance(0.6):  # Sections are cut across fibres.
        heading = 0.4 * heading + (1, 0, 0)
    room = np.prod(scene.extent[-ndim:] / (2 * size) + 0.5) / (1 + length / size) ** 0.7
    throws = room * (rng.uniform(2, 5) if is_packed else scene.between(0.1, 4))
    closeness, parts = rng.uniform(0.6, 0.9 if is_packed else 1.05), []
    centres, radii = np.zeros((0, 3)), np.zeros(0)
    for _ in range(min(int(throws) + 2, 4 * _MOST_MEMBERS)):
        radius, centre = size * np.exp(variety * rng.normal()), scene.place()
        if len(parts) and scene.chance(0.6 if room > _MOST_MEMBERS else 0.25):
            near = rng.integers(len(parts))  # They gather in clumps.
            centre = centres[near] + scene.direction() * (radius + radii[near])
        apart = np.linalg.norm(centres - centre, axis=1)
        if (apart > closeness * (radii + radius)).all() and len(parts) < _MOST_MEMBERS:
            way = heading + scatter * scene.direction()
            way *= length * rng.random() / np.linalg.norm(way)
            part = shapes.ellipsoid(scene, centre, radius, oblong)
            parts.append(part._replace(start=centre - way, end=centre + way))
            centres, radii = np.vstack([centres, centre]), np.append(radii, radius)
    return parts


def _paint(
    scene: Scene, tissues: Tissues, crowd: _Crowd, color: np.ndarray, has_wall: bool
) -> np.ndarray | float:
    """Returns how thick the members' walls are."""
    rng, box, (solid, numbers, parts, radii, size) = scene.rng, scene.box, crowd
    shades = np.exp(rng.normal(0, scene.between(0.05, 0.45), len(parts)), dtype="f4")
    shade = shades[numbers]
    shade *= 1 + scene.between(0.04, 0.45) * scene.noise(
        box, scene.between(0.8, 1 + size / 2)
    )
    if scene.chance(0.45):  # Hollow, or brightest in the middle.
        shade *= 1 + rng.uniform(-0.9, 0.9) * (1.5 * solid.depth / radii).clip(0, 1)
    if scene.chance(0.15):
        level = scene.height(box, scene.place(), scene.direction())
        level += 3 * scene.noise(box, 5)
        shade *= 1 + rng.uniform(0.1, 0.7) * np.sin(level / rng.uniform(0.6, 1.5))
    field = tissues.textured(box, tissues.level, 0.5)
    field += as_field(color - tissues.level) * shade
    if scene.chance(0.35):
        gap = tissues.broken(box, scene.between(0.6, 1 + size / 5))
        scene.paint(
            solid.grown(gap), tissues.unlike(tissues.level, rng.uniform(0, 2)), 2
        )
    scene.paint(solid, field, scene.between(1, 2 + size / 8))
    if not has_wall:
        return 0
    wall = tissues.unlike(color, scene.between(1.5, 7))
    if scene.chance(0.35):  # A thick sheath.
        thickness = (radii * rng.uniform(0.12, 0.4)).clip(1.2)
        thickness *= 1 + rng.uniform(0, 0.2) * scene.noise(box, size / 2)
        sheath = solid.grown(rng.uniform(0, 0.7)).cut(thickness - solid.depth)
        scene.paint(sheath, tissues.textured(box, wall, 0.6), 1.5)
        return thickness
    half = scene.between(0.5, 1.2 + size / 20)
    line = tissues.broken(box, half) - np.abs(solid.depth)
    scene.paint(Solid(box, line), tissues.textured(box, wall), rng.uniform(1, 2))
    return half / 2


def _nuclei(
    scene: Scene, tissues: Tissues, crowd: _Crowd, first: int, around: np.ndarray
) -> None:
    """A body in each member. It may be the object, or its member may, with it."""
    rng, share = scene.rng, scene.rng.uniform(0.25, 0.75)
    parts = []
    for part in crowd.parts:
        radius = 1 / np.linalg.norm(part.axes, 2)
        centre = (part.start + part.end) / 2
        centre = centre + scene.direction() * radius * (1 - share) * rng.random()
        parts.append(shapes.ellipsoid(scene, centre, share * radius, 0.2))
    size = share * crowd.size
    warp = min(size, 23) * scene.between(0.04, 0.35)
    numbers, depth, _ = shapes.packed(scene, [[x] for x in parts], 4, warp, size / 2)
    depth = np.where(numbers == crowd.numbers, depth, np.float32(-4))
    solid = Solid(scene.box, depth).cut(crowd.solid.depth - 1)
    nuclei = _Crowd(solid, numbers, parts, share * crowd.radii, size)
    color = around + (around - tissues.level) * rng.uniform(-0.8, 1.5)
    color = tissues.unlike(color, scene.between(1, 4))
    _paint(scene, tissues, nuclei, color, scene.chance(0.2))
    inner = scene.claim_each(solid, numbers, 2.5 if scene.is_flat else 1.3)
    for number in range(min(crowd.numbers.max(), numbers.max()) + 1):
        scene.wholes[first + number, inner + number] = scene.objects[first + number][0]
        scene.objects[first + number] = 0, 0
