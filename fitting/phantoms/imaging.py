"""What an instrument does to a painted scene, whatever is in it."""

import numpy as np
from scipy import ndimage

from . import shapes, vessels
from .scene import Phantom, Scene, as_field
from .tissue import Tissues


def overlay(scene: Scene, tissues: Tissues) -> None:
    """What lies in front, and hides no object: ribs, vessels, hairs."""
    rng, box = scene.rng, scene.box
    for _ in range(rng.integers(1, 3)):
        shade = tissues.unlike(tissues.level, scene.between(0.6, 5)) - tissues.level
        if scene.chance(0.6):
            parts = vessels.branches(scene, scene.between(1.2, 1 + scene.span / 45))
            cover = (vessels.tree(scene, parts).depth / 2 + 0.5).clip(0, 1)
        else:
            level = scene.height(box, scene.place(), scene.direction())
            level += scene.height(box, scene.place(), scene.direction()) ** 2 / (
                scene.span * rng.uniform(0.7, 4)
            )
            waves = np.sin(level / (scene.span * scene.between(0.008, 0.03)))
            cover = (4 * (waves - rng.uniform(0, 0.7))).clip(0, 1)
            cover *= (0.5 + 0.3 * scene.noise(box, 23)).clip(0)
        scene.image += as_field(shade) * cover


def relief(scene: Scene) -> None:
    """Edges gain a halo, or a light and a dark side, as in a microscope."""
    width = scene.between(1.5, 8)
    blurred = ndimage.gaussian_filter(scene.image, (0, 0, width, width), truncate=2.5)
    edges = scene.image - blurred
    if scene.chance(0.4):
        slopes = np.gradient(scene.image + blurred, axis=(2, 3))
        edges = np.tensordot(scene.rng.normal(0, 2, 2).astype("f4"), slopes, 1)
    kept, mean = scene.rng.uniform(0.15, 1), scene.image.mean()
    scene.image[:] = mean + kept * (scene.image - mean) + edges


def speckle(scene: Scene, tissues: Tissues) -> None:
    """Echoes: a grain that grows with the signal, and shadows along the beam."""
    rng, image = scene.rng, scene.image
    image -= (
        np.percentile(image[..., ::4, ::4], rng.uniform(0, 12)) - tissues.spread / 4
    )
    image.clip(0, out=image)
    along = scene.between(0.5, 1.8)
    widths = 0, 1 / scene.steps[0], along, along * rng.uniform(1, 4)
    white = rng.standard_normal((2, *scene.shape), np.float32)
    echo = np.hypot(*ndimage.gaussian_filter(white, widths, truncate=2.5))
    image[:] = ndimage.gaussian_filter(image, widths, truncate=2.5)
    image *= (echo / echo.mean()) ** rng.uniform(0.25, 0.9)
    _, y, x = np.ogrid[scene.box]
    below = y + scene.span * scene.between(0.05, 3)
    angle = np.arctan2(x - scene.extent[2] / 2, below)
    angle /= np.abs(angle[:, -1]).max()
    beams = rng.normal(0, rng.uniform(0, 0.6), 24) - rng.uniform(0, 0.8)
    image *= np.exp(np.interp(angle, np.linspace(-2, 2, 24), beams) * y / y.max())
    if scene.chance(0.5):
        _darken(
            scene, np.broadcast_to(np.abs(angle) > rng.uniform(1, 1.8), scene.shape)
        )


def vignette(scene: Scene) -> None:
    """A round field of view, which dims towards its edge."""
    field = shapes.ball(scene, scene.place(0.1), scene.span * 0.6, 0.03)
    depth = field.within(scene.box)
    scene.image *= 1 - scene.rng.uniform(0, 0.6) * (1 - depth / depth.max()) ** 2
    _darken(scene, depth < 0)


def _darken(scene: Scene, outside: np.ndarray) -> None:
    scene.image[:, outside], scene.owners[outside] = 0, 0


def misalign(rng: np.random.Generator, phantom: Phantom, spread: float) -> None:
    """Thick slices are taken one by one, so each is shifted and lit a little apart."""
    slip, flicker = rng.uniform(0, 0.25) * phantom.spacing[0], rng.uniform(0, 0.4)
    for image, owners in zip(phantom.image, phantom.owners, strict=True):
        shift = np.rint(rng.normal(0, slip, 2)).astype(int)
        axes = zip(owners.shape, shift, strict=True)
        index = np.ix_(*((np.arange(n) + by).clip(0, n - 1) for n, by in axes))
        image[:], owners[:] = image[index], owners[index]
        image += rng.normal(0, flicker * spread)


def in_colour(rng: np.random.Generator, image: np.ndarray) -> np.ndarray:
    """Each channel as a stain that absorbs light, or a dye that gives it; as sRGB."""
    low, high = np.percentile(image[:, ::3, ::3], (0.5, 99.8), axis=(0, 1, 2))
    amounts = ((image - low) / (high - low).max() + rng.uniform(0, 0.3)).clip(0)
    hues = rng.uniform(0.1, 1, 3) * rng.uniform(0.3, 1, (image.shape[-1], 3))
    light = amounts @ (hues / hues.sum(axis=0).max())
    if rng.random() < 0.6:
        light = rng.uniform(0.8, 1, 3) * np.exp(-light * rng.uniform(0.8, 3))
    else:
        light = (light * rng.uniform(0.6, 1.3)) ** rng.uniform(0.6, 1.4, 3)
    return (
        (255 * light + rng.normal(0, rng.uniform(0.3, 3), light.shape))
        .clip(0, 255)
        .astype("u1")
    )
