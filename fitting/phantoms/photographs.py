"""Phantoms of photographs: figures of several colours, before a cluttered ground."""

import warnings

import numpy as np
from scipy import ndimage
from skimage.color import lab2rgb

from napari_isf._utils.boxes import Box, whole

from . import shapes
from .scene import Phantom, Scene, Solid, as_field
from .shapes import Part


def photograph(rng: np.random.Generator) -> Phantom:
    scene = Scene(rng, (1, *rng.integers(240, 440, 2)), (1, 1, 1), 3)
    span, box = float(scene.extent[1:].mean()), whole(scene.shape)
    palette = [_color(scene) for _ in range(rng.integers(2, 7))]
    scene.image[:] = _material(scene, box, palette)
    for _ in range(rng.integers(0, 4)):
        level = scene.height(box, scene.place(), scene.direction())
        level += scene.between(0.1, 12) * scene.noise(box, scene.between(2, 23))
        scene.paint(Solid(box, level), _material(scene, box, palette))
    for _ in range(rng.choice([3, 15, 50])):
        thing = _thing(scene, scene.place(), span * scene.between(0.015, 0.18))
        scene.paint(thing, _material(scene, thing.box, palette), scene.between(1, 3))
    scene.image[:] = ndimage.gaussian_filter(
        scene.image, (0, 0, *[rng.choice([0, 0, 1, 2.5])] * 2)
    )
    for size in sorted(span * rng.uniform(0.07, 0.27, rng.integers(1, 4)))[::-1]:
        _figure(scene, scene.place(0.6), size, palette)
    made = scene.imaged(scene.between(0.4, 1), 1, scene.between(0.3, 2.5))
    lab = made.image
    lab[..., 0].clip(0, 100, out=lab[..., 0])
    lab[..., 1:] = ndimage.gaussian_filter(lab[..., 1:], (0, 1, 1, 0))  # As JPEG does.
    with warnings.catch_warnings(action="ignore"):  # Of colours beyond sRGB.
        made.image = np.rint(255 * lab2rgb(lab)).astype(np.uint8)
    if scene.chance(0.08):
        made.image = lab[..., :1].copy()
    return made


def _color(scene: Scene) -> np.ndarray:
    """Draw a random colour, in Lab."""
    chroma = scene.rng.normal((2, 7), scene.between(4, 30))
    return np.array([scene.rng.uniform(5, 92), *chroma])


def _material(scene: Scene, box: Box, palette: list[np.ndarray]) -> np.ndarray:
    rng = scene.rng
    color = palette[rng.integers(len(palette))] + rng.normal(0, (8, 2.5, 2.5))
    field, roughness = as_field(color), scene.between(1, 12)
    for width, amount in (
        (scene.between(0.6, 1.5), roughness),
        (scene.between(2, 6), roughness),
        (scene.between(8, 23), 10),
    ):
        tint = np.array([1, *(color[1:] / 100 + rng.normal(0, 0.15, 2))])
        field = field + as_field(tint * amount * rng.uniform(0.1, 1)) * scene.noise(
            box, width
        )
    if scene.chance(0.3):
        pattern = scene.noise(box, scene.between(1, 8))
        if scene.chance(0.4):
            level = scene.height(box, scene.place(), scene.direction())
            pattern = 1.5 * np.sin(level / scene.between(0.8, 6) + scene.noise(box, 15))
        other = palette[rng.integers(len(palette))] + rng.normal(0, (20, 4, 4))
        cover = (3 * (pattern - rng.uniform(0, 1.3))).clip(0, 1)
        field = field + cover * as_field(other - color)
    return field


def _thing(scene: Scene, centre: np.ndarray, size: float) -> Solid:
    draw = scene.rng.random()
    if draw < 0.25:
        return shapes.tube(scene, centre, max(1, size / 6), size * scene.between(2, 12))
    lump = shapes.lump(scene, centre, size)
    if draw < 0.55:  # Straight sides and corners.
        for _ in range(scene.rng.integers(3, 8)):
            level = scene.height(lump.box, centre, scene.direction())
            lump = lump.cut(level + size * scene.rng.uniform(0.3, 0.8))
    return lump


def _figure(
    scene: Scene, centre: np.ndarray, size: float, ground: list[np.ndarray]
) -> None:
    rng = scene.rng
    palette = [
        ground[rng.integers(len(ground))] + rng.normal(0, (12, 4, 4))
        if scene.chance(0.25)
        else _color(scene)
        for _ in range(rng.choice([1, 1, 2, 3, 4]))
    ]
    parts = [shapes.lump(scene, centre, size)]
    if scene.chance(0.25):
        parts = [_thing(scene, centre, 1.3 * size)]
    for _ in range(rng.choice([0, 1, 2, 3])):
        place = centre + scene.direction() * size * rng.uniform(0.6, 1.2)
        parts.append(shapes.lump(scene, place, size * rng.uniform(0.3, 0.7)))
    for _ in range(rng.choice([0, 0, 2, 4, 6])):
        way, width = scene.direction(), max(2, size * scene.between(0.06, 0.3))
        knee = centre + way * size * rng.uniform(1.1, 1.7)
        foot = knee + (way + scene.direction()) * size * rng.uniform(0.1, 0.6)
        limb = [
            Part(centre, knee, np.eye(3) / width / 1.4, 0.7),
            Part(knee, foot, np.eye(3) / width, 0.7),
        ]
        parts.insert(
            rng.choice([0, len(parts)]), shapes.solid(scene, limb, size, 0.03, 1)
        )
    if scene.chance(0.3):
        shadow = shapes.lump(scene, centre + scene.direction() * size * 0.6, size)
        dimmed = scene.image[(slice(None), *shadow.box)] * rng.uniform(0.4, 0.8)
        scene.paint(shadow, dimmed, scene.between(2, 20))
    owner, fur = 0, scene.between(0.05, 1.5)
    for part in parts:
        part = part.grown(fur * scene.noise(part.box, scene.between(1, 5)))
        field = _material(scene, part.box, palette)
        field[0] -= rng.uniform(-8, 20) * np.exp(
            -part.depth.clip(0) / scene.between(2, 20)
        )
        scene.paint(part, field)
        for _ in range(rng.choice([0, 0, 1, 3])):
            patch = (
                scene.noise(part.box, size / 4) * size / 4
                - rng.uniform(0.15, 0.5) * size
            )
            colors = [*palette, _color(scene)]
            scene.paint(part.cut(patch), _material(scene, part.box, colors))
        owner = scene.claim(part, 0 if owner else size, owner)
