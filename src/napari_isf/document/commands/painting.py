"""Commands that write voxels as they are given."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..history import Command, Outcome, Snapshot
from ..label_map import LabelMap
from ..labelling import Labelling
from ..objects import as_new_objects
from ..organs import MAX_ORGAN
from ..patches import Patch, joined, united
from ..supervoxels import Voxel


@dataclass(frozen=True, eq=False)
class PaintVoxels(Command):
    """Write patches on a layer. Locked and hidden organs neither lose nor gain any.

    The voxels of an organ that lies on another layer go there.
    """

    patches: Sequence[Patch]
    layer: int = 0
    anchor: Voxel | None = None  # The object there gains what is given to objects.

    def apply(self, snapshot: Snapshot) -> Outcome:
        labelling, is_whole = snapshot.labelling, True
        for layer, patches in self._by_layer(labelling).items():
            labelling.require_layer(layer)
            allowed = [labelling.unlocked_part(patch, layer) for patch in patches]
            is_whole &= all(
                part is patch or np.array_equal(part.mask, patch.mask)
                for part, patch in zip(allowed, patches, strict=True)
            )
            labelling = labelling.painted(allowed, layer)
        return Outcome(
            snapshot.edited(labelling, self.gesture),
            "" if is_whole else "Locked and hidden organs stay as they are.",
        )

    def _by_layer(self, labelling: Labelling) -> dict[int, list[Patch]]:
        patches = joined(self.patches)
        if [*labelling.layers] == [self.layer]:
            return {self.layer: patches}
        layers = np.full(MAX_ORGAN + 1, self.layer)
        layers[list(labelling.organs)] = [o.layer for o in labelling.organs.values()]
        found = defaultdict(list)
        for patch in patches:
            own = np.broadcast_to(layers[patch.values], patch.mask.shape)
            for layer in np.unique(own[patch.mask]).tolist():
                found[layer].append(patch._replace(mask=patch.mask & (own == layer)))
        return {
            layer: own if layer >= 0 else self._numbered(labelling.map_of(layer), own)
            for layer, own in found.items()
        }

    def _numbered(self, objects: LabelMap, patches: list[Patch]) -> list[Patch]:
        """Give the free voxels to the anchor's object, or else make new objects."""
        if not np.any((patch := united(patches)).values):
            return [patch]
        if self.anchor and (number := objects.at(np.array([self.anchor]))[0]):
            return [Patch(patch.box, patch.mask & (objects[patch.box] == 0), number)]
        return [as_new_objects(objects, patch)]


class PaintNumbers(PaintVoxels):
    """Write objects' own numbers on their layer, as napari's brush and scripts do."""

    def _by_layer(self, labelling: Labelling) -> dict[int, list[Patch]]:
        return {self.layer: joined(self.patches)}


@dataclass(frozen=True, eq=False)
class PaintFound(Command):
    """Find some patches on a worker, and write them as `PaintVoxels` does."""

    is_slow = True
    find: Callable[[], Sequence[Patch]]
    layer: int = 0
    anchor: Voxel | None = None

    def apply(self, snapshot: Snapshot) -> Outcome:
        paint = PaintVoxels(self.find(), self.layer, self.anchor, gesture=self.gesture)
        return paint.apply(snapshot)


@dataclass(frozen=True, eq=False)
class SetLabelling(Command):
    """Replace all voxels, organs and marks, as restoring earlier work does."""

    labelling: Labelling

    def apply(self, snapshot: Snapshot) -> Outcome:
        return Outcome(snapshot.edited(self.labelling))
