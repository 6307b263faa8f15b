"""Seeded test images with known answers."""

import numpy as np
from scipy import ndimage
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
