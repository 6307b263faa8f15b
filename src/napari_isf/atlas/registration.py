"""Registration of an atlas to a new scan: affine, and then deformable.

The scan is the fixed image and the atlas the moving one. Both stages compare self-
similarity descriptors (MIND-SSC; Heinrich et al., 2013), so contrast may differ. The
affine stage searches translations by FFT cross-correlation for each orientation and
scale, and refines the best by block matching. The deformable stage is discrete block
matching with coupled convex regularisation, from coarse to fine.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .._utils.boxes import Box
from .._utils.threads import Workers
from .block_matching import PyramidLevel
from .global_search import all_orientations, best_translations
from .samples import SampleGrid, Samples, Warp
from .template import MovingImage, Template

# Each is a count of samples in 3D, and how far the blocks reach in each round.
Schedule = Sequence[tuple[float, Sequence[int]]]

_SCALES = {3: (1, 0.85, 1.18), 2: (1, 0.87, 1.15, 0.75, 1.33)}
_SAMPLES, _ROUGH_SAMPLES = {3: 10_000, 2: 3000}, 2000
_TRIED = 3
# The gain in similarity that another orientation needs. A body is much like its mirror
# image, and files are more often rotated than mirrored.
_ROTATION_MARGIN, _MIRROR_MARGIN = 0.1, 0.04
_LEFT_KEPT = 0.3  # A cosine. Oblique scans of one organ may lie 60° apart.


class Registration(NamedTuple):
    """A template, the warp from the new scan into it, and their similarity."""

    similarity: float
    template: Template
    warp: Warp


def register_affine(
    scan: Samples, in_patient: np.ndarray | None, workers: Workers, template: Template
) -> Registration:
    """Register a template affinely. The scans may differ in orientation and in size."""
    ndim = int(scan.grid.is_long.sum())
    orientations = all_orientations(scan.grid.is_long)
    if in_patient is not None and template.in_patient is not None:
        orientations = _keeping_sides(orientations, in_patient, template.in_patient)
    place = partial(best_translations, scan, template.intensities, template.weight_map)
    size_ratio = template.intensities.grid.step_for(1) / scan.grid.step_for(1)
    # If the scans' sizes differ much, so may their units, or only the fields of view.
    guesses = [1.0] if 1 / 3 < size_ratio < 3 else []
    if not 0.7 < size_ratio < 1.4:
        guesses.append(size_ratio)

    def best_of(orientation: np.ndarray, scales: Sequence[float]) -> Registration:
        workers.check()
        found = [place(scale, [orientation], _SAMPLES[ndim])[0] for scale in scales]
        found.sort(key=lambda match: -match.score)
        fits = (_refine_affine(scan, template, one.warp) for one in found[:_TRIED])
        return max(fits, key=lambda fit: fit.similarity)

    best = best_of(orientations[0], [a * b for a in guesses for b in _SCALES[ndim]])
    rough = [
        [one.score for one in place(g, orientations, _ROUGH_SAMPLES)] for g in guesses
    ]
    scores, to_beat = np.max(rough, axis=0), best.similarity + _ROTATION_MARGIN
    for index in np.argsort(scores)[::-1][: _TRIED + 1]:
        if scores[index] > scores[0]:
            fit = best_of(orientations[index], guesses)
            score = fit.similarity - _MIRROR_MARGIN * (
                np.linalg.det(orientations[index]) < 0
            )
            if score > to_beat:
                best, to_beat = fit, score
    return best


def _keeping_sides(
    orientations: list[np.ndarray], scan: np.ndarray, example: np.ndarray
) -> list[np.ndarray]:
    """Keep the orientations that keep left and right, the headers' own first."""
    orientations = sorted(
        orientations, key=lambda orientation: -np.trace(example @ orientation @ scan.T)
    )
    lefts = [(example @ orientation @ scan.T)[0, 0] for orientation in orientations]
    least, hand = min(_LEFT_KEPT, lefts[0] - 0.01), np.linalg.det(orientations[0])
    pairs = zip(orientations, lefts, strict=True)
    return [t for t, left in pairs if left > least and np.linalg.det(t) * hand > 0]


def cells_of(grid: SampleGrid, points: np.ndarray, margin: float) -> Box:
    """Return the cells around some points, with a share of their extent as margin."""
    low, high = points.min(axis=0), points.max(axis=0)
    room = margin * (high - low)[grid.is_long].mean() + 2 * grid.steps
    return grid.cells_around(low - room, high + room)


def _level_for(
    scan: Samples, region: MovingImage, warp: Warp, box: SampleGrid, count: float
) -> PyramidLevel:
    grid = scan.grid
    count = count if grid.is_long.all() else 6 * count ** (2 / 3)
    step = max(box.step_for(count), 0.8 * grid.steps[grid.is_long].min())
    return PyramidLevel(
        scan, region.intensities, region.weight_map, box, step, warp.scale
    )


def register_deformable(
    scan: Samples,
    region: MovingImage,
    warp: Warp,
    margin: float,
    schedule: Schedule,
    workers: Workers,
) -> tuple[Warp, float]:
    """Refine a warp coarse to fine; return it and its first level's similarity."""
    levels = []
    for count, reaches in schedule:
        box = scan.grid.part(cells_of(scan.grid, warp.inverse(region.inside), margin))
        levels.append(level := _level_for(scan, region, warp, box, count))
        for reach in reaches:
            workers.check()
            warp = level.deformable_step(warp, reach)
    return warp, levels[0].similarity(warp)


def register_whole_scan(
    scan: Samples, schedule: Schedule, workers: Workers, fit: Registration
) -> Registration:
    """Refine an affine registration deformably, around all of the atlas's organs."""
    warp, _ = register_deformable(scan, fit.template, fit.warp, 0.17, schedule, workers)
    return fit._replace(warp=warp)


def _refine_affine(scan: Samples, template: Template, warp: Warp) -> Registration:
    box = scan.grid.part(cells_of(scan.grid, warp.inverse(template.inside), 0.25))
    level = _level_for(scan, template, warp, box, 8000)
    for reach in (3, 2):
        warp = level.affine_step(warp, reach)
    in_view = scan.grid.holds(warp.inverse(template.inside)).mean()
    return Registration(
        level.similarity(level.deformable_step(warp, 2)) * in_view**0.5, template, warp
    )
