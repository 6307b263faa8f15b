"""Merging neighbours of similar colour, for "select similar" and the sky rule."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from .adjacency import Graph


def merged(graph: Graph, joined: np.ndarray) -> np.ndarray:
    """Each node's group, once the ends of the `joined` edges have merged."""
    matrix = graph.matrix(joined.astype(np.int8))
    matrix.eliminate_zeros()
    return connected_components(matrix, directed=False)[1]


def similar(graph: Graph, node: int, tolerance: float) -> np.ndarray:
    """Which nodes connect to `node` through colours within `tolerance` of its own."""
    alike = np.linalg.norm(graph.colors - graph.colors[node], axis=1) <= tolerance
    groups = merged(graph, alike[graph.edges].all(axis=1))
    return groups == groups[node]


def sky_nodes(graph: Graph, top: np.ndarray, threshold: float) -> np.ndarray:
    """Which nodes make the largest merged region that holds one of the `top` nodes."""
    groups = merged(graph, graph.contrasts <= threshold)
    candidates = np.unique(groups[top])
    largest = candidates[np.bincount(groups, graph.sizes)[candidates].argmax()]
    return (groups == largest) & (graph.sizes > 0)
