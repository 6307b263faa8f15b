"""The command that applies a finishing touch, such as Smooth, to one organ."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._utils import memory
from ..._utils.boxes import Box, box_at, corner, overlap, shape_of, size_of
from ..crop import Crop
from ..history import Command, Outcome, Snapshot
from ..label_blocks import Canvas, Patch
from .painting import PaintVoxels

_BYTES_A_VOXEL = 64  # SciPy's distance transform takes most of them.


class Touch(NamedTuple):
    """A change to an organ's mask, on the spatial axes alone."""

    change: Callable[[np.ndarray, Crop], np.ndarray]  # The crop is where the mask lies.
    reach: float = 0  # How much of the organ's surroundings it needs.


@dataclass(frozen=True, eq=False)
class Retouch(Command):
    """Its value is the number of voxels that the organ has gained."""

    is_slow = True
    crop: Crop
    organ: int
    spacing: Sequence[float]
    touch: Touch

    def apply(self, snapshot: Snapshot) -> Outcome:
        before, organ = snapshot.labelling, self.organ
        before.require_open(organ)
        patch = retouched(before.canvas, self.crop, organ, self.spacing, self.touch)
        if not patch.mask.any():
            raise ValueError("That changes nothing.")
        after = PaintVoxels([patch]).apply(snapshot).snapshot
        return Outcome(
            after, value=after.labelling.counts[organ] - before.counts[organ]
        )


def retouched(
    canvas: Canvas, crop: Crop, organ: int, spacing: Sequence[float], touch: Touch
) -> Patch:
    """The organ takes from the background only, and gives only to it."""
    if (box := canvas.box_of(organ, crop.box)) is None:
        raise ValueError("The chosen organ has no voxels here. Label some first.")
    margins = np.zeros(len(box))
    margins[list(crop.space)] = np.minimum(touch.reach / np.array(spacing), crop.shape)
    box = _widened(box, np.ceil(margins) + 1, crop.box)
    memory.require(
        _BYTES_A_VOXEL * size_of(box), "Finishing this organ", "Use a coarser level."
    )
    part, labels = Crop(box, crop.space), canvas[box]
    before = labels == organ
    after = touch.change(before.reshape(part.shape), part).reshape(before.shape)
    changed = (after != before) & (before | (labels == 0))
    return Patch(box, changed, after * np.uint16(organ))


def _widened(box: Box, margins: np.ndarray, limits: Box) -> Box:
    wide = box_at(corner(box) - margins, shape_of(box) + 2 * margins)
    return overlap(wide, limits) or box
