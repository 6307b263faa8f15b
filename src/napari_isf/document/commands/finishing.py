"""The command that applies a finishing operation, such as Smooth, to one organ."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._utils import memory
from ..._utils.boxes import size_of, widened
from ..crop import Crop
from ..history import Command, Outcome, Snapshot
from ..label_map import LabelMap
from ..patches import Patch
from .painting import PaintNumbers, PaintVoxels

_BYTES_A_VOXEL = 64  # SciPy's distance transform takes most of them.


class MaskOperation(NamedTuple):
    """A change to an organ's mask, on the spatial axes alone."""

    change: Callable[[np.ndarray, Crop], np.ndarray]  # The crop is where the mask lies.
    reach: float = 0  # How much of the organ's surroundings it needs.


@dataclass(frozen=True, eq=False)
class ApplyOperation(Command):
    """Apply an operation to one organ. The outcome's value is its gain in voxels."""

    is_slow = True
    crop: Crop
    organ: int
    spacing: Sequence[float]
    operation: MaskOperation

    def apply(self, snapshot: Snapshot) -> Outcome:
        before, organ = snapshot.labelling, self.organ
        before.require_editable(organ)
        layer = before.layer_of(organ)
        patch = operation_patch(
            before.organ_map(layer), self.crop, organ, self.spacing, self.operation
        )
        if not patch.mask.any():
            raise ValueError("That changes nothing.")
        paint = PaintVoxels([patch], layer)
        if layer < 0:
            paint = PaintNumbers(
                [self._for_objects(before.map_of(layer), patch)], layer
            )
        after = paint.apply(snapshot).snapshot
        return Outcome(
            after, value=after.labelling.counts[organ] - before.counts[organ]
        )

    def _for_objects(self, objects: LabelMap, patch: Patch) -> Patch:
        """Give each voxel that the objects gain as a whole to the nearest of them."""
        if not (gained := patch.mask & (patch.values > 0)).any():
            return patch._replace(values=0)
        part = Crop(patch.box, self.crop.space)
        numbers = part.read(objects)
        nearest = ndimage.distance_transform_edt(
            numbers == 0, self.spacing, False, True
        )
        return patch._replace(values=part.expand(numbers[tuple(nearest)]) * gained)


def operation_patch(
    label_map: LabelMap,
    crop: Crop,
    organ: int,
    spacing: Sequence[float],
    operation: MaskOperation,
) -> Patch:
    """Return an operation's changes. They only exchange voxels with the background."""
    if (box := label_map.box_of(organ, crop.box)) is None:
        raise ValueError("The chosen organ has no voxels here. Label some first.")
    margins = np.zeros(len(box))
    margins[list(crop.space)] = np.minimum(
        operation.reach / np.array(spacing), crop.shape
    )
    box = widened(box, np.ceil(margins) + 1, crop.box)
    memory.require(
        _BYTES_A_VOXEL * size_of(box), "Finishing this organ", "Use a coarser level."
    )
    part, labels = Crop(box, crop.space), label_map[box]
    before = labels == organ
    after = operation.change(before.reshape(part.shape), part).reshape(before.shape)
    changed = (after != before) & (before | (labels == 0))
    return Patch(box, changed, after * np.uint16(organ))
