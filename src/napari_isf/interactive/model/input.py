"""The model's input: a zoomed view, its normalised intensities, and its supervoxels."""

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
from ..prompt import ModelPrompt
from ..view import View, picked, samples_within

INTENSITY_CHANNELS = 3
_SAMPLES = 4000
INTENSITY_UNIT = 12.5  # In the units of ISF's features.
_ALPHA, _ITERATIONS = 0.2, 2
_SUPERVOXEL, _SUPERPIXEL = 110, 45  # In samples.
_TYPICAL = 300
_LIKELY = 1  # The least score of a prediction that is taken for the object.
_Divider = Callable[[Features, int, Workers], np.ndarray]


class Contrast(NamedTuple):
    """Normalises intensities: linear near the object's own, and logarithmic beyond."""

    centre: np.ndarray
    axes: np.ndarray  # (1 or TONES, channels), divided by the spread.

    @classmethod
    def of(cls, values: np.ndarray, typical: np.ndarray) -> "Contrast":
        """Fit it to a view's values and to of the object's, both channels first."""
        centre = np.median(typical, axis=1)
        flat = values.reshape(len(values), -1)
        others = flat[:, :: flat.shape[1] // _SAMPLES | 1] - centre[:, None]
        near, far = np.percentile(np.linalg.norm(others, axis=0), (30, 98))
        scatter = np.median(np.linalg.norm(typical - centre[:, None], axis=0))
        spread = max(1.5 * scatter, near, 0.01 * far, 1e-2)
        axes = np.eye(1 if len(values) == 1 else INTENSITY_CHANNELS, len(values))
        if len(values) > INTENSITY_CHANNELS:
            axes = np.linalg.eigh(np.cov(others))[1].T[: -INTENSITY_CHANNELS - 1 : -1]
            axes *= np.where(axes.sum(axis=1, keepdims=True) < 0, -1, 1)
        return cls(centre.astype(np.float32), (axes / spread).astype(np.float32))

    @property
    def spread(self) -> float:
        return 1 / float(np.linalg.norm(self.axes[0]))

    def intensities(self, values: np.ndarray) -> np.ndarray:
        offsets = values - self.centre[:, None, None, None]
        intensities = np.einsum("tc,czyx->tzyx", self.axes, offsets)
        length = np.sqrt((intensities * intensities).sum(axis=0) + np.float32(1e-6))
        return intensities * (np.log(length + np.sqrt(length * length + 1)) / length)


class Zoom(NamedTuple):
    """The supervoxels of a zoomed view, kept so that the user can see them."""

    view: View
    supervoxels: np.ndarray

    def on_voxels(self) -> np.ndarray:
        box = self.view.box
        along = np.arange(max(shape_of(box)))[:, None] + corner(box)
        axes = zip(self.view.samples_at(along), shape_of(box), strict=True)
        return picked(self.supervoxels, [samples[:n] for samples, n in axes])


class Prediction(NamedTuple):
    """The scores of an earlier pass of the same action, with its predicted Dice."""

    view: View
    scores: np.ndarray
    predicted_dice: float

    def scores_in(self, view: View) -> np.ndarray:
        """Resample the scores to another view, with NaN where they do not reach."""
        scores = np.full(view.shape, np.nan, np.float32)
        if found := samples_within(view.voxels, self.view.box):
            part, voxels = found
            places = zip(voxels, self.view.scale, strict=True)
            samples = [((x + 0.5) / scale).astype(int) for x, scale in places]
            scores[part] = picked(self.scores, samples)
        return scores


@dataclass(frozen=True, eq=False)
class ModelInput:
    """All that the model is given. The arrays have the view's shape."""

    view: View
    prompt: ModelPrompt
    current_mask: np.ndarray  # The organ so far.
    likely_mask: np.ndarray  # That, or else what an earlier pass found.
    forbidden: np.ndarray  # What it may not grow into.
    contrast: Contrast
    intensities: np.ndarray  # Channels first.
    texture: np.ndarray  # The scatter of the voxels within a sample.
    supervoxels: np.ndarray
    graph: Graph
    prediction: Prediction | None


def _forest(features: Features, count: int, workers: Workers) -> np.ndarray:
    settings = Settings(count, alpha=_ALPHA, max_num_iter=_ITERATIONS)
    return Run(features, settings, workers).labels()


def build_input(
    pixels: Pixels,
    scaling: Scaling,
    view: View,
    prompt: ModelPrompt,
    current_mask: np.ndarray,
    forbidden: np.ndarray,
    workers: Workers,
    prediction: Prediction | None = None,
    divide: _Divider = _forest,
) -> ModelInput:
    """Read and normalise a view, and have `divide` make its supervoxels."""
    prompt = prompt.within(view.box)
    block, missing = pixels.read(view.strided, scaling)
    values = view.averaged(block)
    if missing is not None:
        forbidden = forbidden | (
            view.averaged(missing[..., None].astype("f4"))[0] > 0.5
        )
    squares = view.averaged(np.einsum("zyxc,zyxc->zyx", block, block)[..., None])[0]
    scatter = np.sqrt((squares - (values * values).sum(axis=0)).clip(0))
    likely_mask = current_mask
    # In 2D, a first prediction is too often a mere part, which this would confirm.
    if prediction and not (current_mask.any() or view.grid.is_flat):
        likely_mask = prediction.scores_in(view) > _LIKELY
    contrast = Contrast.of(values, _typical(values, view, prompt, likely_mask))
    intensities = contrast.intensities(values)
    texture = np.log(scatter / contrast.spread + np.float32(0.1))
    supervoxels, graph = _divided(intensities, view, workers, divide)
    return ModelInput(
        view,
        prompt,
        current_mask,
        likely_mask,
        forbidden,
        contrast,
        intensities,
        texture,
        supervoxels,
        graph,
        prediction,
    )


def _typical(
    values: np.ndarray, view: View, prompt: ModelPrompt, likely_mask: np.ndarray
) -> np.ndarray:
    """Sample the object's values, equally from its marks, its box and its mask."""
    near_marks = np.zeros(view.shape, bool)
    near_marks[view.samples_at(prompt.inside)] = True
    if not (prompt.inside.size or prompt.box or likely_mask.any()):
        near_marks[view.samples_at(prompt.newest)] = True
    if found := ndimage.find_objects(near_marks.view(np.uint8)):
        part = tuple(slice(max(0, s.start - 1), s.stop + 1) for s in found[0])
        near_marks[part] = ndimage.maximum_filter(near_marks[part], 3)
    if prompt.radius:  # The click may lie in a part that is unlike the whole.
        reach = view.grid.widened(prompt.place, prompt.radius / 2)
        near_marks[view.samples_in(reach)] = True
    in_box = np.zeros(view.shape, bool)
    if prompt.box and not likely_mask.any():
        in_box[view.samples_in(prompt.box, 0.6)] = True
    chosen = [
        where[np.arange(_TYPICAL) * where.size // _TYPICAL]
        for where in map(np.flatnonzero, (near_marks, in_box, likely_mask))
        if where.size
    ]
    return values.reshape(len(values), -1)[:, np.concatenate(chosen)]


def _divided(
    intensities: np.ndarray, view: View, workers: Workers, divide: _Divider
) -> tuple[np.ndarray, Graph]:
    scaling = Scaling(
        ((0, 100 / INTENSITY_UNIT),) * len(intensities), clips=False, is_lab=False
    )
    features = prepare(intensities, workers, channel_axis=0, scaling=scaling)
    size = _SUPERPIXEL if view.grid.is_flat else _SUPERVOXEL
    supervoxels = divide(features, max(2, math.prod(view.shape) // size), workers)
    return supervoxels, build_graph(features, supervoxels, workers)
