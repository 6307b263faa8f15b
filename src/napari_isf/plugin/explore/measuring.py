"""Measuring the supervoxels that are shown, for their layer's `features`."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from napari.layers import Image
from psygnal import Signal

from ..._utils.boxes import corner
from ..._utils.threads import Workers, lower_priority
from ...document.supervoxels import Supervoxels
from ...isf.measure import Columns, columns_of, measure_regions
from ..layers.source import are_channels
from ..state.document import Document
from ..state.workspace import Controller, Workspace
from ..supervoxels.precompile_trials import INDEX
from ..supervoxels.precompiler import precompiler
from ..supervoxels.runner import Runner

_JOB = "features"


class Measured(NamedTuple):
    """A table of supervoxels in which row i is label i, as napari assumes."""

    supervoxels: Supervoxels
    columns: Columns

    @property
    def names(self) -> list[str]:
        """The names of the columns that are measurements."""
        return [name for name in self.columns if name != "index"]


class Measurer(Controller):
    """Measures the supervoxels in the background, once a gesture or a run has ended."""

    changed = Signal()

    def __init__(self, workspace: Workspace, runner: Runner) -> None:
        super().__init__(workspace)
        self._runner = runner
        self.measured: Measured | None = None
        self._wanted: tuple[Document, Supervoxels] | None = None
        self._workers = Workers(1)

    def update(self) -> None:
        document = self._workspace.document
        supervoxels = document.supervoxels if document and document.source else None
        if not (document and supervoxels) or self._runner.is_streaming:
            self.close()
            self._take(None)
        elif self._wanted != (document, supervoxels):
            if self._wanted and self._wanted[0] is not document:
                self._take(None)
            self.close()
            self._wanted = document, supervoxels
            self._jobs.at_rest(_JOB, self._start)

    def measure_again(self, _: Document) -> None:
        """Measure anew, as the voxel size may have changed."""
        self._wanted = None
        self.update()

    def reader(self, document: Document) -> Callable[[], Measured]:
        """Return a thread-safe function that measures the supervoxels now shown."""
        supervoxels = self._workspace.require_supervoxels(document)
        if (known := self.measured) and known.supervoxels is supervoxels:
            return lambda: known
        return self._work(document, supervoxels, Workers(1))

    def close(self) -> None:
        self._jobs.drop(_JOB)
        self._workers.cancel()
        self._wanted = None

    def _start(self) -> None:
        if self._wanted is None:
            return
        self._workers = Workers(1)
        measure = self._work(*self._wanted, self._workers)

        def work() -> Measured:
            precompiler().wait_for(INDEX)
            lower_priority()
            return measure()

        self._jobs.start(_JOB, work, self._take)

    def _work(
        self, document: Document, supervoxels: Supervoxels, workers: Workers
    ) -> Callable[[], Measured]:
        """Return the measuring job. It uses all channels, whichever were segmented."""
        source, crop = document.require_source(), supervoxels.crop
        images = (x for x in self._workspace.viewer.layers if isinstance(x, Image))
        if channels := [x for x in images if are_channels(source.layer, x)]:
            source = replace(source, layer=channels[0], siblings=tuple(channels[1:]))
        read, names = source.slicer(crop), source.channel_names
        geometry, start = document.image.geometry, crop.local(corner(crop.box))

        def measure() -> Measured:
            labels, slices = supervoxels.shown, geometry.uneven_slices
            found = measure_regions(read(), labels, workers, slices, start)
            table = columns_of(found, labels, geometry.spacing, names)
            return Measured(supervoxels, _by_label(table))

        return measure

    def _take(self, measured: Measured | None) -> None:
        if measured is self.measured:
            return
        self.measured, document = measured, self._workspace.document
        layer = document.supervoxel_slot.layer if document else None
        if layer is not None and (measured or self._runner.is_running):
            layer.features = measured.columns if measured else {}
        self.changed.emit()


def _by_label(table: Columns) -> Columns:
    labels = table.pop("label")
    columns = {"index": np.arange(labels[-1] + 1)}
    for name, values in table.items():
        nothing = 0 if name in ("voxels", "size") else np.nan
        columns[name] = np.full(labels[-1] + 1, nothing, values.dtype)
        columns[name][labels] = values
    return columns
