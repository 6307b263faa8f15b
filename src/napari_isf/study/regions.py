"""Organs that overlap, as the labels and regions of nnU-Net's region-based training.

Each set of organs that some voxel lies in gets a label, and an organ's region is the
labels of the sets that hold it. nnU-Net predicts each region alone, and then paints
them in the order listed, each with its label of `regions_class_order`.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from .._utils.boxes import corner
from ..document.label_map import LabelMap
from ..document.labelling import Labelling
from ..document.patches import Patch

Organs = frozenset[int]


class Regions:
    """Collects the sets of organs in all cases, and then numbers them."""

    def __init__(self) -> None:
        self._codes: dict[Organs, int] = {frozenset(): 0}
        self._voxels = Counter[int]()

    def coded(self, labelling: Labelling, ignored: int) -> LabelMap:
        """Return a code for each voxel's set of organs. `ignored` excludes all else."""
        maps = [labelling.organ_map(layer) for layer in labelling.maps]
        boxes = {corner(box): box for one in maps for box in one.written_boxes()}

        def patch(box: tuple[slice, ...]) -> Patch:
            places, sets = np.zeros((), int), [Organs()]
            for label_map in maps:  # Each layer divides the sets so far.
                keys = places << 16 | label_map[box]
                keys, places = np.unique(keys, return_inverse=True)
                sets = [sets[key >> 16] | {key & 0xFFFF} - {0} for key in keys.tolist()]
            sets = [Organs([ignored]) if ignored in own else own for own in sets]
            codes = [self._codes.setdefault(own, len(self._codes)) for own in sets]
            return Patch(box, np.ones(places.shape, bool), np.array(codes)[places])

        return LabelMap(labelling.shape, np.dtype(np.uint32)).written(
            map(patch, boxes.values())
        )

    def count(self, coded: LabelMap) -> None:
        """Take a case into the set."""
        self._voxels.update(coded.counts)

    @property
    def overlap(self) -> bool:
        return any(len(own) > 1 for own in self._sizes)

    def plainly(self, organs: Sequence[int]) -> dict[int, int]:
        """Return each code's label, if organs count from 1 and the later one wins."""
        numbers = {value: number for number, value in enumerate(organs, 1)}
        return {
            code: max(numbers.get(value, 0) for value in own)
            for own, code in self._codes.items()
            if own
        }

    def numbered(
        self, organs: Sequence[int], ignored: int
    ) -> tuple[dict[int, int], dict[int, list[int]], list[int]]:
        """Return each code's label, each organ's region, and their labels to predict.

        The largest organ comes first, so that those within it are painted over it.
        """
        sizes, totals = self._sizes, Counter[int]()
        for own, voxels in sizes.items():
            totals.update(dict.fromkeys(own, voxels))
        order = sorted((v for v in organs if v != ignored), key=lambda v: -totals[v])
        ranks = {value: rank for rank, value in enumerate([*order, ignored])}
        sizes |= {Organs([value]): 0 for value in organs if not totals[value]}
        top = {own: max(own, key=ranks.__getitem__) for own in sizes}
        sets = sorted(sizes, key=lambda own: (ranks[top[own]], -sizes[own]))
        labels = {own: label for label, own in enumerate(sets, 1)}
        regions = {v: [labels[own] for own in sets if v in own] for v in ranks if v}
        # A region's first set is the largest in which its organ is painted last.
        classes = [regions[value][0] for value in order]
        codes = {
            code: labels[own] for own, code in self._codes.items() if own in labels
        }
        return codes, regions, classes

    @property
    def _sizes(self) -> dict[Organs, int]:
        return {
            own: self._voxels[code]
            for own, code in self._codes.items()
            if self._voxels[code]
        }
