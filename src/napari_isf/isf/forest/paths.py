"""Path costs: what it costs a tree to extend a path by one arc.

The type of a rule selects its formula when a kernel is compiled, so a rule
costs nothing in runs that do not use it. A formula prices all arcs at once: out
of one voxel to a tuple of its neighbours, or into one from lanes of theirs.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from ..._utils.compiling import inlined
from ..._utils.simd import lanes_of, only, pick, pick_channel, raised, square_root
from ..image.features import UNIT

# Costs saturate here, below the infinity that marks a voxel as free.
MAX_COST = np.float32(3e38)
# Its sixth power is nothing beside an arc's length, yet is no slow denormal.
_FAINT = np.float32(1e-3)
_INLINE: Any = {"forceinline": True, "_nrt": False}


class Paths(NamedTuple):
    """The graph and its weights. Tuples fix their loops' lengths at compile time."""

    offsets: tuple[int, ...]
    lengths: tuple[np.float32, ...]
    arcs: tuple[int, ...]  # As nodes hold them.
    channels: tuple[int, ...]
    features: np.ndarray  # Flat: voxel * channels + channel.
    colors: np.ndarray  # Each label's reference colour, flat in the same way.
    rule: Any


class Power(NamedTuple):
    """f1 and f2, which differ only in the reference colour."""

    alpha_squared: np.float32
    half_beta: np.float32


class TwelfthPower(NamedTuple):
    """`Power` for the default beta of 12, computed with three products."""

    alpha_squared: np.float32


class Square(NamedTuple):
    """`Power` for a beta of 2."""

    alpha_squared: np.float32


class Highest(NamedTuple):
    """f3: the highest gradient on the path."""

    gradient: np.ndarray


class RunningMean(NamedTuple):
    """The dynamic cost: the highest contrast with the growing tree's mean colour."""

    sizes: np.ndarray

    @classmethod
    def restarted(cls, labels: int) -> "RunningMean":
        return cls(np.zeros(labels, np.float32))


class Confined(NamedTuple):
    """A wrapper around a rule that keeps each tree inside its region."""

    rule: Any
    regions: np.ndarray


def freeze_means(rule: Any, labels: Any) -> None:
    """Stop updating running means that two threads would change in no fixed order."""
    if isinstance(rule, RunningMean):
        rule.sizes[labels] = np.inf


def is_additive(rule: Any) -> bool:
    return isinstance(rule, Power | TwelfthPower | Square)


@inlined
def _difference(paths: Paths, voxel: Any, label: Any, channel: int) -> Any:
    count = len(paths.channels)
    feature = pick_channel(paths.features, voxel, count, channel)
    return feature - pick_channel(paths.colors, label, count, channel)


@inlined
def _squared_contrast(paths: Paths, voxel: Any, label: Any) -> Any:
    difference = _difference(paths, voxel, label, np.int64(0))
    total = difference * difference
    for channel in range(1, len(paths.channels)):
        difference = _difference(paths, voxel, label, channel)
        total = total + difference * difference
    return total


def _power(rule: Any, paths: Any, cost: Any, label: Any, voxel: Any) -> Any:
    square = _squared_contrast(paths, voxel, label) * rule.alpha_squared
    weight = raised(square, rule.half_beta)
    return min(cost + lanes_of(paths.lengths) + weight, MAX_COST)


def _twelfth(rule: Any, paths: Any, cost: Any, label: Any, voxel: Any) -> Any:
    square = max(_squared_contrast(paths, voxel, label) * rule.alpha_squared, _FAINT)
    cube = square * square * square
    return min(cost + lanes_of(paths.lengths) + cube * cube, MAX_COST)


def _square(rule: Any, paths: Any, cost: Any, label: Any, voxel: Any) -> Any:
    square = _squared_contrast(paths, voxel, label) * rule.alpha_squared
    return min(cost + lanes_of(paths.lengths) + square, MAX_COST)


def _highest(rule: Any, paths: Any, cost: Any, label: Any, voxel: Any) -> Any:
    return max(cost, pick(rule.gradient, voxel))


def _running(rule: Any, paths: Any, cost: Any, label: Any, voxel: Any) -> Any:
    contrast = square_root(_squared_contrast(paths, voxel, label))
    return max(cost, contrast * np.float32(1 / UNIT))


def _confined(rule: Any, paths: Any, cost: Any, label: Any, voxel: Any) -> Any:
    offers = extend(rule.rule, paths, cost, label, voxel)
    return only(offers, pick(rule.regions, voxel) == label)


_FORMULAS = {
    Power: _power,
    TwelfthPower: _twelfth,
    Square: _square,
    Highest: _highest,
    RunningMean: _running,
    Confined: _confined,
}


def extend(rule: Any, paths: Any, cost: Any, label: Any, voxel: Any) -> Any:
    """The cost of tree `label`'s path once it has reached `voxel`, for each arc."""
    return _FORMULAS[type(rule)](rule, paths, cost, label, voxel)


@overload(extend, jit_options=_INLINE)
def _compile_extend(
    rule: Any, paths: Any, cost: Any, label: Any, voxel: Any
) -> Callable[..., Any]:
    return _FORMULAS[rule.instance_class]


def _update_mean(rule: Any, paths: Any, label: Any, voxel: Any) -> None:
    rule.sizes[label] += np.float32(1)
    count = len(paths.channels)
    for channel in range(count):
        feature = np.float32(paths.features[np.uint64(voxel * count + channel)])
        mean = np.uint64(label * count + channel)
        paths.colors[mean] += (feature - paths.colors[mean]) / rule.sizes[label]


def _ignore(rule: Any, paths: Any, label: Any, voxel: Any) -> None:
    pass


def absorb(rule: Any, paths: Any, label: Any, voxel: Any) -> None:
    """Tell the rule that a voxel has joined its tree for good."""
    if isinstance(rule, RunningMean):
        _update_mean(rule, paths, label, voxel)


@overload(absorb, jit_options=_INLINE)
def _compile_absorb(
    rule: Any, paths: Any, label: Any, voxel: Any
) -> Callable[..., None]:
    if rule.instance_class is RunningMean:
        return _update_mean
    return _ignore
