"""A whole job: segment the blocks, number their supervoxels, write the pyramid."""

import math
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from functools import partial
from itertools import chain, pairwise, product
from pathlib import Path
from typing import Any

import dask.array
import dask.threaded
import numpy as np
import zarr

from .._utils import memory
from .._utils.boxes import Box
from .._utils.threads import core_count
from ..io import legacy
from ..io.errors import FileError
from ..io.formats import zarr_writer
from ..io.scan import Part, Scan
from ..io.stored.work_file import checksum
from ..isf.image.features import scaling_of
from ..isf.image.lattice import Lattice
from ..isf.settings import Settings, whole_number
from .cluster import cluster_at, is_persisted
from .layout import Index, Layout
from .store import Store
from .tasks import Assembler, BlockResults, Downsampler, LazyImage, Probe, Segmenter

BLOCK = 128
_SMALLEST_BLOCK = 8
_SAMPLE_BOXES, _SAMPLE_VOXELS = 4, 110_000  # Along each axis, and in each box.
_BATCH = 4096  # Tasks in one graph.

Progress = Callable[[int, int], None]
Mapper = Callable[[Callable[[Index], None], Sequence[Index], Callable[[], None]], None]


def segment_scan(
    scan: Scan,
    path: Path,
    settings: Settings,
    *,
    block: int = BLOCK,
    scheduler: Any = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: Progress = lambda done, total: None,
) -> int:
    """Write an OME-Zarr label image, and return its highest label."""
    spacing = scan.geometry.stored_spacing
    volumes = _volumes(scan)
    layout = _layout(volumes[0], spacing, settings, block)
    settings = replace(
        settings, alpha=settings.alpha_for(Lattice(layout.shape, spacing).ndim)
    )
    store = Store(path, overwrite)
    made_by = {"content": "supervoxels", "parameters": asdict(settings), "block": block}
    sample = _sample(volumes[0])
    scaling = scaling_of(sample, settings.intensity_range, settings.convert2lab)
    total, done = 2 * len(volumes) * math.prod(layout.counts), 0

    def tick(count: int = 1) -> None:
        nonlocal done
        done += count
        progress(done, total)

    with _mapper(scheduler, workers) as run, _disk_errors(path):
        store.begin(made_by | _identity(scan, sample), scan.corrections)
        scaling = legacy.job_scaling(store.job["version"], scaling, settings)
        all_results = [
            BlockResults(store.scratch / str(t), layout) for t in range(len(volumes))
        ]
        for volume, results in zip(volumes, all_results, strict=True):
            results.folder.mkdir(exist_ok=True)
            boxes = chain(_sample_boxes(volume), map(layout.core, layout.indices()))
            probe = None if scheduler is None else Probe.of(volume, boxes)
            segmenter = Segmenter(volume, results, settings, spacing, scaling, probe)
            for phase in layout.phases():
                waiting = [index for index in phase if not results.path(index).exists()]
                tick(len(phase) - len(waiting))
                run(segmenter, waiting, tick)
        counts = np.array(
            [[c.member(i, "count") for i in layout.indices()] for c in all_results], int
        )
        highest = int(counts.sum(axis=1).max())
        leading = (len(volumes),) if "T" in scan.axes else ()
        factors = zarr_writer.level_factors(layout.shape, spacing)
        levels = _arrays(store.path, leading, layout, factors, highest)
        for time, results, own in zip(
            np.ndindex(leading), all_results, counts, strict=True
        ):
            offsets = (np.cumsum(own) - own).reshape(layout.counts)
            run(
                Assembler(results, offsets, levels[0], time),
                list(layout.indices()),
                tick,
            )
        for (finer, coarser), (a, b) in zip(
            pairwise(levels), pairwise(factors), strict=True
        ):
            shrink = Downsampler(
                finer, coarser, (1,) * len(leading) + tuple((b // a).tolist())
            )
            run(shrink, list(np.ndindex(coarser.cdata_shape)), partial(tick, 0))
        shown = scan.geometry.to_shown(dask.array.from_zarr(levels[0]), len(leading))
        labels = Scan(
            shown, scan.labels_axes, scan.geometry, organs=(), made_by=made_by
        )
        # Until this is written, no reader takes the folder for an image.
        zarr_writer.describe_labels(store.path, labels, factors)
        store.finish()
    return highest


def reading_to_resume(
    output: Path, path: Path, volume: Part, adjust: Callable[[Scan], Scan]
) -> Scan | None:
    """Read a volume of the file at `path` as the unfinished job at `output` did.

    `adjust` applies the user's flags. The result is None if there is no such job.
    """

    def same(parts: list[Part]) -> list[Part]:
        if frames := set(volume.dicom_frames):
            return [part for part in parts if frames & set(part.dicom_frames)]
        return [part for part in parts if part.name == volume.name]

    store = Store(output, overwrite=True)
    if not store.job:
        return None
    for scan in legacy.read_again(path, store.job.get("corrections"), same):
        with suppress(ValueError):  # The flags may not fit an earlier reading.
            scan = adjust(scan)
            if store.holds(_identity(scan, _sample(_volumes(scan)[0]))):
                return scan
    return None


def _identity(scan: Scan, sample: np.ndarray) -> dict[str, Any]:
    grid = {"shape": scan.data.shape, "spacing": scan.geometry.stored_spacing}
    return grid | {"sample": checksum(sample)}


def _volumes(scan: Scan) -> list[LazyImage]:
    time_points = (
        dask.array.asarray(one.pixels(stored=True)) for one in scan.along("T")
    )
    return [LazyImage(pixels, is_persisted(pixels)) for pixels in time_points]


def _layout(
    volume: LazyImage, spacing: tuple[float, ...], settings: Settings, block: int
) -> Layout:
    if whole_number("block", block) < _SMALLEST_BLOCK:
        raise ValueError(
            f"block must be {_SMALLEST_BLOCK} voxels or more, not {block}."
        )
    if settings.name_of("sampling") != "grid" or settings.prunes:
        raise ValueError(
            "Blocks need grid sampling. Use the method grid-mean or grid-root."
        )
    *shape, channels = volume.pixels.shape
    lattice = Lattice(tuple(shape), spacing)
    if settings.n_segments > lattice.size:
        raise ValueError(
            f"n_segments is more than the {lattice.size} voxels. Ask for fewer."
        )
    sides = np.array(spacing)[np.array(shape) > 1]
    side = (lattice.size * sides.prod() / settings.n_segments) ** (
        1 / max(1, sides.size)
    )
    steps = tuple(float(side / s) for s in spacing)
    needed = max(
        (step for step, n in zip(steps, shape, strict=True) if n > block), default=0
    )
    if needed > block / 2:
        raise ValueError(
            f"Supervoxels {needed:.0f} voxels wide do not fit blocks of {block}. Ask "
            "for "
            f"more supervoxels, or use blocks of {4 * math.ceil(needed)}."
        )
    window = math.prod(min(n, 2 * block) for n in shape)
    memory.require(
        memory.run_bytes(window, channels, volume.pixels.itemsize),
        f"A block of {block}",
        "Use smaller blocks.",
    )
    return Layout(tuple(shape), block, steps)


def _sample(volume: LazyImage) -> np.ndarray:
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


def _arrays(
    path: Path,
    leading: tuple[int, ...],
    layout: Layout,
    factors: list[np.ndarray],
    highest: int,
) -> list[Any]:
    names = ["t"] * len(leading) + ["z", "y", "x"][-len(layout.shape) :]
    return [
        zarr.create_array(
            path / str(level),
            shape=(*leading, *(-(-np.array(layout.shape) // step)).tolist()),
            chunks=(1,) * len(leading)
            + tuple(min(n, layout.block) for n in layout.shape),
            dtype=np.min_scalar_type(highest),
            dimension_names=names,
            overwrite=True,
        )
        for level, step in enumerate(factors)
    ]


@contextmanager
def _disk_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise FileError(
            f"Cannot finish {path}: {error.strerror or error}. Mend that and run the "
            "job again; its finished blocks are kept."
        ) from None


@contextmanager
def _mapper(scheduler: Any, workers: int | None) -> Iterator[Mapper]:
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
