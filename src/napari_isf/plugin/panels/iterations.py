"""Looking at a run: its style, the slider through its iterations, and its plot."""

import math
from typing import Any

from magicgui.widgets import CheckBox, ComboBox
from napari.layers import Labels

from ...annotation.frames import BUDGET
from ...core import memory
from ..display import STYLES
from ..runner import Outcome
from ..workspace import Workspace
from .parts import Form, button, column, row, set_quietly, slider
from .plot import Plots


class Iterations:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self.style = ComboBox(
            choices=list(STYLES), tooltip="How the supervoxels are drawn."
        )
        self.seeds = CheckBox(
            text="seeds", tooltip="Show the voxels that they grow from."
        )
        self.slider = slider(
            label="iteration",
            min=1,
            max=1,
            tooltip="Go back through the run. The newest iterations are kept, up to "
            f"{memory.describe(BUDGET)}.",
        )
        self.keep_one = button(
            "Keep",
            workspace.guarded(lambda: self._keep(False)),
            "Copy this iteration to a layer.",
        )
        self.keep_all = button(
            "Keep all",
            workspace.guarded(lambda: self._keep(True)),
            "Copy each iteration to a layer.",
        )
        self.plots = Plots(workspace.viewer, 100)
        self.native = column(
            row(self.style, self.seeds, self.keep_one, self.keep_all),
            Form(self.slider),
            self.plots,
        )
        self.style.changed.connect(self._restyle)
        self.seeds.changed.connect(self._restyle)
        self.slider.changed.connect(self._go_to)
        workspace.runner.changed.connect(self._refresh)
        workspace.document_changed.connect(self._refresh)
        workspace.listen(workspace.viewer.events.theme, self.plots.match_theme)
        self._plotted: Any = ()
        self._refresh()

    def _restyle(self, _: Any) -> None:
        display = self._workspace.display
        display.style, display.shows_seeds = self.style.value, self.seeds.value
        if document := self._workspace.document:
            document.seed_slot.revive()
            display.restyle(document)

    def _go_to(self, number: int) -> None:
        if outcome := self._workspace.runner.outcome:
            self._workspace.runner.show(outcome, number - 1)
            self._workspace.analyse(outcome.document)

    def _refresh(self) -> None:
        outcome = self._workspace.runner.outcome
        kept = list(outcome.frames.steps) if outcome else []
        for control in (self.slider.native, self.keep_one, self.keep_all):
            control.setEnabled(bool(kept))
        if outcome and kept:
            with self.slider.changed.blocked():
                self.slider.range = kept[0] + 1, kept[-1] + 1
            set_quietly(self.slider, max(outcome.shown, kept[0]) + 1)
        progress = list(outcome.frames.progress) if outcome else []
        if progress != self._plotted or not self.plots.curves:
            self._plotted = progress
            self.plots.draw(
                {
                    "total cost (log₁₀)": [
                        math.log10(max(p.total_cost, 1)) for p in progress
                    ],
                    "voxels changed (%)": [100 * p.changed for p in progress],
                },
                [str(n + 1) for n in range(max(len(progress), 2))],
            )

    def _keep(self, every: bool) -> None:
        outcome: Outcome | None = self._workspace.runner.outcome
        if outcome is None:
            return
        document, window = outcome.document, outcome.request.window
        steps = [
            s for i, s in outcome.frames.steps.items() if every or i == outcome.shown
        ]
        memory.require(
            sum(s.labels.nbytes for s in steps), "Keeping these", "Keep fewer."
        )
        for step in steps:
            layer = Labels(
                window.expand(step.labels.copy()),
                name=f"iteration {step.index + 1}",
                metadata=document.metadata_for(window, iterations=[step.index + 1]),
                visible=step is steps[-1],
                **document.transform_at(window.box),
            )
            self._workspace.viewer.add_layer(layer)
