"""Giving restored or reopened work back to the study that it came from."""

from pathlib import Path

from napari import Viewer

from ...io.stored.work_file import Work
from ...study.cases import Study
from ..qt.docks import open_study_widget, study_widget


def restore_to_study(viewer: Viewer, work: Work, recovered: Path | None) -> bool:
    """Whether a study takes it: the open one, or after a crash its own."""
    dock, member = open_study_widget(viewer), work.membership
    if dock and dock.session and (name := case_of(work, dock.session.study)):
        dock.session.restore(name, work, recovered)
        return True
    if recovered and member and member.study and Path(member.study).is_file():
        study_widget(viewer).open_folder(
            Path(member.study),
            lambda session: session.restore(member.case, work, recovered),
        )
        return True
    return False


def case_of(work: Work, study: Study) -> str | None:
    """Return the case that some work belongs to. Older work knows only its scan."""
    member = work.membership
    if (case := study.cases.get(member.case if member else work.image.name)) is None:
        return None
    is_member = member is not None and member.study == str(study.path)
    is_of_scan = str(study.located(case.scan)) == work.image.path
    return case.name if is_member or is_of_scan else None
