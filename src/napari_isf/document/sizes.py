"""Each organ's size at one time point, counted in voxels of the even grid."""

from collections import Counter

import numpy as np

from .._utils.boxes import Box, overlap, whole, within
from ..isf.image.uneven_slices import UnevenSlices
from .crop import Crop
from .label_map import LabelMap
from .prompts import Preview


class SizeCounter:
    """Counts each organ's size. After an edit, it recounts only the changed blocks."""

    def __init__(self, frame: Crop, slices: UnevenSlices | None) -> None:
        self.frame, self._slices = frame, slices
        self._label_map: LabelMap | None = None
        self._sizes = Counter[int]()

    def sizes(self, label_map: LabelMap) -> Counter[int]:
        if self._is_plain(label_map):
            return label_map.counts
        before = self._label_map or LabelMap(label_map.shape)
        self._label_map = label_map
        for block in label_map.boxes_unlike(before):
            if box := overlap(block, self.frame.box):
                self._sizes.update(self._weighed(box, label_map[box]))
                self._sizes.subtract(self._weighed(box, before[box]))
        # Sums of fractions leave a trace of an organ that has gone.
        self._sizes = Counter({v: n for v, n in self._sizes.items() if n > 1e-6})
        return self._sizes.copy()

    def gains(self, label_map: LabelMap, preview: Preview) -> Counter[int]:
        """Return what accepting a preview would add to each organ."""
        if self._is_plain(label_map):
            return preview.gains
        gains = Counter[int]()
        if box := overlap(preview.box, self.frame.box):
            changed, values = (x[within(box, preview.box)] for x in preview[1:3])
            gains.update(self._weighed(box, values * changed))
            gains.subtract(self._weighed(box, label_map[box] * changed))
        return gains

    def _is_plain(self, label_map: LabelMap) -> bool:
        return self._slices is None and self.frame.box == whole(label_map.shape)

    def _weighed(self, box: Box, labels: np.ndarray) -> dict[int, float]:
        inside, weights = labels > 0, None
        if (slices := self._slices) is not None:
            axis = self.frame.space[slices.axis]
            weights = slices.thickness[box[axis]][inside.nonzero()[axis]]
        sums = np.bincount(labels[inside], weights)
        return {value: float(sums[value]) for value in np.flatnonzero(sums).tolist()}
