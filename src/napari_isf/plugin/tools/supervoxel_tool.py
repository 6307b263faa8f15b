"""The base of the tools that work on the supervoxels of a run."""

import numpy as np

from ...annotation.labelling import BACKGROUND
from ...annotation.supervoxels import Region, Supervoxels, Voxel, region_at
from ..layers.picking import Axes
from .tool import Gesture, Kit, Tool


class SupervoxelTool(Tool):
    """Acts once on each supervoxel that a gesture reaches, at a voxel of the crop."""

    def __init__(self, kit: Kit) -> None:
        super().__init__(kit)
        self._done: tuple[Gesture, Supervoxels, set[int]] | None = None

    def act(self, gesture: Gesture, supervoxels: Supervoxels, voxel: Voxel) -> None:
        raise NotImplementedError

    def region(self, supervoxels: Supervoxels, voxel: Voxel) -> Region | None:
        return region_at(supervoxels.shown, voxel)

    def labels(self, supervoxels: Supervoxels) -> np.ndarray:
        """Those that tell whether a drag has reached something new."""
        return supervoxels.shown

    def use(self, gesture: Gesture, voxels: list[Voxel]) -> None:
        supervoxels = self._kit.workspace.require_supervoxels()[1]
        # A run may go on during a drag.
        if (
            not self._done
            or self._done[0] is not gesture
            or self._done[1] is not supervoxels
        ):
            self._done = gesture, supervoxels, set()
        labels, done = self.labels(supervoxels), self._done[2]
        for voxel in map(supervoxels.crop.to_local, voxels):
            if voxel is not None and labels[voxel] and int(labels[voxel]) not in done:
                done.add(int(labels[voxel]))
                self.act(gesture, supervoxels, voxel)

    def finish(self, gesture: Gesture) -> None:
        self._done, crop = None, self._kit.workspace.require_supervoxels()[1].crop
        if all(crop.to_local(voxel) is None for voxel in gesture.voxels):
            raise ValueError(
                "There is no supervoxel here. For another time point or region, press "
                "Run again."
            )

    def region_at(self, voxel: Voxel, axes: Axes) -> Region | None:
        document = self._kit.workspace.document
        supervoxels = document and document.supervoxels
        if not supervoxels or (local := supervoxels.crop.to_local(voxel)) is None:
            return None
        if (region := self.region(supervoxels, local)) is None:
            return None
        if self._kit.slice_only.is_on:
            region = _in_plane(supervoxels, region, local, axes)
        return Region(*supervoxels.crop.place(*region))

    def _paint(self, gesture: Gesture, supervoxels: Supervoxels, voxel: Voxel) -> None:
        document = gesture.document
        value = BACKGROUND if gesture.erases else document.organ_to_draw()
        if region := self.region(supervoxels, voxel):
            if self._kit.slice_only.is_on:
                region = _in_plane(supervoxels, region, voxel, gesture.axes)
            if not document.labelling.paint(*supervoxels.crop.place(*region), value):
                self._kit.status.say("Locked and hidden organs stay as they are.")


def _in_plane(
    supervoxels: Supervoxels, region: Region, voxel: Voxel, axes: Axes
) -> Region:
    for local, axis in enumerate(supervoxels.crop.space):
        if axis not in axes:
            region = region.in_plane(local, voxel[local])
    return region
