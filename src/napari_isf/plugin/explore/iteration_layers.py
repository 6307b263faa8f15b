"""Copies of a run's iterations, as layers of the user's own."""

from functools import partial

import numpy as np
from napari.layers import Labels

from ..._utils import memory
from ..layers.placement import METADATA, with_first_axis
from ..layers.slot import LayerSlot
from ..state.document import Document
from ..state.runs import RunRecord
from ..state.workspace import Controller, Workspace
from ..supervoxels.runner import Runner


class IterationLayers(Controller):
    """Copies iterations to layers, and keeps the newest one's slider in step."""

    def __init__(self, workspace: Workspace, runner: Runner) -> None:
        super().__init__(workspace)
        self._runner = runner
        self._slot, self._run_id = LayerSlot(self._viewer), object()

    def keep_one(self) -> None:
        document = self._workspace.require_document()
        shown, record = (
            self._workspace.require_supervoxels(document),
            document.shown_run,
        )
        memory.require(shown.fine.nbytes, "Keeping it", "Delete other layers.")
        crop, more = shown.crop, {"iterations": [record.shown + 1]} if record else {}
        layer = Labels(
            crop.expand(shown.shown.copy()),
            name=shown.name + (f", iteration {record.shown + 1}" if record else ""),
            metadata=document.metadata_for(crop, **more),
            **document.transform_at(crop.box),
        )
        self._viewer.add_layer(layer)

    def keep_all(self) -> None:
        document, record = self._workspace.require_run()
        steps, crop = list(record.log.steps.values()), record.request.crop
        size = sum(step.labels.nbytes for step in steps)
        memory.require(size, "Keeping them all", "Keep one, or export them.")
        stack = partial(np.stack, [crop.expand(step.labels) for step in steps])
        add = partial(self._add, document, record, [step.index + 1 for step in steps])
        self._jobs.start("all iterations", stack, add, owner=document)

    def follow_slider(self, _: object = None) -> None:
        if record := self._linked_run():
            number = round(self._viewer.dims.point[_axis(record)])
            if number - 1 != record.shown:
                self._runner.go_to(record, number - 1)

    def move_slider(self) -> None:
        if record := self._linked_run():
            self._viewer.dims.set_point(_axis(record), record.shown + 1)

    def _linked_run(self) -> RunRecord | None:
        document = self._workspace.document
        record = document.shown_run if document and self._slot.layer else None
        return record if record and record.identity is self._run_id else None

    def _add(
        self,
        document: Document,
        record: RunRecord,
        numbers: list[int],
        data: np.ndarray,
    ) -> None:
        crop, settings = record.request.crop, record.request.settings
        transform = document.transform_at(record.request.crop.box)
        metadata = document.metadata_for(crop, iterations=numbers)
        metadata[METADATA]["roles"] = "time", *document.image.roles
        self._slot, self._run_id = LayerSlot(self._viewer), object()
        self._slot.show(
            data,
            with_first_axis(transform, "iteration", numbers[0]),
            name=f"{settings.in_brief(settings.n_segments)}, all iterations",
            metadata=metadata,
            opacity=0.4,
        )
        self._run_id = record.identity
        self.move_slider()
        self._status.say(
            f"The layer has {len(numbers)} iterations. napari's new slider goes "
            "through them."
        )


def _axis(record: RunRecord) -> int:
    """The viewer's axis of iterations, counted from the last."""
    return -len(record.request.crop.box) - 1
