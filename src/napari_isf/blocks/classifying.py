"""Applying a classifier in blocks, each with a halo that gives it its context."""

import hashlib
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._utils.boxes import whole, widened, within
from .._utils.threads import Workers
from ..io.scan import Scan
from ..io.space.units import conversion
from ..io.stored.classifier_file import NamedModel
from ..isf.image.features import Scaling, scaling_of
from ..learning.model import Model
from .layout import Index, Layout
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
from .tasks import LazyImage, Probe

_HALO = 6  # In sides of a node: about as far as the longest random walk reaches.


@dataclass(frozen=True, eq=False)
class BlockClassifier:
    """The task that classifies one block, and notes that it is done."""

    volume: LazyImage
    layout: Layout
    model: Model
    spacing: tuple[float, ...]
    scaling: Scaling
    labels: Any  # A Zarr array.
    time: Index
    scratch: Path
    probe: Probe | None

    def __call__(self, index: Index) -> None:
        if self.probe is not None:
            self.probe.check(self.volume)
        core, limits = self.layout.core(index), whole(self.layout.shape)
        window = widened(core, np.ceil(_HALO * np.array(self.layout.steps)), limits)
        pixels = self.volume.read(window)
        if np.isfinite(pixels).all(axis=-1).any():
            labels = self.model.apply(pixels, self.spacing, Workers(1), self.scaling)
            self.labels[(*self.time, *core)] = labels[within(core, window)]
        self.receipt(index).touch()

    def receipt(self, index: Index) -> Path:
        return self.scratch / "_".join(map(str, ("done", *self.time, *index)))


def classify_scan(
    scan: Scan,
    path: Path,
    named: NamedModel,
    *,
    block: int = BLOCK,
    scheduler: Any = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: Progress = lambda done, total: None,
) -> None:
    """Write an OME-Zarr label image. A job that was stopped resumes."""
    model, volumes = named.model, volumes_of(scan)
    imaging, (*shape, channels) = model.imaging, volumes[0].pixels.shape
    factor = conversion(scan.geometry.unit, imaging.unit)
    spacing = tuple(side * factor for side in scan.geometry.stored_spacing)
    imaging.checked_spacing(shape, channels, spacing)
    side = model.node_size ** (1 / len(imaging.spacing))
    layout = Layout(
        tuple(shape), checked_block(block), tuple(side / s for s in spacing)
    )
    digest = hashlib.sha256(b"".join(a.tobytes() for a in vars(model.looks).values()))
    digest.update(repr((model.values.tolist(), imaging, side)).encode())
    made_by = {"content": "organs", "classifier": digest.hexdigest(), "block": block}
    store, sample = Store(path, overwrite), sample_of(volumes[0])
    tick = ticker(progress, len(volumes) * math.prod(layout.counts))
    with mapper(scheduler, workers) as run, disk_errors(path):
        store.begin(made_by | identity_of(scan, sample), scan.corrections)
        is_begun = any(store.scratch.glob("done*"))
        levels = pyramid_arrays(store, scan, layout, int(model.values[-1]), is_begun)
        times = np.ndindex(levels[0].shape[: -len(shape)])
        for time, volume in zip(times, volumes, strict=True):
            # Each time point has its own range, as it has in memory.
            scaling = scaling_of(
                sample_of(volume), imaging.intensity_range, imaging.is_lab
            )
            task = BlockClassifier(
                volume,
                layout,
                model,
                spacing,
                scaling,
                levels[0],
                time,
                store.scratch,
                probe_of(volume, layout, scheduler),
            )
            waiting = [i for i in layout.indices() if not task.receipt(i).exists()]
            tick(math.prod(layout.counts) - len(waiting))
            run(task, waiting, tick)
        about = replace(scan, organs=tuple(named.organs), made_by=made_by)
        finish_pyramid(store, about, levels, run)
