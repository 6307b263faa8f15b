"""The shapes and places of many like objects in a plane."""

from typing import NamedTuple

import numpy as np

from . import shapes
from .scene import Scene, Solid

_MOST_THROWS = 900


class Population(NamedTuple):
    scene: Scene
    depth: np.ndarray  # Below the nearest member's surface; negative outside.
    numbers: np.ndarray  # Of that member.
    radii: np.ndarray  # Of that member.

    @property
    def solid(self) -> Solid:
        return Solid(self.scene.box, self.depth)

    @property
    def inwardness(self) -> np.ndarray:
        """From 0 at a member's surface to 1 in its middle."""
        return (self.depth / self.radii).clip(0, 1)

    def each(self, spread: float) -> np.ndarray:
        """Draw a normal deviate for each member, and return it for each pixel."""
        count = self.numbers.max() + 1
        return self.scene.rng.normal(0, spread, count).astype("f4")[self.numbers]

    def some(self, share: float) -> np.ndarray:
        return (self.scene.rng.random(self.numbers.max() + 1) < share)[self.numbers]

    def within(self, depth: np.ndarray) -> "Population":
        return self._replace(depth=np.minimum(self.depth, depth))

    def only(self, kept: np.ndarray) -> "Population":
        return self._replace(depth=np.where(kept, self.depth, -1 - np.abs(self.depth)))

    def labels(self, inset: np.ndarray | float = 0) -> np.ndarray:
        return (self.numbers + 1) * (self.depth > inset)


def loose(
    scene: Scene,
    size: float,
    density: float,
    variety: float | None = None,
    lobes: float = 0,
) -> Population:
    """Rounded members. Many touch, in pairs and clumps, and flatten each other."""
    rng = scene.rng
    variety = variety or scene.between(0.1, 0.5)
    parts = _thrown(scene, size, variety, density, rng.uniform(0.65, 1.05))
    members = [[part, *_lobes(scene, part, lobes)] for part in parts]
    warp = scene.between(0.03, 0.2)
    return _packed(scene, members, size, warp, 0, scene.between(0.1, 1))


def packed(
    scene: Scene, size: float, variety: float, warp: float, lobes: float = 0
) -> Population:
    """Members that swell until they meet, as the cells of a tissue do."""
    rng = scene.rng
    parts = _thrown(scene, size, variety, rng.uniform(3, 6), rng.uniform(0.65, 0.9))
    members = [[part, *_lobes(scene, part, lobes)] for part in parts]
    swell = size * rng.uniform(0.3, 1.5)
    return _packed(scene, members, size, warp, swell, scene.between(0.04, 0.6))


def cores(cells: Population, share: float) -> Population:
    """A nucleus in each cell, which is about this share of it across."""
    scene, parts = cells.scene, []
    for number in np.unique(cells.numbers):
        depth = np.where(cells.numbers == number, cells.depth, 0)
        at = np.unravel_index(depth.argmax(), depth.shape)
        radius = max(share * depth[at], 0.5)
        centre = at + scene.direction() * (depth[at] - radius) * scene.rng.random()
        parts.append([shapes.ellipsoid(scene, centre, radius, 0.2)])
    size = share * float(np.median(cells.radii))
    return _packed(scene, parts, size, 0.08, 0, 0.3).within(cells.depth - 0.5)


def _thrown(
    scene: Scene, size: float, variety: float, density: float, closeness: float
) -> list[shapes.Part]:
    """Throw members at random, large ones first, and keep those that find room."""
    rng = scene.rng
    throws = min(int(density * (scene.span / (2 * size) + 1) ** 2) + 3, _MOST_THROWS)
    wanted = size * np.exp(variety * rng.normal(-variety, 1, throws).clip(-2.5, 2.5))
    wanted = wanted[np.argsort(-np.log(wanted) + rng.normal(0, variety, throws))]
    giants = rng.choice([0, 0, 1, 2, 3])  # Few are thrown, and they rarely find room.
    wanted[:giants] = size * np.exp(variety * rng.uniform(1.5, 3, giants))
    wanted = wanted.clip(max=scene.span / 3.2)
    oblong, clumping = scene.between(0.08, 0.45), rng.uniform(0, 0.7)
    length = scene.between(0.4, 4) * scene.chance(0.25)
    heading, scatter = scene.direction(), scene.between(0.1, 3)
    centres, radii, parts = np.zeros((throws, 3)), np.zeros(throws), []
    for radius in wanted:
        centre, count = scene.place(1.15), len(parts)
        if count and scene.chance(clumping):
            near = rng.integers(count)
            centre = centres[near] + scene.direction() * (radius + radii[near]) * (
                closeness + rng.uniform(0, 0.15)
            )
        apart = np.linalg.norm(centres[:count] - centre, axis=1)
        if (apart > closeness * (radii[:count] + radius)).all():
            way = heading + scatter * scene.direction()
            way *= radius * length * rng.random() ** 2 / np.linalg.norm(way)
            part = shapes.ellipsoid(scene, centre, radius, oblong)
            parts.append(part._replace(start=centre - way, end=centre + way))
            centres[count], radii[count] = centre, radius
    return parts


def _radius(part: shapes.Part) -> float:
    return 1 / float(np.linalg.norm(part.axes, axis=1).max())


def _lobes(scene: Scene, part: shapes.Part, mean: float) -> list[shapes.Part]:
    rng, radius = scene.rng, _radius(part)
    return [
        shapes.ellipsoid(
            scene,
            part.start + scene.direction() * radius * rng.uniform(0.5, 1.1),
            radius * rng.uniform(0.45, 0.8),
            0.25,
        )
        for _ in range(rng.poisson(mean))
    ]


def _packed(
    scene: Scene,
    members: list[list[shapes.Part]],
    size: float,
    warp: float,
    swell: float,
    rounding: float,
) -> Population:
    width = max(size * scene.between(0.4, 1.2), 2)
    numbers, depth, apart = shapes.packed(
        scene, members, 4 + 0.5 * size + swell, warp * min(width, 23), width
    )
    depth, seam = depth + np.float32(swell), np.float32(size * rounding)
    corners = (seam - np.abs(depth - apart)).clip(0) ** 2 / (4 * seam)
    depth = np.minimum(depth, apart + np.float32(scene.rng.uniform(-0.1, 0.5)))
    radii = np.array([_radius(parts[0]) for parts in members], np.float32)
    return Population(scene, depth - corners, numbers, radii[numbers])
