"""Segments a volume too large for memory to a store, and opens that lazily."""

from collections.abc import Iterator
from pathlib import Path

from napari.components import ViewerModel
from napari.layers import Layer
from psygnal import Signal

from ..._utils.boxes import corner
from ..._utils.threads import Workers
from ...io.formats import zarr_writer
from ...io.reading import read
from ...io.scan import Scan
from ..layers.layer_data import layers_of
from ..layers.placement import METADATA, resampled
from ..qt.inputs import timer
from ..state.jobs import Stream
from ..state.runs import Request
from ..state.status import Status


class BlockRunner:
    """Runs one block job at a time, and tells of its progress."""

    changed = Signal()

    def __init__(self, viewer: ViewerModel, status: Status) -> None:
        self._viewer, self._status = viewer, status
        self._stream: Stream | None = None
        self.progress = (0, 0)  # The worker writes it, and the timer shows it.
        self._timer = timer(300, self.changed.emit, repeats=True)

    @property
    def is_running(self) -> bool:
        return self._stream is not None

    def cancel(self) -> None:
        if self._stream is not None:
            self._stop()
            self._status.say(
                "Cancelled. The finished blocks are kept; choose the same folder to "
                "resume."
            )

    def start(self, request: Request, path: Path) -> None:
        source, settings = request.source, request.settings
        if request.mask is not None or request.seeds is not None:
            raise ValueError("Blocks take no mask and no seeds. Set both to none.")
        if source.path is not None and path.resolve() in (
            source.path,
            *source.path.parents,
        ):
            raise ValueError(f"{path} is the image, so it stays. Choose another name.")
        crop = source.crop(self._viewer.dims)
        pixels = source.reader(crop)
        geometry = source.geometry
        axes = "ZYX"[-len(source.space) :] + "S"
        transform = resampled(source.transform, corner(crop.box))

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
            options["metadata"][METADATA] |= {
                "roles": source.roles,
                "translate": transform["translate"],
            }
            data = [crop.expand(level) for level in levels]
            self._viewer.add_layer(Layer.create(data, options | transform, kind))
            notes = " ".join(zarr_writer.notes(geometry))
            self._status.say(f"Wrote {path}. It is open, and read as you look. {notes}")

        self._stop()
        self.progress, self._stream = (0, 0), Stream(work, show, self._end)
        self._timer.start()
        self._status.say("Running in blocks. You can go on working meanwhile.")
        self.changed.emit()

    def _stop(self) -> None:
        if self._stream is not None:
            self._stream.cancel()
        self._stream = None
        self._timer.stop()
        self.changed.emit()

    def _end(self, error: BaseException | None) -> None:
        self._stop()
        if error is not None:
            self._status.fail(error)
