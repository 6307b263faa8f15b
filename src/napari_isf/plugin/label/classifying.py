"""The controls of **label the rest**, and the supervoxels that it makes if needed."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from magicgui.widgets import ComboBox

from ..._utils.boxes import overlap
from ..._utils.threads import Workers
from ...document.commands.classifying import LabelTheRest, MakeSupervoxels
from ...document.supervoxels import Supervoxels
from ...isf.image.features import Features
from ...learning.pieces import small_supervoxels, suitable_count, suitable_settings
from ..qt.inputs import set_quietly, switch
from ..state.document import Document
from ..state.runs import Request
from ..state.workspace import Controller, Workspace
from ..supervoxels.indexer import Indexer
from ..supervoxels.precompile_trials import CLASSIFY
from ..supervoxels.precompiler import precompiler

_CUES = [
    ("looks and place", "both"),
    ("looks only", "looks"),
    ("place only", "place"),
]


class Classifying(Controller):
    """The switch and the cue. Both show the document's state, so undo moves them."""

    def __init__(self, workspace: Workspace, indexer: Indexer) -> None:
        super().__init__(workspace)
        self._indexer, guarded = indexer, self._status.guarded
        self.switch = switch(
            "label the rest",
            guarded(self._submit),
            "Learn from what you have labelled, and preview all other supervoxels.",
        )
        self.cue = ComboBox(
            choices=_CUES,
            tooltip="Your clicks decide how much each counts. Choose looks for a "
            "tissue that lies everywhere, and place for organs that look alike.",
        )
        self.cue.changed.connect(guarded(self._submit))

    def refresh(self, *_: object) -> None:
        document = self._workspace.document
        prompt = document and document.labelling.rest_switch
        set_quietly(self.switch, bool(prompt))
        if prompt:
            set_quietly(self.cue, prompt.cue)

    def _submit(self) -> None:
        try:
            document = self._workspace.require_document()
            cue = self.cue.value if self.switch.value else None
            if cue:
                document.require_source()
            document.editor.submit(LabelTheRest(document.in_view, document.layer, cue))
            if document.labelling.rest_switch:
                self.provide_supervoxels(document)
            elif cue is None:
                self._status.say("Only what you click is labelled now.")
            self._workspace.activate_organs()
        finally:
            self.refresh()

    def provide_supervoxels(self, document: Document) -> None:
        """Make suitable supervoxels, unless the time point in view has some."""
        workspace, shown = self._workspace, document.supervoxels
        if (
            workspace.running
            or awaits_supervoxels(document)
            or (shown and overlap(shown.crop.box, document.in_view.box))
        ):
            return
        request = workspace.request()
        request.source.require_memory(request.crop)
        self._status.say("Making small supervoxels…")
        document.run = None
        document.editor.submit(
            MakeSupervoxels(request.crop, suitable_supervoxels(request)),
            lambda _: self._indexer.start(document),
        )


def awaits_supervoxels(document: Document) -> bool:
    return any(isinstance(c, MakeSupervoxels) for c in document.editor.waiting)


def suitable_supervoxels(request: Request) -> Callable[[], Supervoxels]:
    """Return a job that makes them without touching napari."""
    return partial(_suitable, request, request.features())


def _suitable(request: Request, prepare: Callable[[Workers], Features]) -> Supervoxels:
    workers = Workers(behind_window=True)
    precompiler().wait_for(CLASSIFY)
    features = prepare(workers)
    count = suitable_count(features.count, features.lattice.ndim)
    labels = small_supervoxels(features, count, workers).view(np.uint32)
    count, own = int(labels.max()), request.settings
    settings = replace(
        suitable_settings(count),
        sigma=own.sigma,
        intensity_range=own.intensity_range,
        convert2lab=own.convert2lab,
    )
    return Supervoxels(labels, count, request.crop, settings, features)
