"""The user's work on one image: its label layers, the list of organs, and marks.

An organ's value is the same on all layers, and all its voxels lie on its own layer.
On a layer of objects, the voxels hold the objects' numbers instead.
"""

import sys
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._utils.boxes import Box
from .label_map import OBJECT_TYPE, ORGAN_TYPE, LabelMap
from .organs import MAX_OBJECTS, MAX_ORGAN, Organ, by_layer
from .patches import Patch
from .prompts import Prompt, marks_of

BACKGROUND = 0


@dataclass(frozen=True, eq=False)
class Labelling:
    """The labels, organs and marks of one image.

    It is immutable. An edit gives a new one, or the same if it had no effect.
    """

    maps: dict[int, LabelMap]  # By layer. Only layer 0 is kept while it is empty.
    organs: dict[int, Organ]
    prompts: tuple[Prompt, ...] = ()
    # Each layer's time points that nobody has edited since Carry.
    carried: tuple[tuple[int, Box], ...] = ()

    @classmethod
    def of(cls, shape: tuple[int, ...], organs: Iterable[Organ] = ()) -> "Labelling":
        """Return one with no voxels."""
        return cls({0: LabelMap(shape)}, {}).with_organs(organs)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.label_map.shape

    @property
    def label_map(self) -> LabelMap:
        """The first layer, which is the only one until organs overlap."""
        return self.maps[0]

    @cached_property
    def layers(self) -> dict[int, tuple[Organ, ...]]:
        """The organs of each layer, from the bottom up."""
        return {0: (), **by_layer(self.organs.values())}

    @cached_property
    def counts(self) -> Counter[int]:
        """The voxels of each organ, and of each layer of objects as a whole."""
        first, *others = (self.organ_map(layer).counts for layer in self.maps)
        return sum(others, first)

    def layer_of(self, organ: int, default: int = 0) -> int:
        return self.organs[organ].layer if organ in self.organs else default

    def map_of(self, layer: int) -> LabelMap:
        dtype = OBJECT_TYPE if layer < 0 else ORGAN_TYPE
        return self.maps.get(layer) or LabelMap(self.shape, dtype)

    def organ_map(self, layer: int) -> LabelMap:
        """Return a layer in the values of the list, so with all objects as one."""
        return self.map_of(layer).as_one(-layer) if layer < 0 else self.map_of(layer)

    @property
    def is_empty(self) -> bool:
        return not self.prompts and not self.counts

    @property
    def marks(self) -> dict[tuple[int, ...], int]:
        return marks_of(self.prompts)

    @property
    def rest_switch(self) -> Prompt | None:
        """The prompt that tells on which layer the rest is labelled, if it is."""
        return next((prompt for prompt in self.prompts if prompt.cue), None)

    @cached_property
    def protected(self) -> list[int]:
        """The locked organs, and the hidden ones: nobody would see those change."""
        return [o.value for o in self.organs.values() if o.locked or not o.visible]

    def require_editable(self, organ: int) -> None:
        if organ in self.protected:
            raise ValueError(
                f"{self.organs[organ].name} is locked or hidden. Change that, or "
                "choose another organ."
            )

    def require_layer(self, layer: int) -> None:
        """Refuse an edit of objects that are locked, hidden or gone."""
        if layer < 0 and layer not in self.layers:
            raise ValueError("Those objects are gone. Choose another row in the list.")
        self.require_editable(-layer)

    def is_unused(self, organ: int) -> bool:
        return not self.counts[organ] and all(p.organ != organ for p in self.prompts)

    def is_labelled_by_user(self, frame: Box, layer: int = 0) -> bool:
        if any(p.crop.box == frame and p.layer == layer for p in self.prompts):
            return True
        is_carried = (layer, frame) in self.carried
        return not is_carried and self.map_of(layer).has_labels_in(frame)

    def free_value(self) -> int:
        for value in range(1, MAX_ORGAN + 1):
            if value not in self.organs:
                return value
        raise ValueError(f"There are {MAX_ORGAN} organs, the limit. Delete one first.")

    def next_value(self, after: int) -> int:
        """The next organ in the list that is still empty, or else a free number."""
        organs = (v for v, organ in self.organs.items() if not organ.is_objects)
        later = (v for v in organs if v > after and v not in self.protected)
        return next(filter(self.is_unused, later), 0) or self.free_value()

    def with_organs(self, organs: Iterable[Organ]) -> "Labelling":
        """Add some organs, each in place of any organ with its value."""
        new = {o.value: o for o in organs if self.organs.get(o.value) != o}
        if not new:
            return self
        return replace(self, organs=dict(sorted((self.organs | new).items())))

    def with_map(self, layer: int, label_map: LabelMap) -> "Labelling":
        """Replace a layer's voxels, whatever is locked or previewed there."""
        if layer < 0 and label_map.value_count > MAX_OBJECTS:
            raise ValueError(
                f"A layer holds up to {MAX_OBJECTS:,} objects. Crop the image, or "
                "drop the small pieces first."
            )
        if label_map is self.maps.get(layer) or (
            label_map.is_empty and self.map_of(layer).is_empty
        ):
            return self
        maps = (self.maps | {layer: label_map}).items()
        return replace(self, maps={k: m for k, m in maps if not (k and m.is_empty)})

    def with_layers(self, layers: Mapping[int, int]) -> "Labelling":
        """List some organs on other layers, with their marks but not their voxels."""
        moved = {v: to for v, to in layers.items() if self.organs[v].layer != to}
        if not moved:
            return self
        prompts, last = [], dict[int, int]()
        for prompt in self.prompts:  # A background mark corrects the organ before it.
            organ = last[prompt.layer] = prompt.organ or last.get(prompt.layer, 0)
            follows = organ in moved and not prompt.cue
            prompts.append(replace(prompt, layer=moved[organ]) if follows else prompt)
        after = self.with_organs(
            replace(self.organs[v], layer=to) for v, to in moved.items()
        )
        return replace(after, prompts=tuple(prompts)).without_lost_layers()

    def without_lost_layers(self) -> "Labelling":
        """Drop the marks and the carried frames of layers that have no organ left."""
        prompts = tuple(p for p in self.prompts if p.layer in self.layers)
        carried = tuple(frame for frame in self.carried if frame[0] in self.layers)
        return replace(self, prompts=prompts, carried=carried)

    def listing(self, values: Iterable[int], layer: int = 0) -> "Labelling":
        """Add a numbered organ on a layer, for each of some values that has none."""
        unlisted = (v for v in values if v != BACKGROUND and v not in self.organs)
        return self.with_organs(
            replace(Organ.numbered(v), layer=layer) for v in unlisted
        )

    def renumbered(self, values: Mapping[int, int]) -> "Labelling":
        """Map the values of the voxels and prompts, and drop the list of organs.

        Several organs may become one. A value that is left out stays.
        """
        if all(old == new for old, new in values.items()):
            return replace(self, organs={})
        table = np.arange(MAX_ORGAN + 1, dtype=ORGAN_TYPE)
        table[list(values)] = list(values.values())
        numbers = {value: int(table[value]) for value in self.counts}
        layers = {
            k: -int(table[-k]) if k < 0 else k for k in (*self.maps, *self.layers)
        }
        maps = {
            layers[k]: m if k < 0 else m.renumbered(numbers)
            for k, m in self.maps.items()
        }
        prompts = tuple(prompt.renumbered(table) for prompt in self.prompts)
        carried = tuple((layers[layer], box) for layer, box in self.carried)
        return Labelling(maps, {}, prompts, carried)

    def unlocked_part(self, patch: Patch, layer: int = 0) -> Patch:
        """Remove from a patch what would take from a protected organ or give to one."""
        if not self.protected or layer < 0:  # Objects are locked all at once.
            return patch
        box, mask, values = patch
        is_open = np.ones(MAX_ORGAN + 1, bool)
        is_open[self.protected] = False
        before = self.map_of(layer)[box]
        allowed = (is_open[before] & is_open[values]) | (before == values)
        return Patch(box, mask & allowed, values)

    def painted(self, patches: Sequence[Patch], layer: int = 0) -> "Labelling":
        """Write on a layer. That overrides its preview, even where no voxel changes."""
        before, prompts = self.map_of(layer), self.prompts
        label_map = before.written(patches)
        for box, mask, _ in patches:
            prompts = tuple(
                p.without(box, mask) if p.layer == layer else p for p in prompts
            )
        if prompts == self.prompts:
            prompts = self.prompts
            if label_map is before:
                return self
        carried = tuple(
            (own, frame)
            for own, frame in self.carried
            if own != layer or not any(patch.touches(frame) for patch in patches)
        )
        after = replace(self, prompts=prompts, carried=carried)
        after = after.with_map(layer, label_map)
        if layer < 0:
            return after
        return after.listing(label_map.counts - before.counts, layer)

    def nbytes_beside(self, other: "Labelling") -> int:
        """The memory that it takes to keep this labelling as well as the other."""
        prompts = set(self.prompts) - set(other.prompts)
        organs = 0 if self.organs is other.organs else sys.getsizeof(self.organs)
        voxels = sum(m.nbytes_beside(other.map_of(k)) for k, m in self.maps.items())
        return voxels + organs + sum(prompt.nbytes for prompt in prompts)


def checked_values(labels: np.ndarray, dtype: np.dtype) -> np.ndarray:
    if labels.min() < 0 or labels.max() > (highest := np.iinfo(dtype).max):
        raise ValueError(
            f"Labels' numbers run from 1 to {highest}. Renumber the labels."
        )
    return labels
