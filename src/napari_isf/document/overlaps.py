"""Putting organs that overlap on as few layers as hold them.

This colours the graph of overlaps by DSatur (Brélaz 1979). It finds two layers whenever
two will do; where more are needed, it may rarely take one too many.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations, count

import numpy as np

from .._utils.boxes import corner
from .label_map import LabelMap
from .labelling import Labelling

Pairs = set[tuple[int, int]]


def with_labels(
    labelling: Labelling,
    label_maps: Sequence[LabelMap] = (),
    wanted: Mapping[int, int] | None = None,
) -> Labelling:
    """Add voxels of listed organs, or move organs to `wanted` layers, and lose none.

    An organ that would overlap another on its layer goes to the lowest that holds it.
    So does one whose voxels do not lie on the layer that the list gives.
    """
    own = {layer: m for layer, m in labelling.maps.items() if layer >= 0}
    layers = {v: o.layer for v, o in labelling.organs.items()} | dict(wanted or {})
    sizes = Counter(
        {v: n for k, m in own.items() for v, n in m.counts.items() if layers[v] != k}
    )
    sizes = sum((label_map.counts for label_map in label_maps), sizes)
    if sizes:
        layers = layers_for(overlaps_in([*own.values(), *label_maps]), layers, sizes)
    added = list(label_maps)
    for layer, label_map in own.items():
        leaving = {v for v in label_map.counts if layers[v] != layer}
        if leaving:
            added.append(label_map.only(leaving))
            labelling = labelling.with_map(
                layer, label_map.only(label_map.counts.keys() - leaving)
            )
    for label_map in added:
        for layer in {layers[value] for value in label_map.counts}:
            part = label_map.only(v for v in label_map.counts if layers[v] == layer)
            labelling = labelling.painted(list(part.patches()), layer)
    return labelling.with_layers(layers)


def overlaps_in(label_maps: Iterable[LabelMap]) -> Pairs:
    """Return the pairs of values that share a voxel, each with the lower first."""
    holders, boxes = defaultdict(list), {}
    for label_map in label_maps:
        for box in label_map.written_boxes():
            holders[corner(box)].append(label_map)
            boxes[corner(box)] = box
    pairs = Pairs()
    for start, maps in holders.items():
        blocks = [label_map[boxes[start]] for label_map in maps] if maps[1:] else []
        for one, other in combinations(blocks, 2):
            both = (one > 0) & (other > 0)
            keys = np.unique(one[both].astype(int) << 16 | other[both]).tolist()
            pairs.update(divmod(key, 1 << 16) for key in keys)
    return {(min(pair), max(pair)) for pair in pairs if pair[0] != pair[1]}


def layers_for(
    pairs: Pairs, wanted: Mapping[int, int], sizes: Mapping[int, int]
) -> dict[int, int]:
    """Give each organ its wanted layer, or else the lowest where it overlaps nothing.

    Only those that have `sizes` may move. Larger ones choose first, and so lie lower.
    """
    neighbours = defaultdict(set)
    for one, other in pairs:
        neighbours[one].add(other)
        neighbours[other].add(one)
    layers = dict(wanted)
    taken = {
        value: {layers[other] for other in others if other not in sizes}
        for value, others in neighbours.items()
        if value in sizes
    }
    while taken:
        value = max(taken, key=lambda v: (len(taken[v]), sizes[v], -v))
        if layers[value] in (closed := taken.pop(value)):
            layers[value] = next(layer for layer in count() if layer not in closed)
        for other in neighbours[value] & taken.keys():
            taken[other].add(layers[value])
    return layers
