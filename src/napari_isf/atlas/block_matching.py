"""Block matching at one level of a registration pyramid.

Each block of the fixed scan gets a cost for every small displacement. The field is
regularised by coupled convex optimisation (Heinrich et al., 2014): each block chooses
again and again, with a growing penalty for differing from its neighbours.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from .._utils.compiling import inlined, kernel
from .descriptors import LENGTH, box_blur, self_similarity
from .samples import SampleGrid, Samples, Warp, blurred

_SURROUNDINGS = 0.1  # What a place of no interest counts for.
_ELASTICITY = 0.4  # The blur of all shifts so far, in blocks.
_RIGIDITY = 0.02  # How much an affine step prefers to stay a translation.
BLOCK = 3  # Samples along a block's side.
_COUPLINGS = np.geomspace(0.05, 2, 5)  # The cost of differing by the whole reach.
_NEIGHBOURS = 0.7  # Their distance, in blocks.
_SOFTNESS = 0.2  # Shifts that cost about this much more share in the choice.


class PyramidLevel:
    """A fixed and a moving scan, sampled at one step within a box of the fixed one.

    `weight_map` weighs the moving scan's points, from 0 to 1. Lengths there are `scale`
    times as long.
    """

    def __init__(
        self,
        fixed: Samples,
        moving: Samples,
        weight_map: Samples,
        box: SampleGrid,
        step: float,
        scale: float,
    ) -> None:
        self._blocks = box.with_step(BLOCK * step)
        shape = np.where(box.is_long, np.multiply(self._blocks.shape, BLOCK), 1)
        self._grid = replace(box, shape=tuple(shape.tolist()))
        self._points, self._weight_map = self._grid.points, weight_map
        self._moving = moving.coarsened(step * scale)
        self._descriptors = self_similarity(
            fixed.coarsened(step).at(self._points)[..., 0]
        )

    def deformable_step(self, warp: Warp, reach: int) -> Warp:
        """Add one round of block matching, with steps of up to `reach` samples."""
        displacements, _ = self._displacements(warp, reach)
        total = displacements + warp.displacements_at(
            self._blocks.points + displacements
        )
        return replace(
            warp, displacements=Samples(self._blocks, blurred(total, _ELASTICITY))
        )

    def affine_step(self, warp: Warp, reach: int) -> Warp:
        """Refit the affine map to the matched blocks, by reweighted least squares.

        This is the scheme of Ourselin et al. (2001). `warp` must have no displacements.
        """
        displacements, confidence = self._displacements(warp, reach)
        points = self._blocks.points.reshape(-1, 3)
        displacements = displacements.reshape(-1, 3)
        confidence = confidence.reshape(-1, 1).astype(float)
        middle = np.average(points, axis=0, weights=confidence[:, 0])
        terms = np.column_stack([points - middle, np.ones(len(points))])
        step, weights = self._grid.steps[self._grid.is_long].mean(), confidence
        for _ in range(4):  # Blocks that disagree with the fit count ever less.
            normal = terms.T @ (weights * terms)
            normal += np.diag([1, 1, 1, 0]) * _RIGIDITY * np.trace(normal[:3, :3])
            fit = np.linalg.lstsq(normal, terms.T @ (weights * displacements))[0]
            errors = np.square((terms @ fit - displacements) / step).sum(
                axis=1, keepdims=True
            )
            weights = confidence / (1 + errors)
        linear = fit[:3].T
        offset = warp.offset + warp.matrix @ (fit[3] - linear @ middle)
        return Warp(warp.matrix @ (np.eye(3) + linear), offset)

    def similarity(self, warp: Warp) -> float:
        """Return the weighted correlation of the two scans' descriptors."""
        there = warp(self._points)
        weights = self._weights(there).reshape(-1, 1) + 1e-9
        both = [
            x.reshape(-1, LENGTH)
            for x in (self._descriptors, self._descriptors_of(there))
        ]
        one, other = (x - (weights * x).sum(axis=0) / weights.sum() for x in both)
        spread = np.sqrt((weights * one**2).sum() * (weights * other**2).sum())
        return float((weights * one * other).sum() / (spread + 1))

    def _displacements(self, warp: Warp, reach: int) -> tuple[np.ndarray, np.ndarray]:
        theirs = self._descriptors_of(warp(self._points))
        weights = self._weights(warp(self._blocks.points))
        displacements, confidence = best_displacements(
            self._descriptors, theirs, weights, reach
        )
        return displacements * self._grid.steps.astype(np.float32), confidence

    def _descriptors_of(self, there: np.ndarray) -> np.ndarray:
        return self_similarity(
            self._moving.at(there)[..., 0], self._moving.grid.holds(there)
        )

    def _weights(self, there: np.ndarray) -> np.ndarray:
        weight_map = _SURROUNDINGS + self._weight_map.at(there)[..., 0]
        return self._moving.grid.holds(there) * weight_map


def best_displacements(
    fixed: np.ndarray, moving: np.ndarray, weights: np.ndarray, reach: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each block's displacement in samples, and its confidence.

    It takes two arrays of descriptors, and a weight for each block.
    """
    reaches = reach * np.greater(fixed.shape[:3], 1)
    displacements = np.array(
        list(product(*(range(-r, r + 1) for r in reaches))), np.float32
    )
    padded = np.pad(moving, [*zip(reaches, reaches, strict=True), (0, 0)], mode="edge")
    costs = np.zeros((len(displacements), *weights.shape), np.float32)
    _add_costs(
        _rows(fixed), _rows(padded), (displacements + reaches).astype(np.int64), costs
    )
    costs *= weights * np.float32(weights.size / fixed.size)
    box_blur(costs)
    costs = np.ascontiguousarray(costs.reshape(len(displacements), -1).T)
    confidence = (costs.mean(axis=1) - costs.min(axis=1) + 1e-3).reshape(
        *weights.shape, 1
    )
    found = np.zeros((*weights.shape, 3), np.float32)
    around = blurred(confidence, _NEIGHBOURS)
    for coupling in _COUPLINGS / reach**2:
        _choose(
            costs,
            np.ascontiguousarray(displacements.T),
            coupling,
            found.reshape(-1, 3),
            costs[0].copy(),
        )
        found = blurred(found * confidence, _NEIGHBOURS) / around
    return found, confidence


def _rows(descriptors: np.ndarray) -> np.ndarray:
    return descriptors.reshape(*descriptors.shape[:2], -1)


@inlined
def _difference(one: np.ndarray, first: int, other: np.ndarray, second: int) -> int:
    """Sum absolute differences, in narrow unsigned types for speed."""
    total = np.int32(0)
    for i in range(np.uint64(BLOCK * LENGTH)):
        a, b = one[np.uint64(first) + i], other[np.uint64(second) + i]
        total = np.int32(total + abs(np.int32(np.int32(a) - np.int32(b))))
    return int(total)


@kernel
def _add_costs(
    fixed: np.ndarray, padded: np.ndarray, starts: np.ndarray, costs: np.ndarray
) -> None:
    for z in range(fixed.shape[0]):
        for y in range(fixed.shape[1]):
            one = fixed[z, y]
            for shift in range(len(starts)):
                other = padded[z + starts[shift, 0], y + starts[shift, 1]]
                sums = costs[shift, z // BLOCK, y // BLOCK]
                ahead = starts[shift, 2] * LENGTH
                for block in range(len(sums)):
                    start = block * BLOCK * LENGTH
                    sums[block] += _difference(one, start, other, start + ahead)


@kernel
def _choose(
    costs: np.ndarray,
    displacements: np.ndarray,
    coupling: float,
    found: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Replace each block's shift with a mean of the cheap ones near it."""
    width = _SOFTNESS + coupling / 2
    for block in range(len(costs)):
        z, y, x = found[block, 0], found[block, 1], found[block, 2]
        for i in range(len(totals)):
            a = displacements[0, i] - z
            b = displacements[1, i] - y
            c = displacements[2, i] - x
            totals[i] = costs[block, i] + np.float32(coupling) * (a * a + b * b + c * c)
        least = totals[0]
        for total in totals:
            least = min(least, total)
        weights = sum_z = sum_y = sum_x = 0.0
        for i in range(len(totals)):
            # Much like exp(-excess), but quicker.
            weight = max(0.0, 1 - (totals[i] - least) / (4 * width)) ** 4
            weights += weight
            sum_z += weight * displacements[0, i]
            sum_y += weight * displacements[1, i]
            sum_x += weight * displacements[2, i]
        found[block, 0] = sum_z / weights
        found[block, 1] = sum_y / weights
        found[block, 2] = sum_x / weights
