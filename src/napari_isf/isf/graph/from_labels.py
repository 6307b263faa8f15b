"""The graph of the supervoxels that a public function is given."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..._utils.threads import Workers
from ..image.features import Range, prepare
from .adjacency import Graph, build_graph


def checked_labels(name: str, labels: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    array = np.asarray(labels)
    if array.shape != shape:
        raise ValueError(
            f"{name} has shape {array.shape} but the image has {shape}. Use one grid "
            "for both, and set channel_axis if the image has channels."
        )
    if array.dtype.kind not in "bui" or array.min() < 0:
        raise ValueError(f"{name} must hold integers, 0 or more. Convert it first.")
    return array


def checked_supervoxels(supervoxels: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    labels = checked_labels("supervoxels", supervoxels, shape)
    if not labels.any():
        raise ValueError("supervoxels is 0 everywhere. Pass the result of segment().")
    if labels.max() > labels.size:  # Such numbers would make tables too long.
        numbers = np.unique(labels, return_inverse=True)[1].reshape(labels.shape)
        labels = np.where(labels > 0, numbers + 1, 0)
    return labels


def graph_of(
    image: ArrayLike,
    supervoxels: ArrayLike,
    spacing: Sequence[float] | None,
    channel_axis: int | None,
    intensity_range: Range | None,
) -> tuple[Graph, np.ndarray]:
    """Check the public functions' arguments. Returns the graph and its label image."""
    workers = Workers()
    features = prepare(
        image,
        workers,
        spacing=spacing,
        channel_axis=channel_axis,
        intensity_range=intensity_range,
    )
    labels = checked_supervoxels(supervoxels, features.lattice.image_shape)
    return build_graph(features, labels, workers), labels
