"""The preview that marks grow into."""

import numpy as np

from ..regions.merging import touching_marks
from .labelling import BACKGROUND, Labelling
from .supervoxels import Supervoxels


class Growth:
    """The preview of one set of supervoxels."""

    def __init__(self, supervoxels: Supervoxels) -> None:
        self.supervoxels = supervoxels
        self.preview = np.zeros(supervoxels.fine.shape, np.uint16)
        self._classes = np.zeros(1, np.uint16)

    def solve(self, labelling: Labelling) -> np.ndarray:
        """Each supervoxel's organ. Slow at first, so not for the GUI thread."""
        supervoxels = self.supervoxels
        marks = {}
        for voxel, value in labelling.marks.items():
            local = supervoxels.crop.to_local(voxel)
            if local is not None and supervoxels.fine[local]:
                marks[int(supervoxels.fine[local])] = value
        if not any(marks.values()):
            raise ValueError(
                "Click inside an organ, and Shift-click on the background."
            )
        if len(set(marks.values())) < 2:
            raise ValueError("Now Shift-click on the background, to say where it ends.")
        index = supervoxels.indexed()
        classes = index.grower.classes(list(marks), list(marks.values())).astype(
            np.uint16
        )
        # Far-off tissue of like colour, such as the scalp, would each take a click.
        classes[~touching_marks(index.graph, classes, list(marks))] = BACKGROUND
        classes[self._finished(labelling) | ~labelling.is_open(classes)] = BACKGROUND
        return classes

    def _finished(self, labelling: Labelling) -> np.ndarray:
        """Which supervoxels lie mostly in locked or hidden organs."""
        sizes = self.supervoxels.indexed().graph.sizes
        if not labelling.closed:
            return np.zeros(sizes.size, bool)
        closed = ~labelling.is_open(labelling.canvas.array[self.supervoxels.crop.box])
        fine = self.supervoxels.fine
        return (
            2 * np.bincount(fine[closed.reshape(fine.shape)], minlength=sizes.size)
            > sizes
        )

    def show(self, classes: np.ndarray) -> None:
        changed = np.flatnonzero(classes != self._classes)
        self.supervoxels.indexed().fill(self.preview, changed, classes)
        self._classes = classes

    def accept(self, labelling: Labelling) -> None:
        """Turn the preview into organs and spend its marks, as one step."""
        if not self._classes.any():
            raise ValueError(
                "There is no preview yet. Mark an organ and the background."
            )
        crop = self.supervoxels.crop
        region = self.supervoxels.indexed().region_of(self._classes > 0)
        box, mask = crop.place(*region)
        with labelling.history.step():
            labelling.paint(box, mask, crop.expand(self.preview[region.box]))
            labelling.set_marks(
                {
                    at: v
                    for at, v in labelling.marks.items()
                    if crop.to_local(at) is None
                }
            )
