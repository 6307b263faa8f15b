"""Looking at a run: its style, the slider through its iterations, and its plot."""

import math
from typing import Any

from magicgui.widgets import CheckBox, ComboBox
from napari.layers import Labels

from ...annotation.iteration_log import BUDGET
from ...support import memory
from ..controls.inputs import button, set_quietly, slider
from ..controls.layout import Form, column, row
from ..controls.plots import Plots
from ..state.status import Status
from ..state.workspace import Workspace
from ..views.supervoxels import STYLES, SupervoxelView
from ..work.runner import Runner


class Iterations:
    """The controls for looking at a run."""

    def __init__(
        self, workspace: Workspace, status: Status, runner: Runner, view: SupervoxelView
    ) -> None:
        self._workspace, self._status = workspace, status
        self._runner, self._view = runner, view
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
            self._status.guarded(lambda: self._keep(False)),
            "Copy this iteration to a layer.",
        )
        self.keep_all = button(
            "Keep all",
            self._status.guarded(lambda: self._keep(True)),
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
        runner.changed.connect(self._refresh)
        workspace.document_changed.connect(self._refresh)
        workspace.listen(workspace.viewer.events.theme, self.plots.match_theme)
        self._plotted: Any = ()
        self._refresh()

    def _restyle(self, _: object) -> None:
        self._view.style, self._view.shows_seeds = self.style.value, self.seeds.value
        if document := self._workspace.document:
            document.seed_slot.revive()
            self._view.restyle(document)

    def _go_to(self, number: int) -> None:
        if record := self._workspace.latest_run:
            self._runner.go_to(record, number - 1)

    def _refresh(self) -> None:
        record = self._workspace.latest_run
        kept = list(record.log.steps) if record else []
        for control in (self.slider.native, self.keep_one, self.keep_all):
            control.setEnabled(bool(kept))
        if record and kept:
            with self.slider.changed.blocked():
                self.slider.range = kept[0] + 1, kept[-1] + 1
            set_quietly(self.slider, max(record.shown, kept[0]) + 1)
        progress = list(record.log.progress) if record else []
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
        record = self._workspace.latest_run
        if not (record and (document := self._workspace.find(record.request.source))):
            return
        crop = record.request.crop
        steps = [s for i, s in record.log.steps.items() if every or i == record.shown]
        memory.require(
            sum(s.labels.nbytes for s in steps), "Keeping these", "Keep fewer."
        )
        for step in steps:
            layer = Labels(
                crop.expand(step.labels.copy()),
                name=f"iteration {step.index + 1}",
                metadata=document.metadata_for(crop, iterations=[step.index + 1]),
                visible=step is steps[-1],
                **document.transform_at(crop.box),
            )
            self._workspace.viewer.add_layer(layer)
