"""Nested regions at every granularity."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .graph.from_labels import graph_of
from .graph.merge_tree import MergeTree, relabel
from .image.features import Range
from .settings import whole_number


class Hierarchy:
    """The result of `hierarchy`."""

    def __init__(self, tree: MergeTree, supervoxels: np.ndarray) -> None:
        self._tree, self._supervoxels = tree, supervoxels

    def cut(self, n: int) -> np.ndarray:
        """Exactly `n` connected regions, as int32 labels from 1; 0 stays 0.

        Each region of a cut lies whole in one region of any coarser cut.
        """
        tree, n = self._tree, whole_number("n", n)
        if not tree.fewest <= n <= tree.most:
            raise ValueError(
                f"n must be from {tree.fewest} (the separate pieces) to {tree.most} "
                f"(the supervoxels), not {n}."
            )
        return relabel(self._supervoxels, tree.table(n))


def hierarchy(
    image: ArrayLike,
    supervoxels: ArrayLike,
    *,
    spacing: Sequence[float] | None = None,
    channel_axis: int | None = None,
    intensity_range: Range | None = None,
) -> Hierarchy:
    """Merge supervoxels into nested regions, which `cut(n)` gives at any count.

    Parameters
    ----------
    image : array, shape ([planes,] rows, columns), with an optional channel axis
    supervoxels : array of int, with the image's spatial shape
        From `segment`. Start from 15 to 20 times the count that you will cut at.
    spacing, channel_axis, intensity_range
        As for `segment`.

    Examples
    --------
    >>> tree = hierarchy([[0, 1, 9, 10]], [[1, 2, 3, 4]])
    >>> tree.cut(2)
    array([[1, 1, 2, 2]], dtype=int32)
    """
    graph, labels = graph_of(image, supervoxels, spacing, channel_axis, intensity_range)
    return Hierarchy(MergeTree(graph), labels.astype(np.int32))
