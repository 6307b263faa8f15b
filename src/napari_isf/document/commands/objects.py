"""Commands that make a layer of objects, and that merge, split and delete objects."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._utils import memory
from ..._utils.boxes import Box, around, size_of, widened
from ...interactive.finishing.necks import parted, second_part
from ..crop import Crop
from ..history import Command, Outcome, Snapshot
from ..importing import without_voxels
from ..label_map import OBJECT_TYPE, LabelMap
from ..labelling import BACKGROUND, Labelling
from ..objects import new_numbers, patches_of
from ..organs import OBJECTS, Organ
from ..overlaps import with_labels
from ..patches import Patch

_BYTES_A_VOXEL = 24  # Beside those of one connected piece at a time.


@dataclass(frozen=True, eq=False)
class SplitIntoObjects(Command):
    """Turn an organ into a layer of objects, parting its pieces at their necks."""

    is_slow = True

    organ: int
    space: tuple[int, ...]
    spacing: Sequence[float]

    def apply(self, snapshot: Snapshot) -> Outcome:
        before, value = snapshot.labelling, self.organ
        before.require_editable(value)
        if before.layer_of(value) < 0:
            raise ValueError(
                "These are objects already. To split one, use edit objects."
            )
        if not before.counts[value]:
            raise ValueError("The chosen organ has no voxels. Label some first.")
        mask = before.map_of(before.layer_of(value)).only([value])
        after = without_voxels(before, value).with_layers({value: -value})
        after = after.with_map(-value, _parted(mask, value, self.space, self.spacing))
        return _made(snapshot, after, value)


@dataclass(frozen=True, eq=False)
class AddObjects(Command):
    """Add a layer of objects, or fill an empty one, with the parts of some voxels."""

    is_slow = True

    value: int
    space: tuple[int, ...] = ()
    spacing: Sequence[float] = ()
    find: Callable[[], Iterable[Patch]] = list  # It gives those voxels the `value`.

    def apply(self, snapshot: Snapshot) -> Outcome:
        after, value = self._listed(snapshot.labelling), self.value
        mask = LabelMap(after.shape).written(self.find())
        if not mask.is_empty:
            after = after.with_map(
                -value, _parted(mask, value, self.space, self.spacing)
            )
        return _made(snapshot, after, value)

    def predict(self, snapshot: Snapshot) -> Snapshot:
        return snapshot.edited(self._listed(snapshot.labelling))

    def _listed(self, labelling: Labelling) -> Labelling:
        if self.value not in labelling.organs:
            return _with_row(labelling, self.value)
        if labelling.layer_of(self.value) >= 0 or labelling.counts[self.value]:
            raise ValueError("The list has changed meanwhile. Try that again.")
        labelling.require_editable(self.value)
        return labelling


@dataclass(frozen=True, eq=False)
class JoinObjects(Command):
    """Turn a layer of objects into one organ, on the lowest layer that holds it."""

    is_slow = True

    layer: int

    def apply(self, snapshot: Snapshot) -> Outcome:
        before, value = snapshot.labelling, -self.layer
        before.require_layer(self.layer)
        mask = LabelMap(before.shape).written(before.organ_map(self.layer).patches())
        after = with_labels(without_voxels(before, value), [mask], {value: 0})
        said = "The objects are one organ now. Undo brings back their numbers."
        return Outcome(snapshot.edited(after), said)


class GatherObjects(Command):
    """Turn the organs that have only numbers into objects, with those numbers."""

    is_slow = True

    def apply(self, snapshot: Snapshot) -> Outcome:
        before = snapshot.labelling
        numbers = {
            organ.value: organ.number
            for organ in before.layers[0]
            if organ.is_numbered and organ.value not in before.protected
        }
        if not numbers.keys() & before.counts.keys():
            raise ValueError("No open organ on the first layer has voxels and no name.")
        if max(numbers.values()) >= 1 << 32:
            raise ValueError("Objects' numbers have at most 32 bits. Renumber them.")
        if before.prompts:
            raise ValueError("Accept the preview first, or clear the marks.")
        organs = {v: organ for v, organ in before.organs.items() if v not in numbers}
        after = replace(before, organs=organs).with_map(
            0, before.label_map.only(organs)
        )
        after = _with_row(after, value := after.free_value())
        after = after.with_map(
            -value, before.label_map.renumbered(numbers, OBJECT_TYPE)
        )
        return _made(snapshot, after, value)


@dataclass(frozen=True, eq=False)
class _ObjectEdit(Command):
    """An edit of the objects that lie under some voxels of one time point."""

    is_slow = True

    layer: int
    frame: Crop
    voxels: np.ndarray

    def apply(self, snapshot: Snapshot) -> Outcome:
        labelling = snapshot.labelling
        labelling.require_layer(self.layer)
        objects = labelling.map_of(self.layer)
        numbers = list(dict.fromkeys(filter(None, objects.at(self.voxels).tolist())))
        if not numbers:
            raise ValueError("There is no object here. Click inside one.")
        patches, said = self.edit(objects, numbers)
        return Outcome(snapshot.edited(labelling.painted(patches, self.layer)), said)

    def edit(self, objects: LabelMap, numbers: list[int]) -> tuple[list[Patch], str]:
        raise NotImplementedError


class DeleteObjects(_ObjectEdit):
    def edit(self, objects: LabelMap, numbers: list[int]) -> tuple[list[Patch], str]:
        what = f"{len(numbers)} objects" if numbers[1:] else f"object {numbers[0]}"
        patches = patches_of(objects, numbers, self.frame.box, BACKGROUND)
        return patches, f"Deleted {what}."


class MergeObjects(_ObjectEdit):
    """Give all the objects the number of the first."""

    def edit(self, objects: LabelMap, numbers: list[int]) -> tuple[list[Patch], str]:
        first, *others = numbers
        if not others:
            raise ValueError("That was only one object. Click one, and then another.")
        said = f"Merged {len(numbers)} objects into object {first}."
        return patches_of(objects, others, self.frame.box, first), said


@dataclass(frozen=True, eq=False)
class SplitObject(_ObjectEdit):
    """Cut an object between two voxels. The first one's part keeps the number."""

    spacing: Sequence[float]

    def edit(self, objects: LabelMap, numbers: list[int]) -> tuple[list[Patch], str]:
        (number, *_), (one, other) = numbers, self.voxels
        if (objects.at(self.voxels) != number).any() or (one == other).all():
            raise ValueError("Click two different points inside one object.")
        own = patches_of(objects, [number], self.frame.box, number)
        part = _around([patch.extent for patch in own], self.frame)
        points = np.array([part.to_local(voxel) for voxel in self.voxels])
        mask = second_part(part.read(objects) == number, self.spacing, points)
        (new,) = new_numbers(objects, 1).tolist()
        said = f"Split object {new} from object {number}."
        return [Patch(part.box, part.expand(mask), new)], said


def _parted(
    mask: LabelMap, value: int, space: tuple[int, ...], spacing: Sequence[float]
) -> LabelMap:
    """Number the objects of a mask, one time point after another."""
    objects = LabelMap(mask.shape, OBJECT_TYPE)
    for frame in Crop.time_points(mask.shape, space):
        if box := mask.box_of(value, frame.box):
            part = _around([box], frame)
            numbers = part.expand(parted(part.read(mask) > 0, spacing))
            inside = numbers > 0
            numbers += np.uint32(objects.free_number - 1)
            objects = objects.written([Patch(part.box, inside, numbers)])
    return objects


def _around(boxes: list[Box], frame: Crop) -> Crop:
    """Return a crop around some boxes, with a margin of background, if it fits."""
    box = widened(around(boxes), 1, frame.box)
    memory.require(
        _BYTES_A_VOXEL * size_of(box), "Splitting this", "Use a coarser level."
    )
    return Crop(box, frame.space)


def objects_name(labelling: Labelling, value: int) -> str:
    names = {organ.name for organ in labelling.organs.values()}
    return f"objects {value}" if "objects" in names else "objects"


def _with_row(labelling: Labelling, value: int) -> Labelling:
    name = objects_name(labelling, value)
    return labelling.with_organs([replace(Organ.numbered(value, name), layer=OBJECTS)])


def _made(snapshot: Snapshot, labelling: Labelling, value: int) -> Outcome:
    """Return the outcome of a new layer of objects. Its value is that of their row."""
    said = (
        f"Objects: {labelling.map_of(-value).value_count:,}. Grow each further one, "
        "and accept it. To merge, split or delete them, choose edit objects."
    )
    return Outcome(snapshot.edited(labelling), said, value)
