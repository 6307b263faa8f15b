"""Exporting a study's finished cases, in the background."""

from collections.abc import Iterator
from pathlib import Path

from psygnal import Signal
from qtpy.QtWidgets import QWidget

from ..._utils.threads import Workers
from ...study.cases import Study
from ...study.export import LABELS, NNUNET, VOLUMES, CaseReport, export_study
from ..qt.dialogs import ask_folder, ask_save, confirm
from ..state.jobs import Stream
from ..state.status import Status

CHOICES = {
    "Labels, named after their scans…": LABELS,
    "Volumes, as one CSV…": VOLUMES,
    "A training set for nnU-Net…": NNUNET,
}


def ask_target(parent: QWidget, study: Study, layout: str) -> Path | None:
    """Ask where to export, and confirm any overwriting."""
    if not study.finished:
        raise ValueError("No case is done yet. Label one, and press Done.")
    if layout == VOLUMES:
        suggestion = study.path.with_name("volumes.csv")
        return ask_save(parent, "Save the volumes", suggestion, {"CSV": (".csv",)})
    folder = ask_folder(parent, "Export to this folder")
    if folder is None or not any(folder.glob("[!.]*")):
        return folder
    question = (
        f"{folder} is not empty. Replace the files there that have the same names?"
    )
    return folder if confirm(parent, question) else None


class StudyExport:
    """One export, which says at its end what it left out."""

    changed = Signal()

    def __init__(self, study: Study, layout: str, out: Path, status: Status) -> None:
        self._study, self._out, self._status = study, out, status
        self.reports: list[CaseReport] = []
        self.notes: list[str] = []  # At its end, all that there is to say.
        self.total, self.is_running = len(study.finished), True

        def work(_: Workers) -> Iterator[CaseReport]:
            return export_study(study, out, layout, overwrite=True)

        self._stream = Stream(work, self._on_case, self._on_end)

    def cancel(self) -> None:
        if self.is_running:
            self._stream.cancel()
            self._on_end(ValueError("The export was stopped, and is not whole."))

    def _on_case(self, report: CaseReport) -> None:
        self.reports.append(report)
        self.changed.emit()

    def _on_end(self, error: BaseException | None) -> None:
        names: dict[str, list[str]] = {}
        for report in sorted(self.reports, key=lambda report: not report.has_failed):
            names.setdefault(report.note, []).append(report.name)
        names.pop("", None)
        self.notes = [f"{', '.join(own)}: {note}" for note, own in names.items()]
        self.is_running = False
        self.changed.emit()
        if error is not None:
            self._status.fail(error)
            return
        failed = sum(report.has_failed for report in self.reports)
        said = [f"Cases exported: {self.total - failed}, to {self._out}."]
        if left := len(self._study.cases) - self.total:
            said.append(f"Not done, and so left out: {left}.")
        if failed:
            said.append(f"Failed: {failed}.")
        if leftovers := sum(report.is_leftover for report in self.reports):
            said.append(f"Files left by an earlier export: {leftovers}.")
        if self.notes:
            said.append("The Study dock's notes say more.")
        text, is_bad = " ".join(said), failed or leftovers
        self._status.fail(ValueError(text)) if is_bad else self._status.say(text)
