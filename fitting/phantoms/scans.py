"""Phantoms of scans and micrographs: choose what is in one, and how it is imaged."""

from collections.abc import Callable

import numpy as np

from . import imaging
from .body import body
from .crowds import crowds
from .head import head
from .masses import masses
from .scene import Phantom, Scene
from .tissue import Tissues
from .vessels import vessels

_Painter = Callable[[Scene, Tissues], None]
# Each painter's share of the volumes, and of the planes.
_SHARES: dict[_Painter, tuple[float, float]] = {
    body: (0.4, 0.19),
    head: (0.23, 0.03),
    crowds: (0.16, 0.42),
    masses: (0.08, 0.32),
    vessels: (0.13, 0.04),
}
_VOXELS = 800_000, 1_800_000
# The step between painted slices, and how many of them an imaged one averages.
_SLICES = [(1, 1)] * 4 + [(2, 1)] * 2 + [(1, 2), (3, 1), (2, 2), (3, 2), (6, 1), (5, 2)]
_SECTIONS = [(5, 1), (8, 1), (11, 1)]  # Of a microscope, which cuts them one by one.


def scan(rng: np.random.Generator, is_flat: bool) -> Phantom:
    shares = [pair[is_flat] for pair in _SHARES.values()]
    paint = list(_SHARES)[rng.choice(len(shares), p=shares)]
    scene, thickness = _empty_scene(rng, is_flat, paint)
    tissues = Tissues(scene)
    paint(scene, tissues)
    grain = tissues.spread * scene.between(0.06, 0.8 if is_flat else 0.6)
    blur = scene.between(0.3, {head: 0.6, vessels: 0.8}.get(paint, 1.2))
    if paint in (body, masses, crowds):
        blur *= rng.uniform(1.5, 3) if scene.chance(0.1) else 1
        _disturb(scene, tissues, paint)
    if scene.chance(0.5):
        bias = rng.uniform(0, 1) * min(0.25, 1.5 * tissues.spread)
        scene.image *= np.exp(bias * scene.noise(scene.box, 23))
    made = scene.imaged(blur, thickness, grain)
    if made.spacing[0] > 3 and scene.chance(0.5):
        imaging.misalign(rng, made, tissues.spread)
    image = made.image
    if scene.chance(0.25):  # Clipped to a window.
        low, high = np.percentile(image[::2, ::3, ::3], (rng.uniform(0, 20), 99))
        image.clip(low, high, out=image)
    elif scene.chance(0.5 if paint is head else 0.15):  # With the air masked out.
        image.clip(min(2.5 * grain, 0.1), out=image)
    if scene.chance(0.15):
        image[:] = image.clip(0) ** scene.between(0.5, 2.5)
    if scene.chance(0.05 if paint is head else 0.15):
        image[:] = image.max() - image
    if is_flat and scene.chance(0.8 if scene.channels > 1 else 0.1):
        made.image = imaging.in_colour(rng, image)
    return made


def _empty_scene(
    rng: np.random.Generator, is_flat: bool, paint: _Painter
) -> tuple[Scene, int]:
    is_cubic = paint in (head, vessels) and rng.random() < 0.8
    step, thickness = (1, 1) if is_flat or is_cubic else rng.choice(_SLICES)
    if paint is crowds and not is_flat and rng.random() < 0.3:
        step, thickness = rng.choice(_SECTIONS)
    if is_flat:
        side = rng.uniform(*((180, 380) if paint in (body, head) else (220, 560)))
        shape = (1, *side * np.exp(rng.normal(0, 0.12, 2)))
    else:
        squat = 1 if is_cubic else rng.uniform(0.3, 1)
        voxels = rng.uniform(*_VOXELS) * (1 + is_cubic / 3)
        voxels *= rng.uniform(0.7, 1.7) if paint is head else 1
        side = (voxels * step / squat) ** (1 / 3)
        shape = (side * squat / step, *side * np.exp(rng.normal(0, 0.08, 2)))
    channels = rng.choice(
        [1, 2, 3], p=[0.6, 0.3, 0.1] if is_flat else [0.94, 0.03, 0.03]
    )
    return Scene(rng, shape, (step, 1, 1), channels), thickness


def _disturb(scene: Scene, tissues: Tissues, paint: _Painter) -> None:
    is_microscopy = paint is crowds
    echoes = (0.55 if paint is masses else 0.15) if scene.is_flat else 0.03
    if scene.is_flat and scene.chance(0.05 if is_microscopy else 0.4):
        imaging.overlay(scene, tissues)
    if is_microscopy:
        if scene.chance(0.15):
            imaging.relief(scene)
    elif scene.channels == 1 and scene.chance(echoes):
        imaging.speckle(scene, tissues)
    elif scene.is_flat and scene.chance(0.15):
        imaging.vignette(scene)
