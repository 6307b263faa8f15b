"""Choosing the object that the simulated user labels in a phantom."""

from dataclasses import replace

import edt
import numpy as np
from scipy import ndimage

from napari_isf._utils.boxes import shape_of
from napari_isf.interactive.border.components import TOUCHING, dilated
from napari_isf.interactive.pixels import Grid, occupied

from .phantoms.scene import Phantom

_MEASURED_ACROSS = 50
_EDGE_CHANCE = (1.2, 2.1), (0.06, 1)  # By the slope on the border, against within.
_REACH_CHANCE = (2, 8), (0.55, 1)  # By the volume, in balls that fit inside.


def any_object(rng: np.random.Generator, phantom: Phantom) -> np.ndarray:
    """Draw an object's mask, without the scraps that later solids have cut off."""
    chances = np.array(list(phantom.objects.values()))
    owners = list(phantom.objects)[rng.choice(len(chances), p=chances / chances.sum())]
    mask = np.logical_or.reduce([phantom.owners == owner for owner in owners])
    box = occupied(mask) or ()
    pieces = ndimage.label(mask[box], TOUCHING)[0]
    sizes = np.bincount(pieces.ravel())
    sizes[0] = 0
    mask[box] = (sizes >= 0.7 * sizes.max())[pieces]
    return mask


def selection_chance(phantom: Phantom, mask: np.ndarray) -> float:
    """Return the chance that someone would label this object in a volume.

    Real objects nearly always show an edge, and most reach far from their thickest
    part. A network that sees too many faint lumps learns to stop early.
    """
    grid = Grid(mask.shape, phantom.spacing)
    box = grid.widened(occupied(mask) or (), 5)
    stride = np.rint(grid.side(box) / _MEASURED_ACROSS / grid.spacing).clip(1)
    spacing, every = grid.spacing * stride, tuple(np.s_[:: int(n)] for n in stride)
    image = ndimage.uniform_filter(phantom.image[box].mean(axis=-1), stride.astype(int))
    image = ndimage.gaussian_filter(image[every], 0.7 * spacing.min() / spacing)
    slopes = ndimage.maximum_filter(
        np.hypot(*np.gradient(image, axis=(1, 2))), (1, 3, 3)
    )
    inside = np.ascontiguousarray(mask[box][every])
    depth = edt.edt(inside, spacing, black_border=True)
    rim = inside & ~ndimage.minimum_filter(inside, (1, 3, 3))
    if not rim.any():
        return 0
    is_thick = depth.max() > 4 * spacing.min()
    usual = np.median(slopes[depth > depth.max() / 2] if is_thick else slopes)
    edge = np.median(slopes[rim]) / (usual + 1e-9)
    reach = inside.sum() * spacing.prod() / (4 / 3 * np.pi * depth.max() ** 3)
    return np.interp(edge, *_EDGE_CHANCE) * np.interp(reach, *_REACH_CHANCE)


def cropped(
    rng: np.random.Generator, phantom: Phantom, mask: np.ndarray
) -> tuple[Phantom, np.ndarray]:
    """Crop the phantom, as some scans show little more than the object, or less."""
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
    deviation, part = np.abs(values - np.median(values)), np.zeros_like(mask)
    part[box][mask[box]] = deviation >= np.quantile(deviation, 0.85)
    return part, mask


def leaked(
    rng: np.random.Generator, grid: Grid, phantom: Phantom, mask: np.ndarray
) -> np.ndarray:
    """An object with some or all of those around it, and the gaps between them."""
    box = grid.widened(occupied(mask) or (), 4)
    touched = np.unique(phantom.owners[box][dilated(dilated(dilated(mask[box])))])
    is_joined = np.zeros(phantom.owners.max() + 1, bool)
    is_joined[touched] = rng.random(touched.size) < rng.uniform(0.3, 1.5)
    is_joined[0] = False
    leak = mask | is_joined[phantom.owners]
    return ~dilated(dilated(~dilated(dilated(leak))))
