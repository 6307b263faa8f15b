"""A field of cells or organelles under a microscope."""

import numpy as np
from scipy.spatial import KDTree

from . import shapes
from .scene import Scene, Solid, as_field
from .tissue import Tissues


def cells(scene: Scene, tissues: Tissues) -> None:
    """Many like objects that touch, in the dark or among membranes."""
    rng, box, span = scene.rng, scene.box, scene.span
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
