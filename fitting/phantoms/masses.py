"""One large thing in clutter, known by a broken rim, a shade or a texture."""

import numpy as np

from . import shapes
from .scene import Scene, Solid, as_field
from .tissue import Tissues


def masses(scene: Scene, tissues: Tissues) -> None:
    rng, box, span = scene.rng, scene.box, scene.span
    scene.image[:] = tissues.textured(box, tissues.level)
    if scene.chance(0.8):
        tissues.mottle(box, span * scene.between(0.03, 0.15))
    for _ in range(rng.choice([0, 0, 3, 10])):
        size = span * scene.between(0.02, 0.2)
        tissues.add(shapes.lump(scene, scene.place(), size), 0)
    size = span * rng.uniform(0.06, 0.4)
    for _ in range(rng.choice([1, 1, 2, 3]) if size < span / 4 else 1):
        centre = scene.free_place(max(0.15, 0.95 - 2.4 * size / span))
        _mass(scene, tissues, centre, size * rng.uniform(0.8, 1.1))


def _mass(scene: Scene, tissues: Tissues, centre: np.ndarray, size: float) -> None:
    rng, has_rim = scene.rng, scene.chance(0.42)
    if scene.chance(0.7 if has_rim else 0.3):
        part = shapes.ellipsoid(scene, centre, size, 0.18)
        mass = shapes.solid(scene, [part], size, scene.between(0.002, 0.04), margin=25)
    else:
        mass = shapes.lump(scene, centre, 0.85 * size)
        rags = scene.noise(mass.box, size * scene.between(0.06, 0.3)).clip(-3, 1.5)
        mass = mass.grown(min(size, 40) * scene.between(0.01, 0.12) * rags)
    box, depth = mass.box, mass.depth
    if scene.owners[box][depth > size / 5].any():
        return
    by = scene.between(0.1, 2) if has_rim else scene.between(1, 6)
    color = tissues.unlike(tissues.level, by)
    field = tissues.textured(box, color, scene.between(0.4, 2))
    swell = (depth / max(depth.max(), 1)).clip(0) * rng.uniform(-0.4, 0.8)
    field = field + as_field(color - tissues.level) * swell
    softness = scene.between(1, 2 + min(size / 4, 16))
    scene.paint(mass, field, softness)
    if scene.chance(0.75 if has_rim else 0.4):
        inset = size * rng.uniform(0.02, 0.25)
        tissues.mottle(box, size * scene.between(0.1, 0.4), depth - inset)
    for _ in range(rng.choice([0, 0, 0, 1, 3])):
        place = centre + scene.direction() * size * rng.uniform(0, 0.6)
        radius = size * scene.between(0.1, 0.45)
        inner = shapes.lump(scene, place, radius)
        if scene.chance(0.4):
            inner = shapes.tube(scene, place, max(1, radius / 7), 2 * size)
        inner = inner.cut(mass.within(inner.box) - 2)
        shade = tissues.textured(inner.box, tissues.unlike(color, scene.between(1, 4)))
        scene.paint(inner, shade, scene.between(1, 2 + radius / 3))
    if has_rim:
        _rim(scene, tissues, mass, centre, size)
    scene.claim(mass.grown(tissues.drawn_off(box) * softness**0.4), 1)


def _rim(
    scene: Scene, tissues: Tissues, mass: Solid, centre: np.ndarray, size: float
) -> None:
    """Paint a rim with gaps, which fades in one direction, as in ultrasound."""
    rng, box = scene.rng, mass.box
    half = max(0.8, size * scene.between(0.012, 0.06))
    facing = np.abs(scene.height(box, centre, scene.direction())) / size
    strength = 1 - rng.uniform(0, 1.3) * (1 - facing).clip(0)
    strength += rng.uniform(0.1, 0.5) * scene.noise(box, size / 5)
    thickness = half * (1 + 0.3 * scene.noise(box, size / 6))
    line = thickness - np.abs(mass.depth - half * rng.uniform(0, 1))
    cover = (line / scene.between(1, 1 + 2 * half) + 0.5).clip(0, 1) * strength.clip(
        0, 1
    )
    color = tissues.bone() if scene.chance(0.7) else tissues.unlike(tissues.level, 4)
    scene.paint(Solid(box, cover - 0.5), tissues.textured(box, color))
