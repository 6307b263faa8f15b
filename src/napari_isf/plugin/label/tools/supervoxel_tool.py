"""The base of the tools that work on the supervoxels of a run."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ....document.supervoxels import Region, Supervoxels, Voxel, region_at
from ...layers.picking import Axes
from .tool import Gesture, Tool

RegionFinder = Callable[[Voxel], Region | None]


class SupervoxelTool(Tool):
    """Acts once on each supervoxel that a gesture reaches, at a voxel of the crop."""

    uses_supervoxels = True

    def act(
        self, gesture: Gesture, supervoxels: Supervoxels, voxels: list[Voxel]
    ) -> None:
        raise NotImplementedError

    def finder(self, supervoxels: Supervoxels) -> RegionFinder:
        """Return a quick search for what a click takes, with the present options."""
        return partial(region_at, supervoxels.shown)

    def labels(self, supervoxels: Supervoxels) -> np.ndarray:
        """Return the labels that tell whether a drag has reached a new region."""
        return supervoxels.shown

    def use(self, gesture: Gesture, voxels: list[Voxel]) -> None:
        supervoxels = self._context.workspace.require_supervoxels(gesture.document)
        labels, new = self.labels(supervoxels), []
        for voxel in filter(None, map(supervoxels.crop.to_local, voxels)):
            key = supervoxels.origin, int(labels[voxel])  # A run may go on in a drag.
            if labels[voxel] and key not in gesture.reached:
                gesture.reached.add(key)
                new.append(voxel)
        if new:
            self.act(gesture, supervoxels, new)

    def finish(self, gesture: Gesture) -> None:
        shown = self._context.workspace.require_supervoxels(gesture.document)
        voxels = list(filter(None, map(shown.crop.to_local, gesture.voxels)))
        if voxels and not (gesture.reached or any(map(shown.shown_at, voxels))):
            raise ValueError("There is no supervoxel here. Grow it, or use the brush.")
        if not voxels:
            raise ValueError(
                "There is no supervoxel here. For another time point or region, press "
                "Run again."
            )

    def region_at(self, voxel: Voxel, axes: Axes) -> Region | None:
        document = self._context.workspace.document
        supervoxels = document and document.supervoxels
        if not supervoxels or (local := supervoxels.crop.to_local(voxel)) is None:
            return None
        return self._placed(supervoxels, axes)(local)

    def _placed(self, supervoxels: Supervoxels, axes: Axes) -> RegionFinder:
        """Return a finder of regions of the whole image, in one slice if wanted."""
        find, plane = self.finder(supervoxels), self._plane(axes)
        return lambda voxel: supervoxels.placed(find(voxel), voxel, plane)

    def _plane(self, axes: Axes) -> Axes | None:
        return axes if self._context.slice_only.is_on else None
