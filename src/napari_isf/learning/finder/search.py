"""Teaching the finder on one image, and applying what it has learnt to another."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from ..._utils.boxes import shape_of, whole, widened, within
from ..._utils.threads import Workers
from ...isf.graph.merge_tree import relabel
from ...isf.image.features import Features
from ..looks import one_thread
from ..model import Imaging
from .contrast import Contrast, noise_of
from .encoding import Encoding, Progress, Scale
from .grid import Grid, Shape, radius_of, step_for
from .instances import instances
from .network import OBJECT, RING, Support
from .selection import Candidates, Selection

FIRST = 3  # These examples set the scale, so that later ones need no new encoding.
_NEWEST, _MOST = 8, 24
_SPECK = 0.02  # Stray pieces of a grown example must not set the scale.


class Finder(NamedTuple):
    """All that is saved of an object finder."""

    imaging: Imaging
    scale: Scale
    support: Support
    selection: Selection

    def apply(
        self,
        pixels: Any,
        spacing: Sequence[float] | None,
        workers: Workers,
        progress: Progress | None = None,
    ) -> np.ndarray:
        """Return the numbered objects of an image whose channels are last."""
        features, zoom = self.imaging.features_of(
            pixels, spacing, workers, tool="finder"
        )
        progress = progress or Progress()
        grid = Grid(features.lattice, self.scale.step * zoom)
        colors = grid.resampled(features.volume)
        with one_thread():
            encoding = Encoding(colors, grid, self.scale, workers, progress)
            maps = encoding.maps(self.support, workers, progress)
            labels, candidates = _candidates(maps, encoding, workers)
            is_kept = self.selection.keeps(candidates)
        labels = _numbered(labels, is_kept, features, workers)
        return labels.reshape(features.lattice.image_shape)


class Search:
    """One image, with its encoding for as long as the first examples stay the same."""

    def __init__(self, features: Features, imaging: Imaging) -> None:
        self.features, self._imaging = features, imaging
        self._encoded: tuple[object, Scale, Encoding] | None = None

    def find(
        self,
        given: np.ndarray,
        rejected: np.ndarray,
        workers: Workers,
        progress: Progress | None = None,
    ) -> tuple[np.ndarray, Finder]:
        """Return the further objects, numbered from 1, and what it has learnt.

        `given` numbers the examples, oldest first. It and the `rejected` voxels are on
        the lattice's three axes.
        """
        shapes, progress = _examples_in(given), progress or Progress()
        with one_thread():
            scale, encoding = self._encoding(shapes[:FIRST], workers, progress)
            grid = encoding.grid
            shapes = workers.map(grid.shape_on, shapes)
            support = encoding.support(workers.map(encoding.sample, shapes))
            taken = grid.picked(given) > 0
            maps = encoding.maps(support, workers, progress)
            labels, candidates = _candidates(maps, encoding, workers, taken, shapes)
            labels[given > 0] = 0
            wrong = np.setdiff1d(labels[tuple(rejected.T)], 0)
            examples = np.arange(-len(shapes), 0)
            selection = Selection.fit(candidates, examples, wrong)
            is_kept = selection.keeps(candidates)
        is_kept[wrong] = is_kept[examples] = False
        finder = Finder(self._imaging, scale, support, selection)
        return _numbered(labels, is_kept, self.features, workers), finder

    def _encoding(
        self, first: Sequence[Shape], workers: Workers, progress: Progress
    ) -> tuple[Scale, Encoding]:
        key = [(box, mask.tobytes()) for box, mask in first]
        if self._encoded is None or self._encoded[0] != key:
            self._encoded, lattice = None, self.features.lattice
            radius = float(np.median([radius_of(shape, lattice) for shape in first]))
            step = step_for(radius, lattice)
            grid = Grid(lattice, step)
            colors = grid.resampled(self.features.volume)
            contrast = _contrast(colors, list(map(grid.shape_on, first)), grid)
            scale = Scale(step, radius / step, noise_of(contrast(colors)), contrast)
            encoding = Encoding(colors, grid, scale, workers, progress)
            self._encoded = key, scale, encoding
        return self._encoded[1:]


def _examples_in(given: np.ndarray) -> list[Shape]:
    """Choose the first whole objects, the newest, and some from between those."""
    inside = given > 0
    numbers, ranks = np.unique(given[inside], return_inverse=True)
    ranked = np.zeros(given.shape, np.min_scalar_type(len(numbers)))
    ranked[inside] = ranks + 1
    boxes = ndimage.find_objects(ranked)

    def is_cut(rank: int) -> bool:
        pairs = zip(boxes[rank][1:], given.shape[1:], strict=True)
        return any(span.start == 0 or span.stop == n for span, n in pairs)

    order = list(range(len(boxes)))
    # A few were chosen by the user. Many may be all there are, numbered from the edge.
    early = (sorted(order, key=is_cut) if order[_MOST:] else order)[:_NEWEST]
    sizes = np.bincount(ranks)
    first = sorted(early, key=lambda rank: sizes[rank] < _SPECK * sizes[early].max())
    first = first[:FIRST]
    between = order[:: len(order) // _MOST + 1]
    chosen = list(dict.fromkeys([*first, *order[-_NEWEST:], *between]))[:_MOST]
    return [Shape(boxes[rank], ranked[boxes[rank]] == rank + 1) for rank in chosen]


def _contrast(colors: np.ndarray, shapes: Sequence[Shape], grid: Grid) -> Contrast:
    inside, outside = [], []
    margins = RING * np.isin(range(3), grid.linked_axes)
    for box, mask in shapes:
        wide = widened(box, margins, whole(grid.shape))
        own = np.zeros(shape_of(wide), bool)
        own[within(box, wide)] = mask
        ring = ndimage.maximum_filter(own, 2 * margins + 1) & ~own
        inside.append(colors[wide][own])
        outside.append(colors[wide][ring if ring.any() else own])
    return Contrast.of(np.vstack(inside), np.vstack(outside))


def _candidates(
    maps: np.ndarray,
    encoding: Encoding,
    workers: Workers,
    taken: np.ndarray | None = None,
    examples: Sequence[Shape] = (),
) -> tuple[np.ndarray, Candidates]:
    """Return all that may be objects, on the image's grid. The examples come last."""
    labels = instances(maps, encoding.grid, taken)
    count = int(labels.max()) + 1
    for number, (box, mask) in enumerate(examples, count):
        labels[box][mask] = number
    workers.check()
    candidates = Candidates.of(labels, count + len(examples), maps, encoding)
    return encoding.grid.enlarged(labels, maps[OBJECT], workers), candidates


def _numbered(
    labels: np.ndarray, is_kept: np.ndarray, features: Features, workers: Workers
) -> np.ndarray:
    """Number the kept candidates from 1, with no gaps."""
    if features.inside is not None:
        labels *= features.inside
    is_there = np.zeros(len(is_kept), bool)
    is_there[labels] = True
    is_there[0] = False
    is_kept = is_kept & is_there
    return relabel(labels, (is_kept.cumsum() * is_kept).astype(np.int32), workers)
