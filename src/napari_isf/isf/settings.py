"""The parameters of a run that do not depend on the image, checked."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from numbers import Integral, Real
from typing import Any

from .components import ADJACENCIES, COMPONENTS, METHODS
from .image.features import Range, checked_range
from .image.lattice import long_axes

_SPELLINGS = {
    "centre": "center",
    "colour": "color",
    "mix": "mixed",
    **{
        str(n): name for name in ("faces", "full") for n in ADJACENCIES[name].neighbours
    },
}
_WORDS = {"path_cost": "connectivity", "n_segments": "count", "sigma": "smoothing"}


@dataclass(frozen=True)
class Settings:
    """The checked parameters of a run. `napari_isf.segment` describes each."""

    n_segments: int = 1000
    method: str = "grid-mean"
    sampling: str | None = None
    path_cost: str | None = None
    adjacency: str | int | None = None
    seed_update: str | None = None
    alpha: float | None = None
    beta: float | None = None
    max_num_iter: int = 10
    sigma: float = 0
    intensity_range: Range | None = None
    convert2lab: bool | None = None
    convergence_guard: bool = False

    def __post_init__(self) -> None:
        _check_choice("method", self.method, METHODS)
        for component, table in COMPONENTS.items():
            _check_choice(component, self.name_of(component), table)
        checked: dict[str, Any] = {
            "n_segments": whole_number("n_segments", self.n_segments),
            "max_num_iter": whole_number("max_num_iter", self.max_num_iter),
            "alpha": None if self.alpha is None else number("alpha", self.alpha, 0),
            "beta": number("beta", self.exponent, 1),
            "sigma": number("sigma", self.sigma, 0),
            "intensity_range": checked_range(self.intensity_range),
        }
        for name in ("convert2lab", "convergence_guard"):
            value = getattr(self, name)
            if value not in (None, True, False):
                raise ValueError(f"{name} must be true or false, not {value!r}.")
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.convergence_guard and (
            self.name_of("path_cost") == "dynamic" or self.prunes or self.merges
        ):
            raise ValueError(
                "The convergence guard needs seeds that move and costs that hold "
                "still. Turn it off, or leave out the components of the methods "
                "dynamic and merged."
            )

    def name_of(self, component: str) -> str:
        """The component in force: the one given, or else the method's."""
        given = getattr(self, component)
        name = str(getattr(METHODS[self.method], component) if given is None else given)
        return _SPELLINGS.get(name, name)

    def choice(self, component: str) -> Any:
        return COMPONENTS[component][self.name_of(component)]

    @property
    def prunes(self) -> bool:
        """Whether the run starts with spare seeds, and drops some after each pass."""
        is_more = self.choice("sampling").count == "more"
        return self.choice("seed_update").prunes or (is_more and not self.merges)

    @property
    def merges(self) -> bool:
        """Whether spare seeds stay, and their trees are merged at the end."""
        return self.choice("seed_update").merges

    @property
    def passes(self) -> int:
        return min(
            self.max_num_iter, METHODS[self.method].max_num_iter or self.max_num_iter
        )

    @property
    def exponent(self) -> float:
        """The beta in force: the one given, or else the method's."""
        return METHODS[self.method].beta if self.beta is None else self.beta

    def with_method(self, method: str) -> "Settings":
        """Switch to a method's components, and to its alpha and beta unless tuned."""
        old = METHODS[self.method]
        unset: dict[str, Any] = dict.fromkeys(COMPONENTS)
        if METHODS[method].beta != old.beta:  # Alphas are comparable only at one beta.
            unset["alpha"] = None if self.alpha in old.alphas else self.alpha
            unset["beta"] = None if self.beta == old.beta else self.beta
        return replace(self, method=method, **unset)

    def in_brief(self, count: int) -> str:
        """Name a result by its method, its count, alpha, and what else was changed."""
        method = METHODS[self.method]
        facts = [f"{self.method} {count}"]
        if self.choice("path_cost").uses_alpha and self.alpha is not None:
            facts.append(f"alpha {self.alpha:g}")
        for name in COMPONENTS:
            if self.name_of(name) != getattr(method, name):
                facts.append(f"{word_for(name)} {self.name_of(name)}")
        for name, usual in (("beta", method.beta), ("sigma", 0)):
            if getattr(self, name) != usual:
                facts.append(f"{word_for(name)} {getattr(self, name):g}")
        return ", ".join(facts)

    def in_force(self) -> dict[str, Any]:
        """Return all parameters, with the method's own where none was given."""
        return asdict(self) | {name: self.name_of(name) for name in COMPONENTS}

    def in_full(self) -> str:
        """List the parameters as arguments of `segment`."""
        given = (item for item in self.in_force().items() if item[1] is not None)
        return ", ".join(f"{name}={value!r}" for name, value in given)

    def alpha_for(self, ndim: int) -> float:
        usual = METHODS[self.method].alpha_for(ndim)
        return usual if self.alpha is None else self.alpha


def word_for(parameter: str) -> str:
    """Return the widget's word for a parameter."""
    return _WORDS.get(parameter, parameter.replace("_", " "))


def usual_method(shape: Sequence[int]) -> str:
    """Return the widget's default method. `segment` keeps the paper's."""
    return "tissue" if len(long_axes(shape)) == 3 else "grid-mean"


def usual_count(shape: Sequence[int]) -> int:
    """A count that suits labelling, and leaves small images room."""
    solid = len(long_axes(shape)) == 3
    most, least_size = (5000, 200) if solid else (1000, 50)
    return max(1, min(most, math.prod(shape) // least_size))


def count_for_size(size: Any, shape: Sequence[int], spacing: Sequence[float]) -> int:
    """How many supervoxels of this side fill an image."""
    if number("size", size, 0) == 0:
        raise ValueError("size must be more than 0.")
    across = (
        min(n, max(1, n * side / size)) for n, side in zip(shape, spacing, strict=True)
    )
    return round(math.prod(across))


def whole_number(name: str, value: Any) -> int:
    whole = isinstance(value, Integral) or (
        isinstance(value, float) and value.is_integer()
    )
    if not whole or isinstance(value, bool) or int(value) < 1:
        raise ValueError(f"{name} must be a whole number, 1 or more, not {value!r}.")
    return int(value)


def number(name: str, value: Any, least: float) -> float:
    if not isinstance(value, Real) or not math.isfinite(value) or value < least:
        raise ValueError(f"{name} must be a number, {least} or more, not {value!r}.")
    return float(value)


def _check_choice(name: str, value: Any, table: dict[str, Any]) -> None:
    if not isinstance(value, str) or value not in table:
        raise ValueError(
            f"Unknown {name} {value!r}. Choose one of: {', '.join(table)}."
        )
