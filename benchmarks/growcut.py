"""GrowCut, the method of 3D Slicer's Grow from Seeds, with the labeller's interface."""

import itk
import numpy as np
from datasets import Case

_GROWCUT_MARGIN = 0.6  # Of the longest side of the box around the marks.
_GROWCUT_LEAST = 0.1  # Of the scan's mean side.


class GrowCut:
    """ITK's FastGrowCut, in a box around the marks whose faces are background."""

    def __init__(self, case: Case) -> None:
        self._image, self._spacing = case.image, np.array(case.spacing)
        self._marks: dict[tuple, int] = {}
        self.labels = np.zeros(case.image.shape, np.uint8)

    def mark(self, voxels: list, organ: int) -> None:
        self._marks |= dict.fromkeys(voxels, organ)
        shape = np.array(self._image.shape)
        inside = np.array([at for at, value in self._marks.items() if value])
        margin = max(
            _GROWCUT_MARGIN * (np.ptp(inside, axis=0) * self._spacing).max(),
            _GROWCUT_LEAST * (shape * self._spacing).mean(),
        )
        reach = np.ceil(margin / self._spacing).astype(int)
        start = (inside.min(axis=0) - reach).clip(0)
        stop = np.minimum(inside.max(axis=0) + reach + 1, shape)
        box = tuple(map(slice, start, stop))
        # The filter leaves its outermost voxels alone, so it gets a spare layer.
        seeds = np.zeros(stop - start, np.uint8)
        for axis in range(3):
            seeds.swapaxes(0, axis)[0] |= start[axis] > 0
            seeds.swapaxes(0, axis)[-1] |= stop[axis] < shape[axis]
        for at, value in self._marks.items():
            if ((start <= at) & (at < stop)).all():
                seeds[tuple(at - start)] = value + 1
        pixels = np.pad(self._image[box].astype(np.float32), 1, "edge")
        image, marks = map(itk.image_from_array, (pixels, np.pad(seeds, 1)))
        for each in (image, marks):
            each.SetSpacing(self._spacing[::-1].tolist())
        grown = np.asarray(itk.fast_grow_cut(image, seed_image=marks))
        self.labels = np.zeros_like(self.labels)
        self.labels[box] = grown[1:-1, 1:-1, 1:-1] == 2
