"""The parts that explore one workspace, and how they follow it."""

from ..state.status import Status
from ..state.workspace import Workspace
from ..work.jobs import Jobs
from ..work.runner import Runner
from .changes import ChangeView
from .forest import ForestView
from .iteration_layers import IterationLayers
from .measuring import Measurer
from .playback import Player
from .recording import Recorder
from .selection import RangeSelection
from .value_map import ValueMap


class Explorer:
    """Builds them. None of them changes the organs, except through a command."""

    def __init__(
        self, workspace: Workspace, status: Status, jobs: Jobs, runner: Runner
    ) -> None:
        self._workspace = workspace
        self.player = Player(workspace, runner)
        self.recorder = Recorder(workspace, status, jobs, runner, self.player)
        self.layers = IterationLayers(workspace, status, jobs, runner)
        self.changes = ChangeView(workspace)
        self.forest = ForestView(workspace, jobs)
        self.measurer = Measurer(workspace, jobs, runner)
        self.selection = RangeSelection(workspace, status, self.measurer)
        self.values = ValueMap(workspace, jobs, self.forest, self.measurer)

    def update(self) -> None:
        """For other supervoxels, or other switches."""
        with self._workspace.one_overlay_change():
            self.changes.update()
            self.measurer.update()
            self.layers.move_slider()
            self.forest.update()

    def close(self) -> None:
        self.player.stop()
        self.forest.close()
        self.measurer.close()
