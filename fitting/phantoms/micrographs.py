"""Phantoms of micrographs, in which all objects of one kind have a number each.

A painter fills a scene and returns those numbers. Where it paints two kinds, either may
be the one that is wanted, so that only the examples can tell.
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from . import imaging
from .crowds import crowds
from .populations import Population, cores, loose, packed
from .scene import Scene, as_field
from .shapes import sheets
from .tissue import Tissues

# Haematoxylin's and eosin's optical densities (Ruifrok and Johnston, 2001).
_STAINS = np.array([[0.65, 0.70, 0.29], [0.07, 0.99, 0.11]])


def micrograph(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return a picture with its channels last, and the numbers of its objects."""
    paint = list(PAINTERS)[rng.choice(len(PAINTERS), p=list(PAINTERS.values()))]
    size = float(np.exp(rng.uniform(np.log(5.5), np.log(17))))
    side = 16 * round(6 + size / 3)
    channels = {histology: 2, mixed: rng.choice([1, 1, 2, 3])}.get(paint, 1)
    channels += (
        paint in (stained_cells, fluorescent_nuclei, look_alikes) and rng.random() < 0.2
    )
    scene = Scene(rng, (1, side, side), (1, 1, 1), channels)
    labels = paint(scene, size)[0]
    image = np.moveaxis(_imaged(scene), 0, -1)
    if paint is histology and scene.chance(0.85):
        densities = (
            _STAINS * np.exp(rng.normal(0, 0.25, (2, 3))) * rng.uniform(0.8, 2.2)
        )
        light = 255 * rng.uniform(0.85, 1) * np.exp(-image.clip(0) @ densities)
        image = light.astype(np.uint8)
    elif scene.chance(0.5 if channels > 1 else 0.04):
        image = imaging.in_colour(rng, image[None])[0]
    return image, labels


def fluorescent_nuclei(scene: Scene, size: float) -> np.ndarray:
    """Nuclei on a dark ground, some many times as bright as others."""
    rng = scene.rng
    nuclei = loose(scene, size, scene.between(0.1, 4), lobes=scene.chance(0.15))
    light = np.exp(nuclei.each(scene.between(0.1, 1)).clip(-1.8, 2))
    light *= np.exp(scene.between(0.02, 0.5) * _noise(scene, 23))
    if scene.chance(0.25):  # Some hardly express the marker.
        light *= np.where(
            nuclei.some(rng.uniform(0.1, 0.4)), scene.between(0.05, 0.3), 1
        )
    dimmest = min(1, 2 * float(np.quantile(light, 0.1)))  # It must show above the rest.
    light *= (nuclei.radii / size) ** rng.uniform(-0.7, 0.7)
    light *= 1 + rng.uniform(-0.4, 0.8) * nuclei.inwardness ** rng.uniform(0.3, 1)
    light *= np.exp(scene.between(0.02, 0.3) * _noise(scene, 0.6, 0.4 * size))
    if scene.chance(0.45):  # Nucleoli, or spots of chromatin.
        spots = _spots(scene, size * rng.uniform(0.1, 0.3))
        spots *= (nuclei.depth - rng.uniform(0, 2)).clip(0, 1)
        light *= 1 + rng.choice([-0.85, -0.5, -0.5, 0.5, 1.2]) * spots
    for channel in scene.image[1:]:
        channel += rng.uniform(0, 2) * np.exp(0.5 * _noise(scene, 1, size))
    scene.paint(nuclei.solid, light[None], scene.between(1, 1 + size / 3))
    haze = ndimage.gaussian_filter(
        scene.image[0], (0, *[size * rng.uniform(0.3, 1.5)] * 2)
    )
    scene.image += scene.between(0.02, 0.8) * haze
    if scene.chance(0.4):  # Nuclei out of focus, or cytoplasm.
        ghosts = _spots(scene, size * rng.uniform(0.5, 1.2))
        ghosts = ndimage.gaussian_filter(ghosts, (0, 0.5 * size, 0.5 * size))
        scene.image += dimmest * scene.between(0.05, 0.5) * ghosts
    if scene.chance(0.3):  # Debris.
        debris = _spots(scene, rng.uniform(0.8, 1.5), rng.uniform(2.3, 3.2))
        scene.image += scene.between(0.2, 1.5) * debris
    scene.image += (
        dimmest * scene.between(0.02, 0.5) * np.exp(0.2 * _noise(scene, 6, 23))
    )
    if scene.chance(0.5):  # Few photons.
        grain = scene.between(0.03, 0.4) * np.sqrt(dimmest * scene.image)
        scene.image += grain * _white(scene)
    if scene.chance(0.25):
        scene.image.clip(
            max=np.percentile(scene.image, rng.uniform(92, 99.5)), out=scene.image
        )
    return nuclei.labels(_inset(scene))


def histology(scene: Scene, size: float) -> np.ndarray:
    """Dense and vesicular nuclei, in stroma that takes up both stains."""
    rng, stroma = scene.rng, _texture(scene, size)
    stroma += rng.uniform(0, 1.5) * _fibres(scene, size)
    eosin = 0.5 * np.exp(0.25 * stroma.clip(-4, 3))
    blue = rng.uniform(0.1, 0.8) * eosin
    blue *= np.exp(rng.uniform(0.1, 0.45) * _noise(scene, 0.5 * size, 23))
    blue *= np.exp(rng.uniform(0.05, 0.3) * _noise(scene, 0.8, 2.5))
    scene.image[:] = blue, eosin
    for _ in range(rng.integers(3)):  # Lumens, and clefts.
        gaps = _spots(scene, size * scene.between(0.2, 2), rng.uniform(0.5, 1.6))
        scene.image *= 1 - rng.uniform(0.5, 1) * gaps
    if scene.chance(0.5):  # Granules, and the tips of nuclei in the next section.
        tips = _spots(scene, rng.uniform(1, 0.35 * size), rng.uniform(1.7, 2.6))
        scene.image[0] += rng.uniform(0.15, 0.6) * tips
    if scene.chance(0.25):  # Red cells.
        red = loose(scene, size * rng.uniform(0.5, 0.9), scene.between(0.1, 1))
        scene.paint(red.solid, np.array([0.2, rng.uniform(0.9, 1.5)]), 1.5)
    nuclei = loose(scene, size, scene.between(0.3, 4), scene.between(0.15, 0.4))
    if scene.chance(0.3):
        halo = nuclei.solid.grown(
            rng.uniform(1, 3) + _noise(scene, size) + nuclei.each(1)
        )
        scene.paint(halo, scene.image * rng.uniform(0.2, 0.7), 2)
    stain = rng.uniform(0.7, 1.5) * np.exp(nuclei.each(rng.uniform(0.1, 0.3)))
    stain *= np.exp(rng.uniform(0, 0.25) * _noise(scene, 23))
    stain *= (nuclei.radii / size) ** rng.uniform(-0.8, 0)
    pallor = (rng.uniform(-0.1, 0.6) + nuclei.each(0.25)).clip(0, 0.8)
    stain *= 1 - pallor * (nuclei.depth / rng.uniform(1, 2.5) - 0.5).clip(0, 1)
    stain *= np.exp((0.05 + 0.5 * pallor) * _noise(scene, 0.7, 1.8))
    colors = np.stack([stain, eosin * rng.uniform(0.4, 1)])
    scene.paint(nuclei.solid, colors, scene.between(1, 3.5))
    return nuclei.labels(_inset(scene))


def membranes(scene: Scene, size: float) -> np.ndarray:
    """An electron micrograph: profiles of all sizes, with vesicles and mitochondria."""
    rng, wants_cells = scene.rng, scene.chance(0.55)
    across = size if wants_cells else size * rng.uniform(1, 2.5)
    cells = packed(
        scene,
        across,
        rng.uniform(0.4, 0.9),
        rng.uniform(0.15, 0.5),
        rng.uniform(0, 1.5),
    )
    light = 1 + cells.each(scene.between(0.02, 0.14))
    light += scene.between(0.02, 0.1) * _texture(scene, 3)
    vesicles = _spots(scene, rng.uniform(0.6, 1.5), rng.uniform(0.3, 1.8))
    light -= (
        rng.uniform(0.1, 0.6)
        * vesicles
        * (0.5 + cells.each(0.4) + 0.3 * _noise(scene, size)).clip(0, 1)
    )
    strands = 1.2 - sheets(scene, scene.box, 4) - 2 * (_noise(scene, 5) + 1).clip(0)
    light -= rng.uniform(0, 0.6) * strands.clip(0, 1)
    scene.image[:] = rng.uniform(0.25, 0.65) + rng.uniform(0.04, 0.12) * _texture(
        scene, 3
    )
    cells = cells.only(~cells.some(rng.uniform(0, 0.15)))
    if scene.chance(0.6):  # Dark glia wind between the others.
        course = sheets(scene, scene.box, 23) - size * (_noise(scene, 12) * 0.4 + 0.1)
        cells = cells.within(course)
    scene.paint(cells.solid, light[None])
    wall = _wall(scene, cells, scene.between(0.5, 1.5), rng.uniform(0, 0.35))
    organelles = loose(
        scene,
        size * (rng.uniform(0.4, 0.9) if wants_cells else 1),
        scene.between(0.25, 2),
    ).within(cells.depth - wall - rng.uniform(0, 1.5))
    whole = ndimage.maximum(
        organelles.inwardness,
        organelles.numbers,
        np.arange(organelles.numbers.max() + 1),
    )
    organelles = organelles.only(whole[organelles.numbers] > 0.62)
    level = scene.height(scene.box, scene.place(), scene.direction()) + 4 * _noise(
        scene, 5
    )
    cristae = np.sin(level / rng.uniform(0.5, 1.1)) * _noise(scene, 4).clip(-1, 1)
    matrix = (
        rng.uniform(0.3, 0.7)
        + organelles.each(0.05)
        + rng.uniform(0.03, 0.25) * cristae
    )
    matrix += rng.uniform(0.03, 0.12) * _noise(scene, 0.6, 1.5)
    scene.paint(organelles.solid, matrix[None], 1.5)
    _wall(scene, organelles, rng.uniform(0.3, 1.2), rng.uniform(0.1, 0.45))
    if wants_cells:
        return cells.labels(wall * rng.choice([0, 1, 1]))
    return organelles.labels(_inset(scene))


def cell_walls(scene: Scene, size: float) -> np.ndarray:
    """A tissue whose walls alone are stained, unevenly, and which may end."""
    rng = scene.rng
    cells = packed(
        scene,
        size,
        scene.between(0.15, 0.65),
        scene.between(0.04, 0.45),
        scene.chance(0.2),
    )
    if scene.chance(0.45):
        cells = _colony(cells)
    inside = rng.uniform(0, 0.3) * np.exp(cells.each(rng.uniform(0, 0.4)))
    inside *= np.exp(rng.uniform(0, 0.4) * _texture(scene, size))
    scene.paint(cells.solid, inside[None])
    if scene.chance(0.25):
        scene.paint(
            cores(cells, rng.uniform(0.25, 0.6)).solid,
            np.array([rng.uniform(0, 0.8)]),
            2,
        )
    width = scene.between(0.5, 1 + size / 8) * np.exp(0.25 * _noise(scene, size))
    walls = np.exp(-((cells.depth / width) ** 2) / 2)
    walls *= np.exp(rng.uniform(0.1, 0.55) * _noise(scene, 0.3 * size, size))
    if scene.chance(0.4):  # A wall that lies in the plane lights its cell.
        walls += rng.uniform(0.2, 0.7) * _spots(scene, size, 1.3) * (cells.depth > 0)
    scene.image += walls + rng.uniform(0, 0.6) * _spots(scene, 1, 2.2) * (
        cells.depth > 0
    )
    scene.image *= np.exp(rng.uniform(0, 0.5) * _noise(scene, 23))
    scene.image += 0.05
    scene.image += scene.between(0.02, 0.3) * _white(scene) * np.sqrt(scene.image)
    return cells.labels(rng.choice([-0.3, -0.3, 0.5]))


def sheaths(scene: Scene, size: float) -> np.ndarray:
    """Myelinated axons, or any rings. What is wanted is mostly their inside."""
    rng, variety = scene.rng, scene.between(0.25, 0.65)
    fibres = (
        packed(scene, 1.3 * size, variety, scene.between(0.1, 0.4))
        if scene.chance(0.4)
        else loose(scene, 1.5 * size, scene.between(1, 8), variety, scene.chance(0.4))
    )
    fibres = fibres._replace(depth=fibres.depth - rng.uniform(0, 1.2))
    fibres = fibres.only(~fibres.some(rng.uniform(0, 0.3)))
    axoplasm, roughness = rng.uniform(0.5, 1), scene.between(0.02, 0.14)
    scene.image[:] = axoplasm + rng.normal(0, 0.15) + roughness * _texture(scene, size)
    if scene.chance(0.5):  # Bare axons, and glia.
        _wall(
            scene,
            packed(scene, size * rng.uniform(0.5, 1.2), 0.4, 0.3),
            0.5,
            rng.uniform(0.2, 0.6),
        )
    thickness = fibres.radii * rng.uniform(0.15, 0.45) * np.exp(fibres.each(0.15))
    thickness = (size * (thickness / size) ** 0.7 / 1.5).clip(1.3)
    thickness *= 1 + rng.uniform(0, 0.25) * _noise(scene, size / 2)
    myelin = rng.uniform(0, 0.3) + fibres.each(0.04) + roughness * _noise(scene, 0.7, 3)
    scene.paint(fibres.solid, myelin[None], 1.5)
    axon = axoplasm + fibres.each(rng.uniform(0, 0.12)) + roughness * _texture(scene, 3)
    axon -= rng.uniform(0, 0.6) * _spots(scene, rng.uniform(1, 3), 1.6)
    scene.paint(fibres.solid.grown(-thickness), axon[None], scene.between(1, 3))
    return fibres.labels(thickness * scene.chance(0.8))


def unstained_cells(scene: Scene, size: float) -> np.ndarray:
    """Cells in transmitted light, which show only by their relief and their grain."""
    rng, cells = scene.rng, _cells(scene, max(size, scene.between(8, 17)))
    cover = (cells.depth / scene.between(0.8, 4)).clip(0, 1)
    height = cover * np.exp(cells.each(0.4) + 0.4 * _noise(scene, size / 2))
    height += rng.uniform(0, 2) * np.sqrt(cells.inwardness) * np.exp(cells.each(0.5))
    grain = _noise(scene, 0.6, 1.3) * np.exp(0.4 * _noise(scene, 3) + cells.each(0.35))
    grain *= cover * (rng.uniform(0.2, 1) + cells.inwardness)
    if scene.chance(0.6):
        nuclei = cores(cells, rng.uniform(0.35, 0.65))
        core = nuclei.depth.clip(0, 1)
        grain *= 1 - rng.uniform(0, 0.8) * core
        height += rng.normal(0, 0.3) * core + 0.5 * core * _spots(scene, 1.5, 1.3)
    height += scene.between(0.05, 0.6) * grain
    height += (
        rng.uniform(0, 0.5) * _spots(scene, 0.8, 1.5) * np.exp(-np.abs(cells.depth) / 2)
    )
    height += rng.uniform(0, 1) * _spots(scene, 1, 2.8)
    width = scene.between(1, 4)
    relief = ndimage.gaussian_filter(height, (0, width, width)) - height  # A halo.
    if scene.chance(0.55):
        slopes = np.gradient(height, axis=(1, 2))
        relief = (
            np.tensordot(scene.direction()[1:], slopes, 1) + rng.normal(0, 0.3) * relief
        )
    rim = np.exp(-((cells.depth / rng.uniform(0.6, 1.5)) ** 2))
    relief += (
        rng.normal(0, 0.25)
        * rim
        * (1 + 0.7 * _noise(scene, size / 2) + cells.each(0.5))
    )
    granules = _spots(scene, 0.7, 2) * cover * (_noise(scene, size / 2) > 0.5)
    relief -= rng.uniform(0, 1) * granules
    scene.image[:] = relief + rng.normal(0, 0.08) * height + 0.04 * _noise(scene, 23)
    return cells.labels(_inset(scene))


def stained_cells(scene: Scene, size: float) -> np.ndarray:
    """Cytoplasm around a nucleus. Either is wanted, and neighbours differ in shade."""
    rng, wants_cells = scene.rng, scene.chance(0.7)
    share = rng.uniform(0.35, 0.7)
    cells = _cells(scene, max(size, 7) / (1 if wants_cells else share))
    nuclei = cores(cells, share)
    for channel in scene.image:
        light = np.exp(cells.each(scene.between(0.1, 0.5)))
        light *= 1 + rng.uniform(-0.5, 2) * cells.inwardness
        light *= np.exp(scene.between(0.03, 0.25) * _texture(scene, size))
        light *= 1 + rng.uniform(-0.5, 0.7) * np.exp(-(cells.depth**2) / 2)
        light *= (cells.depth / scene.between(0.5, 3) + 0.7).clip(0, 1)
        change = rng.choice([-0.7, -0.5, 1, 3] + [0] * wants_cells) * rng.uniform(
            0.6, 1.2
        )
        channel += light * (1 + change * (nuclei.depth / 1.5 + 0.5).clip(0, 1))
    scene.image += 0.15 * np.exp(0.3 * _texture(scene, size))
    return (cells if wants_cells else nuclei).labels(_inset(scene))


def particles(scene: Scene, size: float) -> np.ndarray:
    """Precipitates, pores or grains: often lobed, with a rim, among finer specks."""
    rng, lobes = scene.rng, scene.rng.choice([0, 1, 3, 5])
    grains = loose(scene, size, scene.between(0.5, 6), scene.between(0.2, 0.75), lobes)
    grains = grains._replace(depth=grains.depth - rng.uniform(0, 2))
    roughness = scene.between(0.02, 0.25)
    scene.image[:] = 1 + roughness * _texture(scene, size)
    shade = rng.uniform(0, 0.9)
    if scene.chance(0.6):
        specks = _spots(scene, rng.uniform(0.7, 1.3), rng.uniform(1, 2.2))
        scene.image -= (1.3 - shade) * specks * (-grains.depth - 2).clip(0, 1)
    if scene.chance(0.3):  # Scratches.
        scene.image += rng.normal(0, 0.4) * (1 - sheets(scene, scene.box, 23)).clip(0)
    inside = (
        shade
        + grains.each(rng.uniform(0, 0.15))
        + rng.normal(0, 0.2) * grains.inwardness
    )
    scene.paint(grains.solid, (inside + roughness * _texture(scene, size))[None])
    width, strength = (
        scene.between(0.6, 2),
        rng.uniform(0.2, 1) * rng.choice([1, 1, -1]),
    )
    if shade > 0.6 or scene.chance(0.5):
        rim = np.exp(-((grains.depth / width + 1) ** 2))
        scene.image += strength * rim * (1 + 0.3 * _noise(scene, size / 2))
    return grains.labels(_inset(scene))


def look_alikes(scene: Scene, size: float) -> np.ndarray:
    """Several kinds side by side, which differ in shade, in grain or in rim."""
    rng, channels = scene.rng, scene.channels
    members = (
        packed(scene, size, scene.between(0.15, 0.5), scene.between(0.1, 0.4))
        if scene.chance(0.3)
        else loose(scene, size, scene.between(1, 6), lobes=scene.chance(0.2))
    )
    kinds = rng.integers(rng.integers(2, 4), size=members.numbers.max() + 1)
    scene.image[:] = scene.between(0.03, 0.3) * _texture(scene, size)
    shade, rim, grain = rng.normal(0, 1, channels), rng.normal(0, 0.6), 0.1
    for kind in np.unique(kinds):
        change = rng.integers(3)
        shade = shade + rng.choice([-1, 1], channels) * rng.uniform(0.5, 1) * (
            change == 0
        )
        rim += rng.choice([-1, 1]) * rng.uniform(0.7, 1.2) * (change == 1)
        grain = (
            (0.08 if grain > 0.2 else rng.uniform(0.3, 0.6)) if change == 2 else grain
        )
        own = members.only(kinds[members.numbers] == kind)
        field = own.each(0.08) + grain * _noise(scene, 0.6, 2)
        field += rim * np.exp(-((own.depth / rng.uniform(1, 2.5)) ** 2))
        scene.paint(own.solid.grown(-0.3), as_field(shade) + field, 1.5)
    return members.labels() * (kinds == rng.choice(kinds))[members.numbers]


def mixed(scene: Scene, size: float) -> np.ndarray:
    """The labeller's crowds, whose looks are drawn with no instrument in mind."""
    crowds(scene, Tissues(scene), max(size, 6))
    if scene.chance(0.15):
        imaging.relief(scene)
    owners, wants_wholes = np.arange(len(scene.objects) + 1), scene.chance(0.6)
    for member, nucleus in scene.wholes:
        owners[member] = nucleus if wants_wholes else 0
    return owners[scene.owners]


PAINTERS: dict[Callable[[Scene, float], np.ndarray], float] = {
    fluorescent_nuclei: 0.17,
    histology: 0.13,
    membranes: 0.18,
    cell_walls: 0.1,
    sheaths: 0.07,
    unstained_cells: 0.1,
    stained_cells: 0.05,
    particles: 0.06,
    look_alikes: 0.06,
    mixed: 0.08,
}


def _cells(scene: Scene, size: float) -> Population:
    if scene.chance(0.35):
        return loose(scene, size, scene.between(0.4, 4), lobes=scene.rng.uniform(0, 2))
    cells = packed(scene, size, scene.between(0.12, 0.35), scene.between(0.1, 0.4))
    return _colony(cells) if scene.chance(0.75) else cells


def _colony(cells: Population) -> Population:
    """Leave out the cells of some large patches."""
    scene, numbers = cells.scene, np.arange(cells.numbers.max() + 1)
    sizes = np.bincount(cells.numbers.ravel()).clip(1)
    levels = ndimage.sum_labels(_noise(scene, 23), cells.numbers, numbers) / sizes
    kept = levels >= np.quantile(levels, scene.rng.uniform(0.15, 0.6))
    kept = kept[cells.numbers]
    edge = ndimage.gaussian_filter(np.float32(kept), (0, 2.5, 2.5))
    return cells.only(kept).within(8 * (edge - 0.5))


def _wall(scene: Scene, members: Population, half: float, level: float) -> float:
    """Paint a membrane, which fades and widens where it is cut aslant."""
    slant = np.exp(scene.rng.uniform(0.1, 0.5) * _noise(scene, 3, 8))
    cover = (half * slant + 0.5 - np.abs(members.depth)).clip(0, 1) / slant.clip(1)
    scene.image += cover * (level - scene.image)
    return half


def _noise(scene: Scene, least: float, most: float | None = None) -> np.ndarray:
    return scene.noise(scene.box, scene.between(least, max(most or least, least)))


def _white(scene: Scene) -> np.ndarray:
    return scene.rng.standard_normal(scene.image.shape, np.float32)


def _texture(scene: Scene, size: float) -> np.ndarray:
    shares = scene.rng.uniform(0.2, 0.9, 3).astype("f4")
    widths = (0.6, 1.3), (1.3, size / 2), (size / 2, 2 * size)
    return sum(a * _noise(scene, *w) for a, w in zip(shares, widths, strict=True))


def _fibres(scene: Scene, size: float) -> np.ndarray:
    level = scene.height(scene.box, scene.place(), scene.direction())
    level += size * _noise(scene, 2 * size) + _noise(scene, 3)
    return np.sin(level / scene.between(0.7, 3)) * _noise(scene, size).clip(-1, 1)


def _spots(scene: Scene, width: float, level: float | None = None) -> np.ndarray:
    """Blobs of about this width, as a cover from 0 to 1. A high level gives few."""
    above = _noise(scene, width) - (level or scene.rng.uniform(0.8, 1.8))
    return (above * max(width, 2) + 0.5).clip(0, 1)


def _inset(scene: Scene) -> float:
    """How far inside the surface this annotator draws."""
    return scene.rng.normal(-0.15, 0.35)


def _imaged(scene: Scene) -> np.ndarray:
    """Blur and add noise. A section across thick slices is blurred more one way."""
    rng, image = scene.rng, scene.image[:, 0]
    blur = np.full(2, scene.between(0.25, 1.1))
    if scene.chance(0.2):
        blur[0] += rng.uniform(0.5, 1.5)
    image = ndimage.gaussian_filter(image, (0, *blur))
    grain = ndimage.gaussian_filter(_white(scene)[:, 0], (0, *blur * rng.uniform(0, 1)))
    image += grain * (scene.between(0.008, 0.4) * image.std() / grain.std())
    if scene.chance(0.25):
        image = (image - image.min()) ** scene.between(0.6, 1.7)
    return image
