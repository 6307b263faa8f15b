"""Numbering new objects, and finding one object's voxels."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from .._utils.boxes import Box, shape_of, whole
from .crop import Crop
from .label_map import OBJECT_TYPE, LabelMap
from .patches import Patch


def new_numbers(objects: LabelMap, count: int) -> np.ndarray:
    """Return numbers above all others; or the lowest free, if 32 bits do not reach."""
    if objects.free_number + count <= 1 << 32:
        return np.arange(
            objects.free_number, objects.free_number + count, dtype=OBJECT_TYPE
        )
    used = objects.values_in([whole(objects.shape)])
    lowest = np.arange(1, used.size + count + 1, dtype=OBJECT_TYPE)
    return np.setdiff1d(lowest, used)[:count]


def as_objects(labels: np.ndarray, crop: Crop, shape: tuple[int, ...]) -> LabelMap:
    """Put the numbered objects of a crop on an image of this shape."""
    labels = labels.reshape(shape_of(crop.box))
    return LabelMap(shape, OBJECT_TYPE).written([Patch(crop.box, labels > 0, labels)])


def as_new_objects(objects: LabelMap, patch: Patch, space: Sequence[int] = ()) -> Patch:
    """Number each connected piece of a patch, where no object is yet.

    `space` gives the spatial axes, if the patch may span several time points.
    """
    mask = patch.mask & (objects[patch.box] == 0)
    structure = np.zeros((3,) * mask.ndim, bool)
    structure[
        tuple(slice(None) if a in space or not space else 1 for a in range(mask.ndim))
    ] = True
    pieces, count = ndimage.label(mask, structure)
    return Patch(patch.box, mask, np.insert(new_numbers(objects, count), 0, 0)[pieces])


def added_objects(objects: LabelMap, found: LabelMap) -> list[Patch]:
    """Return the patches that add other objects with new numbers, where none is yet."""
    old = found.values_in([whole(found.shape)])
    new = np.insert(new_numbers(objects, len(old)), 0, 0)
    return [
        Patch(box, mask & (objects[box] == 0), new[old.searchsorted(labels, "right")])
        for box, mask, labels in found.patches()
    ]


def patches_of(
    objects: LabelMap, numbers: Sequence[int], frame: Box, value: int
) -> list[Patch]:
    """Return the patches that give a value to some objects, in one time point."""
    blocks = objects.blocks_in(frame, np.array(sorted(numbers), OBJECT_TYPE))
    patches = (
        Patch(box, np.isin(labels, numbers, kind="sort"), value)
        for box, labels in blocks
    )
    return [patch for patch in patches if patch.mask.any()]
