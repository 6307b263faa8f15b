"""The prompt for one organ: the user's marks and box, in voxels of the image."""

import sys
from dataclasses import dataclass, replace

import numpy as np

from .._utils.boxes import Box, contains
from .pixels import bounds


@dataclass(frozen=True, eq=False)
class ModelPrompt:
    """The marks so far, the newest action, and the box drawn around the organ."""

    inside: np.ndarray
    outside: np.ndarray
    newest: np.ndarray  # Among the others; empty if the newest action is no mark.
    adds: bool = True  # Whether the newest action is for the organ or against it.
    box: Box | None = None
    is_trusted: bool = False  # The labels were given, accepted or painted.
    radius: float = 0  # About that of the object, if the user asks for another size.
    snapped: Box | None = None  # The piece whose whole border is to be fitted anew.
    recent_gain: int = 0  # The most voxels that one of the last two corrections added.

    @property
    def place(self) -> Box:
        """Where the newest action lies."""
        drawn = None if self.newest.size else self.snapped or self.box
        return drawn or bounds(self.newest)

    def snapping(self, piece: Box) -> "ModelPrompt":
        """Return the prompt for refitting a component's border, with no drawn box."""
        return replace(self, box=None, snapped=piece)

    def within(self, box: Box) -> "ModelPrompt":
        marks = self.inside, self.outside, self.newest
        inside, outside, newest = (x[contains(box, x)] for x in marks)
        return replace(self, inside=inside, outside=outside, newest=newest)


def ruled_by(box: Box) -> Box:
    """Return the region that a drawn box constrains: for a flat box, only its slice."""
    return tuple(s if s.stop - s.start == 1 else slice(0, sys.maxsize) for s in box)
