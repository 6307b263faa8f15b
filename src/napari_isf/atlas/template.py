"""The atlas that is kept of a finished scan: an overview, and each organ in detail."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy import ndimage

from .._utils.boxes import Box, around, corner, moved, shape_of, whole
from ..interactive.checks import check_whole
from ..interactive.view import View
from .intensities import IntensityImage
from .samples import SampleGrid, Samples, blurred

MOST_ORGANS = 300
_ALL_SAMPLES, _ORGAN_SAMPLES = 2_500_000, 500_000
_SURROUNDINGS = 0.5  # Of an organ's side.
_WEIGHT_MAP_SAMPLES = 8000


@dataclass(frozen=True, eq=False)
class MovingImage:
    """The intensities to register, and a weight for each of their points."""

    intensities: Samples
    weight_map: Samples
    inside: np.ndarray  # Some places within its organs.


@dataclass(frozen=True, eq=False)
class OrganTemplate(MovingImage):
    mask: Samples
    side: float  # That of a cube, or a square, of the organ's size.


@dataclass(frozen=True, eq=False)
class Template(MovingImage):
    """An atlas: a labelled scan's overview, and a crop for each organ."""

    organs: dict[int, OrganTemplate]
    in_patient: np.ndarray | None


def samples_for_each(organs: int) -> float:
    return min(_ORGAN_SAMPLES, _ALL_SAMPLES / organs)


def template_of(scan: IntensityImage, *layers: Any) -> Template | None:
    """Build a scan's template, or None if it has no organ. Layers may be lazy."""

    def read(labels: Any, box: Box) -> np.ndarray:
        plain = tuple(slice(span.start, span.stop) for span in box)
        block = np.asarray(labels[scan.pixels.grid.image_key(plain)])
        strides = tuple(slice(0, None, span.step) for span in box)
        return block.reshape(shape_of(plain))[strides]

    boxes: dict[int, list[Box]] = {}
    counts: dict[int, int] = {}
    homes = {}
    for labels, slab in product(layers, scan.slabs(whole(scan.grid.shape))):
        for organ, box, count in _organs_in(read(labels, slab)):
            homes[organ] = labels
            boxes.setdefault(organ, []).append(moved(box, corner(slab)))
            counts[organ] = counts.get(organ, 0) + count
        if len(boxes) > MOST_ORGANS:
            raise ValueError(
                f"These labels have over {MOST_ORGANS} organs, the limit. Give objects "
                "of one kind the same number, or crop them."
            )
    if not boxes:
        return None
    grid, organs, detail = scan.grid, {}, samples_for_each(len(boxes))
    for organ in sorted(boxes):
        size = counts[organ] * grid.steps[grid.is_long].prod()
        side = float(size ** (1 / grid.is_long.sum()))
        tight = grid.part(around(boxes[organ]))
        margin = _SURROUNDINGS * side + 2 * grid.steps
        box = grid.cells_around(tight.low - margin, tight.high + margin)
        view, own = scan.view(box, detail)
        mask = _mask(view, own, read(homes[organ], view.strided) == organ)
        intensities, inside = scan.read(box, detail), _inside(mask, tight)
        weight_map = _near(mask.resampled(max(side / 8, own.step_for(50_000))), 1.2)
        organs[organ] = OrganTemplate(intensities, weight_map, inside, mask, side)
    inside = np.vstack([organ.inside for organ in organs.values()])
    return Template(
        scan.overview, _weight_map(grid, organs), inside, organs, scan.in_patient
    )


def _organs_in(labels: np.ndarray) -> list[tuple[int, Box, int]]:
    if not labels.any():
        return []
    check_whole(labels)
    is_labelled = labels != 0
    organs, numbers, counts = np.unique(
        labels[is_labelled], return_inverse=True, return_counts=True
    )
    dense = np.zeros(labels.shape, np.int32)
    dense[is_labelled] = numbers + 1
    boxes = ndimage.find_objects(dense)
    return list(zip(map(int, organs), boxes, counts.tolist(), strict=True))


def _mask(view: View, grid: SampleGrid, voxels: np.ndarray) -> Samples:
    shares = view.averaged(voxels[..., None].astype(np.float32))
    return Samples(grid, shares[0, ..., None])


def _inside(mask: Samples, tight: SampleGrid) -> np.ndarray:
    points = mask.grid.points[mask.values[..., 0] >= mask.values.max() / 2]
    points = points[tight.holds(points)]
    return points[:: len(points) // 2000 + 1] if points.size else tight.low[None]


def _weight_map(grid: SampleGrid, organs: dict[int, OrganTemplate]) -> Samples:
    coarse = grid.with_step(grid.step_for(_WEIGHT_MAP_SAMPLES))
    marks = np.zeros((*coarse.shape, 1), np.float32)
    for organ in organs.values():
        cells = (organ.inside / coarse.steps).astype(int)
        marks[tuple(cells.clip(0, np.subtract(coarse.shape, 1)).T)] = 1
    return _near(Samples(coarse, marks), 0.8 if grid.is_long.all() else 4)


def _near(mask: Samples, sigma: float) -> Samples:
    spread = blurred(mask.values, sigma)
    return Samples(mask.grid, (4 * spread / (spread.max() + 1e-9)).clip(0, 1))
