"""Seeded test images with known answers."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree
from skimage.measure import label


def ball(shape, centre, radius):
    offsets = np.indices(shape).T - centre
    return (np.linalg.norm(offsets, axis=-1) <= radius).T


def noisy(signal, sigma, seed=0):
    return signal + np.random.default_rng(seed).normal(0, sigma, signal.shape)


def blobs(shape, seed=0, width=2.0):
    """Smooth random hills that span 0 to 100."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).random(shape), width)
    return (field - field.min()) / max(np.ptp(field), 1e-9) * 100


def pieces(labels, diagonals=False):
    return label(labels, connectivity=labels.ndim if diagonals else 1).max()


def dice(a, b):
    return 2 * np.count_nonzero(a & b) / (np.count_nonzero(a) + np.count_nonzero(b))


def body(seed, shape=(36, 48, 56), spacing=(1, 1, 1)):
    """A subject with two like organs and one dark, in its own pose and brightness."""
    rng = np.random.default_rng(seed)
    extent = np.multiply(shape, spacing)[-len(shape) :]
    places = np.moveaxis(np.indices(shape), 0, -1) * spacing / extent - 0.5
    places = places * rng.uniform(0.92, 1.08, len(shape))
    places += rng.uniform(-0.05, 0.05, len(shape))
    places += 0.015 * np.sin(9 * places[..., ::-1] + rng.uniform(0, 6))

    def within(centre, radii):
        axes = slice(3 - len(shape), 3)
        return (((places - centre[axes]) / radii[axes]) ** 2).sum(axis=-1) < 1

    truth = (
        within((0.05, -0.12, -0.18), (0.22, 0.16, 0.12))
        + 2 * within((0.05, -0.1, 0.2), (0.16, 0.12, 0.1))
        + 3 * within((-0.1, 0.18, 0.05), (0.14, 0.1, 0.18))
    ).astype(np.uint8)
    image = 100.0 * within((0, 0, 0), (0.42, 0.4, 0.42)) + np.take(
        (0, 80, 80, -60), truth
    )
    image += 150 * within((0.2, 0.16, -0.24), (0.12, 0.07, 0.06))
    return noisy(image, 5, seed) * rng.uniform(0.5, 3) + rng.uniform(0, 50), truth


def tissues(shape, seed=0):
    """Three classes of rising brightness that lie everywhere, from 0."""
    hills = blobs(shape, seed, 4)
    truth = np.digitize(hills, np.quantile(hills, (0.4, 0.75))).astype(np.uint8)
    return noisy(ndimage.gaussian_filter(50.0 * truth, 0.5), 10, seed), truth


def strokes(truth, count=3):
    """For each class, the voxels of a few short lines deep in it. Negative is none."""
    found = {}
    for value in np.unique(truth[truth >= 0]).tolist():
        depth = ndimage.distance_transform_edt(np.pad(truth == value, 1))
        depth, found[value] = depth[(slice(1, -1),) * truth.ndim], []
        for _ in range(count):
            *row, x = at = np.unravel_index(depth.argmax(), depth.shape)
            near = range(max(0, x - 8), min(truth.shape[-1], x + 9))
            found[value] += [(*row, i) for i in near if truth[(*row, i)] == value]
            depth[ball(truth.shape, at, min(truth.shape) / 3)] *= 0.01
    return found


def taught(classifier, truth):
    for value, voxels in strokes(truth).items():
        classifier.mark(voxels, value)
    return classifier


def tissue_of_cells(shape, side, seed=0, spacing=None):
    """Voronoi cells about `side` across, with bright walls. Returns image and truth."""
    rng, spacing = np.random.default_rng(seed), np.array(spacing or [1] * len(shape))
    counts = np.ceil(np.multiply(shape, spacing) / side).astype(int)
    centres = np.argwhere(np.ones(counts))
    centres = (centres + rng.uniform(0.15, 0.85, centres.shape)) * side
    apart, cells = KDTree(centres).query(np.argwhere(np.ones(shape)) * spacing, k=2)
    walls = np.exp(-(((apart[:, 1] - apart[:, 0]) / 2.5) ** 2)).reshape(shape)
    return noisy(20 + 100 * walls, 8), cells[:, 0].reshape(shape) + 1


def scattered_balls(shape, radii, seed=0, spacing=None):
    """Numbered balls with these radii, which do not touch."""
    rng, spacing = np.random.default_rng(seed), np.array(spacing or [1] * len(shape))
    truth = np.zeros(shape, int)
    places = np.moveaxis(np.indices(shape), 0, -1) * spacing
    for number, radius in enumerate(radii, 1):
        while not (truth == number).any():
            centre = rng.uniform(radius, np.multiply(shape, spacing) - radius)
            apart = np.linalg.norm(places - centre, axis=-1)
            if not truth[apart < radius + 3].any():
                truth[apart < radius] = number
    return truth


def object_f1(found, truth):
    """Objects match if they share over half of their union."""
    hits = 0
    for number in np.unique(truth[truth > 0]):
        own = truth == number
        other = found == (best := np.bincount(found[own]).argmax())
        hits += bool(best) and 2 * (own & other).sum() > (own | other).sum()
    return 2 * hits / sum(np.unique(x[x > 0]).size for x in (found, truth))
