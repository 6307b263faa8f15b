"""The object finder's training tasks: a phantom, a few examples, and the truth."""

from typing import NamedTuple

import edt
import numpy as np
from scipy import ndimage
from skimage.measure import label

from napari_isf._utils.threads import Workers
from napari_isf.isf.image.features import prepare
from napari_isf.learning.finder.contrast import Contrast, network_input
from napari_isf.learning.finder.network import INSIDE, RING, zones_of

from .phantoms.micrographs import micrograph

_RADII = 3.5, 20  # Of examples. An image is resampled to bring its own within these.
_LEAST_PIXELS = 8
_WORKERS = Workers(1)


class Picture(NamedTuple):
    colors: np.ndarray  # (row, column, channel), as the engine scales them.
    labels: np.ndarray
    targets: np.ndarray  # (row, column, map)
    weights: np.ndarray  # Of each target.
    radii: dict[int, float]  # Of each object that might be shown as an example.


class Task(NamedTuple):
    cells: np.ndarray
    shares: np.ndarray  # (cell, zone)
    insides: np.ndarray  # (example, cell)
    targets: np.ndarray
    weights: np.ndarray


def picture(rng: np.random.Generator) -> Picture:
    while True:
        image, labels = micrograph(rng)
        if rng.random() < 0.07:
            _blank_a_side(rng, image, labels)
        labels = label(labels, connectivity=1)
        sizes = np.bincount(labels.ravel())
        depth = edt.edt(labels)
        radii = ndimage.maximum(depth, labels, np.arange(len(sizes)))
        if shown := _usual_objects(labels, sizes, radii):
            break
    colors = prepare(image, _WORKERS, channel_axis=-1).volume[0]
    highest = ndimage.maximum_filter(labels, 3)
    is_border = highest != ndimage.minimum_filter(labels, 3)
    targets = np.dstack([labels > 0, is_border, depth / radii.clip(2)[labels]])
    lowest = ndimage.minimum_filter(np.where(labels, labels, len(sizes)), 5)
    is_contact = ndimage.maximum_filter(labels, 5) > lowest
    # A small object counts as much as a large one does, in the end.
    boost = (np.median(sizes[list(shown)]) / sizes.clip(1)).clip(0.25, 4) ** 0.4
    boost[0], boost[sizes < _LEAST_PIXELS] = 1, 0.3
    weight = boost[labels] / (labels.size * np.sqrt(0.05 + (labels > 0).mean()))
    contact = 1 + 0.7 * is_contact
    weights = np.dstack([weight * contact, weight * contact, 4 * weight])
    return Picture(colors, labels, targets.astype("f4"), weights.astype("f4"), shown)


def draw_task(rng: np.random.Generator, made: Picture) -> Task:
    turns, step = rng.integers(4), rng.choice([-1, 1])
    colors, labels, targets, weights = (np.rot90(x[::step], turns) for x in made[:4])
    count = min(rng.choice([1, 2, 3, 3, 3, 4, 8]), (len(made.radii) + 1) // 2)
    shown = rng.choice(list(made.radii), count, replace=False)
    first = np.isin(labels, shown[:3])
    around = ndimage.maximum_filter(first, 2 * RING + 1) & ~first
    values = Contrast.of(colors[first], colors[around])(colors)
    # Another image is not scaled exactly as the examples' own.
    values = (values + rng.normal(0, 0.08, 2)) * np.exp(rng.normal(0, 0.2))
    values[..., 1] *= rng.choice([-1, 1])
    radius = np.median([made.radii[value] for value in shown[:3]])
    cells = network_input(
        values[None].astype("f4"), radius * np.exp(rng.normal(0, 0.1))
    )
    weights = weights * np.where(np.isin(labels, shown), 0.4, 1)[..., None]
    arrays = cells, *shares_of(labels == shown[:, None, None]), targets, weights
    return Task(*(np.ascontiguousarray(array, "f4") for array in arrays))


def shares_of(masks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a task's `shares` and `insides`, given a mask for each example."""
    zones = zones_of(masks)
    zones = zones.reshape(len(masks), -1, zones.shape[-1])
    zones /= zones.sum(axis=1, keepdims=True)
    anywhere = np.full(zones.shape[1], 1 / zones.shape[1], np.float32)
    return np.column_stack([zones.mean(axis=0), anywhere]), zones[..., INSIDE]


def _usual_objects(
    labels: np.ndarray, sizes: np.ndarray, radii: np.ndarray
) -> dict[int, float]:
    """People show objects that are whole, and not the smallest."""
    values = np.flatnonzero(radii == radii.clip(*_RADII))
    if len(values) < 2:
        return {}
    values = values[sizes[values] >= np.percentile(sizes[values], 20)]
    whole = np.setdiff1d(values, [labels[[0, -1]], labels[:, [0, -1]].T])
    return {v: float(radii[v]) for v in (whole if len(whole) > 1 else values).tolist()}


def _blank_a_side(
    rng: np.random.Generator, image: np.ndarray, labels: np.ndarray
) -> None:
    """An empty image is scaled until its noise looks strong, but it has no objects."""
    side = image[: len(image) // 3]
    noise = rng.normal(size=side.shape)
    noise = ndimage.gaussian_filter(noise, (*[rng.uniform(0, 1.2)] * 2, 0))
    low, high = np.percentile(image, (0.5, 99.5), axis=(0, 1))
    noise = rng.uniform(0.1, 0.6) + rng.uniform(0, 0.22) * noise / noise.std()
    side[:], labels[: len(side)] = low + (high - low) * noise.clip(0, 1), 0
