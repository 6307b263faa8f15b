"""Making a study of a table of cases, or adding to one."""

import re
from collections import defaultdict
from collections.abc import Container, Sequence
from dataclasses import replace
from pathlib import Path

from ..document.organs import OBJECTS, Organ, name_key
from ..io.names import unused
from ..io.reading import ENDINGS
from .cases import ALL_LABELS, AS_OBJECTS, Case, ImageFile, State, Study
from .masks import key_of
from .organs import OrganRegistry
from .scans import digests
from .study_file import change_study
from .table import BACKGROUND, Role, Row, faults_in, meanings_in, relative

_UNSAFE = re.compile(r'[\x00-\x1f<>:"/\\|?*]|^[. ]+|[. ]+$')
_NUMBERED = re.compile(r"(?:organ )?([1-9]\d*)")
_LONGEST_NAME = 80


def add_cases(path: Path, rows: Sequence[Row], are_done: bool) -> Study:
    """Add the cases of a table whose masks have been read.

    A case with masks is in progress, or with `are_done`, finished. One that the study
    has gets its images anew, and also its masks unless it has saved work.
    """
    if faults := faults_in(rows):
        index, fault = next(iter(faults.items()))
        raise ValueError(f"{rows[index].file}: {fault}")
    by_case: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        if row.role is not Role.IGNORE:
            by_case[row.case].append(row)
    keyed = [((relative(row.file, path.parent), row.series), row) for row in rows]
    passed_over = {  # So that adding new scans does not bring them back.
        key
        for key, row in keyed
        if row.role is Role.IGNORE
        and (row.file.name.lower().endswith(ENDINGS) or row.file.is_dir())
    }

    def add(study: Study) -> Study:
        known = {case.image_files[0][:2]: case for case in study.cases.values()}
        fresh = {name: _case_of(own, study) for name, own in by_case.items()}
        earlier = {}
        for name, case in fresh.items():  # One scan may be in several cases.
            first, namesake = case.image_files[0][:2], study.cases.get(name)
            if namesake and namesake.image_files[0][:2] == first:
                earlier[name] = namesake
            elif first in known and known[first].name not in fresh:
                earlier[name] = known[first]
        saved = {name for name, old in earlier.items() if study.work_of(old).exists()}
        masks = [row for row in rows if row.role is Role.MASK and row.case not in saved]
        registry, meanings = OrganRegistry(study), defaultdict[str, dict](dict)
        for row in masks:  # First, so that no name takes a number that a mask has.
            _reserve_numbers(registry, row)
        for row in masks:
            mask = relative(row.file, path.parent)
            meanings[row.case][mask] = _identities(registry, row)
        cases, taken = dict(study.cases), {name.casefold() for name in study.cases}
        names = _free_names([name for name in fresh if name not in earlier], taken)
        for name, new in fresh.items():
            case = earlier.get(name) or replace(new, name=names[name])
            case = replace(case, images=new.images)
            if name in meanings:
                case = _with_masks(study, case, meanings[name], are_done)
            cases[case.name] = case
        used = {key for key, row in keyed if row.role is not Role.IGNORE}
        ignored = (study.ignored | passed_over) - used
        return replace(registry.study, cases=cases, ignored=ignored)

    return change_study(path, add)


def _with_masks(
    study: Study, case: Case, masks: dict[str, dict[str, str]], are_done: bool
) -> Case:
    state = case.state
    if state not in (State.DONE, State.SKIPPED):
        state = State.DONE if are_done else State.IN_PROGRESS
    case = replace(case, masks=masks, state=state, problem="", caution="")
    return replace(case, matched=digests(study, case))


def _case_of(rows: list[Row], study: Study) -> Case:
    """Build a case from the images among some rows, with no masks yet."""
    images = tuple(
        ImageFile(relative(row.file, study.path.parent), row.series, row.meaning)
        for row in rows
        if row.role is Role.IMAGE
    )
    scan = images[0].path
    return Case("case", scan, () if images == (ImageFile(scan),) else images)


def _free_names(wanted: list[str], taken: set[str]) -> dict[str, str]:
    """Names that any system allows for a file. Those that are fine are served first."""
    safe = {name: _UNSAFE.sub("_", name[:_LONGEST_NAME]) or "case" for name in wanted}
    order = sorted(wanted, key=lambda n: safe[n] != n or n.casefold() in taken)
    return {name: unused(safe[name], taken) for name in order}


def _is_whole(meanings: Container[str]) -> bool:
    """Whether one meaning holds for all labels of a mask."""
    return ALL_LABELS in meanings or AS_OBJECTS in meanings


def _reserve_numbers(registry: OrganRegistry, row: Row) -> None:
    meanings = meanings_in(row.meaning)
    numbers = {
        int(m[1]) for name in meanings.values() if (m := _NUMBERED.fullmatch(name))
    }
    if not _is_whole(meanings):
        numbers |= {v for v in row.bare_labels if v > 0 and str(v) not in meanings}
    for number in sorted(numbers):
        registry.for_number(number)


def _identities(registry: OrganRegistry, row: Row) -> dict[str, str]:
    """The organ of each label that does not simply go by its number."""
    labels, found = row.labels or {}, {}
    meanings = meanings_in(row.meaning)
    for value, listed in () if _is_whole(meanings) else labels.items():
        if listed and not listed.is_numbered:
            meanings.setdefault(str(value), listed.name)
    for label, name in meanings.items():
        if _is_whole([label]):  # Its one label may have a colour and codes.
            key, value, listed = label, 1, next(iter(labels.values()), None)
        else:
            value = int(label)
            key = key_of(value, listed := labels.get(value))
        if name_key(name) in (BACKGROUND, "0"):
            found[key] = ""
        elif number := _NUMBERED.fullmatch(name):
            found[key] = registry.for_number(int(number[1])).identity
        else:
            like = listed or Organ.numbered(max(1, value))
            layer = OBJECTS if label == AS_OBJECTS else like.layer
            found[key] = registry.for_name(
                replace(like, name=name, layer=layer)
            ).identity
    return found
