"""The work done on one block. A task that runs twice writes the same thing twice."""

import threading
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import imagecodecs
import numpy as np

from .._utils.boxes import Box, contains, corner, overlap, shape_of, within
from .._utils.threads import Workers
from ..io.atomic import write_files
from ..io.stored.work_file import checksum
from ..isf.image.features import Scaling, prepare
from ..isf.iteration import Run
from ..isf.settings import Settings
from .cluster import fetched
from .layout import Index, Layout

# NumPy parses a header with `ast`, which in Python 3.11 is not safe on two threads.
_PARSING = threading.Lock()


def _array(file: Any, name: str) -> Any:
    with _PARSING:
        return file[name]


@dataclass(frozen=True)
class BlockResults:
    """Each block's labels and leftover seeds, in one file written atomically."""

    folder: Path
    layout: Layout

    def path(self, index: Index) -> Path:
        return self.folder / f"{'-'.join(map(str, index))}.npz"

    def save(self, index: Index, labels: np.ndarray, seeds: np.ndarray) -> None:
        window = self.layout.window(index)
        members = {"seeds": seeds, "count": labels.max()}
        for number, cell in enumerate(self.layout.cells(index)):
            part = np.ascontiguousarray(labels[within(cell, window)], "<u4")
            if part.any():
                packed = imagecodecs.zstd_encode(part.tobytes(), level=1)
                members[str(number)] = np.frombuffer(packed, np.uint8)
        write_files(
            {
                self.path(index): lambda path: np.savez(
                    path, allow_pickle=False, **members
                )
            }
        )

    def member(self, index: Index, name: str) -> np.ndarray:
        with np.load(self.path(index), allow_pickle=False) as file:
            return _array(file, name)

    def labels_in(self, index: Index, box: Box) -> Iterator[tuple[Box, np.ndarray]]:
        """The block's labels that fall in `box`, each part with its place there."""
        with np.load(self.path(index), allow_pickle=False) as file:
            for number, cell in enumerate(self.layout.cells(index)):
                if (shared := overlap(cell, box)) and str(number) in file:
                    content = imagecodecs.zstd_decode(_array(file, str(number)))
                    labels = np.frombuffer(content, "<u4").reshape(shape_of(cell))
                    yield within(shared, box), labels[within(shared, cell)]


@dataclass(frozen=True, eq=False)
class LazyImage:
    """A lazy image that each task reads by itself, outside the job's dask graph.

    In one graph, chunks would stay in memory until every window over them had run.
    """

    pixels: Any  # A dask array, with channels last.
    is_persisted: bool = False  # Whether its chunks lie in a cluster's memory.

    def read(self, box: Box) -> np.ndarray:
        if self.is_persisted:
            return fetched(self.pixels[box])
        return self.pixels[box].compute(scheduler="synchronous")


class Probe(NamedTuple):
    """A part of the image that is not blank, as the job's own process reads it.

    Zarr reads missing chunks as blank, so a worker that lacks the files gets no error.
    """

    box: Box
    checksum: str

    @classmethod
    def of(cls, volume: LazyImage, boxes: Iterable[Box]) -> "Probe | None":
        for box in boxes:
            values = np.nan_to_num(pixels := volume.read(box))
            if values.min() < values.max():
                return cls(box, checksum(pixels))
        return None

    def check(self, volume: LazyImage) -> None:
        if checksum(volume.read(self.box)) != self.checksum:
            raise ValueError(
                "A worker of the cluster does not see this image. Open it by an "
                "absolute path, on a disk that all workers share."
            )


@dataclass(frozen=True, eq=False)
class Segmenter:
    """The task that runs ISF on one block and its surroundings."""

    volume: LazyImage
    results: BlockResults
    settings: Settings
    spacing: tuple[float, ...]
    scaling: Scaling
    probe: Probe | None = None

    def __call__(self, index: Index) -> None:
        """Segment what is left of a window, and keep the trees that it must label.

        Trees are claimed whole, so each is connected and no border follows a face.
        """
        if self.probe is not None:
            self.probe.check(self.volume)
        layout = self.results.layout
        window = layout.window(index)
        pixels = self.volume.read(window)
        free, seeds = self._inheritance(index)
        if pixels.dtype.kind == "f":
            free &= np.isfinite(pixels).all(axis=-1)
        if not free.any():
            self.results.save(index, np.zeros(free.shape, np.uint8), seeds[:0])
            return
        seeds = seeds[free[tuple(seeds.T)]]
        if not len(seeds):
            seeds = np.array([np.unravel_index(free.argmax(), free.shape)])
        workers = Workers(1)
        features = prepare(
            pixels,
            workers,
            spacing=self.spacing,
            channel_axis=-1,
            sigma=self.settings.sigma,
            scaling=self.scaling,
        )
        features = replace(features, inside=free.reshape(features.lattice.shape))
        run = Run(features, self.settings, workers, seeds)
        labels = run.labels()
        claimed = np.zeros(run.trees.total + 1, bool)
        claimed[labels[within(layout.must_label(index), window)]] = True
        claimed[0] = False
        # Seeds past the given ones only stood in for scraps at the window's edge.
        given = slice(1, len(seeds) + 1)
        left = features.lattice.to_image(run.trees.seeds[given][~claimed[given]])
        numbers = (np.cumsum(claimed) * claimed).astype(np.uint32)
        self.results.save(index, numbers[labels], left + corner(window))

    def _inheritance(self, index: Index) -> tuple[np.ndarray, np.ndarray]:
        """The voxels and the seeds that earlier blocks have left in the window."""
        layout = self.results.layout
        window = layout.window(index)
        free, seeds = np.ones(shape_of(window), bool), layout.seeds_in(window)
        neighbours = layout.neighbours(index)
        for earlier in neighbours[: neighbours.index(index)]:
            for place, labels in self.results.labels_in(earlier, window):
                free[place] &= labels == 0
            untouched = seeds[~contains(layout.window(earlier), seeds)]
            seeds = np.vstack([untouched, self.results.member(earlier, "seeds")])
        return free, seeds[contains(window, seeds)] - corner(window)


@dataclass(frozen=True, eq=False)
class Assembler:
    """The task that writes one block of the final labels."""

    results: BlockResults
    offsets: np.ndarray  # For each block, the supervoxels of all blocks before it.
    output: Any
    time: tuple[int, ...]

    def __call__(self, index: Index) -> None:
        layout = self.results.layout
        core = layout.core(index)
        block = np.zeros(shape_of(core), self.output.dtype)
        for other in layout.neighbours(index):
            offset = block.dtype.type(self.offsets[other])
            for place, labels in self.results.labels_in(other, core):
                np.add(
                    labels, offset, out=block[place], where=labels > 0, casting="unsafe"
                )
        self.output[(*self.time, *core)] = block


@dataclass(frozen=True, eq=False)
class Downsampler:
    """The task that writes one block of a coarser level."""

    finer: Any
    coarser: Any
    factors: tuple[int, ...]

    def __call__(self, index: Index) -> None:
        box = tuple(
            slice(i * n, (i + 1) * n)
            for i, n in zip(index, self.coarser.chunks, strict=True)
        )
        wide = tuple(
            slice(s.start * f, s.stop * f)
            for s, f in zip(box, self.factors, strict=True)
        )
        self.coarser[box] = self.finer[wide][
            tuple(slice(None, None, f) for f in self.factors)
        ]
