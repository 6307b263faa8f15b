"""Work on a whole study with no display: create it, propose organs, or export it."""

import argparse
import os
import sys
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

from tqdm import tqdm

from .._utils.threads import Workers
from ..blocks.cluster import cluster_at
from ..io.atomic import check_targets, make_folder
from ..io.names import unused
from ..io.stored.finder_file import NamedFinder, load_finder
from ..study.cases import PROPOSING, Case, State, Study
from ..study.creating import add_cases
from ..study.discovery.finding import find_cases
from ..study.discovery.meanings import with_meanings
from ..study.export import LABELS, LAYOUTS, TO_CHECK, CaseReport, export_study
from ..study.proposing import propose_and_save
from ..study.study_file import change_study, load_study, path_in
from ..study.table import (
    TABLE_STEM,
    Role,
    Row,
    faults_in,
    is_table_file,
    load_table,
    relative,
    save_table,
)
from . import inputs

_MOST_LISTED = 10
ACTIONS = "create", "propose", "export"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("action", choices=ACTIONS, help="create also adds new scans to a study")
    add(
        "study",
        type=inputs.path,
        metavar="STUDY",
        help="its folder, or study.json; for create, also a CSV table of cases",
    )
    add(
        "out",
        type=inputs.path,
        nargs="?",
        metavar="OUT",
        help="where export writes; or where create keeps the study (beside the scans)",
    )
    add("-q", "--quiet", action="store_true", help="show no progress bar")
    add = parser.add_argument_group("create").add_argument
    add(
        "--masks",
        choices=("start", "done", "ignore"),
        default="start",
        help="whether masks that match by name are labels to start from, or finished",
    )
    add("--stacks", action="store_true", help="a subfolder's pictures are one volume")
    add(
        "--table",
        type=inputs.path,
        metavar="CSV",
        help="make nothing, but write the table of cases, to check and correct",
    )
    add = parser.add_argument_group("propose").add_argument
    add(
        "--by",
        choices=PROPOSING,
        help="place registers the scans, for anatomy; looks "
        "classifies them, for tissue and lesions. The study remembers it.",
    )
    add(
        "--finder",
        type=inputs.path,
        metavar="FILE",
        help="propose the objects that this saved finder finds, and nothing else",
    )
    add("--scheduler", metavar="ADDRESS", help="run on this dask.distributed cluster")
    add = parser.add_argument_group("export").add_argument
    add("--layout", choices=LAYOUTS, default=LABELS, help="what to write (labels)")
    add("--format", default="", metavar="ENDING", help="of the labels (as each scan)")
    add("--overwrite", action="store_true", help="replace files that exist")


def run(arguments: argparse.Namespace) -> int:
    if arguments.action != "create" and (arguments.action == "export") != bool(
        arguments.out
    ):
        raise ValueError("Export needs OUT, and propose takes none. See --help.")
    actions = dict(zip(ACTIONS, (_create, _propose, _export), strict=True))
    return actions[arguments.action](arguments)


def _create(arguments: argparse.Namespace) -> int:
    source, workers = arguments.study.resolve(), Workers()
    is_table = is_table_file(source)
    folder = source.parent if source.is_file() else source
    path, has_masks = path_in(arguments.out or folder), arguments.masks != "ignore"
    study = load_study(path) if path.exists() else Study(path)
    if is_table:
        rows = [
            row for row in load_table(source) if has_masks or row.role is not Role.MASK
        ]
        rows = with_meanings(rows, folder, study, workers)
    else:
        rows = find_cases(folder, study, workers, arguments.stacks, has_masks).rows
    if arguments.table:
        check_targets([arguments.table], arguments.overwrite, [])
        save_table(arguments.table, rows)
        print(f"Wrote {arguments.table}. Correct it, and give it to: study create")
        return 0
    _tell_passed_over(rows, folder)
    if faults := faults_in(rows):
        for index, fault in list(faults.items())[:_MOST_LISTED]:
            inputs.tell(relative(rows[index].file, folder), fault)
        table = source if is_table else _saved_to_correct(rows, folder, arguments.out)
        raise ValueError(
            f"Nothing was made. Rows to correct in {table}: {len(faults)}. Then give "
            "that file to study create, in place of the folder."
        )
    if not (study.cases or any(row.role is Role.IMAGE for row in rows)):
        raise ValueError(f"{source} holds no scans. Name the folder that they are in.")
    study = add_cases(path, rows, arguments.masks == "done")
    for row in rows:
        if row.role is Role.MASK or (row.role is Role.IMAGE and row.meaning):
            kind = "channel " if row.role is Role.IMAGE else ""
            print(f"{row.case}: {relative(row.file, folder)}: {kind}{row.meaning}")
        if row.role is Role.MASK:
            inputs.tell(row.case, row.note)
    _tell_checks(study.cases.values())
    print(
        f"{study.path} lists {len(study.cases)} cases; {len(study.finished)} are done."
    )
    return 0


def _tell_passed_over(rows: list[Row], folder: Path) -> None:
    reasons: dict[str, list[str]] = {}
    for row in rows:
        if row.role is Role.IGNORE:
            reasons.setdefault(row.note, []).append(relative(row.file, folder))
    for reason, names in reasons.items():
        listed = ", ".join(names[:_MOST_LISTED])
        if more := len(names[_MOST_LISTED:]):
            listed += f" and {more} more (--table lists all)"
        inputs.tell(f"Passed over {listed}", reason or "The table says so.")


def _saved_to_correct(rows: list[Row], folder: Path, out: Path | None) -> Path:
    """Save the table under a free name, never over one that the user has corrected."""
    home = out or (folder if os.access(folder, os.W_OK) else Path.cwd())
    make_folder(home)
    taken = {path.stem.casefold() for path in home.glob("*.csv")}
    save_table(path := home / f"{unused(TABLE_STEM, taken, '-')}.csv", rows)
    return path


def _tell_checks(cases: Iterable[Case]) -> None:
    for case in cases:
        if check_reason := case.problem or case.caution:
            inputs.tell(case.name, f"{check_reason} {TO_CHECK}")


def _propose(arguments: argparse.Namespace) -> int:
    study = load_study(path_in(arguments.study))
    if arguments.by:
        study = change_study(study.path, partial(replace, proposes_by=arguments.by))
    named = load_finder(arguments.finder) if arguments.finder else None
    if not (study.examples or named):
        raise ValueError("No case is done yet. Finish one in the Study dock first.")
    names = [name for name, case in study.cases.items() if case.state is State.NEW]
    propose = partial(_proposed, study.path, named)
    if arguments.scheduler is None:
        return _report(map(propose, names), len(names), arguments.quiet)
    with cluster_at(arguments.scheduler) as client:
        from distributed import as_completed

        futures = as_completed(client.map(propose, names, pure=False), loop=client.loop)
        return _report((f.result() for f in futures), len(names), arguments.quiet)


def _proposed(study: Path, named: NamedFinder | None, name: str) -> CaseReport:
    try:
        return CaseReport(name, propose_and_save(study, name, named))
    except (ValueError, MemoryError) as error:
        return CaseReport(name, str(error) or "There is not enough memory.", True)


def _export(arguments: argparse.Namespace) -> int:
    study = load_study(path_in(arguments.study))

    reports = export_study(
        study, arguments.out, arguments.layout, arguments.overwrite, arguments.format
    )
    if left := len(study.cases) - len(study.finished):
        inputs.tell("napari-isf", f"Cases that are not done, and so left out: {left}.")
    _tell_checks(c for c in study.cases.values() if c.state is not State.DONE)
    return _report(reports, len(study.finished), arguments.quiet)


def _report(reports: Iterable[CaseReport], total: int, is_quiet: bool) -> int:
    failed = leftovers = 0
    for report in tqdm(reports, total=total, unit="case", disable=is_quiet):
        failed, leftovers = failed + report.has_failed, leftovers + report.is_leftover
        if report.note:
            tqdm.write(f"{report.name}: {report.note}", sys.stderr)
    print(f"{total - failed} done, {failed} failed")
    return int(failed + leftovers > 0)
