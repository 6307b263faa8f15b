"""Shapes of several parts. One click lies in the thickest, and means them all."""

import numpy as np

from . import shapes
from .scene import Scene, Solid
from .shapes import Part


def limbed(scene: Scene, centre: np.ndarray, size: float) -> Solid:
    """A body with knobs, tails, wings and twigs. Some have a mirrored half."""
    rng, parts = scene.rng, [shapes.ellipsoid(scene, centre, size, 0.3)]
    kinds = _knob, _tail, _wing, _twig
    shares = rng.dirichlet([0.6, 0.6, 0.5, 0.3])
    for _ in range(rng.choice([1, 2, 2, 3, 4, 6])):
        start = centre if scene.chance(0.75) else parts[-1].end
        way = _unit(scene.direction() + (start - centre) / size)
        parts += kinds[rng.choice(4, p=shares)](scene, start, way, size)
    if scene.chance(0.2):
        parts += _mirrored(scene, parts, size)
    if scene.chance(0.45):
        bite = size * scene.between(0.5, 1.3)
        place = centre + scene.direction() * (bite + size * rng.uniform(0.3, 0.8))
        parts.append(shapes.ellipsoid(scene, place, bite, 0.2)._replace(sign=-1.0))
    return shapes.solid(scene, parts, size, rng.uniform(0.04, 0.2))


def conduit(scene: Scene, centre: np.ndarray, radius: float) -> Solid:
    """A tube that runs on through the scene, and may give off branches."""
    rng, way = scene.rng, scene.direction()
    if not scene.is_flat and scene.chance(0.5):
        way = _unit(scene.between(0.05, 0.6) * way + (1, 0, 0))
    bend = scene.direction() * scene.between(0.02, 0.7)
    parts = []
    for heading in (way, -way):
        length = scene.span * rng.uniform(0.4, 1.1)
        growth = rng.uniform(0.55, 1.1)
        parts += strand(scene, centre, heading, radius, length, growth, bend, 6)
    for index in rng.integers(len(parts), size=rng.choice([0, 0, 0, 2, 6])):
        parts += _twig(scene, parts[index].end, scene.direction(), 1.3 * radius)
    return shapes.solid(
        scene, parts, 2 * radius, 0.06, blend=0.1 * radius, margin=5 + 2.5 * radius
    )


def strand(
    scene: Scene,
    start: np.ndarray,
    way: np.ndarray,
    radius: float,
    length: float,
    growth: float,
    bend: np.ndarray,
    count: int = 3,
) -> list[Part]:
    """Make a tube that swells and narrows, up to `growth` times its first radius."""
    rng, parts = scene.rng, []
    section = shapes.ellipsoid(scene, start, 1, scene.between(0.03, 0.3)).axes
    swellings = np.exp(rng.normal(0, scene.between(0.02, 0.25), count))
    for wanted in radius * growth ** np.linspace(0, 1, count + 1)[1:] * swellings:
        end = start + way * length / count
        parts.append(Part(start, end, section / radius, wanted / radius))
        start, radius = end, wanted
        way = _unit(way + bend + 0.3 * np.linalg.norm(bend) * scene.direction())
    return parts


def _knob(scene: Scene, start: np.ndarray, way: np.ndarray, size: float) -> list[Part]:
    rng = scene.rng
    end = start + way * size * rng.uniform(1.2, 2.8)
    neck = Part(start, end, np.eye(3) / (size * rng.uniform(0.35, 0.8)))
    return [neck, shapes.ellipsoid(scene, end, size * rng.uniform(0.55, 1), 0.3)]


def _tail(scene: Scene, start: np.ndarray, way: np.ndarray, size: float) -> list[Part]:
    rng, bend = scene.rng, scene.direction() * scene.between(0.1, 1)
    radius, length = size * rng.uniform(0.55, 0.95), size * rng.uniform(2.5, 7)
    return strand(scene, start, way, radius, length, rng.uniform(0.4, 1.1), bend)


def _twig(scene: Scene, start: np.ndarray, way: np.ndarray, size: float) -> list[Part]:
    rng, bend = scene.rng, scene.direction() * scene.between(0.1, 0.6)
    radius, length = max(1.5, size * rng.uniform(0.2, 0.5)), size * rng.uniform(2, 8)
    return strand(scene, start, way, radius, length, 0.6, bend)


def _wing(scene: Scene, start: np.ndarray, way: np.ndarray, size: float) -> list[Part]:
    """A curved blade, which widens as it thins."""
    rng, parts = scene.rng, []
    normal = _unit(scene.direction() + 1e-3 * way)
    half, width, curl = size * rng.uniform(0.35, 0.7), size, rng.normal(0, 0.35)
    for _ in range(rng.integers(2, 5)):
        normal = _unit(normal - (normal @ way) * way)
        axes = np.array([way / size, normal / max(half, 1.5), np.cross(way, normal)])
        axes[2] /= width
        parts.append(Part(start, start := start + way * size, axes))
        half, width = half * rng.uniform(0.65, 1), width * rng.uniform(0.9, 1.4)
        way = _unit(way + curl * normal)
    return parts


def _mirrored(scene: Scene, parts: list[Part], size: float) -> list[Part]:
    """The other half, and a bridge to it."""
    rng, normal, centre = scene.rng, scene.direction(), parts[0].start
    mirror = np.eye(3) - 2 * np.outer(normal, normal)
    middle = centre + normal * size * rng.uniform(0.6, 1.8)
    half = [
        part._replace(
            start=middle + mirror @ (part.start - middle),
            end=middle + mirror @ (part.end - middle),
            axes=part.axes @ mirror,
        )
        for part in parts
    ]
    axes = shapes.ellipsoid(scene, middle, size * rng.uniform(0.5, 0.9), 0.2).axes
    return [*half, Part(centre, half[0].start, axes)]


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector)
