"""Patches: values to write under a mask, which is the form of every edit."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from .._utils.boxes import (
    Box,
    around,
    corner,
    moved,
    overlap,
    shape_of,
    size_of,
    within,
)

_JOINED_VOXELS = 1 << 18


class Patch(NamedTuple):
    """Values to write under a mask."""

    box: Box
    mask: np.ndarray
    values: Any  # One number, or an array of the box's shape.

    @property
    def extent(self) -> Box:
        """The smallest box that holds its mask, which must not be empty."""
        (inner,) = ndimage.find_objects(self.mask.view(np.uint8))
        return moved(inner, corner(self.box))

    def touches(self, box: Box) -> bool:
        """Whether it writes any voxel of a box."""
        part = self.inside(box)
        return part is not None and bool(part.mask.any())

    def inside(self, limits: Box) -> "Patch | None":
        if (box := overlap(self.box, limits)) is None:
            return None
        inner, values = within(box, self.box), self.values
        return Patch(
            box, self.mask[inner], values[inner] if np.ndim(values) else values
        )


def joined(patches: Iterable[Patch]) -> list[Patch]:
    """Join small neighbouring patches, since a stroke has hundreds."""
    groups: list[tuple[Box, list[Patch]]] = []
    for patch in patches:
        both = around([groups[-1][0], patch.box]) if groups else None
        if both and size_of(both) <= _JOINED_VOXELS:
            groups[-1] = both, [*groups[-1][1], patch]
        else:
            groups.append((patch.box, [patch]))
    return [united(group) for _, group in groups]


def united(patches: list[Patch]) -> Patch:
    if len(patches) == 1:
        return patches[0]
    box = around([patch.box for patch in patches])
    mask = np.zeros(shape_of(box), bool)
    values = np.zeros(shape_of(box), np.uint32)
    for patch in patches:
        inner = within(patch.box, box)
        mask[inner] |= patch.mask
        np.copyto(values[inner], patch.values, "unsafe", patch.mask)
    return Patch(box, mask, values)
