"""The paper's rule for the sky: merging neighbours of similar colour."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from .adjacency import Graph


def sky_nodes(graph: Graph, top: np.ndarray, threshold: float) -> np.ndarray:
    """Which nodes make the largest merged region that holds one of the `top` nodes."""
    joined = graph.matrix((graph.contrasts <= threshold).astype(np.int8))
    joined.eliminate_zeros()
    groups = connected_components(joined, directed=False)[1]
    candidates = np.unique(groups[top])
    largest = candidates[np.bincount(groups, graph.sizes)[candidates].argmax()]
    return (groups == largest) & (graph.sizes > 0)
