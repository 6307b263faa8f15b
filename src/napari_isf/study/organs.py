"""A study's one list of organs, and how each case's own list is joined to it.

An organ's value is only its number in one case's voxels. What those voxels mean is its
identity, a random token that the study gives once. Joining may name an organ that had
only a number, but never renames or drops one that another case has.
"""

import secrets
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from ..document.labelling import Labelling
from ..document.organs import MAX_ORGAN, Organ, name_key
from ..document.overlaps import with_labels
from .cases import Study


class OrganRegistry:
    """A mutable copy of a study's organs, indexed by identity, name and number."""

    def __init__(self, study: Study) -> None:
        self._study, self._merged = study, dict(study.merged)
        self._numbers = dict(study.numbers)
        self._organs: dict[str, Organ] = {}
        self._by_name: dict[str, str] = {}
        self._by_number: dict[int, str] = {}
        self._values: set[int] = set()
        self._lowest = 1  # No value below it is free.
        for organ in study.organs.values():
            self.put(organ)

    @property
    def study(self) -> Study:
        """The study with these organs."""
        study = replace(
            self._study,
            organs={},
            numbers=self._alive(self._numbers),
            merged=self._alive(self._merged),
        )
        return study.with_organs(self._organs.values())

    def identified(self, identity: str) -> Organ | None:
        return self._organs.get(self._merged.get(identity, identity))

    def named(self, name: str) -> Organ | None:
        return self.identified(self._by_name.get(name_key(name), ""))

    def numbered(self, number: int) -> Organ | None:
        """The organ that a number stands for, in a mask with numbers alone."""
        known = self.identified(self._numbers.get(number, ""))
        return known or self.identified(self._by_number.get(number, ""))

    def for_name(self, organ: Organ) -> Organ:
        """The organ of that name. It is added if need be."""
        return self.named(organ.name) or self.add(organ)

    def for_number(self, number: int) -> Organ:
        """The organ that a number stands for, now and from here on."""
        if (organ := self.numbered(number)) is None:
            is_free = number <= MAX_ORGAN and number not in self._values
            value = number if is_free else self._free_value()
            organ = replace(
                Organ.numbered(value, f"organ {number}"),
                atlas_number=0 if is_free else number,
                identity=secrets.token_hex(6),
            )
            self.put(organ)
        self._numbers[number] = organ.identity
        return organ

    def add(self, organ: Organ) -> Organ:
        """Add an organ like this one under a new identity, and its number if free."""
        number, color = organ.number, organ.color
        is_taken = number in self._by_number or number in self._numbers
        if is_taken or number in self._values:
            number = self._free_value()
        value = number if number <= MAX_ORGAN else self._free_value()
        if color == Organ.numbered(organ.value).color:
            color = Organ.numbered(value).color
        new = replace(
            organ.for_another_image(),
            value=value,
            name="" if organ.is_numbered else organ.name,
            color=color,
            atlas_number=number if number > MAX_ORGAN else 0,
            identity=secrets.token_hex(6),
        )
        return self.put(new)

    def put(self, organ: Organ) -> Organ:
        """Add an organ that has its identity, or replace the one with that."""
        if (old := self._organs.get(organ.identity)) is not None:
            self._forget_name(old)
        self._organs[organ.identity] = organ
        self._by_name.setdefault(name_key(organ.name), organ.identity)
        self._by_number[organ.number] = organ.identity
        self._values.add(organ.value)
        return organ

    def remove(self, organ: Organ, successor: Organ | None = None) -> None:
        """Remove an organ. A `successor` gets its voxels, in every case."""
        del self._organs[organ.identity]
        self._forget_name(organ)
        self._by_number.pop(organ.number, None)
        self._values.discard(organ.value)
        self._lowest = min(self._lowest, organ.value)
        if successor is not None:
            self._merged[organ.identity] = organ.identity
            new = {organ.identity: successor.identity}
            self._merged = {k: new.get(v, v) for k, v in self._merged.items()}
            self._numbers = {k: new.get(v, v) for k, v in self._numbers.items()}
        self._numbers = self._alive(self._numbers)

    def _forget_name(self, organ: Organ) -> None:
        if self._by_name.get(key := name_key(organ.name)) == organ.identity:
            del self._by_name[key]

    def _alive(self, table: dict) -> dict:
        return {key: one for key, one in table.items() if one in self._organs}

    def _free_value(self) -> int:
        taken = self._values, self._by_number, self._numbers
        while any(self._lowest in numbers for numbers in taken):
            self._lowest += 1
        if self._lowest > MAX_ORGAN:
            raise ValueError(
                f"The study would have over {MAX_ORGAN} organs, the limit. Give "
                "objects of one kind the same number."
            )
        return self._lowest


def joined(
    study: Study, case: str, labelling: Labelling, known: Mapping[int, Organ]
) -> tuple[Study, dict[int, Organ]]:
    """Give each organ of a case its identity, and add those that the study lacks.

    `known` is the case's list as it was last read or joined. Returns the next such.
    """
    registry, elsewhere = OrganRegistry(study), study.used_outside(case)
    organs = labelling.organs
    found = {
        value: match
        for value, organ in organs.items()
        if (match := _match(registry, organ, known.get(value), elsewhere))
    }
    kept = elsewhere | {organ.identity for organ in found.values()}
    for last in known.values():  # First, so that a successor can have its number.
        if (gone := registry.identified(last.identity)) and gone.identity not in kept:
            registry.remove(gone)
    for value, organ in organs.items():
        if value in found:
            found[value] = _updated(registry, found[value], organ, known.get(value))
        elif not organ.is_numbered:
            found[value] = registry.for_name(organ)
        elif not labelling.is_unused(value):
            found[value] = registry.add(organ)
    listed = {v: replace(organs[v], identity=o.identity) for v, o in found.items()}
    return registry.study, listed


def _match(
    registry: OrganRegistry, organ: Organ, last: Organ | None, elsewhere: set[str]
) -> Organ | None:
    """The study's organ that one of a case's list is, if it is any."""
    before = last and registry.identified(last.identity)
    if not organ.is_numbered:
        if last and before and last.name == organ.name:
            return before
        if namesake := registry.named(organ.name):
            return namesake
    origin = registry.identified(organ.identity)
    # An organ that was added in this window may have got its identity since.
    if not origin and before and before.identity not in elsewhere:
        origin = None if before.is_named else before
    return origin if origin and (organ.is_numbered or not origin.is_named) else None


def _updated(
    registry: OrganRegistry, shared: Organ, organ: Organ, last: Organ | None
) -> Organ:
    """Update a study's organ with a first name, a spelling or a colour from a case."""
    shared = registry.identified(shared.identity) or shared
    is_respelled = name_key(organ.name) == name_key(shared.name)
    is_own = last is not None and last.identity == shared.identity
    if last and is_own and organ.color != last.color:
        shared = replace(shared, color=organ.color)
    # New cases begin with an organ on the layer that it was last given.
    if organ.layer != (
        last.layer if last and is_own and shared.layer else shared.layer
    ):
        shared = replace(shared, layer=organ.layer)
    is_renamed = last and is_own and is_respelled and organ.name != last.name
    if organ.is_named and (is_renamed or not shared.is_named):
        shared = replace(shared, name=organ.name)
    return registry.put(shared)


def renamed(study: Study, identity: str, name: str, absorbs: str = "") -> Study:
    """Rename an organ in every case. It becomes one with any organ of that name.

    If that is the organ that it `absorbs`, it keeps its own number.
    """
    registry = OrganRegistry(study)
    if (organ := registry.identified(identity)) is None:
        raise ValueError("That organ has been deleted meanwhile.")
    other = registry.named(name)
    if other is not None and other.identity not in (organ.identity, absorbs):
        registry.remove(organ, other)
        return registry.study
    if other is not None and other.identity != organ.identity:
        registry.remove(other, organ)
    registry.put(replace(organ, name=name))
    return registry.study


def with_studys_list(study: Study, labelling: Labelling) -> Labelling:
    """Give saved labels the study's values, names and colours.

    Locks, hiding and the layers of what is begun are the case's own. So is an organ
    that the study lacks.
    """
    registry, own = OrganRegistry(study), dict[int, Organ]()
    organs, values = dict(study.organs), dict[int, int]()
    for value, organ in labelling.organs.items():
        shared = registry.identified(organ.identity) or registry.named(organ.name)
        namesake = own.get(shared.value) if shared else None
        # Objects cannot become one with a namesake.
        if namesake and (organ.is_objects or namesake.is_objects):
            organ, shared = replace(organ, name=f"{organ.name} {value}"), None
        if shared is None and not labelling.is_unused(value):
            shared = registry.add(organ)
            organs[shared.value] = shared
        if shared is not None:
            values[value] = shared.value
            if shared.value not in own or not labelling.is_unused(value):
                own[shared.value] = organ
    for value, organ in own.items():
        is_placed = organ.layer or not labelling.is_unused(organ.value)
        layer = organ.layer if is_placed else organs[value].layer
        organs[value] = replace(
            organs[value], visible=organ.visible, locked=organ.locked, layer=layer
        )
    listed = labelling.renumbered(values).with_organs(organs.values())
    listed = with_labels(listed.without_lost_layers())  # Two may have become one.
    return listed if listed.organs else listed.listing([1])


def as_in_study(study: Study, labelling: Labelling, is_own: bool = False) -> Labelling:
    """Labels that are to replace a case's, with their own values and the whole list.

    They are joined as a mask is, by name or else by number; unless they are the case's
    `own`, where an organ with no identity is a new one.
    """
    registry, organs = OrganRegistry(study), dict(labelling.organs)
    for value, organ in labelling.organs.items():
        origin = registry.identified(organ.identity)
        if organ.is_numbered:
            shared = origin or (None if is_own else registry.numbered(organ.number))
        else:
            shared = registry.named(organ.name)
        if shared is not None:
            organs[value] = replace(
                organ, identity=shared.identity, name=shared.name, color=shared.color
            )
        elif origin is not None and origin.is_named:
            organs[value] = replace(organ, identity="")
    present = {organ.identity for organ in organs.values()}
    absent = [o for o in study.organs.values() if o.identity not in present]
    organs |= {organ.value: organ for organ in _beside(organs.values(), absent)}
    return replace(labelling, organs=dict(sorted(organs.items())))


def _beside(listed: Iterable[Organ], absent: list[Organ]) -> Iterator[Organ]:
    """Yield the absent organs, each at its own value if that is free, or at another."""
    taken = {n for organ in listed for n in (organ.value, organ.number)}
    wanted = {n for organ in absent for n in (organ.value, organ.number)}
    free = (n for n in range(1, MAX_ORGAN + 1) if n not in taken and n not in wanted)
    for organ in absent:
        if not {organ.value, organ.number} & taken:
            yield organ
        elif (value := next(free, None)) is not None:
            yield replace(organ, value=value, atlas_number=0)
