"""Path costs: what it costs a tree to extend a path by one arc.

One kernel serves all formulas, so that another method needs no compiling. A formula
prices all arcs at once: out of one voxel to a tuple of its neighbours, or into one
from lanes of theirs.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeGuard

import numpy as np
from numba.extending import overload

from ..._utils.compiling import inlined
from ..._utils.simd import lanes_of, only, pick, pick_channel, raised, square_root
from ..image.features import UNIT

# Costs saturate here, below the infinity that marks a voxel as free.
MAX_COST = np.float32(3e38)
# Its sixth power is nothing beside an arc's length, yet is no slow denormal.
_FAINT = np.float32(1e-3)
POWER, HIGHEST, RUNNING_MEAN = range(3)
_NONE = np.zeros(0, np.float32)
_INLINE: Any = {"forceinline": True, "_nrt": False}


class Paths(NamedTuple):
    """The graph and its weights. Tuples fix their loops' lengths at compile time."""

    offsets: tuple[int, ...]
    lengths: tuple[np.float32, ...]
    arcs: tuple[int, ...]  # As nodes hold them.
    channels: int
    features: np.ndarray  # Flat: voxel * channels + channel.
    colors: np.ndarray  # Each label's reference colour, flat in the same way.
    rule: Any


class Rule(NamedTuple):
    """A path cost, and its parameters.

    POWER is f1 and f2, which differ only in the reference colour. HIGHEST is f3, the
    highest gradient on the path. RUNNING_MEAN is the dynamic cost, the highest contrast
    with the growing tree's mean colour.
    """

    formula: int
    alpha_squared: np.float32 = np.float32(0)
    half_beta: np.float32 = np.float32(0)
    gradient: np.ndarray = _NONE
    sizes: np.ndarray = _NONE  # Of the growing trees.


class Confined(NamedTuple):
    """A wrapper around a rule that keeps each tree inside its region."""

    rule: Any
    regions: np.ndarray


def freeze_means(rule: Rule | Confined, labels: Any) -> None:
    """Stop updating running means that two threads would change in no fixed order."""
    if has_running_mean(rule):
        rule.sizes[labels] = np.inf


def has_running_mean(rule: Rule | Confined) -> TypeGuard[Rule]:
    return isinstance(rule, Rule) and rule.formula == RUNNING_MEAN


@inlined
def _difference(paths: Paths, voxel: Any, label: Any, channel: int) -> Any:
    count = paths.channels
    feature = pick_channel(paths.features, voxel, count, channel)
    return feature - pick_channel(paths.colors, label, count, channel)


@inlined
def _squared_contrast(paths: Paths, voxel: Any, label: Any) -> Any:
    difference = _difference(paths, voxel, label, np.int64(0))
    total = difference * difference
    for channel in range(1, paths.channels):
        difference = _difference(paths, voxel, label, channel)
        total = total + difference * difference
    return total


def _plain(rule: Any, paths: Any, cost: Any, label: Any, voxel: Any) -> Any:
    if rule.formula == HIGHEST:
        return max(cost, pick(rule.gradient, voxel))
    square = _squared_contrast(paths, voxel, label)
    if rule.formula == RUNNING_MEAN:
        return max(cost, square_root(square) * np.float32(1 / UNIT))
    weight = square * rule.alpha_squared
    if rule.half_beta == 6:  # The paper's beta, in three products.
        weight = max(weight, _FAINT)
        cube = weight * weight * weight
        weight = cube * cube
    elif rule.half_beta != 1:
        weight = raised(weight, rule.half_beta)
    return min(cost + lanes_of(paths.lengths) + weight, MAX_COST)


def _confined(rule: Any, paths: Any, cost: Any, label: Any, voxel: Any) -> Any:
    offers = extend(rule.rule, paths, cost, label, voxel)
    return only(offers, pick(rule.regions, voxel) == label)


_FORMULAS = {Rule: _plain, Confined: _confined}


def extend(rule: Any, paths: Any, cost: Any, label: Any, voxel: Any) -> Any:
    """The cost of tree `label`'s path once it has reached `voxel`, for each arc."""
    return _FORMULAS[type(rule)](rule, paths, cost, label, voxel)


@overload(extend, jit_options=_INLINE)
def _compile_extend(
    rule: Any, paths: Any, cost: Any, label: Any, voxel: Any
) -> Callable[..., Any]:
    return _FORMULAS[rule.instance_class]


def _update_mean(rule: Any, paths: Any, label: Any, voxel: Any) -> None:
    if rule.formula != RUNNING_MEAN:
        return
    rule.sizes[label] += np.float32(1)
    count = paths.channels
    for channel in range(count):
        feature = np.float32(paths.features[np.uint64(voxel * count + channel)])
        mean = np.uint64(label * count + channel)
        paths.colors[mean] += (feature - paths.colors[mean]) / rule.sizes[label]


def _ignore(rule: Any, paths: Any, label: Any, voxel: Any) -> None:
    pass


def absorb(rule: Any, paths: Any, label: Any, voxel: Any) -> None:
    """Tell the rule that a voxel has joined its tree for good."""
    if isinstance(rule, Rule):
        _update_mean(rule, paths, label, voxel)


@overload(absorb, jit_options=_INLINE)
def _compile_absorb(
    rule: Any, paths: Any, label: Any, voxel: Any
) -> Callable[..., None]:
    if rule.instance_class is Rule:
        return _update_mean
    return _ignore
