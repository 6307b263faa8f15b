"""The tool "split between two clicks"."""

from ....annotation.supervoxels import Supervoxels, Voxel
from ..tool import Gesture
from .split import Split


class SplitBetween(Split):
    """Cuts a supervoxel in two, along the best edge between two points."""

    name = "split between two clicks"
    keys = "Click on each side of the missed edge."
    _first: tuple[object, Voxel] | None = None  # With its supervoxels' origin.

    def choose(self, is_chosen: bool) -> None:
        self._first = None

    def act(
        self, gesture: Gesture, supervoxels: Supervoxels, voxels: list[Voxel]
    ) -> None:
        first, self._first = self._first, None
        if first is not None and first[0] is supervoxels.origin:
            self._split(gesture.document, first[1], voxels[0])
            return
        self._first = supervoxels.origin, voxels[0]
        self._kit.status.say(
            "Now click on the other side of the edge, in the same supervoxel."
        )
