"""The user's first steps, acted out on a made-up image so that their kernels are ready.

As a program, it takes a kind of work and the number of a share.
"""

import gc
import json
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core.census import Census
from ..core.choices import COMPONENTS
from ..core.features import Features, prepare
from ..core.graph import build_graph
from ..core.iteration import Run
from ..core.merge_tree import MergeTree, relabel
from ..core.seed_update import move_seeds, nearest_to_centre
from ..core.settings import Settings
from ..core.transform.regrowth import regrow
from ..core.transform.voxels import LABEL_SHIFT, Voxels
from ..core.trees import Trees
from ..core.workers import Workers
from ..labeller.api import Labeller
from ..labeller.border.pieces import Pieces

_SIDES = {2: 640, 3: 75}  # Smaller images do not need every kernel.


class Kind(NamedTuple):
    """All that decides which kernels are needed."""

    ndim: int
    channels: int
    options: dict[str, Any]

    @classmethod
    def of(cls, ndim: int, channels: int, settings: Settings) -> "Kind":
        options: dict[str, Any] = {name: settings.name_of(name) for name in COMPONENTS}
        options["beta"] = 12 if settings.beta == 12 else 2  # All others are alike.
        options["convergence_guard"] = settings.convergence_guard
        options["convert2lab"] = settings.convert2lab
        return cls(ndim, channels, options)


def _image(ndim: int, channels: int) -> np.ndarray:
    """A noisy ball."""
    shape = (_SIDES[ndim],) * ndim
    distances = np.linalg.norm(np.indices(shape) / shape[0] - 0.5, axis=0)
    noise = np.random.default_rng(0).integers(20, size=(*shape, channels), dtype="u1")
    return noise + (distances[..., None] < 0.2) * np.uint8(100)


def _features(ndim: int, channels: int) -> Features:
    return prepare(_image(ndim, channels), Workers(1), channel_axis=-1)


def _run(kind: Kind) -> None:
    settings = Settings(600, max_num_iter=5, **kind.options)
    Run(_features(kind.ndim, kind.channels), settings, Workers(1)).labels()


def _click(kind: Kind) -> None:
    labeller = Labeller(_image(kind.ndim, kind.channels), channel_axis=-1)
    labeller.mark([[_SIDES[kind.ndim] // 2] * kind.ndim], 1)


def _preview(kind: Kind) -> None:
    relabel(np.zeros(1, np.uint16), np.zeros(1, np.uint16))
    if kind.ndim == 3:
        _run(kind._replace(ndim=2))


def _census(kind: Kind) -> None:
    """A part of `_run` that the other share has time for."""
    features = _features(2, kind.channels)
    nodes = np.full(features.lattice.padded_size, 1 << LABEL_SHIFT, np.uint32)
    seeds = np.zeros((1, 3), int)
    trees = Trees.planted(seeds, features.colors_at(seeds), np.zeros(1, int))
    census = Census(features, Workers(1))
    census.update(Voxels.holding(nodes.view(np.float32), nodes), trees)
    move_seeds(trees, census, nearest_to_centre, use_mean=True)


def _pieces(kind: Kind) -> None:
    """The same for `_click`."""
    mask = np.ones((2, 2, 2), bool)
    Pieces.of(mask).meeting(mask)


def _index(kind: Kind) -> None:
    features = _features(2, kind.channels)
    stripes = np.indices(features.lattice.shape)[1] + 1
    MergeTree(build_graph(features, stripes, Workers(1)))


# Shares run at once, each with its most urgent act first. numba's cache has no lock,
# so two shares must not compile one kernel for different types.
SHARES: list[list[Callable[[Kind], None]]] = [
    [_census, _pieces, _index],
    [_run, _click, _preview],
]


def has_cache() -> bool:
    """Whether any transform was ever compiled here."""
    folder = regrow.stats.cache_path  # type: ignore[attr-defined]
    return bool(folder) and any(Path(folder).glob("*regrow-*"))


def rehearse(kind: Kind) -> None:
    for share in SHARES:
        for act in share:
            act(kind)


if __name__ == "__main__":
    gc.disable()  # The compiler makes millions of objects, and this process is brief.
    if hasattr(os, "nice"):
        os.nice(10)
    for act in SHARES[int(sys.argv[2])]:
        act(Kind(*json.loads(sys.argv[1])))
