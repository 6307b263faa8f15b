"""A whole job: segment the blocks, number their supervoxels, write the pyramid."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._utils import memory
from ..io import legacy
from ..io.scan import Part, Scan
from ..isf.image.features import scaling_of
from ..isf.image.lattice import Lattice
from ..isf.settings import Settings
from .layout import Layout
from .running import (
    BLOCK,
    Progress,
    checked_block,
    disk_errors,
    finish_pyramid,
    identity_of,
    mapper,
    probe_of,
    pyramid_arrays,
    sample_of,
    ticker,
    volumes_of,
)
from .store import Store
from .tasks import Assembler, BlockResults, LazyImage, Segmenter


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
    volumes = volumes_of(scan)
    layout = _layout(volumes[0], spacing, settings, block)
    settings = replace(
        settings, alpha=settings.alpha_for(Lattice(layout.shape, spacing).ndim)
    )
    store = Store(path, overwrite)
    made_by = {"content": "supervoxels", "parameters": asdict(settings), "block": block}
    sample = sample_of(volumes[0])
    scaling = scaling_of(sample, settings.intensity_range, settings.convert2lab)
    tick = ticker(progress, 2 * len(volumes) * math.prod(layout.counts))
    with mapper(scheduler, workers) as run, disk_errors(path):
        store.begin(made_by | identity_of(scan, sample), scan.corrections)
        scaling = legacy.job_scaling(store.job["version"], scaling, settings)
        all_results = [
            BlockResults(store.scratch / str(t), layout) for t in range(len(volumes))
        ]
        for volume, results in zip(volumes, all_results, strict=True):
            results.folder.mkdir(exist_ok=True)
            probe = probe_of(volume, layout, scheduler)
            segmenter = Segmenter(volume, results, settings, spacing, scaling, probe)
            for phase in layout.phases():
                waiting = [index for index in phase if not results.path(index).exists()]
                tick(len(phase) - len(waiting))
                run(segmenter, waiting, tick)
        counts = np.array(
            [[c.member(i, "count") for i in layout.indices()] for c in all_results], int
        )
        highest = int(counts.sum(axis=1).max())
        levels = pyramid_arrays(store, scan, layout, highest)
        leading = levels[0].shape[: -len(layout.shape)]
        for time, results, own in zip(
            np.ndindex(leading), all_results, counts, strict=True
        ):
            offsets = (np.cumsum(own) - own).reshape(layout.counts)
            run(
                Assembler(results, offsets, levels[0], time),
                list(layout.indices()),
                tick,
            )
        finish_pyramid(store, replace(scan, organs=(), made_by=made_by), levels, run)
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
            if store.holds(identity_of(scan, sample_of(volumes_of(scan)[0]))):
                return scan
    return None


def _layout(
    volume: LazyImage, spacing: tuple[float, ...], settings: Settings, block: int
) -> Layout:
    checked_block(block)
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
