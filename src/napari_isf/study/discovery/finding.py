"""Building the table of cases from a folder or a CSV."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from ..._utils.threads import Workers
from ...io.errors import reading
from ...io.formats import picture
from ..cases import Study
from ..table import Role, Row, relative
from .files import FileEntry, Walk
from .grouping import Group, are_copies, case_names, grouped
from .matching import Matcher
from .meanings import with_meanings

_AS_BEFORE = "An earlier table of this study ignored it."


class Findings(NamedTuple):
    rows: list[Row]  # Case by case, and then the files that are passed over.
    may_stack: bool = False  # Whether some pictures could be the slices of a volume.


def find_cases(
    folder: Path,
    study: Study,
    workers: Workers,
    stacks: bool = False,
    has_masks: bool = True,
) -> Findings:
    """Find the cases that a study lacks. With `stacks`, a subfolder is one scan."""
    with reading(folder, "a folder of scans"):
        walk = Walk(folder, stacks, workers)
        entries = [
            entry.ignored(_AS_BEFORE)
            if entry.role is Role.IMAGE
            and _was_ignored(study, entry.path, entry.series)
            else entry
            for entry in _without_previews(_with_some_image(walk.entries))
        ]
        images, masks = (
            [e for e in entries if e.role is r] for r in (Role.IMAGE, Role.MASK)
        )
        groups = grouped(images, masks)
        names = dict(zip(groups, case_names(groups), strict=True))
        rows = [
            Row(image.path, Role.IMAGE, name, meaning, image.series, image.note)
            for group, name in names.items()
            for image, meaning in group.images.items()
        ]
        if has_masks:
            matcher = Matcher(groups)
            rows += chain(*workers.map(partial(_mask_rows, matcher, names), masks))
        else:
            rows += [_ignored(mask.ignored("Masks are ignored.")) for mask in masks]
        rows += [_ignored(entry) for entry in entries if entry.role is Role.IGNORE]
        rows = with_meanings(_without_known(rows, study), folder, study, workers)
    for index, row in enumerate(rows):
        if row.role is Role.UNSURE and _was_ignored(study, row.file, 0):
            rows[index] = Row(row.file, Role.IGNORE, note=_AS_BEFORE)
    places = {name: place for place, name in enumerate(names.values())}
    rows.sort(key=lambda row: places.get(row.case, len(places)))
    return Findings(rows, walk.may_stack)


def _was_ignored(study: Study, path: Path, series: int) -> bool:
    return (
        bool(study.ignored)
        and (relative(path, study.path.parent), series) in study.ignored
    )


def _with_some_image(entries: list[FileEntry]) -> list[FileEntry]:
    """Take the files for scans if all look like labels, as drawings and phantoms do."""
    if any(entry.role is Role.IMAGE for entry in entries):
        return entries
    return [replace(e, role=Role.IMAGE) if e.is_guess else e for e in entries]


def _without_previews(entries: list[FileEntry]) -> list[FileEntry]:
    """Ignore pictures that lie in a case's folder beside its DICOM, NIfTI or NRRD."""
    nested = [
        entry for entry in entries if entry.role is Role.IMAGE and entry.names[1:]
    ]
    homes = {
        entry.names[0]
        for entry in nested
        if entry.part or {".nii", ".nrrd"} & set(entry.path.suffixes)
    }
    previews = {
        entry
        for entry in nested
        if entry.names[0] in homes and entry.path.name.lower().endswith(picture.ENDINGS)
    }
    why = "It is a picture in the folder of a volume."
    return [entry.ignored(why) if entry in previews else entry for entry in entries]


def _mask_rows(matcher: Matcher, names: dict[Group, str], mask: FileEntry) -> list[Row]:
    groups, is_certain = matcher.candidates(mask)
    cases = [names[group] for group in groups]
    if not cases:
        return [
            _ignored(mask.ignored("It is a mask, but matches no scan by its name."))
        ]
    if is_certain and not cases[1:]:
        return [Row(mask.path, Role.MASK, cases[0])]
    if is_certain and are_copies(groups):
        note = f"{' and '.join(cases)} are the same image. You may ignore one."
        return [Row(mask.path, Role.MASK, case, note=note) for case in cases]
    if cases[1:]:
        note = (
            f"It may be a mask of {' or '.join(cases)}. Name its case and make it a "
            "mask, or ignore it."
        )
        return [Row(mask.path, Role.UNSURE, note=note)]
    note = (
        f"It lies beside {cases[0]}, but seems to be of another scan. Make it a mask, "
        "or ignore it."
    )
    return [Row(mask.path, Role.UNSURE, cases[0], note=note)]


def _ignored(entry: FileEntry) -> Row:
    return Row(entry.path, Role.IGNORE, series=entry.series, note=entry.note)


def _without_known(rows: Sequence[Row], study: Study) -> list[Row]:
    """Drop the rows of the cases that a study has, which stay as they are."""
    known = {
        (study.located(image.path), image.series)
        for case in study.cases.values()
        for image in case.image_files
    }
    whole = {path for path, series in known if not series}
    masks = {
        study.located(path) for case in study.cases.values() for path in case.masks
    }
    old = {
        row.case
        for row in rows
        if row.role is Role.IMAGE
        for file in [row.file.resolve()]
        if (file, row.series) in known
        or whole.intersection([file, *(file.parents if file.is_dir() else ())])
    }
    late = "Its case is in the study already. Open it there, and import this mask."
    return [
        row if row.case not in old else Row(row.file, Role.IGNORE, note=late)
        for row in rows
        if row.file.resolve() not in masks
        and (row.case not in old or row.role is not Role.IMAGE)
    ]
