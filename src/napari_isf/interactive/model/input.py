"""The scorer's input: a zoomed view, its local contrast, and its supervoxels."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._utils.boxes import corner, shape_of
from ..._utils.threads import Workers
from ...isf.graph.adjacency import Graph, build_graph
from ...isf.image.features import Features, Scaling, prepare
from ...isf.iteration import Run
from ...isf.settings import Settings
from ..pixels import Pixels
from ..prompt import Question
from ..view import View, picked, samples_within

TONES = 3
_SAMPLES = 4000
TONE = 12.5  # In the units of ISF's features.
_ALPHA, _ITERATIONS = 0.2, 2
_SUPERVOXEL, _SUPERPIXEL = 110, 45  # In samples.
_TYPICAL = 300
_LIKELY = 1  # The least score of a guess that is taken for the object.
_Divider = Callable[[Features, int, Workers], np.ndarray]


class Contrast(NamedTuple):
    """Turns values into *tones*: linear near the object's own, logarithmic beyond."""

    centre: np.ndarray
    axes: np.ndarray  # (1 or TONES, channels), divided by the spread.

    @classmethod
    def of(cls, values: np.ndarray, typical: np.ndarray) -> "Contrast":
        """From a view's values and some of the object's, both channels first."""
        centre = np.median(typical, axis=1)
        flat = values.reshape(len(values), -1)
        others = flat[:, :: flat.shape[1] // _SAMPLES | 1] - centre[:, None]
        near, far = np.percentile(np.linalg.norm(others, axis=0), (30, 98))
        scatter = np.median(np.linalg.norm(typical - centre[:, None], axis=0))
        spread = max(1.5 * scatter, near, 0.01 * far, 1e-2)
        axes = np.eye(1 if len(values) == 1 else TONES, len(values))
        if len(values) > TONES:
            axes = np.linalg.eigh(np.cov(others))[1].T[: -TONES - 1 : -1]
            axes *= np.where(axes.sum(axis=1, keepdims=True) < 0, -1, 1)
        return cls(centre.astype(np.float32), (axes / spread).astype(np.float32))

    @property
    def spread(self) -> float:
        return 1 / float(np.linalg.norm(self.axes[0]))

    def tones(self, values: np.ndarray) -> np.ndarray:
        offsets = values - self.centre[:, None, None, None]
        tones = np.einsum("tc,czyx->tzyx", self.axes, offsets)
        length = np.sqrt((tones * tones).sum(axis=0) + np.float32(1e-6))
        return tones * (np.log(length + np.sqrt(length * length + 1)) / length)


class Zoom(NamedTuple):
    """The supervoxels of a look, kept for showing."""

    view: View
    supervoxels: np.ndarray

    def on_voxels(self) -> np.ndarray:
        box = self.view.box
        along = np.arange(max(shape_of(box)))[:, None] + corner(box)
        axes = zip(self.view.samples_at(along), shape_of(box), strict=True)
        return picked(self.supervoxels, [samples[:n] for samples, n in axes])


class Guess(NamedTuple):
    """What an earlier look at the same action found."""

    view: View
    scores: np.ndarray
    promise: float

    def scores_in(self, view: View) -> np.ndarray:
        """For the samples of another view; NaN for those that it did not see."""
        scores = np.full(view.shape, np.nan, np.float32)
        if found := samples_within(view.voxels, self.view.box):
            part, voxels = found
            places = zip(voxels, self.view.scale, strict=True)
            samples = [((x + 0.5) / scale).astype(int) for x, scale in places]
            scores[part] = picked(self.scores, samples)
        return scores


@dataclass(frozen=True, eq=False)
class Look:
    """All that the scorer is told. Arrays have the view's shape."""

    view: View
    question: Question
    mine: np.ndarray  # The organ so far.
    likely: np.ndarray  # The organ so far, or else what an earlier look took for it.
    taken: np.ndarray  # What it may not grow into.
    contrast: Contrast
    tones: np.ndarray  # Channels first.
    texture: np.ndarray  # The scatter of the voxels within a sample.
    supervoxels: np.ndarray
    graph: Graph
    guess: Guess | None


def _forest(features: Features, count: int, workers: Workers) -> np.ndarray:
    settings = Settings(count, alpha=_ALPHA, max_num_iter=_ITERATIONS)
    return Run(features, settings, workers).labels()


def look_at(
    pixels: Pixels,
    scaling: Scaling,
    view: View,
    question: Question,
    mine: np.ndarray,
    taken: np.ndarray,
    workers: Workers,
    guess: Guess | None = None,
    divide: _Divider = _forest,
) -> Look:
    """`divide` makes about so many supervoxels."""
    question = question.within(view.box)
    block, missing = pixels.read(view.strided, scaling)
    values = view.averaged(block)
    if missing is not None:
        taken = taken | (view.averaged(missing[..., None].astype("f4"))[0] > 0.5)
    squares = view.averaged(np.einsum("zyxc,zyxc->zyx", block, block)[..., None])[0]
    scatter = np.sqrt((squares - (values * values).sum(axis=0)).clip(0))
    likely = mine
    # In a plane, a guess is too often a mere part, which this would then confirm.
    if guess and not (mine.any() or view.grid.is_flat):
        likely = guess.scores_in(view) > _LIKELY
    contrast = Contrast.of(values, _typical(values, view, question, likely))
    tones = contrast.tones(values)
    texture = np.log(scatter / contrast.spread + np.float32(0.1))
    supervoxels, graph = _divided(tones, view, workers, divide)
    return Look(
        view,
        question,
        mine,
        likely,
        taken,
        contrast,
        tones,
        texture,
        supervoxels,
        graph,
        guess,
    )


def _typical(
    values: np.ndarray, view: View, question: Question, likely: np.ndarray
) -> np.ndarray:
    """Values of the object, drawn equally from its marks, its box and its body."""
    near_marks = np.zeros(view.shape, bool)
    near_marks[view.samples_at(question.inside)] = True
    if not (question.inside.size or question.box or likely.any()):
        near_marks[view.samples_at(question.newest)] = True
    if found := ndimage.find_objects(near_marks.view(np.uint8)):
        part = tuple(slice(max(0, s.start - 1), s.stop + 1) for s in found[0])
        near_marks[part] = ndimage.maximum_filter(near_marks[part], 3)
    if question.radius:  # The click may lie in a part that is unlike the whole.
        reach = view.grid.widened(question.place, question.radius / 2)
        near_marks[view.samples_in(reach)] = True
    in_box = np.zeros(view.shape, bool)
    if question.box and not likely.any():
        in_box[view.samples_in(question.box, 0.6)] = True
    chosen = [
        where[np.arange(_TYPICAL) * where.size // _TYPICAL]
        for where in map(np.flatnonzero, (near_marks, in_box, likely))
        if where.size
    ]
    return values.reshape(len(values), -1)[:, np.concatenate(chosen)]


def _divided(
    tones: np.ndarray, view: View, workers: Workers, divide: _Divider
) -> tuple[np.ndarray, Graph]:
    scaling = Scaling(((0, 100 / TONE),) * len(tones), clips=False, is_lab=False)
    features = prepare(tones, workers, channel_axis=0, scaling=scaling)
    size = _SUPERPIXEL if view.grid.is_flat else _SUPERVOXEL
    supervoxels = divide(features, max(2, math.prod(view.shape) // size), workers)
    return supervoxels, build_graph(features, supervoxels, workers)
