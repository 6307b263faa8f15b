"""The parts that explore one workspace, and how they follow it."""

import numpy as np

from ...document.supervoxels import Supervoxels
from ..state.highlights import CHANGED, TRAILS, Lines, Tint
from ..state.workspace import Controller, Workspace
from ..supervoxels.runner import Runner
from .forest import ForestView
from .iteration_layers import IterationLayers
from .measuring import Measurer
from .playback import Player, Recorder
from .selection import RangeSelection
from .value_map import ValueMap


class Explorer(Controller):
    """Builds the exploring parts, which change the organs only through commands."""

    def __init__(self, workspace: Workspace, runner: Runner) -> None:
        super().__init__(workspace)
        self.player = Player(workspace, runner)
        self.recorder = Recorder(workspace, runner, self.player)
        self.layers = IterationLayers(workspace, runner)
        self.changes = ChangeView(workspace)
        self.forest = ForestView(workspace)
        self.measurer = Measurer(workspace, runner)
        self.selection = RangeSelection(workspace, self.measurer)
        self.values = ValueMap(workspace, self.forest, self.measurer)

    def update(self) -> None:
        """Redraw all parts, after the supervoxels or the switches have changed."""
        with self._workspace.one_overlay_change():
            self.changes.update()
            self.measurer.update()
            self.layers.move_slider()
            self.forest.update()

    def close(self) -> None:
        self.player.stop()
        self.forest.close()
        self.measurer.close()


class ChangeView:
    """Highlights the changed voxels and the seeds' trails of the iteration on show."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self.shows_voxels = self.shows_trails = False
        self._shown: object = None

    def update(self) -> None:
        workspace, voxels, trails = self._workspace, None, None
        document = workspace.document
        record = document.shown_run if document else None
        wanted = record and record.shown, self.shows_voxels, self.shows_trails
        if (shown := (record, wanted)) == self._shown:
            return
        self._shown = shown
        if document and record and (supervoxels := document.supervoxels):
            crop, log, index = supervoxels.crop, record.log, record.shown
            if self.shows_voxels and (changed := log.changed_voxels(index)):
                voxels = Tint(crop, changed.at)
            if self.shows_trails and (step := log.steps.get(index)):
                reach = _half_side(supervoxels, len(step.seeds))
                trails = Lines.in_crop(crop, log.seed_trails(index), step.seeds, reach)
        workspace.highlight(CHANGED, voxels)
        workspace.highlight(TRAILS, trails)


def _half_side(supervoxels: Supervoxels, count: int) -> np.ndarray:
    """Return half a usual supervoxel's side, in voxels."""
    assert supervoxels.features is not None
    lattice = supervoxels.features.lattice
    spacing = np.divide(lattice.image_spacing, min(lattice.image_spacing))
    return lattice.step(count) / spacing / 2
