"""Built things that loose lumps do not resemble: a heart, a spine, an arched vessel."""

import numpy as np

from .pose import Pose
from .scene import Scene
from .tissue import Tissues


def heart(scene: Scene, tissues: Tissues) -> None:
    """A cup of muscle, and a thin-walled crescent that leans on it."""
    rng = scene.rng
    pose = Pose(scene, scene.place(0.2), scene.span / rng.uniform(125, 200))
    scale, muscle = pose.scale, tissues.soft()
    blood = muscle + tissues.spread * rng.uniform(1, 4) * rng.choice([1, 1, 1, -0.6])
    radius, base = rng.uniform(27, 38), rng.uniform(15, 45)
    left = pose.solid([pose.blob((0, 0, 15), (radius, radius, 68))], 40, 0.03)
    right = pose.blob((0.7 * radius, 4, 22), (radius * 1.1, radius * 1.3, 62), 0.1)
    right = pose.solid([right], 35, 0.08)
    if scene.chance(0.7):
        lung = pose.solid([pose.blob((-50, -25, 10), (55, 65, 90), 0.2)], 50, 0.1)
        scene.paint(lung, tissues.textured(lung.box, tissues.air + 0.03))
        scene.claim(lung)
    for side in (left, right):
        fat = side.grown(tissues.broken(side.box, 4 * scale))
        scene.paint(fat, tissues.fat)
        scene.claim(fat)
    scene.paint(right, muscle)
    thickness = scale * rng.uniform(6, 13) * (1 + 0.15 * scene.noise(left.box, 12))
    for chamber, wall in ((right, 2.5 * scale), (left, thickness)):
        box = chamber.box
        below = scale * (base - pose.along(box, 2))
        cavity = chamber.grown(-wall * (0.7 + below / (8 * scale)).clip(0.15, 1))
        if chamber is left:
            scene.paint(left, tissues.textured(box, muscle))
            scar = 3 * (scene.noise(box, 10) - rng.uniform(0.5, 3))
            scene.paint(left.grown(-1.5).cut(scar), tissues.unlike(blood, 1), 3)
            tissues.claim(left.cut(below), 220)  # Its cavity takes much of that back.
        own = tissues.unlike(blood, rng.uniform(0, 1))
        scene.paint(cavity, tissues.textured(box, own), rng.uniform(1, 3))
        ridges = 2 * scene.noise(box, 2.5) - rng.uniform(0.5, 2) - 0.3 * cavity.depth
        scene.paint(cavity.cut(ridges), muscle, 2)
        tissues.claim(cavity.cut(below), 35)


def spine(scene: Scene, tissues: Tissues) -> None:
    """Vertebrae and discs, with a canal, a vessel in front, and muscles behind."""
    rng = scene.rng
    pose = Pose(scene, scene.place(0.3), scene.span / scene.between(110, 220))
    pitch, bend = rng.uniform(19, 36), rng.normal(0, 0.0012)
    heights = pitch * (np.arange(-6, 7) + rng.random())

    def column(x: float, y: float, radius: float) -> list:
        return pose.chain(*((x, y + bend * z * z, z, radius) for z in heights[::2]))

    muscle = tissues.soft()
    for s in (-1, 1):
        back = column(19 * s, -42, rng.uniform(13, 18)) + column(40 * s, -38, 15)
        tissues.add(pose.solid(back, 25, 0.08), 8, muscle)
    vessel = column(rng.normal(0, 12), 32, rng.uniform(8, 13))
    tissues.add(pose.solid(vessel, 25), 12)
    radius = rng.uniform(14, 22)
    stack = pose.solid(column(0, radius - 18, radius), 25, 0.03)
    is_bright = scene.chance(0.7)
    cortex = tissues.bone() if is_bright else 0.3 * tissues.level
    marrow = tissues.level + (tissues.bone() - tissues.level) * rng.uniform(0.15, 0.6)
    discs = tissues.soft()
    discs = discs + (marrow - discs) * rng.choice([0, rng.uniform(0.3, 0.9)])
    scene.paint(stack, tissues.textured(stack.box, discs))
    scene.claim(stack)
    stoutness = rng.uniform(1, 1.5)
    for z in heights:
        y = bend * z * z
        if (
            np.abs(pose.point((0, y, z)) - scene.extent / 2) > scene.extent / 2 + 9
        ).any():
            continue
        parts = [pose.blob((0, y + radius - 18, z), (1.15 * radius, radius, 3 * pitch))]
        drum = pose.solid(parts, 20)
        drum = drum.cut(
            pose.scale * (0.39 * pitch - np.abs(pose.along(drum.box, 2) - z))
        )
        parts = [pose.blob((0, y - 50, z - 12), (3.5, 15, 8), 0.15)]
        for s in (-1, 1):
            root, joint = (11 * s, y - 12, z + 4, 5), (13 * s, y - 29, z + 2, 5)
            parts += pose.chain(root, joint, (0, y - 38, z - 7, 5), girth=stoutness)
            parts += pose.chain(joint, (rng.uniform(28, 42) * s, y - 33, z + 4, 3))
            parts += pose.chain(
                (14 * s, y - 32, z + 12, 4), (10 * s, y - 36, z - 19, 4)
            )
        bone = drum.joined(pose.solid(parts, 15))
        scene.paint(bone, tissues.textured(bone.box, cortex))
        inner = bone.grown(-tissues.broken(bone.box, 1.6 * pose.scale))
        scene.paint(inner, tissues.textured(bone.box, marrow, 2))
        tissues.claim(bone, 9)
    canal = pose.solid(column(0, -26, rng.uniform(6.5, 9)), 20, 0.03)
    scene.paint(canal, tissues.textured(canal.box, tissues.unlike(muscle, 0.5)))
    tissues.claim(canal, 45)
    if scene.chance(0.3):  # The cord shows within its fluid.
        scene.paint(canal, tissues.any())
        tissues.add(canal.grown(-pose.scale * rng.uniform(1.5, 3)), 50, tissues.soft())


def arch(scene: Scene, tissues: Tissues) -> None:
    """A long vessel that turns back on itself, among others with the same blood."""
    rng = scene.rng
    pose = Pose(scene, scene.place(0.3), scene.span / scene.between(150, 260))
    blood = tissues.bone() if scene.chance(0.7) else tissues.soft()
    others = [
        [pose.blob((0, 45, -55), (45, 32, 35), 0.2)],
        pose.chain((28, 48, -30, 13), (22, 20, 18, 12), (-35, 0, 15, 8)),
        pose.chain((-32, 25, -30, 10), (-28, 22, 90, 8)),
    ]
    for parts in others:
        tissues.add(
            pose.solid(parts, 25, 0.1), 4, tissues.unlike(blood, rng.uniform(0, 2))
        )
    for y in (18, 4, -10):
        branch = pose.chain((0, y, 55, 5), (rng.normal(0, 20), y, 120, 4))
        tissues.add(pose.solid(branch, 15), 0, blood)
    beads = (0, 38, -20, 15), (-8, 36, 20, 15), (-2, 22, 48, 13), (10, -5, 56, 12)
    beads += (20, -30, 38, 12), (20, -36, 0, 11), (8, -25, -80, 10), (4, -5, -190, 8)
    vessel = pose.chain(*beads, girth=rng.uniform(0.8, 1.4))
    tissues.add(pose.solid(vessel, 35, 0.08), 60, blood)
