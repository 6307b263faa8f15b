"""Watching a run: playing its iterations, what each changed, and its plot."""

import math
from collections.abc import Callable
from typing import Any

from magicgui.widgets import ComboBox
from qtpy.QtWidgets import QLabel

from ..._utils import memory
from ..qt.figures import ask_and_save
from ..qt.inputs import button, set_quietly, slider, switch
from ..qt.layout import Form, Popup, Text, column, row
from ..qt.plots import Plots
from ..state.runs import BUDGET, Progress
from ..state.workspace import Controller, Workspace
from ..supervoxels.runner import Runner
from .explorer import Explorer

_VOXELS, _SEEDS = "voxels changed (%)", "seeds moved (%)"
_PLOTS: dict[str, Callable[[Progress], float]] = {
    _VOXELS: lambda p: 100 * p.changed,
    _SEEDS: lambda p: 100 * p.moving_seeds,
    "explained variation (%)": lambda p: 100 * p.explained_variation,
    "total cost (log₁₀)": lambda p: math.log10(max(p.total_cost, 1)),
}


class Iterations(Controller):
    """The controls for watching a run, and the plot that appears with the first."""

    def __init__(
        self, workspace: Workspace, runner: Runner, explorer: Explorer
    ) -> None:
        super().__init__(workspace)
        self._runner, self._explorer = runner, explorer
        player, guarded = explorer.player, self._status.guarded
        self.play = button(
            "Play", self._toggle, "Show the iterations one by one, or pause a run."
        )
        self.play.setMinimumWidth(60)
        self.loop = switch(
            "loop", lambda on: setattr(player, "loops", on), "Play again and again."
        )
        self.slider = slider(
            min=1,
            max=1,
            readout=False,
            tooltip="The iteration that is shown. The newest are kept, up to "
            f"{memory.describe(BUDGET)}.",
        )
        self.seeds = switch(
            "seeds", self._show_changes, "The voxels that they grow from."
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
        self.plotted = ComboBox(
            label="plot",
            choices=list(_PLOTS),
            tooltip="The first two fall to 0 as it converges. The cost may rise: seeds "
            "seek centres, not cheap paths.",
        )
        self.plots = Plots(workspace.viewer, 170)
        self.plots.setToolTip("Click a point to see that iteration.")
        self.more = Popup(
            "Playback",
            "Single steps, what to show of each, and the plot.",
            row(self.changes, self.trails, self.seeds, self.loop),
            Form(self.plotted),
            row(
                button("Step", guarded(runner.step), "Run one iteration, and wait."),
                button("Save plot…", guarded(self._save), "As PNG, SVG or CSV."),
            ),
        )
        self.number, self.note = QLabel(), Text()
        self.native = column(
            row(self.play, self.slider, self.number, self.more), self.plots, self.note
        )
        self.slider.changed.connect(lambda number: self._go_to(number - 1))
        self.plots.clicked.connect(self._go_to)
        for signal in (
            runner.changed,
            player.changed,
            explorer.slow_motion.changed,
            workspace.document_changed,
            self.plotted.changed,
        ):
            signal.connect(self._refresh)
        workspace.listen(workspace.viewer.events.theme, self.plots.match_theme)
        self._drawn: tuple[Progress | None, str] = None, ""
        self._refresh()

    def _toggle(self) -> None:
        self._explorer.slow_motion.stop()
        if self._runner.is_running:
            self._runner.toggle_pause()
        else:
            self._explorer.player.toggle()

    def _show_changes(self, _: object) -> None:
        self._explorer.slow_motion.stop()
        changes = self._explorer.changes
        changes.shows_voxels = self.changes.value
        changes.shows_trails, changes.shows_seeds = self.trails.value, self.seeds.value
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
            self._explorer.slow_motion.stop()

    def _refresh(self) -> None:
        record, player = self._workspace.latest_run, self._explorer.player
        kept, runner = list(record.log.steps) if record else [], self._runner
        self.plots.setVisible(record is not None)
        self.number.setVisible(record is not None)
        self.slider.enabled = bool(kept)
        self.play.setEnabled(runner.is_running or player.playable is not None)
        still = "Resume" if runner.is_paused else "Play"
        self.play.setText(
            "Pause" if player.is_playing or runner.is_streaming else still
        )
        document = self._workspace.document
        other = document.supervoxels if document and not record else None
        maker = other and other.maker
        self.note.say(f"On show are those of {maker}." if maker else "")
        if not (record and kept):
            return
        slowed = document and document.slowed_step
        shown = slowed.index if slowed else max(record.shown, kept[0])
        with self.slider.changed.blocked():
            self.slider.range = kept[0] + 1, kept[-1] + 1
        set_quietly(self.slider, shown + 1)
        self.number.setText(f"{shown + 1} of {kept[-1] + 1}")
        progress, title = list(record.log.progress), self.plotted.value
        if progress[-1] is not self._drawn[0] or title != self._drawn[1]:
            self._drawn = progress[-1], title
            self.plots.draw(
                {title: _series(progress)[title]},
                [str(n + 1) for n in range(max(len(progress), 2))],
                from_zero=(_SEEDS, _VOXELS),
            )
        self.plots.mark(shown)

    def _save(self) -> None:
        document, record = self._workspace.require_run()
        progress, settings = list(record.log.progress), record.request.settings
        table = {"iteration": list(range(1, len(progress) + 1)), **_series(progress)}
        caption = f"{document.image.name}: {settings.in_full()}"
        table["settings"] = [caption] * len(progress)
        name = f"{document.image.name}_convergence"
        self._status.say(ask_and_save([self.plots], name, caption, table))


def _series(progress: list[Progress]) -> dict[str, list[Any]]:
    """Return each plot's values, but not the first iteration's change of all voxels."""
    series = {title: list(map(value, progress)) for title, value in _PLOTS.items()}
    series[_VOXELS][0] = math.nan
    return series
