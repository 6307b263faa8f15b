"""The model's input features for each cell. A change here needs new weights."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from ..._utils.boxes import corner, shape_of
from ..view import View
from .graph_features import supervoxel_features
from .input import INTENSITY_CHANNELS, ModelInput

FEATURES = {False: 50, True: 45}  # In 3D and in 2D.
_MOST_MARKS = 64


def cell_features(inputs: ModelInput) -> np.ndarray:
    """Return the features, as (*cells, features). None depends on the image's units."""
    view = inputs.view
    table = supervoxel_features(inputs)
    parts = view.parts(inputs.supervoxels)
    by_supervoxel: Any = sum(table.take(part, axis=0) for part in parts) / len(parts)
    spacing = view.grid.spacing
    features = [
        *_image_features(inputs),
        *np.moveaxis(by_supervoxel, -1, 0),
        2 * view.pooled(inputs.current_mask) - inputs.current_mask.any(),
        view.pooled(inputs.forbidden),
        *_mark_features(inputs),
        *_box_features(inputs),
        np.log(min(view.step, 1.3)),  # Capped, or it would tell of absolute sizes.
        np.log1p(min(spacing.max() / view.step, 8)) - 1,
        *_label_features(inputs),
        *_guess_features(inputs),
        size_hint(inputs),
    ]
    if not view.grid.is_flat:
        features.append(_near_open_ends(view))
    stack = np.empty((len(features), *view.cells), np.float32)
    for layer, feature in zip(stack, features, strict=True):
        layer[...] = feature
    return np.moveaxis(stack, 0, -1).copy()


def flipped_features(
    features: np.ndarray, flips: tuple[int, ...], order: Sequence[int] = (0, 1, 2)
) -> np.ndarray:
    """Return the features that the input has once axes are flipped and reordered."""
    parts = np.arange(8).reshape(2, 2, 2)[: 1 + (len(features) > 1)]
    parts, cells = (np.flip(x, flips) for x in (parts, features))
    cells = cells.transpose(*order, 3).copy()
    cells[..., : parts.size] = cells.take(parts.transpose(order).ravel(), axis=-1)
    return cells


def size_hint(inputs: ModelInput) -> np.ndarray | float:
    """A bump as wide as the object that the user asks for, if a size is asked."""
    return _ball(inputs, inputs.prompt.radius / (2 * inputs.view.step))


def _image_features(inputs: ModelInput) -> list[np.ndarray]:
    view = inputs.view
    parts = np.array(view.parts(inputs.intensities))
    means = parts.mean(axis=0)
    details = parts - means
    edges = np.sqrt((details * details).sum(axis=1).mean(axis=0))
    blank = np.zeros(view.cells, np.float32)
    return [
        *(1.5 * details[:, 0]),  # These come first: see `flipped_features`.
        *(0.7 * means),
        *[blank] * (INTENSITY_CHANNELS - len(means)),
        np.sqrt((means * means).sum(axis=0)).clip(0, 2) - 1,
        np.log(edges + np.float32(0.05)) + 1.5,
        view.pooled(inputs.texture) + 1,
    ]


def _mark_features(inputs: ModelInput) -> list[np.ndarray | float]:
    view, prompt = inputs.view, inputs.prompt
    inside, outside, newest = (
        _distance(view, voxels) / (2 if view.grid.is_flat else 1)
        for voxels in (prompt.inside, prompt.outside, prompt.newest)
    )
    sign = 1 if prompt.adds else -1
    return [
        3 * np.exp(-inside / 1.5),
        3 * np.exp(-outside / 1.5),
        (outside.clip(0, 12) - inside.clip(0, 12)) / 8,
        3 * sign * np.exp(-newest / 2),
        2 * sign * np.exp(-newest / 8),
        sign * bool(prompt.newest.size) / 2,
    ]


def _distance(view: View, voxels: np.ndarray) -> np.ndarray:
    """Return the distance from each cell to the nearest of some voxels, in cells."""
    places = view.in_cells(voxels).astype(np.float32)
    places = places[np.unique(np.rint(places), axis=0, return_index=True)[1]]
    z, y, x = np.indices(view.cells, np.float32, sparse=True)
    squares = np.full(view.cells, 1e4, np.float32)
    for c, b, a in places[:: len(places) // _MOST_MARKS + 1]:
        np.minimum(squares, (z - c) ** 2 + (y - b) ** 2 + (x - a) ** 2, out=squares)
    return np.sqrt(squares)


def _label_features(inputs: ModelInput) -> list[np.ndarray | float]:
    """Describe the current mask, and the click's depth in its mistake."""
    if not inputs.current_mask.any():
        return [0.0] * 4
    view, prompt = inputs.view, inputs.prompt
    shares = view.pooled(inputs.current_mask)
    inside = shares >= min(0.5, shares.max())
    edt = ndimage.distance_transform_edt
    depths = (edt(inside) if not inside.all() else 99) - edt(~inside) + 1 - 2 * inside
    depths += 2 * shares - 1
    marked = [
        np.minimum(i // 2, n - 1)
        for i, n in zip(view.samples_at(prompt.newest), view.cells, strict=True)
    ]
    apart = (-depths if prompt.adds else depths)[tuple(marked)].max(initial=0)
    return [
        2 * prompt.is_trusted,
        2 * prompt.is_trusted * (2 * shares - 1),
        2 * np.tanh(depths / 4),
        (1 if prompt.adds else -1) * _ball(inputs, 1.5 * apart),
    ]


def _ball(inputs: ModelInput, radius: float) -> np.ndarray | float:
    """A bump of a radius in cells, around the newest mark."""
    if not radius:
        return 0.0
    return 3 * np.exp(-((_distance(inputs.view, inputs.prompt.newest) / radius) ** 2))


def _near_open_ends(view: View) -> np.ndarray:
    """Mark the view's edges beyond which the image, and so the object, may go on."""
    apart, is_open = np.inf, view.grid.goes_beyond(view.box)
    for axis, along in enumerate(np.indices(view.cells, sparse=True)):
        for end in np.compress(is_open[:, axis], (0, view.cells[axis] - 1)):
            apart = np.minimum(apart, np.abs(along - end))
    return 2 * np.exp(-apart / 2)


def _guess_features(inputs: ModelInput) -> list[np.ndarray | float]:
    view, prediction = inputs.view, inputs.prediction
    if prediction is None:
        return [0.0] * 4
    earlier = prediction.scores_in(view)
    is_seen = ~np.isnan(earlier)
    scores = view.pooled(np.where(is_seen, np.tanh(earlier / 3), 0))
    seen = view.pooled(is_seen)
    return [
        2 * scores,
        seen,
        3 * (prediction.predicted_dice - 0.7) * (scores + 1) * seen,
        np.log(prediction.view.step / view.step) * seen,
    ]


def _box_features(inputs: ModelInput) -> list[np.ndarray | float]:
    view, box = inputs.view, inputs.prompt.box
    if box is None or inputs.prompt.snapped:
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
        0.0 if inputs.prompt.newest.size else 1.0,
    ]
