"""Which way up, and how large, a pane shows a plane or a surface."""

import numpy as np

from ...io.space.geometry import OPPOSITE
from ..layers.picking import Axes
from ..layers.placement import matrix_of
from ..state.document import Document

_DOWN, _RIGHT = "IP", "LP"  # As radiologists view them, the first that the plane has.
_PLANES = {"I": "axial", "P": "coronal", "L": "sagittal"}
_FRONT = "AIL"  # Towards the viewer, down, and to the right.


def plane_across(
    document: Document, drawn: list[int], normal: int
) -> tuple[Axes, np.ndarray]:
    """Its axes down and to the right, and their signs. `drawn` are napari's own."""
    others = [axis for axis in document.space if axis != normal]
    if not document.image.geometry.directions:
        (depth,) = set(document.space) - set(drawn)
        axes = tuple(depth if axis == normal else axis for axis in drawn)
        return axes, _scale_signs(document)[list(axes)]
    down = next(
        found for side in _DOWN if (found := _towards(document, side))[0] in others
    )
    others.remove(down[0])
    right = next(
        found for side in _RIGHT if (found := _towards(document, side))[0] in others
    )
    return (down[0], right[0]), np.array([down[1], right[1]])


def name_across(document: Document, normal: int) -> str:
    if not document.image.geometry.directions:
        return "zyx"[document.space.index(normal)]
    return next(
        name for s, name in _PLANES.items() if _towards(document, s)[0] == normal
    )


def front_view(document: Document) -> np.ndarray:
    """Its rows point towards the viewer, down and to the right."""
    space = list(document.space)
    if not document.image.geometry.directions:
        return np.diag(_scale_signs(document)[space])
    pairs = (_towards(document, side) for side in _FRONT)
    return np.array([np.equal(space, axis) * sign for axis, sign in pairs], float)


def sides_of(document: Document, down: np.ndarray, right: np.ndarray) -> str:
    """The patient's, at the top, the bottom, the left and the right."""
    directions, sides = document.image.geometry.directions, ""
    for towards in (down, right) if directions else ():
        assert directions
        end = directions[axis := int(np.abs(towards).argmax())]
        sides += OPPOSITE[end] + end if towards[axis] > 0 else end + OPPOSITE[end]
    return sides


def _towards(document: Document, side: str) -> tuple[int, int]:
    """The axis that leads to one of the patient's sides, and its sign."""
    directions = document.image.geometry.directions or ""
    sign = 1 if side in directions else -1
    return document.space[directions.index(side if sign > 0 else OPPOSITE[side])], sign


def _scale_signs(document: Document) -> np.ndarray:
    return np.where(matrix_of(document.image.transform).diagonal()[:-1] < 0, -1.0, 1)
