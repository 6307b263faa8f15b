"""A body: organs of many shapes that dent each other, in fat and under a skin."""

import numpy as np
from scipy import ndimage

from . import limbs, shapes, trunk
from .crowds import muscles
from .scene import Scene, Solid
from .tissue import Tissues


def body(scene: Scene, tissues: Tissues) -> None:
    rng, box, span = scene.rng, scene.box, scene.span
    scene.image[:] = tissues.textured(box, tissues.fat, 0.6)
    if has_muscles := scene.chance(0.3):
        muscles(scene, tissues)
    for _ in range(0 if has_muscles else rng.integers(0, 3)):
        width = scene.between(3, 14)
        patches = width * (scene.noise(box, width) - rng.uniform(0, 1.3))
        scene.paint(Solid(box, patches), tissues.textured(box, tissues.soft()))
    for _ in range(rng.integers(0, 30)):
        radius = scene.between(1, 4)
        tissues.add(shapes.tube(scene, scene.place(), radius, 10 * radius), 0)
    zoom = rng.choice([1, 1, 1.6])
    count = int(rng.integers(12, 28) / zoom**1.5 / (1 + has_muscles))
    sizes = [zoom * span * scene.between(0.05, 0.2) for _ in range(count)]
    if scene.chance(0.7):
        sizes += [span * rng.uniform(0.2, 0.33)]
    for size in sorted(sizes, key=lambda size: -size * scene.between(0.3, 3)):
        _organ(scene, tissues, scene.free_place(1 - 1.6 * size / span), size)
    for add, share in ((trunk.heart, 0.1), (trunk.spine, 0.12), (trunk.arch, 0.05)):
        if scene.chance(share):
            add(scene, tissues)
            return
    for _ in range(rng.choice([0, 1, 2, 2, 3])):
        _large_organ(scene, tissues)
    if scene.chance(0.4):
        skin = shapes.ball(scene, scene.place(0.4), span * rng.uniform(0.6, 0.85))
        height = np.full(scene.shape, 30, np.float32)
        height[skin.box] = -skin.depth
        outside = Solid(box, height)
        for color in (tissues.soft(), tissues.fat, tissues.soft()):
            scene.paint(outside, color)
            scene.claim(outside)
            outside = outside.grown(-tissues.broken(box, scene.between(1.5, 7)))
        scene.paint(outside, tissues.air)


def _large_organ(scene: Scene, tissues: Tissues) -> None:
    """What people label is seldom a small, plain lump."""
    rng, centre, weight = scene.rng, scene.free_place(0.5), 80
    size, color = scene.span * scene.between(0.05, 0.16), tissues.any()
    for _ in range(rng.choice([0, 0, 1, 2, 3])):  # Neighbours that look like it.
        beside = centre + scene.direction() * size * rng.uniform(1.3, 2.3)
        alike = tissues.unlike(color, scene.between(0.1, 1.2))
        tissues.add(shapes.lump(scene, beside, size * rng.uniform(0.6, 1.4)), 9, alike)
    draw = rng.random()
    if draw < 0.25:
        tube = limbs.conduit(scene, centre, max(2.5, 0.6 * size))
        if scene.chance(0.45):
            _sheathe(scene, tissues, tube, 0.6 * size)
        tissues.add(tube, weight, color)
    elif draw < 0.5:
        _bone(scene, tissues, limbs.limbed(scene, centre, size), centre, size, weight)
    elif draw < 0.85:
        tissues.add(limbs.limbed(scene, centre, size), weight, color)
    else:
        tissues.add(shapes.lump(scene, centre, 1.5 * size), weight, color)


def _sheathe(scene: Scene, tissues: Tissues, tube: Solid, radius: float) -> None:
    """A canal is no part of the wall around it, however thick and lopsided that is."""
    thickness = min(radius * scene.between(0.25, 1.5), 14)
    offset = np.rint(0.7 * thickness * scene.direction() / scene.steps)
    wall = Solid(tube.box, ndimage.shift(tube.depth, offset, order=0, mode="nearest"))
    lumps = scene.rng.uniform(0, 0.4) * scene.noise(tube.box, radius).clip(-2, 1.5)
    color = tissues.bone() if scene.chance(0.7) else tissues.any()
    tissues.add(wall.grown(thickness * (1 + lumps)), 0, color)


def _organ(scene: Scene, tissues: Tissues, centre: np.ndarray, size: float) -> None:
    rng, draw = scene.rng, scene.rng.random()
    weight = size**0.7
    if draw < 0.35:
        tissues.add(shapes.lump(scene, centre, size), weight)
    elif draw < 0.42:  # Ragged, as a tumour is.
        lump = shapes.lump(scene, centre, size)
        rags = (
            size
            * rng.uniform(0.06, 0.2)
            * scene.noise(lump.box, size / 4).clip(-3, 1.5)
        )
        tissues.add(lump.grown(rags), weight)
    elif draw < 0.46:  # A curved plate.
        lump = shapes.lump(scene, centre, 1.5 * size)
        level = scene.height(lump.box, centre, scene.direction())
        level += 0.4 * size * scene.noise(lump.box, size)
        half = max(2, size * rng.uniform(0.15, 0.4)) * (
            1 + 0.25 * scene.noise(lump.box, size / 2)
        )
        tissues.add(lump.cut(half - np.abs(level)), weight)
    elif draw < 0.51:
        tissues.add(shapes.ball(scene, centre, size, 0.2), weight)
    elif draw < 0.69:
        radius = max(2, size * rng.uniform(0.3, 0.7))
        tube = shapes.tube(scene, centre, radius, radius * scene.between(5, 30))
        if scene.chance(0.2):
            sheath = tube.grown(tissues.broken(tube.box, 2.5).clip(0, 4))
            tissues.add(sheath, 0, tissues.bone())
        tissues.add(tube, weight)
    elif draw < 0.71:
        tissues.add(shapes.tree(scene, centre, max(2, size / 3), 2 * size), weight / 2)
    elif draw < 0.84:
        kinds = shapes.spiky, limbs.limbed, shapes.lump
        bone = rng.choice(kinds, p=[0.4, 0.3, 0.3])(scene, centre, 0.8 * size)
        _bone(scene, tissues, bone, centre, size, weight)
    elif draw < 0.94 and size > 8:
        _chambers(scene, tissues, centre, size, weight)
    else:  # Two organs with hardly an edge between them.
        lump, color = shapes.lump(scene, centre, 1.2 * size), tissues.soft()
        tissues.add(lump, weight, color)
        level = scene.height(lump.box, centre, scene.direction())
        half = lump.cut(level + size * 0.2 * scene.noise(lump.box, size))
        other = tissues.unlike(color, scene.between(0.15, 1))
        scene.paint(half, tissues.textured(half.box, other), 3)
        tissues.claim(half, weight)


def _bone(
    scene: Scene,
    tissues: Tissues,
    bone: Solid,
    centre: np.ndarray,
    size: float,
    weight: float,
) -> None:
    rng = scene.rng
    cortex = tissues.bone() if scene.chance(0.5) else tissues.air
    marrow = tissues.level + (tissues.bone() - tissues.level) * rng.uniform(0, 0.6)
    if not cortex.any() and scene.chance(0.6):
        marrow = tissues.unlike(tissues.fat, rng.uniform(0, 1))
    if scene.chance(0.4):  # The other side of a joint.
        socket = shapes.lump(scene, centre + scene.direction() * size, 1.1 * size)
        socket = socket.cut(-bone.within(socket.box) - rng.uniform(1, 3))
        scene.paint(socket, cortex)
        scene.paint(socket.grown(-1.2), tissues.textured(socket.box, marrow, 2))
        tissues.claim(socket, weight / 8)
    scene.paint(bone, tissues.textured(bone.box, cortex))
    inner = bone.grown(-tissues.broken(bone.box, scene.between(0.8, 2.5)))
    scene.paint(inner, tissues.textured(bone.box, marrow, 2))
    tissues.vary(inner, marrow)
    tissues.claim(bone if cortex.any() else inner.grown(0.5), weight)


def _chambers(
    scene: Scene, tissues: Tissues, centre: np.ndarray, size: float, weight: float
) -> None:
    """A thick wall around a cavity, and a second cavity that is wrapped around it."""
    blood, muscle = tissues.soft(), tissues.soft()
    beside = centre + scene.direction() * size * 0.8
    tissues.add(shapes.ball(scene, beside, size, 0.2), weight, blood)
    wall = shapes.ball(scene, centre, size, 0.2)
    tissues.add(wall, 5 * weight, muscle)  # Its cavity will take much of that back.
    thickness = max(2.5, size * scene.rng.uniform(0.15, 0.38))
    cavity = wall.grown(-thickness * (1 + 0.2 * scene.noise(wall.box, size / 2)))
    scene.paint(cavity, tissues.textured(wall.box, blood))
    ridges = 2 * scene.noise(wall.box, 2) - 1 - cavity.depth * 0.4
    scene.paint(cavity.cut(ridges), muscle)
    tissues.claim(cavity, weight)
