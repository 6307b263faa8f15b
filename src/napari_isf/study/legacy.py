"""Opening studies of format 1, in which an organ was only a number.

Such a study may have mixed organs up. Its masks and its saved work still show where.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from ..document.organs import MAX_ORGAN, Organ, name_key
from ..io.errors import FileError
from ..io.stored.work_file import load_work
from .cases import ALL_LABELS, Case, Study
from .masks import key_of, labels_in, read_mask
from .names import organ_in_name, stem_of
from .organs import OrganRegistry

_WHITE = 255
_OLDER = "An older napari-isf may have mixed up its organs:"


class _Label(NamedTuple):
    """One label of a mask."""

    mask: str
    key: str
    number: int  # The organ that format 1 made of it.
    claim: str  # What its file calls it: a name, or else its own number.
    listed: Organ | None


def converted(content: dict[str, Any]) -> dict[str, Any]:
    """Upgrade the fields. Each organ's value becomes its identity, as in older work."""
    organs = [organ | {"identity": str(organ["value"])} for organ in content["organs"]]
    cases = [
        case
        | {
            "masks": {
                path: {ALL_LABELS: str(value)} if value else {}
                for path, value in case.get("masks", {}).items()
            }
        }
        for case in content["cases"]
    ]
    added: dict[str, Any] = {"numbers": {}, "merged": {}, "ignored": []}
    return content | added | {"organs": organs, "cases": cases}


def reviewed(study: Study) -> Study:
    """Give unopened masks their true organs, and warn of mixed-up saved work."""
    registry = OrganRegistry(study)
    original = OrganRegistry(study)
    cases = dict(study.cases)
    labels = {name: list(_labels(study, case)) for name, case in cases.items()}
    mixed = _mixed(original, list(chain(*labels.values())))
    waiting = [name for name, case in cases.items() if not study.work_of(case).exists()]
    meanings: dict[str, dict[str, str]] = defaultdict(dict)
    unopened = chain(*(labels[name] for name in waiting))
    # Those that keep their numbers come first, so that no new organ takes one.
    for label in sorted(unopened, key=mixed.__contains__):
        meanings[label.mask][label.key] = _organ_of(registry, label, label in mixed)
    sharers = defaultdict(list)
    for case in study.cases.values():
        sharers[tuple(case.masks)].append(case)
    for name, case in study.cases.items():
        faults = list(_clashes(case, labels[name], sharers[tuple(case.masks)]))
        cautions: list[str] = []
        if study.work_of(case).exists():
            faults += [
                f"{label.claim} in {Path(label.mask).name} became another organ"
                for label in labels[name]
                if label in mixed and not _is_kept(original, case, label)
            ]
            case, swapped, cautions = _with_saved_organs(study, original, case)
            faults += swapped
        else:
            masks = {path: meanings.get(path, old) for path, old in case.masks.items()}
            case = replace(case, masks=masks)
        cases[name] = replace(case, problem=_told(faults), caution=_told(cautions))
    return replace(registry.study, cases=cases)


def _mixed(registry: OrganRegistry, labels: list[_Label]) -> set[_Label]:
    """Return the labels whose number in the study may be another organ's."""
    results = defaultdict(set)
    for label in labels:
        if not label.claim.isdecimal():
            results[label.number].add(name_key(label.claim))
    has_white = any(label.number == _WHITE for label in labels)

    def is_mixed(label: _Label) -> bool:
        if label.claim.isdecimal():
            is_moved = label.claim != str(label.number)
            return label.number > MAX_ORGAN or (has_white and is_moved)
        if namesake := registry.named(label.claim):
            return namesake.value != label.number
        return len(results[label.number]) > 1

    return set(filter(is_mixed, labels))


def _told(faults: list[str]) -> str:
    return f"{_OLDER} {'; '.join(faults[:3])}." if faults else ""


def _labels(study: Study, case: Case) -> Iterator[_Label]:
    for path, meanings in case.masks.items():
        with suppress(FileError):  # Opening its case will tell.
            mask = read_mask(file := study.located(path))
            labels = labels_in(mask)
            given = int(meanings.get(ALL_LABELS, 0)) if len(labels) == 1 else 0
            hint = organ_in_name(file, [study.located(case.scan)], case.name)
            for value, listed in labels.items():
                is_white = [*labels] == [_WHITE] and not mask.organs
                number = given or (1 if is_white else value)
                claim = hint if hint and len(labels) == 1 else str(value)
                if listed and not listed.is_numbered:
                    claim = listed.name
                if value > 0:
                    yield _Label(path, key_of(value, listed), number, claim, listed)


def _organ_of(registry: OrganRegistry, label: _Label, is_mixed: bool) -> str:
    if not is_mixed:
        organ = registry.for_number(label.number)
        if label.listed and organ.is_numbered and not label.listed.is_numbered:
            registry.put(
                replace(organ, name=label.listed.name, color=label.listed.color)
            )
        return organ.identity
    if label.claim.isdecimal():
        return registry.for_number(int(label.claim)).identity
    like = label.listed or Organ.numbered(label.number)
    return registry.for_name(replace(like, name=label.claim)).identity


def _is_kept(registry: OrganRegistry, case: Case, label: _Label) -> bool:
    """Whether the saved work has the organ with a number that was too high."""
    organ = registry.numbered(label.number)
    return label.number > MAX_ORGAN and bool(organ and organ.identity in case.sizes)


def _clashes(case: Case, labels: list[_Label], sharers: list[Case]) -> Iterator[str]:
    """Yield a case's faults: two masks with one number, or another scan's mask."""
    givers: dict[int, str] = {}
    for label in labels:
        if (other := givers.setdefault(label.number, label.mask)) != label.mask:
            yield f"{Path(other).name} and {Path(label.mask).name} became one organ"
            break
    own = stem_of(Path(case.scan))
    names = (Path(mask).name for mask in case.masks)
    masks = [m for m in names if not m.startswith(own)]
    for sharer in sharers if masks and len(case.masks) > 1 else ():
        if any(mask.startswith(stem_of(Path(sharer.scan))) for mask in masks):
            yield f"it has a mask of {sharer.name}"


def _with_saved_organs(
    study: Study, registry: OrganRegistry, case: Case
) -> tuple[Case, list[str], list[str]]:
    """Add the organs of a case's saved work, and list its names that differ.

    Those are swapped if the study has them for other organs, and else perhaps renamed.
    """
    try:
        labelling = load_work(study.work_of(case)).labelling
    except FileError:
        return case, [], []
    used = [o for v, o in labelling.organs.items() if not labelling.is_unused(v)]
    swapped, renamed = list[str](), list[str]()
    for organ in used:
        shared = registry.identified(organ.identity)
        if shared and organ.is_named and name_key(organ.name) != name_key(shared.name):
            found = swapped if registry.named(organ.name) else renamed
            found.append(f"what was saved as {organ.name} is now {shared.name}")
    sizes = {organ.identity: 0.0 for organ in used} | case.sizes
    return replace(case, sizes=sizes), swapped, renamed
