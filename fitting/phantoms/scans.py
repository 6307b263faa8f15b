"""Phantoms of scans: a body with organs, a head, or a field of cells."""

import numpy as np
from scipy.spatial import KDTree

from . import shapes
from .scene import Phantom, Scene, Solid, as_field
from .tissue import Tissues

_VOXELS = 800_000, 1_800_000
# The step between painted slices, and how many of them an imaged one averages.
_SLICES = [
    *[(1, 1)] * 4,
    (1, 2),
    (2, 1),
    (2, 1),
    (3, 1),
    (2, 2),
    (3, 2),
    (6, 1),
    (5, 2),
]


def scan(rng: np.random.Generator, is_flat: bool) -> Phantom:
    step, thickness = (1, 1) if is_flat else _SLICES[rng.integers(len(_SLICES))]
    if is_flat:
        shape = (1, *rng.integers(160, 360, 2))
    else:
        side = (rng.uniform(*_VOXELS) * step / (squat := rng.uniform(0.3, 1))) ** (
            1 / 3
        )
        shape = (side * squat / step, *side * np.exp(rng.normal(0, 0.08, 2)))
    channels = rng.choice(
        [1, 2, 3], p=[0.7, 0.1, 0.2] if is_flat else [0.92, 0.03, 0.05]
    )
    scene = Scene(rng, shape, (step, 1, 1), channels)
    tissues = Tissues(scene)
    (_body, _head, _cells)[rng.choice(3, p=[0.68, 0.15, 0.17])](scene, tissues)
    if scene.chance(0.5):
        scene.image *= np.exp(
            rng.uniform(0, 1) * min(0.2, tissues.spread) * scene.noise(scene.box, 23)
        )
    if scene.chance(0.15):
        scene.image[:] = scene.image.max() - scene.image
    grain = tissues.spread * scene.between(0.06, 0.8)
    made = scene.imaged(scene.between(0.35, 1.2), thickness, grain)
    if scene.chance(0.25):  # Stripped, or clipped to a window.
        low, high = np.percentile(made.image[::2, ::3, ::3], (rng.uniform(0, 20), 99))
        made.image.clip(low, high, out=made.image)
    return made


def _span(scene: Scene) -> float:
    return float(scene.extent[1:].mean())


def _body(scene: Scene, tissues: Tissues) -> None:
    rng, box, span = scene.rng, scene.box, _span(scene)
    scene.image[:] = tissues.textured(box, tissues.fat, 0.6)
    for _ in range(rng.integers(0, 3)):
        width = scene.between(3, 14)
        patches = width * (scene.noise(box, width) - rng.uniform(0, 1.3))
        scene.paint(Solid(box, patches), tissues.textured(box, tissues.soft()))
    for _ in range(rng.integers(0, 30)):
        radius = scene.between(1, 4)
        tissues.add(shapes.tube(scene, scene.place(), radius, 10 * radius), 0)
    zoom = rng.choice([1, 1, 1.6])
    count = int(rng.integers(12, 28) / zoom**1.5)
    sizes = [zoom * span * scene.between(0.05, 0.2) for _ in range(count)]
    if scene.chance(0.7):
        sizes += [span * rng.uniform(0.2, 0.33)]
    for size in sorted(sizes, key=lambda size: -size * scene.between(0.3, 3)):
        _organ(scene, tissues, scene.free_place(1 - 1.6 * size / span), size)
    if scene.chance(0.55):
        body = shapes.ball(scene, scene.place(0.5), span * rng.uniform(0.55, 0.8))
        height = np.full(scene.shape, 30, np.float32)
        height[body.box] = -body.depth
        outside = Solid(box, height)
        for color in (tissues.soft(), tissues.fat, tissues.soft()):
            scene.paint(outside, color)
            scene.claim(outside)
            outside = outside.grown(-tissues.broken(box, scene.between(1.5, 7)))
        scene.paint(outside, tissues.air)


def _organ(scene: Scene, tissues: Tissues, centre: np.ndarray, size: float) -> None:
    rng, draw = scene.rng, scene.rng.random()
    weight = size**0.7
    if draw < 0.38:
        tissues.add(shapes.lump(scene, centre, size), weight)
    elif draw < 0.45:  # Ragged, as a tumour is.
        lump = shapes.lump(scene, centre, size)
        rags = (
            size
            * rng.uniform(0.06, 0.2)
            * scene.noise(lump.box, size / 4).clip(-3, 1.5)
        )
        tissues.add(lump.grown(rags), weight)
    elif draw < 0.49:  # A curved plate.
        lump = shapes.lump(scene, centre, 1.5 * size)
        level = scene.height(lump.box, centre, scene.direction())
        level += 0.4 * size * scene.noise(lump.box, size)
        half = max(2, size * rng.uniform(0.15, 0.4)) * (
            1 + 0.25 * scene.noise(lump.box, size / 2)
        )
        tissues.add(lump.cut(half - np.abs(level)), weight)
    elif draw < 0.55:
        tissues.add(shapes.ball(scene, centre, size, 0.2), weight)
    elif draw < 0.73:
        radius = max(2, size * rng.uniform(0.3, 0.7))
        tube = shapes.tube(scene, centre, radius, radius * scene.between(5, 30))
        if scene.chance(0.2):
            sheath = tube.grown(tissues.broken(tube.box, 2.5).clip(0, 4))
            tissues.add(sheath, 0, tissues.bone())
        tissues.add(tube, weight)
    elif draw < 0.755:
        tissues.add(shapes.tree(scene, centre, max(2, size / 3), 2 * size), weight / 2)
    elif draw < 0.84:
        _bone(scene, tissues, centre, size, weight)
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
    scene: Scene, tissues: Tissues, centre: np.ndarray, size: float, weight: float
) -> None:
    make = shapes.spiky if scene.chance(0.6) else shapes.lump
    bone = make(scene, centre, 0.8 * size)
    cortex = tissues.bone() if scene.chance(0.7) else tissues.air
    marrow = tissues.level + (tissues.bone() - tissues.level) * scene.rng.uniform(
        0, 0.6
    )
    scene.paint(bone, tissues.textured(bone.box, cortex))
    inner = bone.grown(-tissues.broken(bone.box, scene.between(0.8, 2.5)))
    scene.paint(inner, tissues.textured(bone.box, marrow, 2))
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


def _head(scene: Scene, tissues: Tissues) -> None:
    """Folded, layered halves with faint nuclei, a striped lobe and a stalk."""
    rng, centre, span = scene.rng, scene.place(0.15), _span(scene)
    size = span * rng.uniform(0.32, 0.46)
    grey = tissues.level
    white = tissues.unlike(grey, rng.uniform(1.2, 3))
    if scene.chance(0.6):
        white = grey * (1 + rng.uniform(0.2, 0.6) * rng.choice([1, 1, 1, -0.6]))
    fluid = grey * rng.uniform(0, 0.5) if scene.chance(0.8) else tissues.bone()
    skull = shapes.ball(scene, centre, size, 0.12)
    box, across, down = skull.box, scene.direction(), scene.direction()
    down = (down - across * (down @ across)) / np.sqrt(1.001 - (down @ across) ** 2)
    if scene.chance(0.75):
        neck = shapes.ball(scene, centre + down * size, size)
        scene.paint(neck, tissues.textured(neck.box, tissues.soft(), 3))
        for _ in range(10):
            place = centre + (down + 0.7 * scene.direction()) * size
            tissues.add(shapes.lump(scene, place, size * scene.between(0.1, 0.35)), 0)
        scalp = white * rng.uniform(0.6, 1.6)
        for color, margin in ((scalp, 9), (tissues.soft(), 6), (0.2 * grey, 3)):
            margin *= rng.uniform(0.5, 1)
            scene.paint(skull.grown(margin), tissues.textured(box, color))
        scene.paint(skull, fluid)
    brain = skull.grown(-1 - rng.uniform(0, 1) * scene.noise(box, 5).clip(-1))
    side = scene.height(box, centre, across) + scene.noise(box, 15)
    bridge = (brain.depth - size * rng.uniform(0.5, 0.8)).clip(0)
    brain = brain.cut(np.abs(side) - rng.uniform(0.1, 0.9) + bridge)
    lobe = shapes.ball(scene, centre + down * size * 0.7, size * 0.45, 0.2)
    furrows = shapes.furrows(scene, box, centre, size, size * rng.uniform(0.04, 0.09))
    floor = brain.depth - size * rng.uniform(0.18, 0.38) + 2 * scene.noise(box, 4)
    folded = brain.cut(np.maximum(furrows - rng.uniform(-0.4, 0.5), floor))
    scene.paint(folded, tissues.textured(box, grey, 0.5))
    core = folded.grown(-rng.uniform(1.5, 3.8))
    scene.paint(core, tissues.textured(box, white, 0.4), 1.5)
    drawn = brain.cut(folded.depth + rng.choice([0.2, 0.6, 3]))
    halves = [scene.claim(drawn.cut(way), 30) for way in (side, -side)]
    scene.paint(lobe.grown(tissues.broken(lobe.box, 0.8)), fluid)
    scene.paint(lobe, tissues.textured(lobe.box, grey))
    stripes = np.sin(lobe.depth * 1.3 + 2 * scene.noise(lobe.box, 4)) - 1.2
    scene.paint(lobe.cut(stripes + lobe.depth / (0.2 * size)), white, 2)
    tissues.claim(lobe, 8)
    stalk = shapes.tube(scene, centre + down * size * 0.5, size * 0.13, size)
    scene.paint(stalk.grown(tissues.broken(stalk.box, 1)), fluid)
    scene.paint(stalk, white)
    tissues.claim(stalk, 3)
    has_nuclei = scene.chance(0.4)  # As objects of their own.
    for index in range(8):
        place = centre + scene.direction() * size * rng.uniform(0.15, 0.45)
        nucleus = shapes.lump(scene, place, size * rng.uniform(0.09, 0.19))
        color = grey + (white - grey) * rng.uniform(0, 0.75)
        if index < 2:
            nucleus, color = shapes.tube(scene, place, size * 0.08, size), fluid
        scene.paint(
            nucleus, tissues.textured(nucleus.box, color, 0.5), rng.uniform(1, 3)
        )
        if has_nuclei or index < 2:
            tissues.claim(nucleus, 3)
    for half in halves if has_nuclei else []:
        scene.objects[half] = 1e-3, 0


def _cells(scene: Scene, tissues: Tissues) -> None:
    """Many like objects that touch, in the dark or among membranes."""
    rng, box, span = scene.rng, scene.box, _span(scene)
    size = span * scene.between(0.06, 0.24)
    is_stained = scene.chance(0.5)
    color = tissues.unlike(tissues.level, rng.uniform(0.7, 3))
    scene.image[:] = tissues.textured(box, tissues.level, 1 if is_stained else 1.8)
    if is_stained:
        color = tissues.level + tissues.spread * rng.uniform(1.5, 6, scene.channels)
    else:
        membrane = tissues.level + (color - tissues.level) * rng.uniform(1, 2)
        for _ in range(2):
            walls = shapes.sheets(scene, box, size * rng.uniform(0.5, 1.5))
            scene.paint(Solid(box, rng.uniform(0.4, 1.2) - walls), membrane)
    places = np.array([scene.place() for _ in range(rng.choice([20, 80, 250]))])
    crowded = KDTree(places).query_pairs(
        size * rng.uniform(1.5, 2.2), output_type="ndarray"
    )
    kept = np.ones(len(places), bool)
    for first, second in sorted(crowded.tolist()):
        kept[second] &= not kept[first]
    grain, strength = scene.between(0.8, size / 4), rng.uniform(0.05, 0.5)
    has_hole = scene.chance(0.4)
    for place in places[kept][:60]:
        own = tissues.level + (color - tissues.level) * scene.between(0.6, 1.4)
        radius = size * scene.between(0.7, 1.2)
        cell = shapes.ball(scene, place, radius, 0.18 if is_stained else 0.3)
        inside = as_field(own - tissues.level) * scene.noise(cell.box, grain) * strength
        scene.paint(cell.grown(tissues.broken(cell.box, 0.8)), tissues.level, 2)
        if is_stained:
            scene.paint(cell, as_field(own) + inside, rng.uniform(1, 3))
        else:
            level = scene.height(cell.box, place, scene.direction())
            level += 2 * scene.noise(cell.box, 5)
            ribs = np.sin(level / rng.uniform(0.6, 1.5)) * rng.uniform(0, 0.8)
            scene.paint(
                cell, as_field(own) + inside + as_field(own - tissues.level) * ribs
            )
            scene.paint(cell.cut(tissues.broken(cell.box, 1.5) - cell.depth), membrane)
        if has_hole:
            hole = shapes.ball(
                scene, place + scene.direction() * radius / 4, radius / 2.8
            )
            scene.paint(hole, tissues.level + (own - tissues.level) * 0.3, 2)
        tissues.claim(cell, 1)
