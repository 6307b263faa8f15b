"""A simulated user, who sees every mistake and clicks deep in the thickest one."""

import time
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import edt
import numpy as np
from scipy import ndimage

from napari_isf.interactive.pixels import occupied

CAREFUL, CARELESS = 0.8, 0.4  # The least depth of a click, as a share of the greatest.


class Tool(Protocol):
    labels: np.ndarray

    def mark(self, voxels: list, organ: int) -> None: ...

    def box(self, corner: tuple, opposite: tuple, organ: int) -> None: ...

    def doubt(self) -> tuple | None: ...


class Habits(NamedTuple):
    actions: int = 20
    starts_with_box: bool = False
    care: float = CAREFUL
    only_answers: bool = False  # After the first action, the tool chooses the voxel.
    seed: int = 0


class Result(NamedTuple):
    dice: float  # The mean of the organs.
    seconds: float
    obeyed: bool


def label(
    tool: Tool, truth: np.ndarray, spacing: tuple | None, habits: Habits
) -> Iterator[Result]:
    """Work towards `truth`, whose organs count from 1."""
    rng, found = np.random.default_rng(habits.seed), tool.labels
    for action in range(habits.actions):
        if action and habits.only_answers:
            voxel = tool.doubt()
        else:
            voxel = _aim(found, truth, spacing, habits.care, rng)
        if voxel is None:
            yield Result(dice(found, truth), np.nan, True)
            continue
        organ, is_box = int(truth[voxel]), habits.starts_with_box and not action
        corners = _loose_box(truth == organ, voxel, rng) if is_box else None
        start = time.perf_counter()
        if corners:
            tool.box(*corners, organ)
        else:
            tool.mark([voxel], organ)
        found = tool.labels
        seconds = time.perf_counter() - start
        yield Result(dice(found, truth), seconds, is_box or found[voxel] == organ)


def dice(found: np.ndarray, truth: np.ndarray) -> float:
    count, scores = np.count_nonzero, []
    for organ in range(1, truth.max() + 1):
        ours, theirs = found == organ, truth == organ
        scores.append(2 * count(ours & theirs) / (count(ours) + count(theirs)))
    return float(np.mean(scores))


def _aim(
    found: np.ndarray,
    truth: np.ndarray,
    spacing: tuple | None,
    care: float,
    rng: np.random.Generator,
) -> tuple[int, ...] | None:
    wrong = found != truth
    if (box := occupied(wrong if wrong.ndim == 3 else wrong[None])) is None:
        return None
    box = box[-wrong.ndim :]
    wanted = np.where(wrong[box], truth[box] + np.uint8(1), np.uint8(0))
    depth = edt.edt(np.ascontiguousarray(wanted), spacing, black_border=True)
    deepest = np.unravel_index(depth.argmax(), depth.shape)
    is_deep = (wanted == wanted[deepest]) & (depth >= care * depth[deepest])
    voxel = rng.choice(np.argwhere(_piece(is_deep, deepest)))
    return tuple((voxel + [span.start for span in box]).tolist())


def _piece(mask: np.ndarray, voxel: tuple) -> np.ndarray:
    numbers = ndimage.label(mask)[0]
    return numbers == numbers[voxel]


def _loose_box(organ: np.ndarray, voxel: tuple, rng: np.random.Generator) -> tuple:
    """Around the organ in the voxel's slice, up to a tenth too wide on each side."""
    plane = voxel[:-2]
    pixels = np.argwhere(_piece(organ[plane], voxel[-2:]))
    low, high = pixels.min(axis=0), pixels.max(axis=0)
    before, after = np.rint(rng.uniform(0, 0.1, (2, 2)).T * (high - low + 1)) + 1
    ends = np.clip([low - before, high + after], 0, np.subtract(organ.shape[-2:], 1))
    return tuple((*plane, *end) for end in ends.astype(int).tolist())
