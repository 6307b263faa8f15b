"""What a run was asked to do, its iterations so far, and its preview of one slice."""

import threading
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..._utils.boxes import box_at, corner
from ..._utils.threads import Workers
from ...document.crop import Crop
from ...document.supervoxels import Supervoxels
from ...isf.api import features_for
from ...isf.image.features import Features
from ...isf.image.lattice import long_axes
from ...isf.iteration import Run, Step
from ...isf.settings import Settings
from ..layers.source import Source

BUDGET = 500_000_000


class Progress(NamedTuple):
    total_cost: float
    changed: float
    converged: bool
    moving_seeds: float
    explained_variation: float
    # For each label, the one that held its seed before. Some methods number anew.
    ancestors: np.ndarray
    seed_moves: np.ndarray  # (seed that has moved, before or now, axis)


class IterationLog:
    """The newest steps of a run, and the progress of all.

    The worker adds while the window reads, so `steps` is replaced, never changed.
    """

    def __init__(self, budget: int = BUDGET) -> None:
        self._budget = budget
        self.steps: dict[int, Step] = {}  # The newest that fit, and always the last.
        self.progress: list[Progress] = []

    def add(self, step: Step, moving_seeds: float, explained_variation: float) -> None:
        room = max(1, self._budget // (step.labels.nbytes + step.seeds.nbytes))
        before = self.steps.get(step.index - 1, step)
        ancestors = before.labels[tuple(step.seeds.T)]
        moves = np.stack([before.seeds[ancestors - 1], step.seeds], axis=1)
        self.progress.append(
            Progress(
                step.total_cost,
                step.changed,
                step.converged,
                moving_seeds,
                explained_variation,
                np.insert(ancestors, 0, 0),
                moves[np.diff(moves, axis=1).any(axis=(1, 2))],
            )
        )
        self.steps = dict([*self.steps.items(), (step.index, step)][-room:])

    def seed_trails(self, index: int) -> np.ndarray:
        """Return every move of a seed up to an iteration, as the two ends of a line."""
        return np.concatenate([p.seed_moves for p in self.progress[: index + 1]])

    def changed_voxels(self, index: int) -> "ChangedVoxels | None":
        """Compare an iteration with the one before, if both are kept."""
        steps, ancestors = self.steps, self.progress[index].ancestors
        if not {index - 1, index} <= steps.keys():
            return None
        return ChangedVoxels(steps[index - 1].labels, steps[index].labels, ancestors)


class ChangedVoxels(NamedTuple):
    before: np.ndarray
    after: np.ndarray
    ancestors: np.ndarray

    def at(self, key: Any) -> np.ndarray:
        return self.ancestors[self.after[key]] != self.before[key]


class SlicePreview:
    """One slice, segmented alone, which is shown until the volume is done."""

    def __init__(
        self, features: Features, crop: Crop, plane: Crop, settings: Settings
    ) -> None:
        self.plane = plane
        start = plane.local(np.subtract(corner(plane.box), corner(crop.box)))
        self._flat = flat = features.crop(box_at(start, plane.shape))
        volume = features.count * features.lattice.spacing.prod() / settings.n_segments
        spacing = features.lattice.image_spacing
        area = flat.count * np.prod(long_axes(plane.shape, spacing)) / min(spacing) ** 2
        count = max(1, min(round(area / volume ** (2 / 3)), flat.count))
        self._settings = replace(settings, n_segments=count)
        self._seeds: np.ndarray | None = None  # Alpha does not move the first ones.

    def segmented(self, alpha: float | None, workers: Workers) -> Supervoxels | None:
        """Run one iteration. The result is None if the slice lies outside the mask."""
        flat, settings = self._flat, replace(self._settings, alpha=alpha)
        if not flat.count:
            return None
        run = Run(flat, replace(settings, max_num_iter=1), workers, self._seeds)
        self._seeds = flat.lattice.to_image(run.trees.seeds[1:])
        labels = run.labels()
        count = int(labels.max())
        labels = labels.astype(np.uint16 if count < 1 << 16 else np.uint32)
        return Supervoxels(labels, count, self.plane, settings, flat, is_preview=True)


@dataclass(frozen=True, eq=False)
class Request:
    """Which part of which image to segment, and how."""

    source: Source
    crop: Crop
    settings: Settings
    mask: Any = None  # On the grid of the source's labels.
    seeds: np.ndarray | None = None  # In the crop's voxels.
    note: str = ""  # What it took to fit those two to the image.

    def features(self) -> Callable[[Workers], Features]:
        """Return a job that prepares the features without touching napari."""
        read, spacing = self.source.reader(self.crop), self.source.geometry.spacing
        return lambda workers: features_for(
            read(),
            self.settings,
            workers,
            spacing=spacing,
            mask=self.local_mask(),
            channel_axis=-1,
        )

    def local_mask(self) -> np.ndarray | None:
        return None if self.mask is None else self.crop.read(self.mask) != 0

    def feature_key(self) -> tuple[Any, ...]:
        source, settings, mask = self.source, self.settings, self.local_mask()
        return (
            source.layer.unique_id,
            id(source.data),
            tuple(layer.unique_id for layer in source.siblings),
            source.roles,
            self.crop.box,
            source.geometry.spacing,
            settings.sigma,
            settings.intensity_range,
            settings.convert2lab,
            mask is not None and zlib.crc32(np.packbits(mask).data),
        )


@dataclass(eq=False)
class RunRecord:
    """A run so far. The worker fills it in."""

    request: Request
    features: Features | None = None
    log: IterationLog = field(default_factory=IterationLog)
    note: str | None = None
    shown: int = -1
    # Stands for it where its arrays must not be kept alive.
    identity: object = field(default_factory=object)
    # Iterations that were shown before, with the user's splits and granularity.
    left: dict[int, Supervoxels] = field(default_factory=dict)
    slice: SlicePreview | None = None
    follows_slider: bool = False  # Its slice was drawn before its worker began.
    preview_drawn: threading.Event = field(default_factory=threading.Event)
