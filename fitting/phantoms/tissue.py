"""What a scan's solids are made of, and how their borders are drawn."""

import numpy as np

from napari_isf._utils.boxes import Box

from .scene import Scene, Solid, as_field
from .shapes import sheets


class Tissues:
    """One scan's palette. Soft tissues lie close together, between air and bone."""

    def __init__(self, scene: Scene) -> None:
        self.scene, rng = scene, scene.rng
        self.level = rng.uniform(0.2, 0.7, scene.channels)
        self.spread = scene.between(0.025, 0.2)
        self.air = np.zeros(scene.channels)
        self.fat = self.unlike(self.level, rng.uniform(1, 4.5))
        self.roughness = scene.between(0.25, 1.3)
        self._used = [self.level]

    def soft(self) -> np.ndarray:
        """Often all but equal to a tissue that is there already."""
        scene, rng = self.scene, self.scene.rng
        if scene.chance(0.2):
            near = self._used[rng.integers(len(self._used))]
            return self.unlike(near, rng.uniform(0.1, 0.6))
        color = np.abs(self.level + self.spread * rng.normal(0, 1.1, scene.channels))
        self._used.append(color)
        return color

    def any(self) -> np.ndarray:
        draw = self.scene.rng.random()
        if draw < 0.16:
            return (
                self.air + self.scene.rng.uniform(0, 0.15)
                if draw < 0.08
                else self.bone()
            )
        return self.soft()

    def bone(self) -> np.ndarray:
        return self.level + self.spread * self.scene.rng.uniform(2, 8)

    def unlike(self, color: np.ndarray, by: float) -> np.ndarray:
        way = self.scene.rng.normal(size=color.size)
        return np.abs(color + by * self.spread * way / np.linalg.norm(way))

    def textured(self, box: Box, color: np.ndarray, strength: float = 1) -> np.ndarray:
        """Add grain, a slow drift, and sometimes streaks or spots."""
        scene, field = self.scene, as_field(color)
        unit = strength * self.roughness * self.spread
        for width, most in ((scene.between(0.6, 3), 0.9), (scene.between(4, 20), 0.45)):
            amount = unit * scene.between(0.1, 1) * most
            field = field + as_field(np.full(color.size, amount)) * scene.noise(
                box, width
            )
        is_airy = color.max() < 0.5 * self.level.min()  # A lung is full of vessels.
        if scene.chance(0.6 if is_airy else 0.35):
            width = scene.between(1.5, 7)
            if scene.chance(0.1 if is_airy else 0.4):
                near = sheets(scene, box, width)
                near += scene.noise(box, 8).clip(0) * scene.rng.uniform(0, 2)
            elif scene.is_flat or scene.chance(0.3):
                near = (scene.rng.uniform(1.2, 2.3) - scene.noise(box, width / 2)) * 2
            else:  # Where two mazes cross, there are vessels.
                near = np.hypot(
                    sheets(scene, box, 2 * width), sheets(scene, box, 2 * width)
                )
            cover = (scene.rng.uniform(0.6, 1.8) - near).clip(0, 1)
            streaks = (
                self.level if is_airy else self.unlike(color, scene.between(0.7, 4))
            )
            field = field + cover * as_field(streaks - color)
        return field

    def add(self, solid: Solid, weight: float, color: np.ndarray | None = None) -> None:
        """An organ, with its wall, its contents and the gap around it."""
        scene, rng = self.scene, self.scene.rng
        color = self.any() if color is None else color
        if (deepest := float(solid.depth.max())) < 0.5:
            return
        if scene.chance(0.3):
            solid = solid.grown(scene.between(0.2, 1.2) * scene.noise(solid.box, 2.5))
        if scene.chance(0.55):
            gap = self.broken(solid.box, scene.between(0.7, 3.5))
            scene.paint(solid.grown(gap), self.fat if scene.chance(0.7) else self.any())
            scene.claim(solid.grown(gap))
        softness = scene.between(1.5, 5) if scene.chance(0.15) else 1
        scene.paint(solid, self.textured(solid.box, color), softness)
        self.vary(solid, color)
        if deepest > 4:
            self._fill(solid, color, deepest)
        if scene.chance(0.2) and deepest > 3:
            wall = self.broken(solid.box, scene.between(0.7, 2.2))
            scene.paint(
                solid.cut(wall - solid.depth), self.unlike(color, rng.uniform(1, 4))
            )
        self.claim(solid, weight)

    def vary(self, solid: Solid, color: np.ndarray) -> None:
        """One organ's parts may differ in shade, and have seams that it goes beyond."""
        scene, rng, box = self.scene, self.scene.rng, solid.box
        if (deepest := float(solid.depth.max())) < 2.5:
            return
        if scene.chance(0.45):
            shift = self.unlike(color, scene.between(0.3, 2)) - color
            share = np.tanh(scene.between(0.5, 3) * scene.noise(box, 1.5 * deepest))
            scene.image[:, *box] += as_field(shift / 2) * (
                share * (solid.depth + 0.5).clip(0, 1)
            )
        if scene.chance(0.2):
            near = sheets(scene, box, deepest * rng.uniform(0.7, 2))
            near += rng.uniform(0, 1.5) * scene.noise(box, deepest / 2).clip(0)
            seam = solid.grown(-0.5).cut(rng.uniform(0.1, 0.8) - near)
            scene.paint(seam, self.unlike(color, scene.between(0.7, 3)))

    def claim(self, solid: Solid, weight: float) -> int:
        return self.scene.claim(
            solid.grown(self.drawn_off(solid.box) if weight else 0), weight
        )

    def drawn_off(self, box: Box) -> np.ndarray:
        """How far someone would draw beside a border, and anew in each slice."""
        scene, rng = self.scene, self.scene.rng
        habit = rng.normal(-0.1, 0.8 if scene.chance(0.25) else 0.3)
        off = scene.between(0.1, 0.6) * scene.noise(box, 4) + habit
        return off + rng.normal(0, 0.15, (len(off), 1, 1)).astype("f4")

    def mottle(self, box: Box, size: float, within: np.ndarray | None = None) -> None:
        """Patches, strata and fibres of about a size, that belong to no object."""
        scene, rng = self.scene, self.scene.rng
        for _ in range(rng.integers(1, 5)):
            width = size * scene.between(0.15, 1.5)
            pattern = scene.noise(box, width)
            if scene.chance(0.5):
                level = scene.height(box, scene.place(), scene.direction())
                level += (
                    min(size, 23) * rng.uniform(0.2, 1) * scene.noise(box, 2 * size)
                )
                pattern = 0.7 * pattern + np.sin(level / (width * rng.uniform(0.3, 1)))
            depth = width * (pattern - rng.uniform(0.2, 1.5))
            solid = Solid(box, depth if within is None else np.minimum(depth, within))
            color = self.textured(box, self.soft())
            scene.paint(solid, color, scene.between(1, 1 + 2 * width))

    def broken(self, box: Box, width: float) -> np.ndarray:
        """A thickness that varies, and in places falls to nothing."""
        swing = self.scene.rng.uniform(0.1, 1) * self.scene.noise(box, 8)
        return (width * (1 + swing)).clip(0)

    def _fill(self, solid: Solid, color: np.ndarray, deepest: float) -> None:
        scene, rng, box = self.scene, self.scene.rng, solid.box
        other = (
            self.any() if scene.chance(0.4) else self.unlike(color, rng.uniform(0.7, 3))
        )
        draw = rng.random()
        if draw < 0.12:  # A cortex, around a core that may be in lobes.
            cortex = max(1.5, deepest * rng.uniform(0.1, 0.45))
            lobes = rng.uniform(0, 0.8) * cortex * scene.noise(box, deepest / 4)
            inner = solid.grown(-(cortex + lobes).clip(1))
        elif draw < 0.2:  # Gas above fluid, or two parts of one organ.
            middle = np.unravel_index(solid.depth.argmax(), solid.depth.shape)
            middle = (np.add(middle, [s.start for s in box])) * scene.steps
            level = scene.height(box, middle, scene.direction())
            level += rng.uniform(0, 3) * scene.noise(box, 4) - deepest * rng.uniform(
                0, 0.7
            )
            inner = solid.grown(-rng.uniform(0, 2)).cut(level)
        elif draw < 0.34:  # Lesions.
            patches = scene.noise(box, deepest * rng.uniform(0.15, 0.5))
            inner = solid.grown(-1).cut(3 * (patches - rng.uniform(0.4, 1.8)))
        elif draw < 0.39:  # Stripes.
            level = scene.height(box, scene.place(), scene.direction())
            level += 2 * scene.noise(box, 6)
            inner = solid.grown(-1).cut(np.sin(level / rng.uniform(0.6, 1.6)) - 0.3)
        else:
            return
        scene.paint(inner, self.textured(box, other), scene.between(1, 3))
