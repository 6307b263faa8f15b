"""A simulated teacher, who draws a stroke through each class's thickest mistake."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from datasets import Case
from simulated_user import aim

_DIRECTIONS = 12
_LENGTH = 1 / 24  # Of each half of a stroke, as a share of the slice's longer side.


class Taught(NamedTuple):
    tool: Any
    dice: list[float]  # After each round.
    seconds: list[float]  # The first includes making the tool.


def teach(
    new_tool: Callable[[Case], Any], case: Case, rounds: int, seed: int = 0
) -> Taught:
    """Teach the truth's classes, which count from 1. Its 0 is unknown."""
    rng, truth, tool = np.random.default_rng(seed), case.truths[0], None
    found, scores, seconds = np.zeros_like(truth), [], []
    for _ in range(rounds):
        strokes = {}
        for value in classes_of(truth):
            if (missed := (truth == value) & (found != value)).any():
                start = aim(np.zeros_like(missed), missed, case.spacing, rng)
                strokes[value] = _stroke(start, truth == value, missed)
        began = time.perf_counter()
        tool = tool or new_tool(case)
        for value, voxels in strokes.items():
            tool.mark(voxels, value)
        found = tool.labels
        seconds.append(time.perf_counter() - began)
        scores.append(class_dice(found, truth))
    return Taught(tool, scores, seconds)


def classes_of(truth: np.ndarray) -> list[int]:
    return (np.flatnonzero(np.bincount(truth.ravel())[1:]) + 1).tolist()


def class_dice(found: np.ndarray, truth: np.ndarray) -> float:
    known, size = truth > 0, int(truth.max()) + 1
    found, truth = found[known], truth[known]
    shared, ours, theirs = (
        np.bincount(x, minlength=size)[:size]
        for x in (truth[found == truth], found, truth)
    )
    return float(np.mean(2 * shared[theirs > 0] / (ours + theirs)[theirs > 0]))


def _stroke(start: tuple, own: np.ndarray, missed: np.ndarray) -> list[tuple]:
    """Return the straight line within its class that crosses most of the mistake."""
    plane, shape = start[:-2], own.shape[-2:]
    steps = np.arange(int(_LENGTH * max(shape)) + 1)[:, None]
    lines = []
    for angle in np.arange(_DIRECTIONS) * np.pi / _DIRECTIONS:
        line = set()
        for sign in (1, -1):
            offsets = sign * steps * [np.sin(angle), np.cos(angle)]
            points = np.rint(start[-2:] + offsets).astype(int)
            points = points.clip(0, np.subtract(shape, 1))
            reach = np.cumprod(own[plane][tuple(points.T)]).sum()
            # People keep clear of a border.
            kept = points if reach == len(points) else points[: reach * 3 // 4 + 1]
            line |= {(*plane, *point) for point in kept.tolist()}
        lines.append(sorted(line))
    return max(lines, key=lambda line: missed[tuple(np.transpose(line))].sum())
