"""What the made-up user sets out to label in a phantom."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_isf.labeller.view.grid import Grid, occupied
from napari_isf.support.boxes import shape_of

from .phantoms.scene import Phantom


def any_object(rng: np.random.Generator, phantom: Phantom) -> np.ndarray:
    """Without the scraps that later solids have cut off."""
    chances = np.array(list(phantom.objects.values()))
    owners = list(phantom.objects)[rng.choice(len(chances), p=chances / chances.sum())]
    mask = np.logical_or.reduce([phantom.owners == owner for owner in owners])
    box = occupied(mask) or ()
    pieces = ndimage.label(mask[box], np.ones((3, 3, 3)))[0]
    sizes = np.bincount(pieces.ravel())
    sizes[0] = 0
    mask[box] = (sizes >= 0.7 * sizes.max())[pieces]
    return mask


def cropped(
    rng: np.random.Generator, phantom: Phantom, mask: np.ndarray
) -> tuple[Phantom, np.ndarray]:
    """Some scans show little more than the object, or only a part of it."""
    grid, tight = Grid(mask.shape, phantom.spacing), occupied(mask) or ()
    margins = rng.uniform(-0.1, 1, (2, 3)) * grid.side(tight) + 4
    box = grid.box_around(*(grid.ends(tight) + margins * [[-1], [1]]))
    is_thin = np.less(shape_of(box), np.minimum(mask.shape, 8)).any()
    if is_thin or 2 * np.count_nonzero(mask[box]) < np.count_nonzero(mask):
        return phantom, mask
    image, owners = phantom.image[box].copy(), phantom.owners[box].copy()
    return replace(phantom, image=image, owners=owners), mask[box].copy()


def part_and_whole(
    grid: Grid, phantom: Phantom, mask: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """An object and those around it; if it lies alone, its oddest part and itself."""
    box, owners = grid.widened(occupied(mask) or (), 3), phantom.owners
    ring = ndimage.maximum_filter(mask[box], 5) & ~mask[box]
    counts = np.bincount(owners[box][ring], minlength=owners.max() + 1)
    is_joined = counts > 0.1 * counts.sum()
    is_joined[0] = False
    if is_joined.any():
        return mask, mask | is_joined[owners]
    values = ndimage.uniform_filter(phantom.image[box].mean(axis=-1))[mask[box]]
    oddness, part = np.abs(values - np.median(values)), np.zeros_like(mask)
    part[box][mask[box]] = oddness >= np.quantile(oddness, 0.85)
    return part, mask
