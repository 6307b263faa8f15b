"""Runs ISF in a worker, and shows each iteration as it arrives."""

import math
import threading
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from psygnal import Signal

from ..annotation.frames import Frames
from ..annotation.supervoxels import Supervoxels
from ..annotation.window import Window
from ..core.api import features_for
from ..core.boxes import box_at, corner, shape_of
from ..core.features import Features
from ..core.iteration import Run
from ..core.settings import Settings
from ..core.transform import regrow
from ..core.workers import Workers
from . import placement
from .document import Document
from .jobs import Stream
from .source import Source

if TYPE_CHECKING:
    from .workspace import Workspace

_PREVIEW_VOXELS = 2_000_000
_DRAW_SECONDS = 0.6


@dataclass(frozen=True, eq=False)
class Request:
    source: Source
    window: Window
    settings: Settings
    mask: Any = None  # On the grid of the source's labels.

    def features(self) -> Callable[[Workers], Features]:
        """Reads the layers now, so that the worker need not touch napari."""
        read, spacing = self.source.reader(self.window), self.source.geometry.spacing
        return lambda workers: features_for(
            read(),
            self.settings,
            workers,
            spacing=spacing,
            mask=self.local_mask(),
            channel_axis=-1,
        )

    def local_mask(self) -> np.ndarray | None:
        return None if self.mask is None else self.window.read(self.mask) != 0

    def feature_key(self) -> tuple[Any, ...]:
        source, settings, mask = self.source, self.settings, self.local_mask()
        return (
            source.layer,
            id(source.data),
            source.siblings,
            source.roles,
            self.window.box,
            source.geometry.spacing,
            settings.sigma,
            settings.intensity_range,
            settings.convert2lab,
            mask is not None and zlib.crc32(np.packbits(mask).data),
        )


@dataclass(eq=False)
class Outcome:
    """Filled in by the worker."""

    document: Document
    request: Request
    frames: Frames
    features: Features | None = None
    note: str | None = None
    shown: int = -1
    preview_drawn: threading.Event = field(default_factory=threading.Event)


class Runner:
    changed = Signal()

    def __init__(self, workspace: "Workspace") -> None:
        self._workspace = workspace
        self._stream: Stream | None = None
        self._outcomes: dict[Document, Outcome] = {}
        self._running: Outcome | None = None
        self._key: tuple[Any, ...] = ()

    @property
    def is_running(self) -> bool:
        return self._stream is not None

    @property
    def is_paused(self) -> bool:
        return self._stream is not None and self._stream.is_paused

    @property
    def outcome(self) -> Outcome | None:
        """The run in progress, or else the current document's last one."""
        document = self._workspace.document
        return self._running or (self._outcomes.get(document) if document else None)

    def start(
        self, request: Request, *, live: bool = False, paused: bool = False
    ) -> None:
        request.source.require_memory(request.window)
        last = self.outcome
        self._stop()
        key, self._key = self._key, request.feature_key() if live else ()
        document = self._workspace.document_for(request.source)
        reused = last.features if live and last and key == self._key else None
        outcome = self._running = Outcome(document, request, Frames(), reused)
        plane = None if paused else self._plane_in_view(request)
        work = partial(_iterate, outcome, request.features(), plane)
        self._stream = Stream(work, self._receive, self._end, 1 if paused else math.inf)
        # While it is live, the user may be at the image's contrast limits.
        if not live:
            self._workspace.activate_organs()
        compiled = getattr(regrow, "signatures", True)
        self._workspace.say(
            "Running…"
            if compiled
            else "Starting… The very first run compiles, for a few seconds."
        )
        self.changed.emit()

    def toggle_pause(self) -> None:
        if self._stream is not None:
            self._stream.allow(math.inf if self.is_paused else 0)
            self._workspace.say("Paused." if self.is_paused else "Running…")
            self.changed.emit()

    def step(self) -> None:
        if self._stream is not None:
            self._stream.step()
            self.changed.emit()

    def cancel(self) -> None:
        if outcome := self._stop():
            done = len(outcome.frames.progress)
            self._workspace.say(
                f"Cancelled. Iteration {done} is kept." if done else "Cancelled."
            )
            self._conclude(outcome)

    def abandon(self, document: Document | None = None) -> None:
        """Stop without touching any layer."""
        if self._running and document in (None, self._running.document):
            self._stop()
            self._workspace.say("Stopped.")
            self.changed.emit()

    def forget(self, document: Document) -> None:
        self.abandon(document)
        self._outcomes.pop(document, None)

    def show(self, outcome: Outcome, index: int) -> None:
        step, request = outcome.frames.steps.get(index), outcome.request
        if step is None or index == outcome.shown:
            return
        outcome.shown, outcome.document.frames = index, outcome.frames
        self._outcomes[outcome.document] = outcome
        supervoxels = Supervoxels(
            step.labels,
            step.labels,
            len(step.seeds),
            request.window,
            request.settings,
            outcome.features,
            step.seeds,
        )
        self._workspace.show(outcome.document, supervoxels)
        # The plots get a turn of their own.
        self._workspace.jobs.later(self.changed.emit)

    def _stop(self) -> Outcome | None:
        if self._stream is not None:
            self._stream.cancel()
        outcome, self._running, self._stream = self._running, None, None
        return outcome

    def _receive(self, preview: Supervoxels | None) -> None:
        if self._running is None:
            return
        if preview is not None:
            self._workspace.show(
                self._running.document, preview, self._running.preview_drawn.set
            )
            self._workspace.say(
                "This slice is a preview. The whole volume is on its way…"
            )
        else:  # Through the event loop, so that a slow window skips to the newest.
            self._workspace.jobs.later(self._show_newest)

    def _show_newest(self) -> None:
        if (outcome := self._running) and outcome.frames.steps:
            self.show(outcome, max(outcome.frames.steps))
            state = "Paused after" if self.is_paused else "Running:"
            changed = outcome.frames.progress[outcome.shown].changed
            self._workspace.say(
                f"{state} iteration {outcome.shown + 1}; {changed:.1%} of voxels "
                "changed."
            )

    def _end(self, error: BaseException | None) -> None:
        outcome = self._stop()
        if outcome is None:
            return
        self._conclude(outcome)
        progress = outcome.frames.progress
        if error is not None:
            self._workspace.fail(error)
        elif progress:
            count = len(outcome.frames.steps[len(progress) - 1].seeds)
            ending = (
                f"Converged after {len(progress)} iteration{'s' * (len(progress) > 1)}."
                if progress[-1].converged
                else f"Not converged at the limit of {len(progress)} iterations; "
                f"{progress[-1].changed:.2%} still changed."
            )
            made = outcome.note or f"{count} supervoxels."
            self._workspace.say(f"{made} {ending} Click the image to label.")

    def _conclude(self, outcome: Outcome) -> None:
        if outcome.frames.steps:
            self.show(outcome, max(outcome.frames.steps))
            self._workspace.analyse(outcome.document)
        elif before := self._outcomes.get(outcome.document):
            shown = outcome.document.supervoxels
            if shown is not None and shown.is_preview:
                index, before.shown = before.shown, -1
                self.show(before, index)
        self.changed.emit()

    def _plane_in_view(self, request: Request) -> Window | None:
        dims, window = self._workspace.viewer.dims, request.window
        across = set(window.space) - set(placement.drawn_axes(dims, len(window.box)))
        if (
            len(window.space) < 3
            or len(across) != 1
            or math.prod(window.shape) < _PREVIEW_VOXELS
        ):
            return None
        axis = across.pop()
        start, sides = list(corner(window.box)), list(shape_of(window.box))
        index = round(
            placement.shown_point(request.source.transform, dims.point, dims)[axis]
        )
        start[axis], sides[axis] = (
            np.clip(index, start[axis], start[axis] + sides[axis] - 1),
            1,
        )
        return Window(box_at(start, sides), window.space)


def _iterate(
    outcome: Outcome,
    prepare: Callable[[Workers], Features],
    plane: Window | None,
    workers: Workers,
) -> Iterator[Supervoxels | None]:
    request = outcome.request
    outcome.features = features = outcome.features or prepare(workers)
    if plane and (preview := _preview(features, request, plane, workers)):
        yield preview
        # Adding a layer takes napari twice as long while every core is busy.
        outcome.preview_drawn.wait(_DRAW_SECONDS)
    run = Run(features, request.settings, workers)
    outcome.note = run.note
    for step in run.steps(dtype=None):
        outcome.frames.add(step)
        if not step.converged and step.index + 1 < request.settings.passes:
            yield None


def _preview(
    features: Features, request: Request, plane: Window, workers: Workers
) -> Supervoxels | None:
    """One slice alone, with supervoxels of the size that the volume's will have."""
    start = plane.local(np.subtract(corner(plane.box), corner(request.window.box)))
    flat = features.crop(box_at(start, plane.shape))
    if not flat.count:
        return None
    volume = (
        features.count * features.lattice.spacing.prod() / request.settings.n_segments
    )
    area = (
        flat.count
        * np.prod(
            [
                side
                for side, n in zip(
                    features.lattice.image_spacing, plane.shape, strict=True
                )
                if n > 1
            ]
        )
        / min(features.lattice.image_spacing) ** 2
    )
    count = int(np.clip(round(area / volume ** (2 / 3)), 1, flat.count))
    settings = replace(request.settings, n_segments=count)
    labels = Run(flat, settings, workers).labels()
    count = int(labels.max())
    labels = labels.astype(np.uint16 if count < 1 << 16 else np.uint32)
    return Supervoxels(labels, labels, count, plane, settings, flat, is_preview=True)
