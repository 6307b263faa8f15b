"""The last step of the method "merged": a fine forest, merged down to the count."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..forest.spanning_forest import Forest
from ..forest.trees import Trees
from ..seeds.tree_statistics import TreeStatistics
from .graph import Graph, build_graph
from .merge_tree import MergeTree, relabel

_AIR = 7  # On the scale of 0 to 100. Nobody labels what is darker.
_AIR_WEIGHT = 0.05  # So supervoxels in air grow about twenty times as large.


class Merged(NamedTuple):
    labels: np.ndarray
    seeds: np.ndarray  # For each label, that of its largest tree.
    table: np.ndarray  # Each tree's label.


def merged(
    trees: Trees, statistics: TreeStatistics, forest: Forest, count: int
) -> Merged:
    features, workers = statistics.features, statistics.workers
    graph = build_graph(features, statistics.labels, workers)
    is_air = (graph.colors < _AIR).all(axis=1) & (not features.is_lab)
    weighed = replace(graph, sizes=graph.sizes * np.where(is_air, _AIR_WEIGHT, 1))
    tree = MergeTree(weighed, is_fine=True, fewest=count)
    if tree.fewest > count:
        tree = MergeTree(_with_corners(weighed, forest), is_fine=True, fewest=count)
    table = tree.table(count)
    by_size = np.argsort(-graph.sizes[1:], kind="stable") + 1
    largest = by_size[np.unique(table[by_size], return_index=True)[1]]
    labels = relabel(statistics.labels, table, workers)
    return Merged(labels, trees.seeds[largest], table)


def _with_corners(graph: Graph, forest: Forest) -> Graph:
    """With diagonal neighbours, parts of a mask may touch by no face."""
    labels, edges = forest.labels(), [graph.edges]
    for step in forest.steps[forest.steps > 0]:
        one, other = labels[:-step], labels[step:]
        touch = (one != other) & (one > 0) & (other > 0)
        edges.append(np.unique(np.column_stack([one[touch], other[touch]]), axis=0))
    joined = np.concatenate(edges)
    areas = np.append(graph.areas, np.full(len(joined) - len(graph.edges), 1e-3))
    return replace(graph, edges=joined, areas=areas)
