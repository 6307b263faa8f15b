"""What the user has said about one organ, in voxels of the image."""

import sys
from dataclasses import dataclass

import numpy as np

from ...support.boxes import Box, contains
from .grid import bounds


@dataclass(frozen=True, eq=False)
class Question:
    """The marks so far, the newest action, and the box drawn around the organ."""

    inside: np.ndarray
    outside: np.ndarray
    newest: np.ndarray  # Among the others; empty if the newest action is the box.
    adds: bool = True  # Whether the newest action is for the organ or against it.
    box: Box | None = None

    @property
    def place(self) -> Box:
        """Where the newest action lies."""
        return bounds(self.newest) if self.box is None or self.newest.size else self.box

    def within(self, box: Box) -> "Question":
        marks = self.inside, self.outside, self.newest
        inside, outside, newest = (x[contains(box, x)] for x in marks)
        return Question(inside, outside, newest, self.adds, self.box)


def ruled_by(box: Box) -> Box:
    """Where a drawn box tells inside from outside: a flat one, only in its slice."""
    return tuple(s if s.stop - s.start == 1 else slice(0, sys.maxsize) for s in box)
