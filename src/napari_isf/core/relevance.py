"""The seed update of the dynamic method: keep only the most relevant seeds.

After Belém, Guimarães and Falcão 2020, "Superpixel Segmentation using Dynamic
and Iterative Spanning Forest".
"""

import numpy as np

from .census import Census
from .compiled import kernel
from .features import UNIT
from .forest import Forest
from .transform.voxels import LABEL_SHIFT
from .trees import Trees

_FAINT_CONTRAST = UNIT / 2  # Keeps flat areas in order of size.


@kernel
def _least_contrasts(
    nodes: np.ndarray,
    forward: np.ndarray,
    colors: np.ndarray,
    ranks: np.ndarray,
    least: np.ndarray,
) -> None:
    """Each tree's least squared contrast with a neighbour of no lower rank."""
    for offset in forward:
        last_one = last_other = np.uint32(0)
        for voxel in range(nodes.size - offset):
            one = np.uint32(nodes[voxel] >> LABEL_SHIFT)
            other = np.uint32(nodes[np.uint64(voxel + offset)] >> LABEL_SHIFT)
            seen = (one == last_one) & (other == last_other)
            if (one == other) | seen | (one == 0) | (other == 0):
                continue
            last_one, last_other = one, other
            square = np.float32(0)
            for channel in range(colors.shape[1]):
                square += (colors[one, channel] - colors[other, channel]) ** 2
            if ranks[one] <= ranks[other]:
                least[one] = min(least[one], square)
            if ranks[other] <= ranks[one]:
                least[other] = min(least[other], square)


def keep_relevant(
    trees: Trees, census: Census, forest: Forest, count: int, larger_only: bool
) -> Trees:
    """Relevance is a tree's size times its least contrast with a neighbour.

    By that rule, two like neighbours doom each other. Comparing a tree with
    `larger_only` spares one of them.
    """
    labels = np.arange(1, trees.total + 1)
    statistics = census.statistics(labels)
    colors = np.vstack([statistics.colors[:1], statistics.colors])
    ranks = np.zeros(len(colors), np.int64)
    if larger_only:
        ranks[np.argsort(statistics.sizes, kind="stable") + 1] = labels

    def contrasts(forward: np.ndarray) -> np.ndarray:
        least = np.full(len(colors), np.inf, np.float32)
        _least_contrasts(forest.voxels.nodes, forward, colors, ranks, least)
        return least[1:]

    forward = forest.steps[forest.steps > 0]
    least = np.min(census.workers.map(contrasts, np.array_split(forward, 2)), axis=0)
    relevance = statistics.sizes * (np.sqrt(least) + larger_only * _FAINT_CONTRAST)
    ranking = np.lexsort((-statistics.sizes, -relevance))
    # The best seed of each piece of the mask stays, whatever its rank.
    needed = np.unique(trees.pieces[1:][ranking], return_index=True)[1]
    ranking = np.concatenate([ranking[needed], np.delete(ranking, needed)])
    kept = np.sort(ranking[:count])
    # Survivors keep their numbers where they can; the others fill the gaps.
    order = np.arange(count)
    order[np.isin(order, kept, invert=True)] = kept[kept >= count]
    seeds = trees.seeds[order + 1]
    return Trees.planted(
        seeds, census.features.colors_at(seeds), trees.pieces[order + 1]
    )
