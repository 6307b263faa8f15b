"""The parts that explore one workspace, and how they follow it."""

import numpy as np

from ...document.supervoxels import Supervoxels
from ..state.highlights import CHANGED, SEEDS, TRAILS, Lines, Tint
from ..state.workspace import Controller, Workspace
from ..supervoxels.runner import Runner
from .forest import ForestView
from .iteration_layers import IterationLayers
from .measuring import Measurer
from .playback import Player, Recorder
from .selection import RangeSelection
from .slow_motion import SlowMotion
from .value_map import ValueMap


class Explorer(Controller):
    """Builds the exploring parts, which change the organs only through commands."""

    def __init__(self, workspace: Workspace, runner: Runner) -> None:
        super().__init__(workspace)
        self.player = Player(workspace, runner)
        self.slow_motion = SlowMotion(workspace)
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
            self.slow_motion.check()
            self.changes.update()
            self.measurer.update()
            self.layers.move_slider()
            self.forest.update()

    def draw_slowed(self) -> None:
        with self._workspace.one_overlay_change():
            self.changes.update()
            self._workspace.overlay_changed.emit()

    def close(self) -> None:
        self.player.stop()
        self.slow_motion.stop()
        self.forest.close()
        self.measurer.close()


class ChangeView:
    """Highlights the changed voxels, seeds and trails of the iteration on show."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self.shows_voxels = self.shows_trails = self.shows_seeds = False
        self._shown: object = None

    def update(self) -> None:
        workspace, voxels, trails, seeds = self._workspace, None, None, None
        document = workspace.document
        record = document.shown_run if document else None
        slowed = document and document.slowed_step
        index = slowed.index if slowed else record.shown if record else -1
        switches = self.shows_voxels, self.shows_trails, self.shows_seeds
        shows_voxels, shows_trails, shows_seeds = (bool(x or slowed) for x in switches)
        wanted = record, index, shows_voxels, shows_trails, shows_seeds
        if wanted == self._shown:
            return
        self._shown = wanted
        step = record and record.log.steps.get(index)
        if document and record and step and (supervoxels := document.supervoxels):
            crop, log = supervoxels.crop, record.log
            reach = _half_side(supervoxels, len(step.seeds))
            if shows_voxels and (changed := log.changed_voxels(index)):
                voxels = Tint(crop, changed.at)
            if shows_trails:
                trails = Lines.in_crop(crop, log.seed_trails(index), step.seeds, reach)
            if shows_seeds:
                no_lines = np.zeros((0, 2, len(crop.space)), int)
                seeds = Lines.in_crop(crop, no_lines, step.seeds, reach, width=2)
        for name, highlight in ((CHANGED, voxels), (TRAILS, trails), (SEEDS, seeds)):
            workspace.highlight(name, highlight)


def _half_side(supervoxels: Supervoxels, count: int) -> np.ndarray:
    """Return half a usual supervoxel's side, in voxels."""
    assert supervoxels.features is not None
    lattice = supervoxels.features.lattice
    spacing = np.divide(lattice.image_spacing, min(lattice.image_spacing))
    return lattice.step(count) / spacing / 2
