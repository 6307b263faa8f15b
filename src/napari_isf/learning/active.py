"""Active learning: the node whose answer would teach most.

That is not simply the least certain, which is often an oddity or a sliver. It is an
uncertain node that many other uncertain ones resemble, and that no mark resembles yet:
the greatest fall in the regression's variance (Cohn 1996), among the uncertain.
"""

import numpy as np

from .classification import Classification
from .description import Description
from .examples import Examples
from .looks import RIDGE, one_thread, similarities
from .weighing import looks_of

_CANDIDATES = 600
_SHARPNESS = 2  # The power of the uncertainty by which candidates are drawn.
_FAIRNESS = 0.5  # A class counts by this power of its size, as small ones matter too.
_THICKNESS = 2  # The power of the neighbours' uncertainty: borders are always unsure.


@one_thread()
def most_informative(answer: Classification) -> np.ndarray | None:
    """Return a voxel of the lattice to ask about, or None if all is sure."""
    description, marks, classes = answer.description, answer.marks, answer.classes
    sizes = description.graph.sizes
    weights = sizes * answer.uncertainty**_SHARPNESS
    weights /= np.bincount(classes, sizes).clip(1)[classes] ** _FAIRNESS
    weights[marks.nodes] = 0
    if not weights.any():
        return None
    nodes = description.nodes_by_size(weights, _CANDIDATES)
    looks = looks_of(description, Examples.of(description, marks))
    rows, known = looks.scaled(description.table[nodes]), looks.examples
    across = similarities(known, rows)
    among_known = similarities(known, known) + RIDGE * np.eye(len(known))
    covariances = similarities(rows, rows) - across.T @ np.linalg.solve(
        among_known, across
    )
    gains = (covariances**2).sum(axis=1) / (covariances.diagonal() + RIDGE)
    around = description.walk @ (description.walk @ answer.uncertainty)
    return _middle(description, nodes[(gains * around[nodes] ** _THICKNESS).argmax()])


def _middle(description: Description, node: int) -> np.ndarray:
    """Return the node's voxel that is nearest to its centre."""
    low, high = description.graph.boxes[node]
    voxels = np.argwhere(description.labels[tuple(map(slice, low, high))] == node) + low
    offsets = (
        voxels * description.features.lattice.spacing - description.graph.centres[node]
    )
    return voxels[(offsets**2).sum(axis=1).argmin()]
