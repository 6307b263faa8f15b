"""Each organ's size at one time point, counted in voxels of the even grid."""

from collections import Counter

import numpy as np

from .._utils.boxes import Box, overlap, whole, within
from ..isf.image.uneven_slices import UnevenSlices
from .crop import Crop
from .label_map import LabelMap
from .labelling import Labelling
from .prompts import Preview


class SizeCounter:
    """Counts each organ's size. After an edit, it recounts only the changed blocks."""

    def __init__(self, frame: Crop, slices: UnevenSlices | None) -> None:
        self.frame, self._slices = frame, slices
        self._counted: dict[int, tuple[LabelMap, Counter[int]]] = {}  # By layer.

    def sizes(self, labelling: Labelling) -> Counter[int]:
        """Return the size of each organ, and of each layer of objects as a whole."""
        if self._is_plain(labelling):
            return labelling.counts
        self._counted = {
            layer: self._count(labelling, layer) for layer in labelling.maps
        }
        return sum((sizes for _, sizes in self._counted.values()), Counter())

    def gains(self, labelling: Labelling, previews: dict[int, Preview]) -> Counter[int]:
        """Return what accepting some previews would add to each organ."""
        gains = Counter[int]()
        for layer, preview in previews.items():
            if self._is_plain(labelling):
                gains.update(preview.gains)
            elif box := overlap(preview.box, self.frame.box):
                changed, values = (
                    preview.changed(box),
                    preview.values[within(box, preview.box)],
                )
                gains.update(self._weighed(box, values))
                gains.subtract(
                    self._weighed(box, labelling.organ_map(layer)[box] * changed)
                )
        return gains

    def _is_plain(self, labelling: Labelling) -> bool:
        return self._slices is None and self.frame.box == whole(labelling.shape)

    def _count(self, labelling: Labelling, layer: int) -> tuple[LabelMap, Counter[int]]:
        label_map = labelling.organ_map(layer)
        before, sizes = self._counted.get(layer, (LabelMap(labelling.shape), Counter()))
        for block in label_map.boxes_unlike(before):
            if box := overlap(block, self.frame.box):
                sizes.update(self._weighed(box, label_map[box]))
                sizes.subtract(self._weighed(box, before[box]))
        # Sums of fractions leave a trace of an organ that has gone.
        return label_map, Counter({v: n for v, n in sizes.items() if n > 1e-6})

    def _weighed(self, box: Box, labels: np.ndarray) -> dict[int, float]:
        inside, weights = labels > 0, None
        if (slices := self._slices) is not None:
            axis = self.frame.space[slices.axis]
            weights = slices.thickness[box[axis]][inside.nonzero()[axis]]
        sums = np.bincount(labels[inside], weights)
        return {value: float(sums[value]) for value in np.flatnonzero(sums).tolist()}
