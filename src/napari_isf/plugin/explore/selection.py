"""Selecting the supervoxels whose measurement lies in a range."""

from collections.abc import Callable
from functools import partial

import numpy as np
from psygnal import Signal

from ...document.commands.objects import AddObjects
from ...document.commands.painting import PaintFound
from ...document.patches import Patch
from ..state.document import Document
from ..state.highlights import IN_RANGE, Tint
from ..state.workspace import Controller, Workspace
from .measuring import Measured, Measurer

EVERYTHING = (-np.inf, np.inf)


class RangeSelection(Controller):
    """A range of one measurement, which outlasts iterations and granularities."""

    changed = Signal()

    def __init__(self, workspace: Workspace, measurer: Measurer) -> None:
        super().__init__(workspace)
        self._measurer = measurer
        self.column, self.limits, self.is_shown = "mean", EVERYTHING, False

    @property
    def chosen(self) -> np.ndarray | None:
        """Whether each label of the measured supervoxels is in the range."""
        measured = self._measurer.measured
        if measured is None or self.column not in measured.columns:
            return None
        return _within(measured, self.column, self.limits)

    def update(self) -> None:
        measured, chosen, tint = self._measurer.measured, self.chosen, None
        if self.is_shown and measured and chosen is not None:
            supervoxels, table = measured.supervoxels, chosen
            tint = Tint(supervoxels.crop, lambda key: table[supervoxels.shown_at(key)])
        self._workspace.highlight(IN_RANGE, tint)
        self.changed.emit()

    def label(self) -> None:
        """Give all in the range to the chosen organ, as one step of undo."""
        document = self._workspace.require_document()
        find = self._finder(document)
        command = PaintFound(partial(find, document.organ_to_draw()), document.layer)
        self._status.say("Labelling all in the range. One undo takes it back.")
        document.editor.submit(command)

    def split(self) -> None:
        """Make a layer of objects from all in the range."""
        document = self._workspace.require_document()
        find = self._finder(document)
        labelling = document.labelling
        value = -document.layer
        # Fill the chosen layer of objects only if it is empty.
        if value <= 0 or labelling.counts[value]:
            value = labelling.free_value()
        spacing = document.image.geometry.spacing
        self._status.say("Making objects…")
        document.editor.submit(
            AddObjects(value, document.space, spacing, partial(find, value))
        )
        self._workspace.choose_organ(value)

    def _finder(self, document: Document) -> Callable[[int], list[Patch]]:
        """Return a thread-safe function that gives a value to all in the range."""
        column, limits, read = self.column, self.limits, self._measurer.reader(document)
        if limits == EVERYTHING:
            raise ValueError("The range holds every supervoxel. Drag one of its ends.")

        def find(value: int) -> list[Patch]:
            measured = read()
            supervoxels = measured.supervoxels
            chosen = _within(measured, column, limits)
            if not chosen.any():
                raise ValueError("No supervoxel is in the range. Widen it.")
            crop = supervoxels.crop
            return [Patch(crop.box, crop.expand(chosen[supervoxels.shown]), value)]

        return find


def _within(measured: Measured, column: str, limits: tuple[float, float]) -> np.ndarray:
    values = measured.columns[column]
    return (
        (values >= limits[0]) & (values <= limits[1]) & (measured.columns["voxels"] > 0)
    )
