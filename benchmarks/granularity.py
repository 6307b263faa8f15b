"""The hierarchy beside a direct run and the paper's proposal; "dynamic" beside DISF."""

import heapq
from itertools import count as counter
from itertools import product

import datasets
import numpy as np
import peers
from datasets import Case
from report import data_folder, publish, timed
from reproduce import DISF, boundary_scores, scores_of
from speed import race

from napari_isf import hierarchy, segment
from napari_isf.evaluation import majority_dice
from napari_isf.isf.graph.adjacency import Graph
from napari_isf.isf.graph.from_labels import graph_of
from napari_isf.isf.settings import Settings


def forest_on_graph(graph: Graph, count: int, alpha: float) -> np.ndarray:
    """grid-mean with supervoxels for voxels, seeded evenly by node number."""
    matrix = graph.matrix(
        np.linalg.norm(np.subtract(*graph.centres[graph.edges.T]), axis=1) + 1e-9
    )
    seeds = np.linspace(1, graph.sizes.size - 1, count).astype(int)
    colors = graph.colors[seeds]
    for _ in range(5):
        owners, order = np.full(graph.sizes.size, -1), counter()
        heap = [(0.0, next(order), seed, tree) for tree, seed in enumerate(seeds)]
        while heap:
            cost, _, node, tree = heapq.heappop(heap)
            if owners[node] >= 0:
                continue
            owners[node] = tree
            row = slice(*matrix.indptr[node : node + 2])
            others = matrix.indices[row]
            contrast = np.linalg.norm(graph.colors[others] - colors[tree], axis=1)
            for other, offer in zip(
                others, cost + (alpha * contrast) ** 12 + matrix.data[row], strict=True
            ):
                if owners[other] < 0:
                    heapq.heappush(heap, (offer, next(order), other, tree))
        regions = graph.contracted(owners + 1)
        colors = regions.colors[1:]
        apart = np.linalg.norm(graph.centres - regions.centres[owners + 1], axis=1)
        ranking = np.lexsort((apart, owners))
        seeds = ranking[np.unique(owners[ranking], return_index=True)[1]][1:]
    return owners + 1


def level_by_level(case: Case, labels: np.ndarray, count: int) -> np.ndarray:
    """The paper's proposal: ISF on the graph, down to a quarter each time."""
    graph, _ = graph_of(case.image, labels, *case.options.values())
    while graph.sizes.size - 1 > count:
        table = forest_on_graph(
            graph, max(count, graph.sizes.size // 4), Settings().alpha_for(graph.ndim)
        )
        graph, labels = graph.contracted(table), table[labels]
    return labels


def compare(cases: list[Case], fine: int, coarse: int) -> tuple[np.ndarray, np.ndarray]:
    """Mean scores of a direct run, merging and ISF again; and median times."""
    scores, times = [], []
    hierarchy(
        cases[0].image,
        segment(cases[0].image, fine, **cases[0].options),
        **cases[0].options,
    )
    for case in cases:
        running, labels = timed(segment, case.image, fine, **case.options)
        building, tree = timed(hierarchy, case.image, labels, **case.options)
        found = (
            segment(case.image, coarse, **case.options),
            tree.cut(coarse),
            level_by_level(case, labels, coarse),
        )
        flat = labels.ndim == 2
        scores.append(
            [
                scores_of(x, case) if flat else [majority_dice(x, case.truths[0])]
                for x in found
            ]
        )
        times.append((running, building))
    return np.mean(scores, axis=0), np.median(times, axis=0)


if __name__ == "__main__":
    data = data_folder(__doc__)
    photographs = datasets.bsds(data)
    solid, solid_times = compare([datasets.brain(data)], 20000, 1000)
    flat, flat_times = compare(photographs, 4000, 250)
    names = (
        "A direct run",
        "Merging (`hierarchy`)",
        "ISF on the graph, level by level",
    )
    rows = [
        (n, f"{d:.3f}", f"BR {br:.3f}, UE {ue:.4f}")
        for n, (d,), (br, ue) in zip(names, solid, flat, strict=True)
    ]
    rows.append(
        (
            "Time to merge (and of the fine run)",
            *(f"{b:.3g} s ({r:.3g} s)" for r, b in (solid_times, flat_times)),
        )
    )
    publish(
        "hierarchy", ("", "Brain, 1000 from 20000: Dice", "BSDS, 250 from 4000"), rows
    )

    rows = []
    for (count, recall, error), update in product(DISF, ("dominance", "relevance")):
        _, br, ue = boundary_scores(photographs, count, "dynamic", seed_update=update)
        ratio, *_ = race(
            photographs, count, peers.skimage_slic, method="dynamic", seed_update=update
        )
        rows.append(
            (
                count,
                update,
                f"{br:.3f} ({recall})",
                f"{ue:.4f} ({error})",
                f"{ratio:.1f}×",
            )
        )
    header = (
        "Count",
        "Seed update",
        "BR (DISF)",
        "UE (DISF)",
        "Speed against scikit-image's SLIC",
    )
    publish("dynamic", header, rows)
