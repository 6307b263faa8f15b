"""Trees of vessels that fork until they are a voxel or two wide."""

import numpy as np

from . import shapes
from .body import body
from .scene import Scene, Solid, as_field
from .shapes import Part
from .tissue import Tissues

_MOST_PARTS = 450


def vessels(scene: Scene, tissues: Tissues) -> None:
    """A few trees in one tissue, or among organs. Some bulge."""
    rng, span = scene.rng, scene.span
    scene.image[:] = tissues.textured(scene.box, tissues.level, scene.between(0.1, 1.2))
    if scene.chance(0.5):
        body(scene, tissues)
        scene.objects = dict.fromkeys(scene.objects, (0, 0))
    elif scene.chance(0.5):
        tissues.mottle(scene.box, span / 8)
    blood = tissues.level + tissues.spread * scene.between(1.5, 12)
    if scene.chance(0.15):
        blood = tissues.unlike(tissues.level, scene.between(2, 5))
    for _ in range(rng.choice([1, 2, 2, 3])):
        radius = scene.between(2, 3 + span / 14)
        parts = branches(scene, radius)
        solid, color = tree(scene, parts), tissues.unlike(blood, rng.uniform(0, 1))
        field = tissues.textured(scene.box, color, 0.5)
        if scene.chance(0.5):  # The dye is unevenly spread.
            fading = rng.uniform(0, 0.25) * (scene.noise(scene.box, 23) + 0.7)
            field += as_field(tissues.level - color) * fading.clip(-0.3, 0.6)
        scene.paint(solid, field)
        has_bulges = scene.chance(0.45)
        drawn = solid.grown(rng.normal(0.05, 0.15))
        scene.claim(drawn, 0.1 if has_bulges else 2.5)
        for index in rng.integers(min(len(parts), 30), size=3 * has_bulges):
            girth = 1 / parts[index].axes[2, 2]
            size = girth * rng.uniform(1.1, 2.6) + 0.7
            way = scene.direction() * (size + girth) * rng.uniform(0.5, 0.9)
            bulge = shapes.ball(scene, parts[index].end + way, size)
            scene.paint(bulge, tissues.textured(bulge.box, color, 0.5))
            tissues.claim(bulge.cut(0.5 - solid.within(bulge.box)), 1)


def branches(scene: Scene, radius: float) -> list[Part]:
    """Make branches from the trunk outwards, so that a limit costs only twigs."""
    rng, root = scene.rng, scene.place(0.9)
    inward = scene.extent / 2 - root + scene.span / 4 * scene.direction()
    length, least = scene.span * scene.between(0.1, 0.3), rng.uniform(0.7, 1.5)
    waver, spread = scene.between(0.05, 0.6), rng.uniform(0.5, 1.2)
    parts, tips = [], [(root, inward, radius)]
    while tips and len(parts) < _MOST_PARTS:
        start, way, girth = tips.pop(0)
        step = length * (girth / radius) ** 0.3 * rng.uniform(0.15, 0.45)
        for _ in range(3):
            way = way / np.linalg.norm(way) + waver * scene.direction()
            parts.append(Part(start, start := start + step * way, np.eye(3) / girth))
        side, share = scene.direction(), scene.between(0.04, 0.5)
        for sign, part in ((-1, 1 - share), (1, share)):
            thinner = girth * part**0.4
            if (
                thinner > least
                and (np.abs(start - scene.extent / 2) < scene.span).all()
            ):
                turned = way / np.linalg.norm(way) + sign * side * spread * (1.2 - part)
                tips.append((start, turned, thinner))
    return parts


def tree(scene: Scene, parts: list[Part]) -> Solid:
    warp = scene.between(0.2, 1.5)
    packing = shapes.packed(scene, [[part] for part in parts], 3, warp, 7)
    return Solid(scene.box, packing.depth)
