"""Exporting all finished cases: their labels, their volumes, or a training set."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Protocol

from ..document.crop import Crop
from ..document.finding import numbers_in
from ..io import export, record
from ..io.atomic import check_targets, make_folder, write_files
from ..io.formats import picture
from ..io.masks.layers import blank, first_layer_of, with_layers_of
from ..io.names import names_a_file, split_name
from ..io.scan import Scan
from ..io.stored.work_file import Work
from ..io.tables.measurements import Table, csv_writer
from .cases import Case, Study
from .nnunet import TrainingSet
from .work import read_case, sizes_over_time

LABELS, VOLUMES, NNUNET = LAYOUTS = "labels", "volumes", "nnunet"
TO_CHECK = "Open it in the Study dock, check its labels, and press Done."


class CaseReport(NamedTuple):
    name: str
    note: str
    has_failed: bool = False
    is_leftover: bool = False  # Then it names a file, and no case.


class CaseWriter(Protocol):
    def add(self, case: Case, scan: Scan, work: Work) -> list[str]:
        """Returns notes for the user."""

    def finish(self, study: Study) -> list[Path]:
        """Returns the files of earlier exports that this one has not replaced."""


def export_study(
    study: Study, out: Path, layout: str, overwrite: bool = False, ending: str = ""
) -> Iterator[CaseReport]:
    """Report on each finished case, and then on each file that is left over.

    It goes past a case that fails. `out` is a folder, or for volumes a file.
    """
    if not study.finished:
        raise ValueError("No case is done yet. Mark one as done in the Study dock.")
    writer: CaseWriter
    if layout == VOLUMES:
        writer = _Volumes(out, overwrite)
    elif layout == NNUNET:
        writer = TrainingSet(study, out, overwrite)
    else:
        writer = _LabelFiles(study, out, overwrite, ending)
    for case in study.finished:
        try:
            scan, (work, notes, problem) = read_case(study, case)
            if problem:
                raise ValueError(f"{problem} {TO_CHECK}")
            notes += writer.add(case, scan, work)
        except (ValueError, MemoryError) as error:
            cause = str(error) or "There is not enough memory."
            yield CaseReport(case.name, cause, has_failed=True)
            continue
        organs = work.labelling.organs  # A mask that has changed may bring new ones.
        study = study.with_organs(
            organs[v] for v in organs.keys() - study.organs.keys()
        )
        if work.labelling.prompts:
            notes.append(export.WAITING_PREVIEW)
        if case.caution:
            notes.append(f"{case.caution} {TO_CHECK}")
        yield CaseReport(case.name, " ".join([*notes, *scan.notes]))
    for path in writer.finish(study):
        note = "It is not part of this export. If an earlier one left it, delete it."
        yield CaseReport(path.relative_to(out).as_posix(), note, is_leftover=True)


class _LabelFiles:
    """One file for each case, in its scan's own format if we write that."""

    def __init__(
        self, study: Study, folder: Path, overwrite: bool, ending: str
    ) -> None:
        self._study, self._folder, self._overwrite = study, folder, overwrite
        self._ending = ending and "." + ending.lstrip(".")
        export.format_of(folder / f"x{self._ending or '.tif'}")
        make_folder(folder)
        self._scans = Counter(
            Path(c.scan).name.casefold() for c in study.cases.values()
        )
        self._written: set[Path] = set()

    def add(self, case: Case, scan: Scan, work: Work) -> list[str]:
        labels = Scan(
            blank(work.labelling.shape),
            scan.labels_axes,
            scan.geometry,
            made_by={
                "content": "organs",
                "image": record.scan_fingerprint(scan),
                "parameters": None,
            },
            dicom_frames=scan.dicom_frames,
        )
        labels = with_layers_of(work.labelling, labels)
        path = self._folder / self._name(case, self._ending or _ending_for(case, scan))
        files = export.plan(path, labels)
        if taken := self._written & files.keys():
            raise ValueError(
                f"Another case's labels are named {min(taken).name}. Rename one case."
            )
        inputs = [
            *self._study.inputs_at_risk(case, files),
            *map(Path, scan.dicom_files),
        ]
        write_files(files, overwrite=self._overwrite, inputs=inputs)
        self._written.update(files)
        return export.notes_on(path, labels)

    def _name(self, case: Case, ending: str) -> str:
        """The case's own, unless it got that only because two scans have one stem."""
        own, name = Path(case.scan).name, f"{case.name}{ending}"
        stem, own_ending = split_name(Path(own))
        is_alone = self._scans[own.casefold()] == 1 and not case.images
        if is_alone and ending == own_ending and case.name.startswith(f"{stem}_"):
            name = own
        is_foreign = name.casefold() != own.casefold() and self._scans[name.casefold()]
        if is_foreign or self._folder / name in self._written:
            raise ValueError(
                f"Its labels would be named {name}, like another case's scan. Export "
                "them in another format (--format)."
            )
        return name

    def finish(self, study: Study) -> list[Path]:
        stems = {stem for c in study.cases.values() for stem in (c.name, _stem(c.scan))}
        inputs = {
            path for case in study.cases.values() for path in study.inputs_of(case)
        }
        left = []
        for path in sorted(set(self._folder.iterdir()) - self._written):
            stem = _stem(first_layer_of(path).name)
            # A time point has a number after it.
            is_named = stems & {stem, re.sub(r"_\d{3,}$", "", stem)}
            with suppress(OSError, EOFError):
                is_ours = is_named and (record.may_be_in(path) or path.suffix == ".dcm")
                if is_ours and path.resolve() not in inputs:
                    left.append(path)
        return left


def _stem(path: str) -> str:
    return split_name(Path(path))[0]


def _ending_for(case: Case, scan: Scan) -> str:
    own = split_name(Path(case.scan))[1].lower()
    if own in picture.ENDINGS and scan.geometry.ndim == 2:
        return ".png"
    others = export.DICOM_SEG, export.PNG, export.ZARR, *export.OUTLINES
    formats = (f for f in export.FORMATS if f not in others)
    is_written = any(own in format_.endings for format_ in formats)
    return own if is_written else export.usual_ending(scan.geometry)


class _Volume(NamedTuple):
    case: Case
    time: int | None
    sizes: dict[int, float]
    unit: str
    counts: dict[int, int]  # Of the objects of each such row.


class _Volumes:
    """A row for each case or time point, and a column for each organ and count."""

    def __init__(self, path: Path, overwrite: bool) -> None:
        self._path = path if path.suffix.lower() == ".csv" else path / "volumes.csv"
        if self._path != path and names_a_file(path):
            raise ValueError(f"Cannot write {path}: end its name with .csv.")
        make_folder(self._path.parent)
        check_targets([self._path], overwrite, [])
        self._rows: list[_Volume] = []

    def add(self, case: Case, scan: Scan, work: Work) -> list[str]:
        unit = f"{scan.geometry.unit or 'px'}{'²³'[scan.geometry.ndim - 2]}"
        labelling, is_series = work.labelling, "T" in scan.axes
        frames = Crop.time_points(labelling.shape, work.image.space)
        for time, sizes in enumerate(sizes_over_time(work)):
            counts = {
                -layer: len(numbers_in(objects, frames[time].box))
                for layer, objects in labelling.maps.items()
                if layer < 0
            }
            self._rows.append(
                _Volume(case, time if is_series else None, sizes, unit, counts)
            )
        return []

    def finish(self, study: Study) -> list[Path]:
        rows = self._rows
        table: Table = {"case": [row.case.name for row in rows]}
        if any(row.time is not None for row in rows):
            table["time"] = [row.time for row in rows]
        for organ in sorted(study.organs.values(), key=lambda organ: organ.number):
            sizes = [row.sizes.get(organ.value, 0) for row in rows]
            table[f"{organ.number} {organ.name}"] = sizes
        table["unit"] = [row.unit for row in rows]
        table["note"] = [row.case.note for row in rows]
        for organ in (organ for organ in study.organs.values() if organ.is_objects):
            counts = [row.counts.get(organ.value, 0) for row in rows]
            table[f"count of {organ.number} {organ.name}"] = counts
        write_files({self._path: csv_writer(table)})
        return []
