"""Drawing meshes with no OpenGL, so that any thread can."""

from typing import NamedTuple

import numpy as np

from ..._utils.compiling import kernel
from ...document.meshes import Mesh

_LIGHT = np.array([0.85, -0.4, -0.35])  # From the viewer's upper left.
_AMBIENT, _GLOSS = 0.25, 0.25


class Camera(NamedTuple):
    """A parallel projection."""

    turn: np.ndarray  # Its rows point towards the viewer, down and to the right.
    centre: np.ndarray
    scale: float  # Pixels for a unit of length.
    shape: tuple[int, ...]

    def project(self, points: np.ndarray) -> np.ndarray:
        """Return each point's nearness, row and column."""
        return (points - self.centre) @ self.turn.T * self.scale + self._middle

    def unproject(self, places: np.ndarray) -> np.ndarray:
        return (places - self._middle) / self.scale @ self.turn + self.centre

    @property
    def _middle(self) -> np.ndarray:
        return np.array([0, *np.subtract(self.shape, 1) / 2])


def render(
    camera: Camera, meshes: list[tuple[Mesh, tuple[int, ...]]]
) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's colour and its nearness, which is -inf where nothing is."""
    colors = np.zeros((*camera.shape, 4), np.uint8)
    nearness = np.full(camera.shape, -np.inf)
    for mesh, rgb in meshes:
        lit = (mesh.normals @ (_LIGHT @ camera.turn)).clip(0, 1)[:, None]
        shades = (_AMBIENT + (1 - _AMBIENT) * lit) * rgb + 255 * _GLOSS * lit**24
        places = camera.project(mesh.vertices)
        _fill(places, shades.clip(0, 255), mesh.triangles, colors, nearness)
    return colors, nearness


@kernel
def _fill(
    places: np.ndarray,
    shades: np.ndarray,
    triangles: np.ndarray,
    colors: np.ndarray,
    nearness: np.ndarray,
) -> None:
    height, width = nearness.shape
    for index in range(len(triangles)):
        a, b, c = triangles[index, 0], triangles[index, 1], triangles[index, 2]
        ay, by, cy = places[a, 1], places[b, 1], places[c, 1]
        ax, bx, cx = places[a, 2], places[b, 2], places[c, 2]
        area = (by - ay) * (cx - ax) - (cy - ay) * (bx - ax)
        top = max(0.0, np.ceil(min(ay, by, cy)))
        bottom = min(height - 1.0, max(ay, by, cy))
        left = max(0.0, np.ceil(min(ax, bx, cx)))
        right = min(width - 1.0, max(ax, bx, cx))
        for y in range(int(top), int(np.floor(bottom)) + 1):
            for x in range(int(left), int(np.floor(right)) + 1):
                v = ((y - ay) * (cx - ax) - (cy - ay) * (x - ax)) / area
                w = ((by - ay) * (x - ax) - (y - ay) * (bx - ax)) / area
                u = 1 - v - w
                near = u * places[a, 0] + v * places[b, 0] + w * places[c, 0]
                if min(u, v, w) >= -1e-9 and near > nearness[y, x]:
                    nearness[y, x], colors[y, x, 3] = near, 255
                    for k in range(3):
                        colors[y, x, k] = (
                            u * shades[a, k] + v * shades[b, k] + w * shades[c, k]
                        )
