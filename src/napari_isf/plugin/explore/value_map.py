"""Colouring the voxels by path cost, uncertainty, or a supervoxel's measurement."""

from collections.abc import Callable
from functools import partial

import numpy as np
from napari.utils.colormaps import AVAILABLE_COLORMAPS
from psygnal import Signal

from ...document.classifying import Rest
from ...document.crop import Crop
from ...isf.graph.merge_tree import relabel
from ..layers.source import VALUE_MAP
from ..state.document import Document
from ..state.workspace import Controller, Workspace
from .forest import ForestView
from .measuring import Measurer

NOTHING, COSTS, UNCERTAINTY = "nothing", "path cost", "uncertainty"
_JOB, _COSTS_NAME = "value map", "path cost (log₁₀)"
_COLORMAP = "magma"  # It has neither the outlines' blue nor the range's green.
_SAMPLES = 100_000
_MOST_COLORS = 1 << 16  # In one of napari's labels layers.
_Map = tuple[np.ndarray, tuple[float, float]]  # An image, and its contrast limits.


class ValueMap(Controller):
    """An image layer, so that napari's contrast, colour bar and read-out work on it.

    In the 3D view, the solids take a measurement's colours instead.
    """

    recolored = Signal(object)  # A document whose solids need other colours.

    def __init__(
        self, workspace: Workspace, forest: ForestView, measurer: Measurer
    ) -> None:
        super().__init__(workspace)
        self._forest, self._measurer = forest, measurer
        self._choice = NOTHING
        self._drawn: tuple[object, bool] = None, True  # What from, and whether in 2D.

    def choose(self, choice: str) -> None:
        self._choice, self._forest.shows_costs = choice, choice == COSTS
        for document in self._workspace.documents:
            document.value_slot.revive()
            if choice == NOTHING or document is not self._workspace.document:
                self._jobs.drop(_JOB, document)
                document.value_slot.remove()
            if document.colors is not None:
                document.colors = None
                self.recolored.emit(document)
        self._drawn = None, True
        self._forest.update()
        self.update()

    def update(self, _: object = None) -> None:
        """Redraw in the background, keeping the old values meanwhile."""
        document, choice = self._workspace.document, self._choice
        paths, measured = self._forest.paths, self._measurer.measured
        is_flat = self._workspace.viewer.dims.ndisplay == 2
        old = self._drawn
        rest = document.rest if document and document.labelling.rest_switch else None
        self._drawn = {COSTS: paths, UNCERTAINTY: rest}.get(choice, measured), is_flat
        is_same = old[0] is self._drawn[0] and old[1] == is_flat
        if document is None or document.supervoxels is None or is_same:
            return
        if choice == COSTS and paths:
            work = partial(_log_costs, paths.costs)
            self._start(document, document.supervoxels.crop, _COSTS_NAME, work)
        elif choice == UNCERTAINTY and rest:
            self._start(document, rest.crop, choice, partial(_uncertainty, rest))
        elif choice == UNCERTAINTY:
            self._jobs.drop(_JOB, document)
            document.value_slot.remove()
        elif measured and choice in measured.columns:
            values, supervoxels = measured.columns[choice], measured.supervoxels
            limits = _limits(values[1:])
            shares = np.interp(np.nan_to_num(values), limits, (0, 1))
            fits = len(values) <= _MOST_COLORS
            colors = AVAILABLE_COLORMAPS[_COLORMAP].map(shares)
            document.colors = colors if fits else None
            table = values.astype(np.float32)
            if is_flat or not fits:
                self._start(
                    document,
                    supervoxels.crop,
                    f"supervoxels by {choice}",
                    lambda: (table[supervoxels.shown], limits),
                )
            else:
                self._jobs.drop(_JOB, document)
                document.value_slot.remove()
                self.recolored.emit(document)

    def _start(
        self, document: Document, crop: Crop, name: str, work: Callable[[], _Map]
    ) -> None:
        show = partial(self._show, document, crop, name)
        self._jobs.start(_JOB, work, show, owner=document)

    def _show(self, document: Document, crop: Crop, name: str, result: _Map) -> None:
        """Show the values in one reused layer, as napari is slow to add layers."""
        slot, (values, limits) = document.value_slot, result
        layer = slot.show(
            crop.expand(values),
            document.transform_at(crop.box),
            name=name,
            metadata={VALUE_MAP: (None, None)},
            rgb=False,
            colormap=_COLORMAP,
            contrast_limits=limits,
            opacity=0.85,
        )
        if layer is None:
            return
        old_name, old_limits = layer.metadata[VALUE_MAP]
        layer.metadata[VALUE_MAP] = name, limits
        if old_name is None:
            slot.raise_above(document.supervoxel_slot.layer)
            self._jobs.later(
                partial(setattr, layer.colorbar, "visible", True), document
            )
        elif old_name != name or np.allclose(old_limits, layer.contrast_limits):
            layer.contrast_limits_range = layer.contrast_limits = limits
        if old_name not in (None, name):
            layer.name = name


def _uncertainty(rest: Rest) -> _Map:
    values = relabel(rest.answer.description.labels, rest.answer.uncertainty)
    return values.reshape(rest.crop.shape), (0, 1)


def _log_costs(costs: np.ndarray) -> _Map:
    """Return the logarithm of the path costs, which span many powers of ten."""
    values = np.log10(costs + np.float32(1))
    return values, _limits(values.ravel()[:: values.size // _SAMPLES | 1])


def _limits(values: np.ndarray) -> tuple[float, float]:
    """Choose contrast limits that leave out a few extreme values."""
    finite = values[np.isfinite(values)]
    for share in (1, 0) if finite.size else ():
        low, high = map(float, np.percentile(finite, (share, 100 - share)))
        if np.float32(low) < np.float32(high):
            return low, high
    return 0, max(1.0, 2 * float(finite.max(initial=0)))
