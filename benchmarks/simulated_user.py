"""A simulated user, who sees every mistake and clicks deep in the thickest one."""

import time
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import edt
import numpy as np
from scipy import ndimage

from napari_isf.interactive.pixels import occupied

_LEAST_DEPTH = 0.8  # Of a click, as a share of the greatest depth in its mistake.


class Tool(Protocol):
    labels: np.ndarray

    def mark(self, voxels: list, organ: int) -> None: ...


class Result(NamedTuple):
    dice: float  # The mean of the organs.
    seconds: float


def label(
    tool: Tool, truth: np.ndarray, spacing: tuple | None, clicks: int
) -> Iterator[Result]:
    """Click towards `truth`, whose organs count from 1."""
    rng, found = np.random.default_rng(0), tool.labels
    for _ in range(clicks):
        if (voxel := aim(found, truth, spacing, rng)) is None:
            yield Result(dice(found, truth), np.nan)
            continue
        start = time.perf_counter()
        tool.mark([voxel], int(truth[voxel]))
        found = tool.labels
        seconds = time.perf_counter() - start
        yield Result(dice(found, truth), seconds)


def dice(found: np.ndarray, truth: np.ndarray) -> float:
    count, scores = np.count_nonzero, []
    for organ in range(1, truth.max() + 1):
        ours, theirs = found == organ, truth == organ
        scores.append(2 * count(ours & theirs) / (count(ours) + count(theirs)))
    return float(np.mean(scores))


def aim(
    found: np.ndarray,
    truth: np.ndarray,
    spacing: tuple | None,
    rng: np.random.Generator,
) -> tuple[int, ...] | None:
    wrong = found != truth
    if (box := occupied(wrong if wrong.ndim == 3 else wrong[None])) is None:
        return None
    box = box[-wrong.ndim :]
    wanted = np.where(wrong[box], truth[box] + np.uint8(1), np.uint8(0))
    depth = edt.edt(np.ascontiguousarray(wanted), spacing, black_border=True)
    deepest = np.unravel_index(depth.argmax(), depth.shape)
    is_deep = (wanted == wanted[deepest]) & (depth >= _LEAST_DEPTH * depth[deepest])
    voxel = rng.choice(np.argwhere(_piece(is_deep, deepest)))
    return tuple((voxel + [span.start for span in box]).tolist())


def _piece(mask: np.ndarray, voxel: tuple) -> np.ndarray:
    numbers = ndimage.label(mask)[0]
    return numbers == numbers[voxel]
