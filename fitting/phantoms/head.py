"""A head: folded halves around paired nuclei, a striped lobe and a stalk."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from . import shapes
from .pose import Pose
from .scene import Scene, Solid
from .tissue import Tissues

# Grey matter, fluid and the skull as multiples of white matter, in T1, T2, FLAIR, CT.
_CONTRASTS = np.array(
    [(0.68, 0.2, 0.12), (1.35, 2.2, 0.2), (1.25, 0.2, 0.15), (1.2, 0.4, 4)]
)
_SIDES = -1, 1
_DEEP_WEIGHT = 4.5


class _Palette(NamedTuple):
    white: np.ndarray
    grey: np.ndarray
    fluid: np.ndarray
    skull: np.ndarray

    def between(self, whiteness: float) -> np.ndarray:
        return self.grey + whiteness * (self.white - self.grey)


def head(scene: Scene, tissues: Tissues) -> None:
    """A click deep in it may mean a nucleus or its half, and nothing tells which."""
    rng = scene.rng
    scale = scene.span / 175 * rng.uniform(0.68, 1.2)
    pose = Pose(scene, scene.place(0.15), scale)
    colors = _palette(scene, tissues)
    cerebrum, cerebellum, stem = _outlines(pose)
    _surround(pose, tissues, colors, [cerebrum, cerebellum, stem])
    halves = _cerebrum(pose, tissues, colors, cerebrum, [cerebellum, stem])
    _cerebellum(pose, tissues, colors, cerebellum)
    scene.paint(stem, tissues.textured(stem.box, colors.between(0.85), 0.4), 1.5)
    top = rng.uniform(-12, -2) - pose.along(stem.box, 2)
    tissues.claim(stem.cut(scale * np.minimum(top, 62 - top)), 9)
    for side, half in zip(_SIDES, halves, strict=True):
        deep = [*_nuclei(pose, tissues, colors, side)]
        deep.append(_ventricle(pose, tissues, colors, side))
        scene.objects[half], scene.wholes[half, *deep] = (0, 0), 25


def _palette(scene: Scene, tissues: Tissues) -> _Palette:
    kinds = scene.rng.choice(4, scene.channels, p=[0.75, 0.13, 0.09, 0.03])
    powers = scene.rng.uniform(0.6, 1.4, (scene.channels, 3))
    white = tissues.level.clip(0.4)
    colors = _Palette(white, *(_CONTRASTS[kinds] ** powers).T * white)
    tissues.spread = float(np.abs(colors.grey - white).mean()) * scene.between(0.1, 0.6)
    return colors


def _outlines(pose: Pose) -> tuple[Solid, Solid, Solid]:
    cerebrum = [pose.blob((0, -5, 20), (66, 84, 52), 0.03)]
    cerebellum = [pose.blob((0, -46, -27), (18, 23, 23))]
    for s in _SIDES:
        cerebrum.append(pose.blob((42 * s, 0, -20), (23, 46, 22)))
        cerebrum.append(pose.blob((23 * s, -58, -2), (32, 33, 30)))
        cerebrum.append(pose.blob((38 * s, -36, -8), (26, 36, 24)))
        cerebrum.append(pose.blob((33 * s, -52, -16), (25, 32, 20)))
        cerebellum.append(pose.blob((23 * s, -49, -37), (31, 32, 22)))
    cerebellum.append(pose.blob((0, -70, -52), (6, 20, 20), 0.2)._replace(sign=-1.0))
    stem = pose.chain(
        (0, -8, 0, 12), (0, -11, -30, 11), (0, -22, -58, 7), (0, -26, -120, 5)
    )
    stem.append(pose.blob((0, -6, -31), (17, 13, 14)))
    return (
        pose.solid(cerebrum, 60, 0.03),
        pose.solid(cerebellum, 25),
        pose.solid(stem, 20),
    )


def _surround(
    pose: Pose, tissues: Tissues, colors: _Palette, parts: list[Solid]
) -> None:
    """Paint a neck, a skull and a scalp, unless the head is stripped."""
    scene, rng, scale = pose.scene, pose.scene.rng, pose.scale
    brain = Solid(scene.box, np.max([part.within(scene.box) for part in parts], axis=0))
    if scene.chance(0.65):
        face = [pose.blob((0, 50, -45), (55, 45, 55))]
        neck = pose.solid(face + pose.chain((0, -15, -30, 62), (0, -25, -130, 52)), 50)
        fat, skull = colors.white * scene.between(0.6, 1.9), scale * rng.uniform(4, 10)
        scalp = brain.grown(skull + scale * rng.uniform(4, 9))
        scene.paint(neck, fat)
        scene.paint(scalp, tissues.textured(scene.box, fat, 2))
        under = scalp.grown(-tissues.broken(scene.box, 4 * scale))
        scene.paint(under, colors.white * rng.uniform(0.5, 1))
        muscle = tissues.textured(neck.box, colors.white * rng.uniform(0.4, 0.8), 2)
        lumps = scene.noise(neck.box, 6 * scale)
        scene.paint(neck.grown(-3).cut(3 * np.abs(lumps) - 0.6), muscle)
        scene.paint(neck.grown(-9).cut(4 * (lumps - 1.2)), tissues.air)
        scene.paint(brain.grown(skull), colors.skull * rng.uniform(1, 2.5))
        marrow = tissues.broken(scene.box, scale) - np.abs(brain.depth + 0.65 * skull)
        scene.paint(Solid(scene.box, marrow), colors.white * rng.uniform(0.2, 1.2))
    scene.paint(brain.grown(scale * rng.uniform(0.5, 3)), colors.fluid)
    scraps = scene.noise(scene.box, 8) - rng.uniform(0.5, 2)
    dura = np.minimum(scraps, scale - np.abs(brain.depth + 2.5 * scale))
    scene.paint(Solid(scene.box, dura), colors.grey * rng.uniform(0.5, 1))


def _cerebrum(
    pose: Pose, tissues: Tissues, colors: _Palette, whole: Solid, below: list[Solid]
) -> list[int]:
    """Returns the owners of its halves."""
    scene, rng, scale, box = pose.scene, pose.scene.rng, pose.scale, whole.box
    x, y, z = (pose.along(box, axis) for axis in range(3))
    x += rng.uniform(0.3, 1.2) * scene.noise(box, 12)
    gap = scale * scene.between(0.3, 1.8)  # In the young, fissures are nearly shut.
    bridge = (18 * (1 - np.hypot(y / 40, (z - 10) / 22))).clip(0) * 3
    brain = whole.cut(scale * (np.abs(x) + bridge) - gap)
    brain = brain.cut(
        -below[0].within(box) - tissues.broken(box, gap * scene.between(0.3, 1.3))
    )
    brain = brain.cut(-below[1].within(box) - scale * (-z / 3).clip(-20, 4))
    width = scale * rng.uniform(2.6, 4.4)
    furrows = shapes.furrows(scene, box, pose.point((0, 0, 10)), 65 * scale, width)
    floor = brain.depth - scale * (rng.uniform(12, 25) + 4 * scene.noise(box, 4))
    floor = np.maximum(floor, scale * 25 * (1 - np.hypot(np.hypot(x, y), z - 8) / 38))
    sulci = np.maximum(furrows - 0.5 * gap - rng.uniform(0, 0.3), floor)
    scene.paint(brain.cut(sulci + 0.2), tissues.textured(box, colors.grey, 0.5))
    core = brain.cut(sulci).grown(-scale * rng.uniform(1.8, 3.2))
    scene.paint(core, tissues.textured(box, colors.white, 0.35), 1.3)
    drawn = brain.cut(sulci + rng.choice([-0.4, -0.2, 0, 0.2, 3]))
    return [scene.claim(drawn.cut(side * x), 1) for side in _SIDES]


def _cerebellum(pose: Pose, tissues: Tissues, colors: _Palette, lobe: Solid) -> None:
    """Thin leaves fan out from a white core."""
    scene, rng, box = pose.scene, pose.scene.rng, lobe.box
    scene.paint(
        lobe, tissues.textured(box, colors.between(rng.uniform(-0.1, 0.4)), 0.6)
    )
    angle = np.arctan2(pose.along(box, 2) + 34, -30 - pose.along(box, 1))
    waver = rng.uniform(1.5, 5) * scene.noise(box, 5)
    leaves = np.sin(rng.uniform(9, 16) * angle + waver)
    inward = lobe.depth / (20 * pose.scale)
    scene.paint(
        lobe.grown(-1).cut(leaves - rng.uniform(0.6, 1.4) + inward), colors.white, 1.5
    )
    scene.paint(lobe.cut(-leaves - rng.uniform(1, 1.5) - inward), colors.fluid, 1.5)
    tissues.claim(lobe, 36)
    girth = rng.uniform(0.9, 1.35)
    for s in _SIDES:
        core = pose.chain(
            (21 * s, -46, -37, 10),
            (17 * s, -26, -35, 8),
            (9 * s, -12, -32, 7),
            girth=girth,
        )
        scene.paint(pose.solid(core, 15, 0.1), colors.white, 2)
    scene.paint(
        fourth := pose.solid([pose.blob((0, -27, -33), (6, 5, 11))], 8), colors.fluid
    )
    scene.claim(fourth)


def _nuclei(pose: Pose, tissues: Tissues, colors: _Palette, s: int) -> Iterator[int]:
    """The thalamus, pallidum, putamen, caudate, amygdala and hippocampus."""
    scene, blob, chain = pose.scene, pose.blob, pose.chain
    for parts, whiteness, share in (
        ([blob((11 * s, -11, 6), (10, 16, 10), 0.1)], 0.55, 1),
        ([blob((20 * s, 5, 0), (5, 9, 6), 0.1)], 0.8, 0.3),
        ([blob((27 * s, 2, 3), (5, 15, 10)), blob((23 * s, 15, 0), (6, 9, 9))], 0.4, 1),
        (
            chain((12 * s, 23, 5, 7), (16 * s, 10, 16, 5.5), (19 * s, -16, 21, 2)),
            0.25,
            1,
        ),
        ([blob((24 * s, 8, -19), (8, 6, 7), 0.1)], 0.05, 0.3),
        (
            chain((26 * s, -4, -19, 7.5), (29 * s, -20, -10, 5), (21 * s, -32, 1, 3)),
            0.05,
            1,
        ),
    ):
        nucleus = pose.solid(parts, 12, 0.07)
        color = colors.between(whiteness + scene.rng.normal(0, 0.12))
        color = tissues.textured(nucleus.box, color, 0.6)
        scene.paint(nucleus, color, 1 + whiteness * scene.rng.uniform(0, 5))
        yield tissues.claim(nucleus, _DEEP_WEIGHT * share)


def _ventricle(pose: Pose, tissues: Tissues, colors: _Palette, s: int) -> int:
    girth = pose.scene.between(0.7, 1.9)
    beads = (9, 33, 8, 3.5), (6, 16, 19, 4.5), (9, -8, 23, 4.5), (19, -30, 17, 5)
    beads += (28, -38, 4, 4.5), (34, -24, -8, 1.2), (31, 0, -16, 1.2)
    parts = pose.chain(*((s * x, *rest) for x, *rest in beads), girth=girth)
    ventricle = pose.solid(parts, 12, 0.07)
    ventricle = ventricle.cut(pose.scale * (s * pose.along(ventricle.box, 0) - 0.8))
    pose.scene.paint(ventricle, tissues.textured(ventricle.box, colors.fluid, 0.5))
    third = pose.solid([pose.blob((0, -3, -1), (1.6 * girth, 13, 8))], 8)
    pose.scene.paint(third, colors.fluid)
    return tissues.claim(ventricle, _DEEP_WEIGHT)
