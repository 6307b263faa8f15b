"""What all block jobs share: the input, the running of tasks, and the pyramid."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from itertools import chain, pairwise, product
from pathlib import Path
from typing import Any

import dask.array
import dask.threaded
import numpy as np
import zarr

from .._utils.boxes import Box
from .._utils.threads import core_count
from ..io.errors import FileError
from ..io.formats import zarr_writer
from ..io.scan import Scan
from ..io.stored.work_file import checksum
from ..isf.settings import whole_number
from .cluster import cluster_at, is_persisted
from .layout import Index, Layout
from .store import Store
from .tasks import Downsampler, LazyImage, Probe

BLOCK = 128
_SMALLEST_BLOCK = 8
_SAMPLE_BOXES, _SAMPLE_VOXELS = 4, 110_000  # Along each axis, and in each box.
_BATCH = 4096  # Tasks in one graph.

Progress = Callable[[int, int], None]
Mapper = Callable[[Callable[[Index], None], Sequence[Index], Callable[[], None]], None]


def identity_of(scan: Scan, sample: np.ndarray) -> dict[str, Any]:
    grid = {"shape": scan.data.shape, "spacing": scan.geometry.stored_spacing}
    return grid | {"sample": checksum(sample)}


def volumes_of(scan: Scan) -> list[LazyImage]:
    time_points = (
        dask.array.asarray(one.pixels(stored=True)) for one in scan.along("T")
    )
    return [LazyImage(pixels, is_persisted(pixels)) for pixels in time_points]


def sample_of(volume: LazyImage) -> np.ndarray:
    """Stack small boxes from all over the volume, to fix one intensity range."""
    boxes = np.array([volume.read(box) for box in _sample_boxes(volume)])
    return boxes.reshape(-1, *boxes.shape[-3:])


def _sample_boxes(volume: LazyImage) -> Iterator[Box]:
    shape = volume.pixels.shape[:-1]
    side = round(_SAMPLE_VOXELS ** (1 / len(shape)))
    spans = [
        [slice(0, n)]
        if n <= side * _SAMPLE_BOXES
        else [
            slice(a, a + side)
            for a in (2 * np.arange(_SAMPLE_BOXES) + 1) * n // (2 * _SAMPLE_BOXES)
            - side // 2
        ]
        for n in shape
    ]
    return product(*spans)


@contextmanager
def disk_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise FileError(
            f"Cannot finish {path}: {error.strerror or error}. Mend that and run the "
            "job again; its finished blocks are kept."
        ) from None


@contextmanager
def mapper(scheduler: Any, workers: int | None) -> Iterator[Mapper]:
    """A way to run a task on many blocks: on this machine's threads, or a cluster."""
    if scheduler is None:
        yield partial(
            _map_locally,
            whole_number("workers", core_count() if workers is None else workers),
        )
    elif not isinstance(scheduler, str):
        yield partial(_map_on_cluster, scheduler)
    else:
        with cluster_at(scheduler) as client:
            yield partial(_map_on_cluster, client)


def _map_locally(
    workers: int,
    task: Callable[[Index], None],
    indices: Sequence[Index],
    tick: Callable[[], None],
) -> None:
    after_each = (None, None, None, lambda *_: tick(), None)
    with ThreadPoolExecutor(workers) as pool:  # Our own, so no task outlives an error.
        for start in range(0, len(indices), _BATCH):
            graph = {
                f"block-{i}": (partial(task, i),)
                for i in indices[start : start + _BATCH]
            }
            dask.threaded.get(graph, list(graph), pool=pool, callbacks=[after_each])


def _map_on_cluster(
    client: Any,
    task: Callable[[Index], None],
    indices: Sequence[Index],
    tick: Callable[[], None],
) -> None:
    from distributed import as_completed

    for start in range(0, len(indices), _BATCH):
        batch = indices[start : start + _BATCH]
        futures = client.map(
            partial(task), batch, key=f"isf-{uuid.uuid4().hex}", pure=False
        )
        for future in as_completed(futures, loop=client.loop):
            future.result()
            tick()


def checked_block(block: int) -> int:
    if whole_number("block", block) < _SMALLEST_BLOCK:
        raise ValueError(
            f"block must be {_SMALLEST_BLOCK} voxels or more, not {block}."
        )
    return block


def probe_of(volume: LazyImage, layout: Layout, scheduler: Any) -> Probe | None:
    boxes = chain(_sample_boxes(volume), map(layout.core, layout.indices()))
    return None if scheduler is None else Probe.of(volume, boxes)


def ticker(progress: Progress, total: int) -> Callable[..., None]:
    done = 0

    def tick(count: int = 1) -> None:
        nonlocal done
        done += count
        progress(done, total)

    return tick


def pyramid_arrays(
    store: Store, scan: Scan, layout: Layout, highest: int, is_begun: bool = False
) -> list[Any]:
    """Make the levels' arrays, or open those of a job that has written to them."""
    factors = _factors(scan)
    if is_begun:
        return [zarr.open_array(store.path / str(i)) for i in range(len(factors))]
    leading = scan.labels_shape[: -len(layout.shape)]
    names = ["t"] * len(leading) + ["z", "y", "x"][-len(layout.shape) :]
    return [
        zarr.create_array(
            store.path / str(level),
            shape=(*leading, *(-(-np.array(layout.shape) // step)).tolist()),
            chunks=(1,) * len(leading)
            + tuple(min(n, layout.block) for n in layout.shape),
            dtype=np.min_scalar_type(highest),
            dimension_names=names,
            overwrite=True,
        )
        for level, step in enumerate(factors)
    ]


def finish_pyramid(store: Store, scan: Scan, levels: list[Any], run: Mapper) -> None:
    """Fill the coarser levels, and end the job with the scan's organs and record."""
    factors, times = _factors(scan), int("T" in scan.axes)
    for (finer, coarser), (a, b) in zip(
        pairwise(levels), pairwise(factors), strict=True
    ):
        shrink = Downsampler(finer, coarser, (1,) * times + tuple((b // a).tolist()))
        run(shrink, list(np.ndindex(coarser.cdata_shape)), lambda: None)
    shown = scan.geometry.to_shown(dask.array.from_zarr(levels[0]), times)
    labels = Scan(
        shown, scan.labels_axes, scan.geometry, organs=scan.organs, made_by=scan.made_by
    )
    # Until this is written, no reader takes the folder for an image.
    zarr_writer.describe_labels(store.path, labels, factors)
    store.finish()


def _factors(scan: Scan) -> list[np.ndarray]:
    return zarr_writer.level_factors(scan.stored_shape, scan.geometry.stored_spacing)
