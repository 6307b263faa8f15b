"""Turning arrays of labels into a labelling, and adding one labelling to another."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import count
from typing import Any

from .._utils.boxes import whole
from .label_map import OBJECT_TYPE, ORGAN_TYPE, LabelMap
from .labelling import Labelling
from .organs import LISTED_ORGANS, MAX_ORGAN, OBJECTS, Organ, name_key
from .overlaps import with_labels


def from_labels(labels: Any, organs: Iterable[Organ] = ()) -> Labelling:
    """Build a labelling from one layer's array, and the organs listed for it.

    Labels that have no names and are too many for the list become objects. Organs with
    numbers above `MAX_ORGAN` get free values.
    """
    found, known = LabelMap.of(labels), {organ.value: organ for organ in organs}
    first = next(iter(known.values()), Organ.numbered(1))
    is_named = any(organ.is_named for organ in known.values())
    is_many = found.value_count > LISTED_ORGANS and found.free_number <= 1 << 32
    if first.is_objects or (is_many and not is_named):
        row = first if first.is_objects else replace(Organ.numbered(1), layer=OBJECTS)
        return Labelling.of(found.shape, [row]).with_map(row.layer, objects_in(found))
    taken = {*found.values_in([whole(found.shape)]).tolist(), *known}
    if len(taken) > MAX_ORGAN:
        raise ValueError(
            f"There are over {MAX_ORGAN} labels, the limit. Crop them, or merge some."
        )
    free = (value for value in count(1) if value not in taken)
    values = {n: n if n <= MAX_ORGAN else next(free) for n in sorted(taken)}
    own = []
    for number, value in values.items():
        organ = known.get(number) or Organ.numbered(value, f"organ {number}")
        atlas_number = organ.atlas_number if number == value else number
        own.append(
            replace(organ, value=value, layer=first.layer, atlas_number=atlas_number)
        )
    label_map = found.renumbered(values)
    return Labelling.of(found.shape, own).with_map(first.layer, label_map)


def objects_in(label_map: LabelMap) -> LabelMap:
    """Return a label map as a layer of objects, with the same numbers."""
    if label_map.free_number > 1 << 32:
        raise ValueError("Objects' numbers have at most 32 bits. Renumber them.")
    if label_map.dtype == OBJECT_TYPE:
        return label_map
    return LabelMap(label_map.shape, OBJECT_TYPE).written(label_map.patches())


def from_layers(layers: Sequence[tuple[Any, Iterable[Organ]]]) -> Labelling:
    """Build a labelling from the arrays of one file's layers, with their organs."""
    labelling, *others = (
        from_labels(
            labels, (o if o.is_objects else replace(o, layer=place) for o in own)
        )
        for place, (labels, own) in enumerate(layers)
    )
    for other in others:
        labelling = _joined(labelling, other, _free_values(labelling, other, {}))
    return labelling


def with_imported(
    labelling: Labelling, other: Labelling
) -> tuple[Labelling, list[int]]:
    """Add another labelling's organs, and return the values of those that have voxels.

    An organ takes its namesake's row, unless that has other voxels: then both are kept.
    Only a mask of one organ is added to its namesake.
    """
    mine = labelling.organs
    by_name = {name_key(organ.name): value for value, organ in mine.items()}
    matches: dict[int, int] = {}
    for value, organ in other.organs.items():
        is_free = organ.is_numbered and value in mine and labelling.is_unused(value)
        name = mine[value].name if is_free else organ.name
        if (match := by_name.pop(name_key(name), None)) is None:
            continue
        has_objects = organ.is_objects or mine[match].is_objects
        is_mask = len(other.counts) == 1 and not (has_objects or organ.is_numbered)
        if not other.counts[value] or _is_same(labelling, match, other, value):
            matches[value] = match
        elif is_mask or labelling.is_unused(match):
            labelling.require_editable(match)
            matches[value] = match
            if has_objects:
                labelling = labelling.with_layers(
                    {match: -match if organ.is_objects else 0}
                )
        elif not organ.is_numbered:
            other = other.with_organs([replace(organ, name=f"{organ.name} (imported)")])
    values = _free_values(labelling, other, matches)
    return _joined(labelling, other, values), [values[v] for v in sorted(other.counts)]


def _is_same(one: Labelling, value: int, other: Labelling, other_value: int) -> bool:
    """Whether two organs have the same voxels, or two layers the same objects."""
    own = one.map_of(one.layer_of(value))
    theirs = other.map_of(other.layer_of(other_value))
    if own.dtype == theirs.dtype == ORGAN_TYPE:
        own, theirs = own.only([value]), theirs.renumbered({other_value: value})
    return not own.boxes_unlike(theirs)


def without_voxels(labelling: Labelling, value: int) -> Labelling:
    """Remove an organ's voxels, or all objects of a layer."""
    layer = labelling.layer_of(value)
    label_map = labelling.map_of(layer)
    if layer < 0:
        return labelling.with_map(layer, LabelMap(label_map.shape))
    return labelling.with_map(layer, label_map.only(label_map.counts.keys() - {value}))


def _free_values(
    labelling: Labelling, other: Labelling, matches: dict[int, int]
) -> dict[int, int]:
    """Give each unmatched organ its own value if that is free, or else another."""
    taken = {*labelling.organs, *(organ.number for organ in labelling.organs.values())}
    free = (v for v in count(1) if v not in taken and v not in other.organs)
    values = {
        v: matches.get(v) or (next(free) if v in taken else v) for v in other.organs
    }
    if max(values.values(), default=0) > MAX_ORGAN:
        raise ValueError(
            f"There would be over {MAX_ORGAN} organs, the limit. Delete some."
        )
    return values


def _joined(
    labelling: Labelling, other: Labelling, values: dict[int, int]
) -> Labelling:
    """Add another labelling's organs and voxels, under these values."""
    numbers = {organ.number for organ in labelling.organs.values()}
    identities = {organ.identity for organ in labelling.organs.values()}

    def row_for(organ: Organ, value: int) -> Organ:
        """Make it another organ than any listed. Defaults follow its new value."""
        has_default_color = organ.color == Organ.numbered(organ.value).color
        return replace(
            organ,
            value=value,
            name="" if organ.is_numbered else organ.name,
            color=Organ.numbered(value).color if has_default_color else organ.color,
            atlas_number=0 if organ.number in numbers else organ.atlas_number,
            identity="" if organ.identity in identities else organ.identity,
        )

    new = [v for v in other.organs if values[v] not in labelling.organs]
    labelling = labelling.with_organs(row_for(other.organs[v], values[v]) for v in new)
    maps = other.renumbered(values).maps
    for layer, objects in maps.items():
        if layer < 0:
            labelling = labelling.with_map(layer, objects)
    return with_labels(labelling, [m for layer, m in maps.items() if layer >= 0])
