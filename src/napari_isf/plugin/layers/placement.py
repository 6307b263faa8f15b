"""Where a layer's voxels lie in napari's world.

A *transform* is a dict of the keyword arguments that place a layer, in plain lists.
"""

import json
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from napari.layers import Layer
from napari.utils.transforms import CompositeAffine
from scipy.linalg import block_diag

from ...io.space.geometry import Geometry
from ...io.space.units import conversion, known_unit

Transform = dict[str, Any]
METADATA = "napari_isf"  # Our key in a layer's metadata.
_PARTS = ("scale", "translate", "rotate", "shear")


def metadata_of(layer: Layer) -> dict[str, Any]:
    """Return what our reader noted on a layer; nothing, if it did not make it."""
    return layer.metadata.get(METADATA, {})


def transform_of(layer: Layer) -> Transform:
    state = {name: getattr(layer, name) for name in (*_PARTS, "units", "axis_labels")}
    return transform_in(state | {"affine": layer.affine.affine_matrix}, layer.ndim)


def transform_in(state: Mapping[str, Any], ndim: int) -> Transform:
    """Extract the transform from a layer's state, as a writer gets it."""
    defaults: dict[str, Any] = {
        "scale": np.ones(ndim),
        "translate": np.zeros(ndim),
        "rotate": np.eye(ndim),
        "shear": np.zeros(ndim * (ndim - 1) // 2),
        "affine": np.eye(ndim + 1),
        "units": ["pixel"] * ndim,
        "axis_labels": range(-ndim, 0),
    }
    given = {k: v if state.get(k) is None else state[k] for k, v in defaults.items()}
    texts = {name: list(map(str, given.pop(name))) for name in ("units", "axis_labels")}
    return {name: np.asarray(v, float).tolist() for name, v in given.items()} | texts


def _own_matrix(transform: Transform) -> np.ndarray:
    parts = [np.asarray(transform[name], float).tolist() for name in _PARTS]
    return _composed(json.dumps(parts)).copy()


@lru_cache(64)
def _composed(parts: str) -> np.ndarray:
    """Compose a matrix, with a cache, as napari is slow and gestures ask often."""
    arrays = zip(_PARTS, map(np.array, json.loads(parts)), strict=True)
    return CompositeAffine(**dict(arrays)).affine_matrix


def matrix_of(transform: Transform) -> np.ndarray:
    """Return the matrix from data to world coordinates."""
    return np.array(transform["affine"]) @ _own_matrix(transform)


def resampled(transform: Transform, start: Any, step: Any = 1) -> Transform:
    """Return the transform of a layer with voxel `i` at `start + step * i`."""
    shift = _own_matrix(transform)[:-1, :-1] @ start
    return transform | {
        "scale": np.multiply(transform["scale"], step).tolist(),
        "translate": (transform["translate"] + shift).tolist(),
    }


def with_first_axis(transform: Transform, label: str, start: float) -> Transform:
    """Return the transform for a stack of such layers, numbered from `start`."""

    def padded(matrix: Any) -> list[Any]:
        return block_diag(1, matrix).tolist()

    return {
        "scale": [1.0, *transform["scale"]],
        "translate": [start, *transform["translate"]],
        "rotate": padded(transform["rotate"]),
        "shear": [0.0] * len(transform["scale"]) + transform["shear"],
        "affine": padded(transform["affine"]),
        "units": ["pixel", *transform["units"]],
        "axis_labels": [label, *transform["axis_labels"]],
    }


def place(layer: Layer, transform: Transform) -> None:
    current = transform_of(layer)
    for name, value in transform.items():
        if value != current[name]:
            setattr(
                layer, name, np.array(value) if name in ("rotate", "affine") else value
            )


def geometry_of(
    transform: Transform,
    space: Sequence[int],
    shape: Sequence[int],
    metadata: Mapping[str, Any],
) -> Geometry:
    """The file's geometry if the layer still has its grid; or else the layer's own."""
    matrix = matrix_of(transform)
    units = [known_unit(transform["units"][axis]) for axis in space]
    factors = np.array([conversion(unit, units[-1]) for unit in units])
    columns = matrix[np.ix_(space, [*space, -1])] * factors[:, None]
    spacing = tuple(np.linalg.norm(columns[:, :-1], axis=0).tolist())
    known = metadata.get(METADATA, {})
    if tuple(known.get("shape", ())) == tuple(shape):
        return Geometry.from_json(known["geometry"]).with_spacing(spacing, units[-1])
    affine, ndim = np.eye(4), len(space)
    affine[:ndim, :ndim], affine[:ndim, 3] = columns[::-1, -2::-1], columns[::-1, -1]
    return Geometry(spacing, units[-1], affine=affine.tolist())
