"""Phantoms of scans: choose what is in one, and how it is imaged."""

import numpy as np

from .body import body
from .cells import cells
from .head import head
from .scene import Phantom, Scene
from .tissue import Tissues

_VOXELS = 800_000, 1_800_000
# The step between painted slices, and how many of them an imaged one averages.
_SLICES = [(1, 1)] * 4 + [(2, 1)] * 2 + [(1, 2), (3, 1), (2, 2), (3, 2), (6, 1), (5, 2)]


def scan(rng: np.random.Generator, is_flat: bool) -> Phantom:
    paint = (body, head, cells)[rng.choice(3, p=[0.63, 0.23, 0.14])]
    is_cubic = paint is head and rng.random() < 0.75
    step, thickness = (1, 1) if is_flat or is_cubic else rng.choice(_SLICES)
    if is_flat:
        shape = (1, *rng.integers(160, 360, 2))
    else:
        squat = 1 if is_cubic else rng.uniform(0.3, 1)
        side = (rng.uniform(*_VOXELS) * (1 + is_cubic / 3) * step / squat) ** (1 / 3)
        shape = (side * squat / step, *side * np.exp(rng.normal(0, 0.08, 2)))
    shares = [0.7, 0.1, 0.2] if is_flat else [0.92, 0.03, 0.05]
    scene = Scene(rng, shape, (step, 1, 1), rng.choice([1, 2, 3], p=shares))
    tissues = Tissues(scene)
    paint(scene, tissues)
    if scene.chance(0.5):
        bias = rng.uniform(0, 1) * min(0.2, tissues.spread)
        scene.image *= np.exp(bias * scene.noise(scene.box, 23))
    grain = tissues.spread * scene.between(0.06, 0.8)
    blur = scene.between(0.35, 0.8 if paint is head else 1.2)
    made = scene.imaged(blur, thickness, grain)
    image = made.image
    if scene.chance(0.25):  # Clipped to a window.
        low, high = np.percentile(image[::2, ::3, ::3], (rng.uniform(0, 20), 99))
        image.clip(low, high, out=image)
    elif scene.chance(0.5 if paint is head else 0.15):  # With the air masked out.
        image.clip(min(2.5 * grain, 0.1), out=image)
    if scene.chance(0.05 if paint is head else 0.15):
        image[:] = image.max() - image
    return made
