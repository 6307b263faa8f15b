"""Trial runs and clicks on a synthetic image, which compile the numba kernels."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._utils.boxes import whole
from ..._utils.threads import Workers
from ...finder import ObjectFinder
from ...interactive.border.change import BorderChange
from ...interactive.border.components import Components
from ...interactive.border.refinement import refine_border
from ...interactive.checks import checked_pixels
from ...interactive.model.inference import score
from ...interactive.model.input import build_input
from ...interactive.prompt import ModelPrompt
from ...interactive.view import View
from ...isf.components import COMPONENTS, METHODS, SAMPLINGS
from ...isf.forest.regrowth import regrow
from ...isf.forest.voxels import LABEL_SHIFT, Trees, Voxels
from ...isf.graph.adjacency import build_graph
from ...isf.graph.merge_tree import MergeTree, relabel
from ...isf.image.features import Features, prepare
from ...isf.iteration import Run
from ...isf.measure import measure
from ...isf.seeds.tree_statistics import TreeStatistics
from ...isf.seeds.updates import move_seeds, nearest_to_centre
from ...isf.settings import Settings
from ...labeller import Labeller
from ...learning.classification import classify
from ...learning.description import Description
from ...learning.examples import Marks

_SIDES = {2: 640, 3: 75}  # Smaller images do not need every kernel.
_MOST_CHANNELS = 5  # More would make the trials slow, and need the same kernels.


class Kind(NamedTuple):
    """All that decides which kernels are needed."""

    ndim: int
    channels: int
    options: dict[str, Any]

    @classmethod
    def of(cls, ndim: int, channels: int, settings: Settings) -> "Kind":
        options: dict[str, Any] = {name: settings.name_of(name) for name in COMPONENTS}
        options["convergence_guard"] = settings.convergence_guard
        options["convert2lab"] = settings.convert2lab
        return cls(ndim, min(channels, _MOST_CHANNELS), options)


def _image(ndim: int, channels: int, side: int | None = None) -> np.ndarray:
    """Make an image of a noisy ball."""
    shape = (side or _SIDES[ndim],) * ndim
    distances = np.linalg.norm(np.indices(shape) / shape[0] - 0.5, axis=0)
    noise = np.random.default_rng(0).integers(20, size=(*shape, channels), dtype="u1")
    return noise + (distances[..., None] < 0.2) * np.uint8(100)


def _features(ndim: int, channels: int) -> Features:
    return prepare(_image(ndim, channels), Workers(1), channel_axis=-1)


def _run(kind: Kind) -> None:
    settings = Settings(600, max_num_iter=5, **kind.options)
    Run(_features(kind.ndim, kind.channels), settings, Workers(1)).labels()


def _sampling(kind: Kind) -> None:
    features = _features(kind.ndim, kind.channels)
    SAMPLINGS[kind.options["sampling"]].place(features, 600, Workers(1))


def _forest(kind: Kind) -> None:
    """Do `_run` without the sampling, which the other helper compiles."""
    _run(kind._replace(options=kind.options | {"sampling": "grid"}))


def _click(kind: Kind) -> None:
    labeller = Labeller(_image(kind.ndim, kind.channels), channel_axis=-1)
    labeller.mark([[_SIDES[kind.ndim] // 2] * kind.ndim], 1)


def _preview(kind: Kind) -> None:
    relabel(np.zeros(1, np.uint16), np.zeros(1, np.uint16))
    if kind.ndim == 3:
        _run(kind._replace(ndim=2))


def _statistics(kind: Kind) -> None:
    """A part of `_run` that the other helper has time for."""
    features = _features(2, kind.channels)
    nodes = np.full(features.lattice.padded_size, 1 << LABEL_SHIFT, np.uint32)
    seeds = np.zeros((1, 3), int)
    trees = Trees.from_seeds(seeds, features.colors_at(seeds), np.zeros(1, int))
    statistics = TreeStatistics(features, Workers(1), 1)
    statistics.update(Voxels.holding(nodes.view(np.float32), nodes), trees)
    move_seeds(trees, statistics, nearest_to_centre, use_mean=True)


def _stripes(features: Features, *_: Any) -> np.ndarray:
    """Make supervoxels without a forest."""
    return np.indices(features.lattice.shape)[1] + 1


def _border(kind: Kind) -> None:
    """The parts of `_click` that need no forest."""
    pixels = checked_pixels(_image(kind.ndim, kind.channels, 16), None, -1, None)
    box, workers = whole(pixels.grid.shape), Workers(1)
    view, scaling = View.of(pixels.grid, box, 16), pixels.scaling_near(box)
    mark, nothing = np.zeros((1, 3), int), np.zeros(view.shape, bool)
    prompt = ModelPrompt(mark, mark[:0], mark)
    inputs = build_input(
        pixels, scaling, view, prompt, nothing, nothing, workers, None, _stripes
    )
    change = BorderChange.of(inputs, *score(inputs, workers))
    values, before = pixels.read(box, scaling)[0], np.zeros(pixels.grid.shape, bool)
    refine_border(inputs, *change.faded(), box, values, before, workers)
    Components.of(before).meeting(before)


def _index(kind: Kind) -> None:
    features = _features(2, kind.channels)
    MergeTree(build_graph(features, _stripes(features), Workers(1)))
    measure([[0]], [[1]])


def _classify(kind: Kind) -> None:
    features, workers = _features(2, kind.channels), Workers(1)
    description = Description(features, workers)
    marks = Marks.of(np.array([1, len(description.table) // 2]), np.arange(2))
    classify(description, marks, "both", None, workers).labels(workers)


def _find(kind: Kind) -> None:
    image = _image(2, kind.channels, 100)
    finder = ObjectFinder(image, channel_axis=-1)
    finder.add(image[..., 0] > 50)
    finder.apply(image, channel_axis=-1)


def _other_kinds(_: Kind) -> None:
    """Compile what another method or another kind of image would wait for."""
    for ndim, channels in ((3, 1), (2, 1), (2, 3)):
        for method in METHODS:
            kind = Kind.of(ndim, channels, Settings(method=method))
            _run(kind)
        _click(kind)


class Trial(NamedTuple):
    work: Callable[[Kind], None]
    helper: int  # The process that does it.
    title: str  # For the user.


# The most urgent first. The helpers run at once, and numba's cache has no lock, so two
# must not compile one kernel for different types.
HELPERS = 2
TRIALS = [
    Trial(_statistics, 0, "moving seeds"),
    Trial(_forest, 1, "the forest"),
    Trial(_sampling, 0, "placing seeds"),
    RUN := Trial(_run, 1, "a whole run"),
    Trial(_border, 0, "fitting borders"),
    CLICK := Trial(_click, 1, "a whole click"),
    INDEX := Trial(_index, 0, "merging and measuring"),
    PREVIEW := Trial(_preview, 1, "the preview of a slice"),
    CLASSIFY := Trial(_classify, 1, "labelling the rest"),
    FIND := Trial(_find, 1, "finding objects"),
]
# The window's process waits for this one, but has no need to load its kernels.
SPARE = Trial(_other_kinds, 1, "the other methods")


def has_cache() -> bool:
    """Whether any transform was ever compiled here."""
    folder = regrow.stats.cache_path  # type: ignore[attr-defined]
    return bool(folder) and any(Path(folder).glob("*regrow-*"))


def main(kind: str, helper_number: str) -> None:
    """Run one helper's trials for a kind (as JSON), and print each name when done."""
    if hasattr(os, "nice"):
        os.nice(19)  # Below the threads of a Run, which give way to the window.
    for trial in (*TRIALS, SPARE):
        if trial.helper == int(helper_number):
            trial.work(Kind(*json.loads(kind)))
            print(trial.title, flush=True)
