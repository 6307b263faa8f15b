"""The study's file, and the locks that let several programs share a study.

docs/reference/formats.md describes the format.
"""

import json
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from filelock import BaseFileLock, FileLock, Timeout

from ..document.organs import Organ
from ..io.atomic import text_writer, write_files
from ..io.errors import FileError, reading
from ..io.record import check_stamp, stamp
from ..io.stored.parameters import settings_from
from ..io.tables.text import MAX_BYTES, read_json
from . import legacy
from .cases import PROPOSING, Case, ImageFile, State, Study

FOLDER, NAME = "isf-study", "study.json"
_FORMAT = "napari-isf study"
_VERSION = 4
_PATIENCE = 30  # Seconds. Another program holds the file only while it writes.
_DEFAULTS = vars(Case("name", "")) | {"name": None}


class Busy(ValueError):
    """Another window or command is working on a case."""


def path_in(place: Path) -> Path:
    """The study's file, given that file, its folder, or the folder of the scans."""
    place = place.resolve()
    if place.name == FOLDER:
        return place / NAME
    if place.is_file():
        return place
    return place / NAME if (place / NAME).is_file() else place / FOLDER / NAME


def load_study(path: Path) -> Study:
    if not path.exists():
        raise FileError(
            f"There is no study at {path}. Make one in the Study dock, or with: "
            "napari-isf study create FOLDER"
        )
    with reading(path, "a study"):
        content = read_json(path)
        check_stamp(content, _FORMAT, _VERSION)
        is_old = content["version"] == 1
        content = legacy.converted(content) if is_old else content
        cases = {case.name: case for case in map(_case, content["cases"])}
        parameters = content["parameters"]
        study = Study(
            path,
            cases,
            settings=parameters and settings_from(parameters),
            numbers={int(n): identity for n, identity in content["numbers"].items()},
            merged=content["merged"],
            ignored=frozenset(map(tuple, content["ignored"])),
            proposes_by=content.get("proposes_by", PROPOSING[0]),  # Since version 4.
        ).with_organs(Organ(**fields) for fields in content["organs"])
        if study.proposes_by not in PROPOSING:
            raise ValueError(f"it cannot propose by {study.proposes_by!r}")
        if len({organ.identity for organ in study.organs.values()} - {""}) < len(
            content["organs"]
        ):
            raise ValueError("its organs lack identities or values of their own")
    return legacy.reviewed(study) if is_old else study


def change_study(path: Path, change: Callable[[Study], Study]) -> Study:
    """Apply a change to the file as it is now, so that other programs' changes stay."""
    try:
        lock = _lock(path, "study", _PATIENCE)
    except Timeout:
        raise FileError(
            f"Cannot write {path}: another program holds it. Try again."
        ) from None
    try:
        after = change(load_study(path) if path.exists() else Study(path))
        text = _text(after)
        if not path.exists() or path.read_bytes() != text.encode():
            write_files({path: text_writer(text)})
        return after
    finally:
        lock.release()


def claim(study: Study, case: Case) -> BaseFileLock:
    """Lock a case's work, until the lock is released or its process ends."""
    try:
        return _lock(study.path, f"case {case.name}", 0)
    except Timeout:
        raise Busy(
            f"{case.name} is open in another window, or a command is working on it. "
            "Leave it there first."
        ) from None


def _lock(study: Path, name: str, seconds: float) -> BaseFileLock:
    folder = study.with_name(".locks")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / f"{name}.lock", thread_local=False)
        lock.acquire(seconds)
    except Timeout:
        raise
    except OSError as error:
        raise FileError(
            f"Cannot write in {study.parent}: {error.strerror or error}. Keep the "
            "study in a folder that you may write to."
        ) from None
    return lock


def _case(fields: dict[str, Any]) -> Case:
    case = Case(**fields)
    return replace(
        case,
        images=tuple(ImageFile(*image) for image in case.images),
        matched=tuple(case.matched),
        state=State(case.state),
    )


def _text(study: Study) -> str:
    """Format a study as JSON with a line for each case that leaves out its defaults."""
    head = stamp(_FORMAT, _VERSION) | {
        "parameters": study.settings and asdict(study.settings),
        "organs": [asdict(organ) for organ in study.organs.values()],
        "numbers": study.numbers,
        "merged": study.merged,
        "ignored": sorted(study.ignored),
        "proposes_by": study.proposes_by,
    }
    cases = ",\n".join(
        json.dumps({k: v for k, v in vars(case).items() if v != _DEFAULTS[k]})
        for case in study.cases.values()
    )
    text = json.dumps(head, indent=1).removesuffix("\n}")
    text = f'{text},\n "cases": [\n{cases}\n ]\n}}\n'
    if len(text) > MAX_BYTES:
        raise FileError(
            f"Cannot write {study.path}: it would be over {MAX_BYTES >> 20} MB, the "
            "limit. Divide the scans among several studies."
        )
    return text
