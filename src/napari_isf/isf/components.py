"""The paper's four components, and the methods that are named sets of them.

The widget and the command line take their options from these tables.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .._utils.threads import Workers
from .forest import cost_rules
from .image.features import Features
from .seeds.sampling.grid import fine_seeds, grid_seeds
from .seeds.sampling.minima import oversampled_seeds, regional_minima_seeds
from .seeds.sampling.mixed import mixed_seeds
from .seeds.sampling.slic import slic_seeds
from .seeds.sampling.tissue import tissue_seeds
from .seeds.updates import Finder, nearest_to_centre, nearest_to_mean_color


@dataclass(frozen=True)
class Choice:
    label: str


@dataclass(frozen=True)
class Sampling(Choice):
    place: Callable[[Features, int, Workers], np.ndarray]
    count: Literal["exact", "fewer", "more"] = "exact"


@dataclass(frozen=True)
class PathCost(Choice):
    rule: Callable[[Features, float, float, Workers], Any]
    uses_mean: bool = False
    uses_alpha: bool = True


@dataclass(frozen=True)
class Adjacency(Choice):
    """Which voxels count as neighbours."""

    neighbours: tuple[int, int]  # In 2D and in 3D.

    def diagonals(self, ndim: int) -> bool:
        return self.neighbours[ndim == 3] > 6


@dataclass(frozen=True)
class SeedUpdate(Choice):
    find: Finder | None = None
    prunes: bool = False
    merges: bool = False
    tightening: float = 1  # How much stricter the rule for a move gets in each pass.


@dataclass(frozen=True)
class Method(Choice):
    sampling: str
    path_cost: str
    adjacency: str
    seed_update: str
    max_num_iter: int | None = None
    alphas: tuple[float, float] = (0.5, 0.1)  # In 2D and in 3D.
    beta: float = 12

    def alpha_for(self, ndim: int) -> float:
        return self.alphas[ndim == 3]


SAMPLINGS = {
    "grid": Sampling("even grid", grid_seeds),
    "mixed": Sampling("denser in detail", mixed_seeds),
    "regmin": Sampling("flattest spots", regional_minima_seeds, "fewer"),
    "slic": Sampling("SLIC centres", slic_seeds),
    "oversampled": Sampling("many, then fewer", oversampled_seeds, "more"),
    "fine": Sampling("a much finer grid", fine_seeds, "more"),
    "tissue": Sampling("where there is detail", tissue_seeds),
}
PATH_COSTS = {
    "f1": PathCost("seed colour", cost_rules.power_rule),
    "f2": PathCost("mean colour", cost_rules.power_rule, uses_mean=True),
    "f3": PathCost("strongest edge", cost_rules.gradient_rule, uses_alpha=False),
    "dynamic": PathCost("running mean", cost_rules.running_mean_rule, uses_alpha=False),
}
ADJACENCIES = {
    "faces": Adjacency("4 or 6 neighbours", (4, 6)),
    "full": Adjacency("8 or 26 neighbours", (8, 26)),
    "lean": Adjacency("8 in 2D, 6 in 3D", (8, 6)),
}
SEED_UPDATES = {
    "center": SeedUpdate("to the centre", nearest_to_centre),
    "color": SeedUpdate("to the mean colour", nearest_to_mean_color),
    "none": SeedUpdate("seeds stay"),
    "relevance": SeedUpdate("keep the relevant", prunes=True),
    "dominance": SeedUpdate("keep the dominant", prunes=True),
    "merge": SeedUpdate("centre, then merge", nearest_to_centre, merges=True),
    "settle": SeedUpdate("centre, if it matters", nearest_to_centre, tightening=2),
}
METHODS = {
    "grid-mean": Method("even sizes", "grid", "f2", "faces", "center"),
    "mix-mean": Method("smaller in detail", "mixed", "f2", "faces", "center"),
    "grid-root": Method("thin objects", "grid", "f1", "faces", "color"),
    "mix-root": Method("thin, in detail", "mixed", "f1", "faces", "color"),
    "regmin": Method("one pass", "regmin", "f3", "faces", "none"),
    "slic-isf": Method("quick and regular", "slic", "f2", "faces", "center", 2),
    "dynamic": Method(
        "few, exact regions", "oversampled", "dynamic", "lean", "dominance"
    ),
    "merged": Method("close fit, slower", "fine", "f2", "faces", "merge", 2),
    "tissue": Method(
        "for most volumes", "tissue", "f2", "faces", "settle", alphas=(0.5, 0.4), beta=2
    ),
}
COMPONENTS: dict[str, dict[str, Any]] = {
    "sampling": SAMPLINGS,
    "path_cost": PATH_COSTS,
    "adjacency": ADJACENCIES,
    "seed_update": SEED_UPDATES,
}
