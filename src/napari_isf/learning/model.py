"""A classifier for other images: it has looks to go by, but no place.

It is fitted to images in which every node has a class, be that from the user or from
an answer that place has helped with. It begins with a sample of each class, and adds
nodes that it gets wrong, so that it learns the look-alikes of a rare class too.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._utils.threads import Workers
from ..isf.image.features import Features, Range, Scaling, prepare
from ..isf.image.lattice import long_axes
from .classification import Classification, smoothed
from .description import Description, total_size
from .examples import NO_MARKS, Marks, check_class_count
from .looks import Looks, one_thread

_POOL = 2000  # Nodes of each class and image, on which the fit is checked.
_FIRST, _ADDED, _ROUNDS = 200, 60, 3  # Examples.
_MARKED = 200
_CALIBRATIONS, _STEP, _MOST_SHIFT = 30, 0.03, 0.4
MOST_ZOOM = 2.0


class Imaging(NamedTuple):
    """How an image was taken and is scaled, which another must match."""

    spacing: tuple[float, ...]  # Of its axes that are longer than one.
    channels: int
    is_lab: bool
    unit: str | None = None
    intensity_range: Range | None = None  # None: each image's own.
    sigma: float = 0

    @classmethod
    def of(
        cls,
        features: Features,
        unit: str | None = None,
        intensity_range: Range | None = None,
        sigma: float = 0.0,
    ) -> "Imaging":
        lattice, channels = features.lattice, features.channels
        spacing = tuple(long_axes(lattice.image_shape, lattice.image_spacing))
        return cls(spacing, channels, features.is_lab, unit, intensity_range, sigma)

    def features_of(
        self,
        pixels: Any,
        spacing: Sequence[float] | None,
        workers: Workers,
        scaling: Scaling | None = None,
        tool: str = "classifier",
    ) -> tuple[Features, float]:
        """Prepare an image with channels last. Also return how much finer it is."""
        *shape, channels = pixels.shape
        spacing = self.checked_spacing(shape, channels, spacing, tool)
        zoom = min(self.spacing, default=1) / min(long_axes(shape, spacing), default=1)
        features = prepare(
            pixels,
            workers,
            spacing=spacing,
            channel_axis=-1,
            intensity_range=self.intensity_range,
            convert2lab=self.is_lab,
            sigma=self.sigma * zoom,
            scaling=scaling,
        )
        return features, zoom

    def checked_spacing(
        self,
        shape: Sequence[int],
        channels: int,
        spacing: Sequence[float] | None,
        tool: str = "classifier",
    ) -> Sequence[float]:
        """Refuse an image that is too unlike. With no spacing, it has this one."""
        if (ndim := len(long_axes(shape))) != len(self.spacing):
            raise ValueError(
                f"The {tool} is for {len(self.spacing)}D images, but this one is "
                f"{ndim}D. Check its channels' axis, or teach a {tool} on it."
            )
        if channels != self.channels and not (self.is_lab and channels in (3, 4)):
            raise ValueError(
                f"The {tool} is for images with {_channels(self.channels)}, but "
                f"this one has {_channels(channels)}. Choose the same channels."
            )
        if spacing is None:
            sides, thickest = iter(self.spacing), max(self.spacing, default=1)
            return [next(sides) if n > 1 else thickest for n in shape]
        own = long_axes(shape, spacing)
        ratios = np.sort(own) / np.sort(self.spacing)  # It may lie another way.
        if (np.maximum(ratios, 1 / ratios) > MOST_ZOOM * 1.001).any():
            raise ValueError(
                f"The {tool} is for voxels of {self._size(self.spacing)}, but "
                f"these are {self._size(own)}: they may be at most {MOST_ZOOM:g} times "
                "as large or as small. Check the voxel size, resample the image, or "
                f"teach a {tool} on it."
            )
        return spacing

    def _size(self, sides: Sequence[float]) -> str:
        return (
            f"{' × '.join(f'{side:.3g}' for side in sides)} {self.unit or ''}".strip()
        )


class Lesson(NamedTuple):
    """The little that is kept of a labelled image: a sample of its nodes."""

    rows: np.ndarray  # (node, feature)
    labels: np.ndarray
    voxels: np.ndarray  # How many each stands for.
    is_marked: np.ndarray
    variances: np.ndarray  # Of each feature, over the image.
    node_size: float  # In the unit of the spacing.

    @classmethod
    def of(
        cls, description: Description, labels: np.ndarray, marks: Marks = NO_MARKS
    ) -> "Lesson":
        """Sample an image, given each node's label."""
        sizes = description.graph.sizes
        values = np.unique(labels[sizes > 0])
        check_class_count(len(values))
        drawn = [
            description.nodes_by_size(sizes * (labels == v), _POOL) for v in values
        ]
        shares = np.repeat([sizes[labels == v].sum() / _POOL for v in values], _POOL)
        voxels = np.bincount(np.concatenate(drawn), shares, len(sizes))
        is_marked = np.zeros(len(sizes), bool)
        is_marked[marks.nodes[:: len(marks.nodes) // _MARKED + 1]] = True
        nodes = np.flatnonzero((voxels > 0) | is_marked)
        return cls(
            description.table[nodes],
            labels[nodes],
            voxels[nodes],
            is_marked[nodes],
            description.spreads**2,
            description.node_size,
        )

    @classmethod
    def of_answer(cls, answer: Classification) -> "Lesson":
        return cls.of(answer.description, answer.values[answer.classes], answer.marks)


@dataclass(frozen=True, eq=False)
class Model:
    """All that is saved of a classifier."""

    values: np.ndarray  # The label of each class.
    looks: Looks
    imaging: Imaging
    node_size: float

    @classmethod
    def fit(cls, lessons: Sequence[Lesson], imaging: Imaging) -> "Model":
        rows, labels, voxels, is_marked = (
            np.concatenate([lesson[field] for lesson in lessons]) for field in range(4)
        )
        spreads = np.sqrt(np.mean([lesson.variances for lesson in lessons], axis=0))
        values, classes = np.unique(labels, return_inverse=True)
        check_class_count(len(values))
        sizes, rng = np.bincount(classes, voxels), np.random.default_rng(0)
        # A rare class gets more than its share of the examples, and each gets one.
        lots = rng.exponential(size=len(rows)) * np.sqrt(sizes[classes])
        lots /= voxels.clip(1e-9)
        order, chosen = np.argsort(lots), is_marked.copy()
        chosen[order[np.unique(classes[order], return_index=True)[1]]] = True
        chosen[order[:_FIRST]] = True
        with one_thread():
            for _ in range(_ROUNDS + 1):
                targets = np.eye(len(values))[classes[chosen]]
                looks = Looks.fit(rows[chosen], targets, np.ones(len(targets)), spreads)
                scores = looks.scores(rows)
                shifts = _calibrated(scores, voxels, sizes)
                is_new = ((scores + shifts).argmax(axis=1) != classes) & ~chosen
                chosen[order[is_new[order]][:_ADDED]] = True
        looks.offsets[:] += shifts
        return cls(values, looks, imaging, lessons[0].node_size)

    def classify(self, description: Description, workers: Workers) -> Classification:
        with one_thread():
            scores = self.looks.scores(description.table, workers)
        scores, is_whole = smoothed(description, scores), np.zeros(len(scores), bool)
        return Classification(description, self.values, scores, is_whole)

    def apply(
        self,
        pixels: Any,
        spacing: Sequence[float] | None,
        workers: Workers,
        scaling: Scaling | None = None,
    ) -> np.ndarray:
        """Return the labels of an image whose channels are last."""
        features, zoom = self.imaging.features_of(pixels, spacing, workers, scaling)
        description = described_like(features, zoom, self.node_size, workers)
        labels = self.classify(description, workers).labels(workers)
        return labels.reshape(features.lattice.image_shape)


def described_like(
    features: Features, zoom: float, node_size: float, workers: Workers
) -> Description:
    """Describe an image at another's scale."""
    count = round(total_size(features) / node_size)
    return Description(
        features, workers, None, min(max(count, 1), features.count), zoom
    )


def _calibrated(
    scores: np.ndarray, voxels: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """Return what to add to the scores, so that each class gets about its true size."""
    shifts = np.zeros(len(sizes), np.float32)
    for step in np.linspace(_STEP, _STEP / 10, _CALIBRATIONS):
        found = np.bincount((scores + shifts).argmax(axis=1), voxels, len(sizes))
        shifts += step * np.log((sizes + 1) / (found + 1)).clip(-1, 1)
    return shifts.clip(-_MOST_SHIFT, _MOST_SHIFT)


def _channels(count: int) -> str:
    return "one channel" if count == 1 else f"{count} channels"
