"""Applying a finishing touch to one organ of a canvas, off the GUI thread."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..support import memory
from ..support.boxes import Box, box_at, corner, overlap, shape_of, size_of
from .canvas import Canvas
from .crop import Crop
from .prompts import Preview

_BYTES_A_VOXEL = 64  # SciPy's distance transform takes most of them.


class Touch(NamedTuple):
    """A change to an organ's mask, on the spatial axes alone."""

    change: Callable[[np.ndarray, Crop], np.ndarray]  # The crop is where the mask lies.
    reach: float = 0  # How much of the organ's surroundings it needs.


def retouched(
    canvas: Canvas, crop: Crop, organ: int, spacing: Sequence[float], touch: Touch
) -> Preview:
    """The organ takes from the background only, and gives only to it."""
    if (box := canvas.box_of(organ, crop.box)) is None:
        raise ValueError("The chosen organ has no voxels here. Label some first.")
    margins = np.zeros(len(box))
    margins[list(crop.space)] = np.minimum(touch.reach / np.array(spacing), crop.shape)
    box = _widened(box, np.ceil(margins) + 1, crop.box)
    memory.require(
        _BYTES_A_VOXEL * size_of(box), "Finishing this organ", "Use a coarser level."
    )
    part, labels = Crop(box, crop.space), np.array(canvas.array[box])
    before = labels == organ
    after = touch.change(before.reshape(part.shape), part).reshape(before.shape)
    changed = (after != before) & (before | (labels == 0))
    gain = int(np.count_nonzero(changed & after) - np.count_nonzero(changed & before))
    return Preview(box, changed, after * np.uint16(organ), Counter({organ: gain}))


def _widened(box: Box, margins: np.ndarray, limits: Box) -> Box:
    wide = box_at(corner(box) - margins, shape_of(box) + 2 * margins)
    return overlap(wide, limits) or box
