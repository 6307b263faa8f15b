"""A study and its cases, as values that never change."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from ..document.organs import Organ
from ..io.stored.work_file import ENDING
from ..isf.settings import Settings

ALL_LABELS = "*"  # In place of one label of a mask.
AS_OBJECTS = "objects"  # The same, where each label is an object with its own number.
PROPOSING = "place", "looks"  # By registration, or by the classifier.


class State(StrEnum):
    NEW = "new"
    PROPOSED = "proposed"
    IN_PROGRESS = "in progress"
    DONE = "done"
    SKIPPED = "skipped"


class ImageFile(NamedTuple):
    path: str
    series: int = 0  # Which of its volumes, from 1; 0 for the only one.
    channels: str = ""  # Their names, parted by semicolons.


@dataclass(frozen=True)
class Case:
    """One scan of a study, with its masks and its state.

    Its paths lead from the study's folder, and its organs go by their identities.
    """

    name: str
    scan: str
    images: tuple[ImageFile, ...] = ()  # If `scan` alone does not tell how to read it.
    # For each mask, the organ of each label's name or number; "" is the background.
    masks: dict[str, dict[str, str]] = field(default_factory=dict)
    matched: tuple[str, ...] = ()  # Digests of its images and its masks, when it came.
    state: State = State.NEW
    note: str = ""
    problem: str = ""  # Why it is not exported until somebody has checked it.
    caution: str = ""  # A weaker doubt, which each export repeats until then.
    sizes: dict[str, float] = field(default_factory=dict)  # 0 for a mere preview.
    unit: str | None = None
    ndim: int = 3

    def __post_init__(self) -> None:
        if self.name.strip(". ") == "" or {"/", "\\", ":", "\0"} & set(self.name):
            raise ValueError(f"{self.name!r} cannot name a case's file")

    @property
    def image_files(self) -> tuple[ImageFile, ...]:
        return self.images or (ImageFile(self.scan),)

    @property
    def needs_check(self) -> bool:
        return bool(self.problem or self.caution)

    @property
    def paths(self) -> list[str]:
        return [*(image.path for image in self.image_files), *self.masks]


@dataclass(frozen=True, eq=False)
class Study:
    path: Path
    cases: dict[str, Case] = field(default_factory=dict)
    organs: dict[int, Organ] = field(default_factory=dict)  # By their values.
    settings: Settings | None = None
    # The organ that each number stands for, in masks that have numbers alone.
    numbers: dict[int, str] = field(default_factory=dict)
    merged: dict[str, str] = field(default_factory=dict)  # The organ that each became.
    ignored: frozenset[tuple[str, int]] = frozenset()  # Paths and series, passed over.
    proposes_by: str = PROPOSING[0]

    @property
    def finished(self) -> list[Case]:
        return [case for case in self.cases.values() if case.state is State.DONE]

    @property
    def examples(self) -> list[Case]:
        """The cases that a proposal may learn from."""
        states = (
            {State.DONE, State.IN_PROGRESS}
            if self.proposes_by == "looks"
            else {State.DONE}
        )
        return [case for case in self.cases.values() if case.state in states]

    def located(self, relative: str) -> Path:
        return (self.path.parent / relative).resolve()

    def work_of(self, case: Case) -> Path:
        return self.path.parent / f"{case.name}{ENDING}"

    def inputs_of(self, case: Case) -> list[Path]:
        return list(map(self.located, case.paths))

    def inputs_at_risk(self, case: Case, targets: Iterable[Path]) -> list[Path]:
        """A case's own, and those of any case that have a target's name."""
        named = (self._inputs.get(target.name.casefold(), ()) for target in targets)
        return [*self.inputs_of(case), *map(self.located, chain(*named))]

    @cached_property
    def _inputs(self) -> dict[str, list[str]]:
        by_name: dict[str, list[str]] = {}
        for path in chain(*(case.paths for case in self.cases.values())):
            by_name.setdefault(path.rpartition("/")[2].casefold(), []).append(path)
        return by_name

    def used_outside(self, name: str) -> set[str]:
        """The identities of the organs that any other case has."""
        others = (case for case in self.cases.values() if case.name != name)
        used = set[str]()
        are_masks_waiting = False
        for case in others:
            used.update(case.sizes or _in_masks(case))
            are_masks_waiting |= bool(case.masks and not case.sizes)
        if are_masks_waiting:
            used.update(self.numbers.values())
        return {self.merged.get(identity, identity) for identity in used}

    def with_case(self, name: str, /, **changes: Any) -> "Study":
        case = replace(self.cases[name], **changes)
        return replace(self, cases=self.cases | {name: case})

    def with_organs(self, organs: Iterable[Organ]) -> "Study":
        """Add some organs, each in place of any organ with its value."""
        shared = self.organs | {
            organ.value: organ.for_another_image() for organ in organs
        }
        return replace(self, organs=dict(sorted(shared.items())))


def _in_masks(case: Case) -> Iterator[str]:
    return chain(*(organs.values() for organs in case.masks.values()))
