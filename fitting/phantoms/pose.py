"""Anatomy is drawn in millimetres, and a pose puts it into the scene."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.spatial.transform import Rotation

from napari_isf._utils.boxes import Box

from . import shapes
from .scene import Scene, Solid
from .shapes import Part

Numbers = Sequence[float]


class Pose:
    """x runs to the side, y to the front and z up. No two bodies are built alike."""

    def __init__(self, scene: Scene, origin: np.ndarray, scale: float) -> None:
        rng = scene.rng
        self.scene, self.origin, self.scale = scene, origin, scale
        # Most scans are sliced across the body, and nearly square to it.
        order = (2, 0, 1) if scene.chance(0.6) else rng.permutation(3)
        square = np.eye(3)[list(order)] * rng.choice([-1, 1], 3)
        tilt = rng.normal(0, rng.choice([0.05, 0.15, 1], p=[0.45, 0.4, 0.15]), 3)
        stretch = scale * np.exp(rng.normal(0, 0.07, 3))
        self._to_scene = Rotation.from_rotvec(tilt).as_matrix() @ square * stretch
        self._to_body = np.linalg.inv(self._to_scene)

    def point(self, place: Numbers) -> np.ndarray:
        return self.origin + self._to_scene @ np.asarray(place[:3])

    def along(self, box: Box, axis: int) -> np.ndarray:
        """Each voxel's x, y or z."""
        return self.scene.height(box, self.origin, self._to_body[axis])

    def blob(self, centre: Numbers, radii: Numbers, waver: float = 0.06) -> Part:
        rng, sides = self.scene.rng, np.array(radii, float)
        place = self.point(centre + waver * sides * rng.normal(size=3))
        sides *= np.exp(rng.normal(0, waver, 3))
        return Part(place, place, self._to_body / sides[:, None])

    def chain(self, *beads: Numbers, girth: float = 1) -> list[Part]:
        """A tube through beads, each of which is x, y, z and a radius."""
        places = np.array(beads, float)
        places[:, :3] += self.scene.rng.normal(0, 0.15 * places[:, 3:], (len(beads), 3))
        return [
            Part(
                self.point(a), self.point(b), self._to_body / a[3] / girth, b[3] / a[3]
            )
            for a, b in pairwise(places)
        ]

    def solid(self, parts: list[Part], size: float, warp: float = 0.05) -> Solid:
        """`size` is that of its bumps, in millimetres."""
        size *= self.scale
        return shapes.solid(
            self.scene, parts, size, warp, size / 8, margin=5 + size / 4
        )
