"""Segments a volume too large for memory to a store, and opens that lazily."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from napari.layers import Layer
from psygnal import Signal
from qtpy.QtWidgets import QFileDialog

from ...core.boxes import corner
from ...core.workers import Workers
from ...io.names import safe_name
from ...io.reading import read
from ...io.scan import Scan
from ..contributions.layer_data import layers_of
from ..jobs import Stream
from ..placement import METADATA, resampled
from ..runner import Request
from ..workspace import Workspace
from .parts import button, timer


class BlockRunner:
    changed = Signal()

    def __init__(self, workspace: Workspace, request: Callable[[], Request]) -> None:
        self._workspace, self._request = workspace, request
        self._stream: Stream | None = None
        self.progress = (0, 0)  # The worker writes it, and the timer shows it.
        self._timer = timer(300, self.changed.emit, repeats=True)
        self.button = button(
            "Run in blocks…",
            workspace.guarded(self._ask),
            "Segment all of this level in the background, into an OME-Zarr folder. "
            "Choose the same folder again to resume.",
        )
        workspace.interrupted.connect(self.cancel)

    @property
    def is_running(self) -> bool:
        return self._stream is not None

    def cancel(self) -> None:
        if self._stream is not None:
            self._stop()
            self._workspace.say(
                "Cancelled. The finished blocks are kept; choose the same folder to "
                "resume."
            )

    def start(self, path: Path) -> None:
        request = self._request()
        source, settings = request.source, request.settings
        if request.mask is not None:
            raise ValueError("Blocks take no mask. Set the mask to none.")
        if source.path is not None and path.resolve() in (
            source.path,
            *source.path.parents,
        ):
            raise ValueError(f"{path} is the image, so it stays. Choose another name.")
        window = source.window(self._workspace.viewer.dims)
        pixels, geometry, axes = (
            source.reader(window),
            source.geometry,
            "ZYX"[-len(source.space) :] + "S",
        )
        transform = resampled(source.transform, corner(window.box))

        def work(workers: Workers) -> Iterator[Scan]:
            from ...blocks.job import segment_scan  # dask and zarr are slow to import.

            def report(done: int, total: int) -> None:
                self.progress = done, total
                workers.check()

            segment_scan(
                Scan(pixels(), axes, geometry), path, settings, progress=report
            )
            yield read(path)[0]

        def show(scan: Scan) -> None:
            ((levels, options, kind),) = layers_of(scan, path)
            options["metadata"][METADATA]["roles"] = source.roles
            data = [window.expand(level) for level in levels]
            self._workspace.viewer.add_layer(
                Layer.create(data, options | transform, kind)
            )
            self._workspace.say(f"Wrote {path}. It is open, and read as you look.")

        self._stop()
        self.progress, self._stream = (0, 0), Stream(work, show, self._end)
        self._timer.start()
        self._workspace.say("Running in blocks. You can go on working meanwhile.")
        self.changed.emit()

    def _ask(self) -> None:
        """A file dialog cannot choose a folder that may not exist, so we name it."""
        request = self._request()
        if folder := QFileDialog.getExistingDirectory(
            self.button, "Where to put the supervoxels"
        ):
            stem, count = (
                safe_name(request.source.layer.name),
                request.settings.n_segments,
            )
            name = f"{stem}_{count}_supervoxels.zarr"
            self.start(
                Path(folder) if folder.endswith(".zarr") else Path(folder) / name
            )

    def _stop(self) -> None:
        if self._stream is not None:
            self._stream.cancel()
        self._stream = None
        self._timer.stop()
        self.changed.emit()

    def _end(self, error: Any) -> None:
        self._stop()
        if error is not None:
            self._workspace.fail(error)
