"""From a folder or a CSV to a study, once the user has checked its table of cases."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

from qtpy.QtWidgets import QWidget

from ...study.cases import Study
from ...study.creating import add_cases
from ...study.study_file import load_study, path_in
from ...study.table import Row, is_table_file
from ..controls.dialogs import ask_folder
from ..work.jobs import Jobs
from .confirmation import Confirmation
from .session import Session


def open_study(
    parent: QWidget, jobs: Jobs, source: Path, then: Callable[[Study], object]
) -> None:
    """A folder's own study, or else a new one. A table adds to the one beside it."""
    source = source.resolve()
    is_table = is_table_file(source)
    path = path_in(folder := source.parent if is_table else source)

    def create(rows: list[Row], are_done: bool) -> None:
        title = "That folder is read-only. Choose one to keep the study in"
        if home := folder if os.access(folder, os.W_OK) else ask_folder(parent, title):
            jobs.start("study", partial(add_cases, path_in(home), rows, are_done), then)

    def confirm(study: Study) -> None:
        Confirmation(parent, jobs, source, study, create)

    if path.exists():
        jobs.start("study", partial(load_study, path), confirm if is_table else then)
    else:
        confirm(Study(path))


def add_scans(parent: QWidget, jobs: Jobs, folder: Path, session: Session) -> None:
    def add(rows: list[Row], are_done: bool) -> None:
        session.write(lambda study: add_cases(study.path, rows, are_done))

    Confirmation(parent, jobs, folder.resolve(), session.study, add)
