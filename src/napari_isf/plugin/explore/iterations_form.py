"""Watching a run: playing its iterations, what each changed, and its plots."""

import math

from ..._utils import memory
from ..qt.inputs import button, set_quietly, slider, switch
from ..qt.layout import Text, column, row
from ..qt.plots import Plots
from ..state.runs import BUDGET, Progress
from ..state.workspace import Controller, Workspace
from ..supervoxels.drawing.supervoxels import SupervoxelView
from ..supervoxels.runner import Runner
from .explorer import Explorer

_SEEDS, _VOXELS = "seeds moved (%)", "voxels changed (%)"
_READING = (
    "The top two fall to 0 as it converges. The cost may rise: seeds seek centres, not "
    "cheap paths."
)


class Iterations(Controller):
    """The controls for watching a run. They appear with the first."""

    def __init__(
        self,
        workspace: Workspace,
        runner: Runner,
        view: SupervoxelView,
        explorer: Explorer,
    ) -> None:
        super().__init__(workspace)
        self._runner, self._view, self._explorer = runner, view, explorer
        player = explorer.player
        self.play = button("Play", player.toggle, "Show the iterations, one by one.")
        self.play.setMinimumWidth(60)
        self.loop = switch(
            "loop", lambda on: setattr(player, "loops", on), "Play again and again."
        )
        self.slider = slider(
            min=1,
            max=1,
            tooltip="The iteration that is shown. The newest are kept, up to "
            f"{memory.describe(BUDGET)}.",
        )
        self.seeds = switch(
            "seeds", self._show_seeds, "The voxels that they grow from."
        )
        self.trails = switch(
            "trails",
            self._show_changes,
            "The way that each seed has come. Seeds near the slice show faintly.",
        )
        self.changes = switch(
            "changed voxels",
            self._show_changes,
            "In red, the voxels that went to another supervoxel in this iteration.",
        )
        self.plots = Plots(workspace.viewer, 68)
        self.plots.setToolTip("Click a point to see that iteration.")
        reading = Text(_READING)
        reading.setStyleSheet("font-size: 8pt")
        self.native = column(
            row(self.play, self.slider, self.loop),
            row(self.changes, self.trails, self.seeds),
            self.plots,
            reading,
        )
        self.slider.changed.connect(lambda number: self._go_to(number - 1))
        self.plots.clicked.connect(self._go_to)
        for signal in (runner.changed, player.changed, workspace.document_changed):
            signal.connect(self._refresh)
        workspace.listen(workspace.viewer.events.theme, self.plots.match_theme)
        self._plotted: Progress | None = None
        self._refresh()

    def _show_seeds(self, is_on: bool) -> None:
        self._view.shows_seeds = is_on
        if document := self._workspace.document:
            document.seed_slot.revive()
            self._view.draw(document)

    def _show_changes(self, _: object) -> None:
        changes = self._explorer.changes
        changes.shows_voxels = self.changes.value
        changes.shows_trails = self.trails.value
        self._explorer.update()

    def _go_to(self, index: int) -> None:
        if record := self._workspace.latest_run:
            self._explorer.player.stop()
            if index in record.log.steps:
                self._runner.go_to(record, index)
            else:
                self._status.say(
                    f"Iteration {index + 1} did not fit in memory. To see it, run with "
                    "that many iterations."
                )

    def _refresh(self) -> None:
        record, player = self._workspace.latest_run, self._explorer.player
        kept = list(record.log.steps) if record else []
        self.native.setVisible(record is not None)
        self.native.setEnabled(bool(kept))
        self.play.setEnabled(player.playable is not None)
        self.play.setText("Pause" if player.is_playing else "Play")
        if not (record and kept):
            return
        with self.slider.changed.blocked():
            self.slider.range = kept[0] + 1, kept[-1] + 1
        set_quietly(self.slider, max(record.shown, kept[0]) + 1)
        if (progress := list(record.log.progress))[-1] is not self._plotted:
            self._plotted = progress[-1]
            self._plot(progress)
        self.plots.mark(record.shown)

    def _plot(self, progress: list[Progress]) -> None:
        """Plot the progress, without the first iteration's change of every voxel."""
        self.plots.draw(
            {
                _SEEDS: [100 * p.moving_seeds for p in progress],
                _VOXELS: [math.nan, *(100 * p.changed for p in progress[1:])],
                "explained variation (%)": [
                    100 * p.explained_variation for p in progress
                ],
                "total cost (log₁₀)": [
                    math.log10(max(p.total_cost, 1)) for p in progress
                ],
            },
            [str(n + 1) for n in range(max(len(progress), 2))],
            from_zero=(_SEEDS, _VOXELS),
        )
