"""The cases that serve as examples for a proposal."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from ..document.labelling import Labelling
from ..io.scan import Scan
from .cases import Case, Study
from .organs import OrganRegistry
from .work import read_case


@dataclass(frozen=True)
class CaseVersion:
    """A case, for as long as its labels and their values stay as they are."""

    study: Study = field(compare=False)
    work: Path
    name: str
    changed: tuple[object, ...]

    @classmethod
    def of(cls, study: Study, case: Case) -> "CaseVersion":
        files = filter(Path.exists, [study.work_of(case), *study.inputs_of(case)])
        own = map(OrganRegistry(study).identified, case.sizes)
        organs = [*own] if case.sizes else study.organs.values()
        values = tuple(organ and (organ.identity, organ.value) for organ in organs)
        times = tuple(file.stat().st_mtime_ns for file in files)
        layers = tuple(organ.layer for organ in study.organs.values())
        changed = times, values, layers, case.state, case.problem, repr(case.masks)
        return cls(study, study.work_of(case), case.name, changed)

    def read(self) -> tuple[Scan, Labelling]:
        scan, (work, _, problem) = read_case(self.study, self.study.cases[self.name])
        if problem:
            raise ValueError(f"{self.name} must be checked first. {problem}")
        return scan, work.labelling


def nearest_first(study: Study, case: Case, others: Iterable[Case]) -> list[Case]:
    """Order cases by their distance in the list, as neighbours tend to be alike."""
    places = {name: i for i, name in enumerate(study.cases)}
    return sorted(others, key=lambda c: abs(places[c.name] - places[case.name]))


def check_still(scan: Scan) -> None:
    if "T" in scan.axes:
        raise ValueError(
            f"{scan.name} is a time series. Label one frame, and use Carry under Label."
        )
