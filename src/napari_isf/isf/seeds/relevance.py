"""The seed update of the dynamic method: keep only the most relevant seeds.

After Belém, Guimarães and Falcão 2020, "Superpixel Segmentation using Dynamic
and Iterative Spanning Forest".
"""

import numpy as np

from ..._utils.compiling import inlined, kernel
from ..._utils.threads import split
from ..forest.spanning_forest import Forest
from ..forest.voxels import LABEL_SHIFT, Trees
from ..image.features import UNIT
from .tree_statistics import TreeStatistics

_FAINT_CONTRAST = UNIT / 2  # Keeps flat areas in order of size.
_FAR = np.float32(np.inf)


@kernel
def _least_contrasts(
    nodes: np.ndarray,
    forward: np.ndarray,
    span: tuple[int, int],
    colors: np.ndarray,
    ranks: np.ndarray,
    pairs: np.ndarray,
    least: np.ndarray,
) -> None:
    """Each tree's least squared contrast with a neighbour of no lower rank."""
    for first in range(span[0], span[1], pairs.size):
        for offset in forward:
            count = last = 0
            for voxel in range(
                first, min(first + pairs.size, span[1], nodes.size - offset)
            ):
                one = np.int64(nodes[np.uint64(voxel)] >> LABEL_SHIFT)
                other = np.int64(nodes[np.uint64(voxel + offset)] >> LABEL_SHIFT)
                pairs[np.uint64(count)] = pair = int(one << 32 | other)
                count += int((one != other) & (pair != last) & (one * other != 0))
                last = pair
            for pair in pairs[:count]:
                _compare(np.uint32(pair >> 32), np.uint32(pair), colors, ranks, least)


@inlined
def _compare(
    one: int, other: int, colors: np.ndarray, ranks: np.ndarray, least: np.ndarray
) -> None:
    square = np.float32(0)
    for channel in range(colors.shape[1]):
        square += (colors[one, channel] - colors[other, channel]) ** 2
    least[one] = min(least[one], square if ranks[one] <= ranks[other] else _FAR)
    least[other] = min(least[other], square if ranks[other] <= ranks[one] else _FAR)


def keep_relevant(
    trees: Trees,
    statistics: TreeStatistics,
    forest: Forest,
    count: int,
    larger_only: bool,
) -> Trees:
    """Keep the `count` trees of highest size times least contrast to a neighbour.

    By that rule, two similar neighbours are both dropped. With `larger_only`, a tree is
    compared only with larger ones, so one of the two stays.
    """
    labels = np.arange(1, trees.total + 1)
    means = statistics.means_of(labels)
    colors = np.vstack([means.colors[:1], means.colors])
    ranks = np.zeros(len(colors), np.int64)
    if larger_only:
        ranks[np.argsort(means.sizes, kind="stable") + 1] = labels

    nodes, forward = forest.voxels.nodes, forest.steps[forest.steps > 0]

    def contrasts(span: tuple[int, int]) -> np.ndarray:
        least, pairs = np.full(len(colors), _FAR), np.empty(2048, np.int64)
        _least_contrasts(nodes, forward, span, colors, ranks, pairs, least)
        return least[1:]

    spans = split(nodes.size, statistics.workers.count)
    least = np.min(statistics.workers.map(contrasts, spans), axis=0)
    relevance = means.sizes * (np.sqrt(least) + larger_only * _FAINT_CONTRAST)
    ranking = np.lexsort((-means.sizes, -relevance))
    # The best seed of each piece of the mask stays, whatever its rank.
    needed = np.unique(trees.pieces[1:][ranking], return_index=True)[1]
    ranking = np.concatenate([ranking[needed], np.delete(ranking, needed)])
    kept = np.sort(ranking[:count])
    # Survivors keep their numbers where they can; the others fill the gaps.
    order = np.arange(count)
    order[np.isin(order, kept, invert=True)] = kept[kept >= count]
    seeds = trees.seeds[order + 1]
    return Trees.from_seeds(
        seeds, statistics.features.colors_at(seeds), trees.pieces[order + 1]
    )
