"""Path costs: what it costs a tree to extend a path by one arc.

The type of a rule selects its formula when a kernel is compiled, so a rule
costs nothing in runs that do not use it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from .compiled import inlined
from .features import UNIT, Features
from .gradient import gradient_image
from .workers import Workers

# Costs saturate here, below the infinity that marks a voxel as free.
MAX_COST = np.float32(3e38)
# Its sixth power is nothing beside an arc's length, yet is no slow denormal.
_FAINT = np.float32(1e-3)
_INLINE: Any = {"forceinline": True, "_nrt": False}


class Paths(NamedTuple):
    """The graph and its weights. Tuples fix their loops' lengths at compile time."""

    offsets: tuple[int, ...]
    steps: np.ndarray  # The offsets again, for an index known only at run time.
    lengths: np.ndarray
    channels: tuple[int, ...]
    features: np.ndarray  # Flat: voxel * channels + channel.
    colors: np.ndarray  # Each label's reference colour, flat in the same way.
    rule: Any


class Power(NamedTuple):
    """f1 and f2, which differ only in the reference colour."""

    alpha_squared: np.float32
    half_beta: np.float32


class TwelfthPower(NamedTuple):
    """The same for the default beta, in three products."""

    alpha_squared: np.float32


class Highest(NamedTuple):
    """f3: the highest gradient on the path."""

    gradient: np.ndarray


class RunningMean(NamedTuple):
    """The dynamic cost: the highest contrast with the growing tree's mean colour."""

    sizes: np.ndarray
    counted: np.ndarray

    @classmethod
    def restarted(cls, labels: int, voxels: int) -> "RunningMean":
        return cls(np.zeros(labels, np.float32), np.zeros(voxels, bool))


class Confined(NamedTuple):
    """Another rule, for trees that may not leave their regions."""

    rule: Any
    regions: np.ndarray


def power_rule(features: Features, alpha: float, beta: float, workers: Workers) -> Any:
    alpha_squared = np.float32(min(alpha / UNIT, 1e18) ** 2)
    if beta == 12:
        return TwelfthPower(alpha_squared)
    return Power(alpha_squared, np.float32(min(beta / 2, 1e30)))


def gradient_rule(
    features: Features, alpha: float, beta: float, workers: Workers
) -> Any:
    return Highest(gradient_image(features, workers))


def running_mean_rule(
    features: Features, alpha: float, beta: float, workers: Workers
) -> Any:
    return RunningMean.restarted(0, 0)


def is_additive(rule: Any) -> bool:
    return isinstance(rule, Power | TwelfthPower)


@inlined
def _squared_contrast(paths: Paths, voxel: int, label: int) -> np.float32:
    count = len(paths.channels)
    total = np.float32(-0.0)  # The compiler may drop a sum with -0, not with 0.
    for channel in range(count):
        feature = np.float32(paths.features[np.uint64(voxel * count + channel)])
        difference = feature - paths.colors[np.uint64(label * count + channel)]
        total += difference * difference
    return total


def _power(rule: Any, paths: Any, cost: Any, label: Any, voxel: Any, arc: Any) -> Any:
    square = _squared_contrast(paths, voxel, label) * rule.alpha_squared
    return min(cost + paths.lengths[arc] + square**rule.half_beta, MAX_COST)


def _twelfth(rule: Any, paths: Any, cost: Any, label: Any, voxel: Any, arc: Any) -> Any:
    square = max(_squared_contrast(paths, voxel, label) * rule.alpha_squared, _FAINT)
    cube = square * square * square
    return min(cost + paths.lengths[arc] + cube * cube, MAX_COST)


def _highest(rule: Any, paths: Any, cost: Any, label: Any, voxel: Any, arc: Any) -> Any:
    return max(cost, rule.gradient[voxel])


def _running(rule: Any, paths: Any, cost: Any, label: Any, voxel: Any, arc: Any) -> Any:
    contrast = np.sqrt(_squared_contrast(paths, voxel, label))
    return max(cost, contrast * np.float32(1 / UNIT))


def _confined(
    rule: Any, paths: Any, cost: Any, label: Any, voxel: Any, arc: Any
) -> Any:
    if rule.regions[voxel] != label:
        return np.float32(np.inf)
    return extend(rule.rule, paths, cost, label, voxel, arc)


_FORMULAS = {
    Power: _power,
    TwelfthPower: _twelfth,
    Highest: _highest,
    RunningMean: _running,
    Confined: _confined,
}


def extend(rule: Any, paths: Any, cost: Any, label: Any, voxel: Any, arc: Any) -> Any:
    """The cost of tree `label`'s path once it has reached `voxel` by `arc`."""
    return _FORMULAS[type(rule)](rule, paths, cost, label, voxel, arc)


@overload(extend, jit_options=_INLINE)
def _compile_extend(
    rule: Any, paths: Any, cost: Any, label: Any, voxel: Any, arc: Any
) -> Callable[..., Any]:
    return _FORMULAS[rule.instance_class]


def _update_mean(rule: Any, paths: Any, label: Any, voxel: Any) -> None:
    if rule.counted[voxel]:  # The queue may hold a voxel twice.
        return
    rule.counted[voxel] = True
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
