"""What the scorer reads for each cell. A change here needs a new fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...support.boxes import corner, shape_of
from ..view.contrast import TONES
from ..view.look import Look
from ..view.sampling import View
from .walks import supervoxel_features

_MOST_MARKS = 64


def cell_features(look: Look) -> np.ndarray:
    """With shape (features, *cells), free of the image's scale and units."""
    view = look.view
    table = supervoxel_features(look)
    parts = view.parts(look.supervoxels)
    by_supervoxel: Any = sum(table.take(part, axis=0) for part in parts) / len(parts)
    spacing = view.grid.spacing
    features = [
        *_image_features(look),
        *np.moveaxis(by_supervoxel, -1, 0),
        2 * view.pooled(look.mine) - look.mine.any(),
        view.pooled(look.taken),
        *_mark_features(look),
        *_box_features(look),
        np.log(min(view.step, 1.3)),  # Capped, or it would tell of absolute sizes.
        np.log1p(min(spacing.max() / view.step, 8)) - 1,
    ]
    stack = np.empty((len(features), *view.cells), np.float32)
    for layer, feature in zip(stack, features, strict=True):
        layer[...] = feature
    return stack


def turned(
    features: np.ndarray, flips: tuple[int, ...], order: Sequence[int] = (0, 1, 2)
) -> np.ndarray:
    """The features of the same look with some axes reversed, and then reordered."""
    parts = np.arange(8).reshape(2, 2, 2)[: 1 + (features.shape[1] > 1)]
    channels = np.r_[
        np.flip(parts, flips).transpose(order).flat, parts.size : len(features)
    ]
    flipped = np.flip(features[channels], tuple(1 + axis for axis in flips))
    return flipped.transpose(0, *(1 + axis for axis in order))


def _image_features(look: Look) -> list[np.ndarray]:
    view = look.view
    parts = np.array(view.parts(look.tones))
    means = parts.mean(axis=0)
    details = parts - means
    edges = np.sqrt((details * details).sum(axis=1).mean(axis=0))
    blank = np.zeros(view.cells, np.float32)
    return [
        *(1.5 * details[:, 0]),  # These come first: see `turned`.
        *(0.7 * means),
        *[blank] * (TONES - len(means)),
        np.sqrt((means * means).sum(axis=0)).clip(0, 2) - 1,
        np.log(edges + np.float32(0.05)) + 1.5,
        view.pooled(look.texture) + 1,
    ]


def _mark_features(look: Look) -> list[np.ndarray | float]:
    view, question = look.view, look.question
    inside, outside, newest = (
        _distance(view, voxels) / (2 if view.grid.is_flat else 1)
        for voxels in (question.inside, question.outside, question.newest)
    )
    sign = 1 if question.adds else -1
    return [
        3 * np.exp(-inside / 1.5),
        3 * np.exp(-outside / 1.5),
        (outside.clip(0, 12) - inside.clip(0, 12)) / 8,
        3 * sign * np.exp(-newest / 2),
        2 * sign * np.exp(-newest / 8),
        sign * bool(question.newest.size) / 2,
    ]


def _distance(view: View, voxels: np.ndarray) -> np.ndarray:
    """From each cell to the nearest of some voxels, in cells."""
    places = view.in_cells(voxels).astype(np.float32)
    places = places[np.unique(np.rint(places), axis=0, return_index=True)[1]]
    z, y, x = np.indices(view.cells, np.float32, sparse=True)
    squares = np.full(view.cells, 1e4, np.float32)
    for c, b, a in places[:: len(places) // _MOST_MARKS + 1]:
        np.minimum(squares, (z - c) ** 2 + (y - b) ** 2 + (x - a) ** 2, out=squares)
    return np.sqrt(squares)


def _box_features(look: Look) -> list[np.ndarray | float]:
    view, box = look.view, look.question.box
    if box is None:
        return [0.0] * 4
    ends = np.array([corner(box), np.add(corner(box), shape_of(box))]) - 0.5
    low, high = view.in_cells(ends)
    is_wide = np.array(shape_of(box)) > 1
    is_wide |= not is_wide.any()
    radii = np.where(is_wide, (high - low) / 2, (high - low)[is_wide].mean() / 2)
    depth, off_plane, ellipse = np.inf, 0.0, 0.0
    for axis, along in enumerate(np.indices(view.cells, sparse=True)):
        apart = np.abs(along - (low[axis] + high[axis]) / 2)
        ellipse = ellipse + (apart / radii[axis]) ** 2
        if is_wide[axis]:
            depth = np.minimum(depth, radii[axis] - apart)
        else:
            off_plane = np.maximum(off_plane, apart)
    within = np.tanh(depth / 2)
    return [
        within * np.exp(-off_plane / radii.mean()),
        within * np.exp(-((off_plane / 1.5) ** 2)),
        2 * np.exp(-ellipse),
        0.0 if look.question.newest.size else 1.0,
    ]
