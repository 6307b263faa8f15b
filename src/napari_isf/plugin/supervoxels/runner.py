"""Runs ISF in a worker, and shows each iteration as it arrives."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from psygnal import Signal

from ..._utils.threads import Workers
from ...document.crop import Crop
from ...document.supervoxels import Supervoxels
from ...isf.image.features import Features
from ...isf.iteration import Run
from ..layers.picking import plane_in_view
from ..state.document import Document
from ..state.jobs import Stream
from ..state.opener import Opener
from ..state.runs import Progress, Request, RunRecord, SlicePreview
from ..state.workspace import Controller, Workspace
from .indexer import Indexer
from .precompile_trials import PREVIEW, RUN
from .precompiler import precompiler

_SETTLED = 0.01  # The share of voxels that may still change.
_PREVIEW_VOXELS = 2_000_000
_QUICK_SLICE = 600_000  # Values. Such a slice takes less time than a frame.
_DRAW_SECONDS = 0.6


class Runner(Controller):
    """Starts, pauses and ends the one run that may be in progress."""

    changed = Signal()
    started = Signal()
    pressed = Signal()  # It has started, and is neither live nor paused.

    def __init__(self, workspace: Workspace, opener: Opener, indexer: Indexer) -> None:
        super().__init__(workspace)
        self._opener, self._indexer = opener, indexer
        self._stream: Stream | None = None
        self._document: Document | None = None  # That of the run in progress.
        self._key: tuple[Any, ...] = ()

    @property
    def is_running(self) -> bool:
        return self._stream is not None

    @property
    def is_paused(self) -> bool:
        return self._stream is not None and self._stream.is_paused

    @property
    def is_streaming(self) -> bool:
        return self.is_running and not self.is_paused

    def start(
        self, request: Request, *, live: bool = False, paused: bool = False
    ) -> None:
        request.source.require_memory(request.crop)
        last = self._workspace.latest_run
        key, self._key = self._key, request.feature_key() if live else ()
        reused = last.features if live and last and key == self._key else None
        # A preview's kernels are the last to be ready, and are not worth waiting for.
        previews = (
            not (paused or precompiler().lacks(PREVIEW)) and request.seeds is None
        )
        plane = self._plane_in_view(request) if previews else None
        self._begin(RunRecord(request, reused), plane, 1 if paused else math.inf)
        if not (live or paused):
            self.pressed.emit()
        # While it is live, the user may be at the image's contrast limits.
        if not live:
            self._workspace.activate_organs()
        self._status.say("Running…")
        self.changed.emit()

    def follow(self, request: Request) -> bool:
        """If only alpha differs from the last live run, start one with its slice drawn.

        This is on the GUI thread: the slider's own frames would hold a worker up.
        """
        last, plane = self._workspace.latest_run, self._plane_in_view(request)
        if not (last and last.features and last.slice and plane):
            return False
        settings, features, preview = request.settings, last.features, last.slice
        if (
            math.prod(plane.shape) * features.channels > _QUICK_SLICE
            or replace(last.request.settings, alpha=settings.alpha) != settings
            or request.seeds is not None
            or request.feature_key() != self._key
        ):
            return False
        self._stop()
        if plane.box != preview.plane.box:
            preview = SlicePreview(features, request.crop, plane, settings)
        if (shown := preview.segmented(settings.alpha, Workers())) is None:
            return False
        record = RunRecord(request, features, slice=preview, follows_slider=True)
        self._receive(self._begin(record, None, math.inf), record, shown)
        self.changed.emit()
        return True

    def _begin(self, record: RunRecord, plane: Crop | None, steps: float) -> Document:
        self._stop()
        document = self._document = self._opener.document_for(record.request.source)
        self._workspace.running = record
        work = partial(_iterate, record, record.request.features(), plane)
        receive, end = (
            partial(f, document, record) for f in (self._receive, self._end)
        )
        self._stream = Stream(work, receive, end, steps)
        self.started.emit()
        return document

    def toggle_pause(self) -> None:
        if self._stream is not None:
            self._stream.allow(math.inf if self.is_paused else 0)
            self._status.say("Paused." if self.is_paused else "Running…")
            self.changed.emit()

    def step(self) -> None:
        """Do one more iteration, or the first of a new run, and wait."""
        if self._stream is None:
            self.start(self._workspace.request(), paused=True)
        else:
            self._stream.step()
            self.changed.emit()

    def cancel(self) -> None:
        document, record = self._document, self._workspace.running
        if document and record:
            self._stop()
            done = len(record.log.progress)
            self._status.say(
                f"Cancelled. Iteration {done} is kept." if done else "Cancelled."
            )
            self._conclude(document, record)

    def abandon(self, document: Document | None = None) -> None:
        """Stop without touching any layer."""
        if self.is_running and document in (None, self._document):
            self._stop()
            self._status.say("Stopped.")
            self.changed.emit()

    def forget(self, document: Document) -> None:
        """Drop a document's supervoxels, as its image has other pixels now."""
        had_any = document.supervoxels is not None or document is self._document
        self.abandon(document)
        self._key = ()
        document.run = document.rest = None
        self._workspace.set_supervoxels(document, None)
        self.changed.emit()
        if had_any:
            self._status.say(
                f"The pixels of {document.image.name} were replaced, so its "
                "supervoxels are gone. The organs stay. Press Run for new ones."
            )

    def go_on(self, document: Document) -> None:
        """Let the worker go on, now that the preview of its slice is drawn."""
        if document is self._document and (record := self._workspace.running):
            if record.follows_slider:  # It may still be moving.
                self._jobs.at_rest("volume", record.preview_drawn.set, document)
            else:
                record.preview_drawn.set()

    def go_to(self, record: RunRecord, index: int, is_passing: bool = False) -> None:
        """Show an earlier or a later iteration, as the user left it."""
        if document := self._workspace.find(record.request.source):
            self._show(document, record, index, is_passing)
            if not is_passing:
                index_it = partial(self._indexer.start, document)
                self._jobs.at_rest("index", index_it, document)

    def _show(
        self,
        document: Document,
        record: RunRecord,
        index: int,
        is_passing: bool = False,
    ) -> None:
        step, request = record.log.steps.get(index), record.request
        if step is None or (index == record.shown and document.run is record):
            return
        if document.shown_run is record and document.supervoxels:
            left = record.left | {record.shown: document.supervoxels}
            record.left = {i: left[i] for i in left.keys() & record.log.steps.keys()}
        record.shown, document.run = index, record
        supervoxels = record.left.get(index) or Supervoxels(
            step.labels,
            len(step.seeds),
            request.crop,
            request.settings,
            record.features,
            step.seeds,
        )
        self._jobs.later(self.changed.emit)  # The plots' turn, before any new layer's.
        self._workspace.set_supervoxels(document, supervoxels, is_passing)

    def _stop(self) -> None:
        if self._stream is not None:
            self._stream.cancel()
        if record := self._workspace.running:
            record.preview_drawn.set()  # Its worker may be waiting.
        self._document = self._workspace.running = self._stream = None

    def _receive(
        self, document: Document, record: RunRecord, preview: Supervoxels | None
    ) -> None:
        if preview is not None:
            self._workspace.set_supervoxels(document, preview, record.follows_slider)
            self._status.say("This slice is a preview. The whole volume is on its way…")
        else:  # Through the event loop, so that a slow window skips to the newest.
            self._jobs.later(partial(self._show_newest, document, record))

    def _show_newest(self, document: Document, record: RunRecord) -> None:
        if record is self._workspace.running and record.log.steps:
            self._show(document, record, max(record.log.steps))
            state = "Paused after" if self.is_paused else "Running:"
            changed = record.log.progress[record.shown].changed
            change = f"; {changed:.1%} of voxels changed" if record.shown else ""
            self._status.say(f"{state} iteration {record.shown + 1}{change}.")

    def _end(
        self, document: Document, record: RunRecord, error: BaseException | None
    ) -> None:
        self._stop()
        self._conclude(document, record)
        progress = record.log.progress
        if error is not None:
            self._status.fail(error)
        elif progress:
            count = len(record.log.steps[len(progress) - 1].seeds)
            made = record.note or f"{count} supervoxels."
            advice = record.request.note or "Click them to label an organ."
            self._status.say(f"{made} {_ending(progress)} {advice}")

    def _conclude(self, document: Document, record: RunRecord) -> None:
        if record.log.steps:
            self._show(document, record, max(record.log.steps))
            self._indexer.start(document)
        elif (
            (before := document.run)
            and document.supervoxels
            and document.supervoxels.is_preview
        ):
            index, before.shown = before.shown, -1
            self._show(document, before, index)
        self.changed.emit()

    def _plane_in_view(self, request: Request) -> Crop | None:
        if math.prod(request.crop.shape) < _PREVIEW_VOXELS:
            return None
        return plane_in_view(request.source.transform, request.crop, self._viewer.dims)


def _ending(progress: list[Progress]) -> str:
    last, after = progress[-1], f"{len(progress)} iteration{'s' * (len(progress) > 1)}"
    if last.converged:
        return f"Converged after {after}."
    if len(progress) == 1:  # It had nothing to differ from.
        return "Stopped after 1 iteration. Allow more to see it converge."
    if last.changed < _SETTLED:
        return f"Settled after {after}, with {100 * last.changed:.1g}% changing."
    return f"Stopped after {after}, with {last.changed:.1%} still changing."


def _iterate(
    record: RunRecord,
    prepare: Callable[[Workers], Features],
    plane: Crop | None,
    workers: Workers,
) -> Iterator[Supervoxels | None]:
    request = record.request
    precompiler().wait_for(RUN, workers.check)
    record.features = features = record.features or prepare(workers)
    if plane:
        preview = SlicePreview(features, request.crop, plane, request.settings)
        if shown := preview.segmented(request.settings.alpha, workers):
            record.slice = preview
            yield shown
    if record.slice:  # Drawing takes napari twice as long while every core is busy.
        record.preview_drawn.wait(_DRAW_SECONDS)
        workers.check()
    run = Run(features, request.settings, workers, request.seeds)
    record.note = run.note
    for step in run.steps(dtype=None):
        record.log.add(step, run.moving_seeds(), run.explained_variation())
        if not step.converged and step.index + 1 < request.settings.passes:
            yield None
