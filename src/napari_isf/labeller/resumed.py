"""The labeller as the widget drives it: one action at a time, on a draft it keeps."""

from collections.abc import Iterable, Sequence
from typing import Any

from ..support.boxes import Box
from .api import Labeller, LabellerState


class ResumedLabeller(Labeller):
    """Goes on from a step, and tells what its action made of it."""

    def __init__(
        self,
        image: Any,
        spacing: Sequence[float],
        step: LabellerState,
        locked: Iterable[int] = (),
    ) -> None:
        """`image` has its channels last."""
        super().__init__(image, spacing=spacing, channel_axis=-1)
        self._steps, self.locked = [step], set(locked)

    @property
    def step(self) -> LabellerState:
        return self._steps[-1]

    def snap_within(self, organ: int, box: Box) -> None:
        """The widget knows where an organ lies, so no more need be read."""
        self._snap(organ, box)
