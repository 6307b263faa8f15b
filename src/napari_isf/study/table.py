"""The table of cases: what each file is, and what its labels mean. Also as CSV."""

import os
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path

from ..document.organs import Organ
from ..io.errors import Refusal, reading
from ..io.names import readable
from ..io.tables.measurements import Table, save_csv
from ..io.tables.text import read_text, records
from .cases import ALL_LABELS, AS_OBJECTS

TABLE_STEM = "isf-cases"
BY_NUMBER = "by number"
BACKGROUND = "background"
_OBJECTS = re.compile(r"(?:(.+?)\s+as\s+|as\s+)?objects", re.IGNORECASE)
_ITEM = re.compile(r"(?:^|[;,])\s*(-?\d+)\s*=")
_WIDE_TITLE = re.compile(r"(image|scan|mask|label)s?(?:[ _:]+(.*))?", re.IGNORECASE)


class Role(StrEnum):
    IMAGE = "image"
    MASK = "mask"
    IGNORE = "ignore"
    UNSURE = "?"  # The user must decide.


@dataclass(frozen=True)
class Row:
    """One file, or one folder of slices."""

    file: Path
    role: Role
    case: str = ""
    # Of an image, its channels' names. Of a mask, its organ, or 1=liver; 2=spleen.
    meaning: str = ""
    series: int = 0
    note: str = ""
    # Of a mask that has been read: each label, and its organ in the file.
    labels: Mapping[int, Organ | None] | None = field(default=None, compare=False)

    @property
    def bare_labels(self) -> set[int]:
        """The labels that its file knows by number alone."""
        labels = (self.labels or {}).items()
        return {value for value, organ in labels if not organ or organ.is_numbered}


def meanings_in(text: str) -> dict[str, str]:
    """A mask's meaning, as the organ's name for each label's number or for them all."""
    first, *items = map(str.strip, _ITEM.split(text))
    if not items:
        if "=" in first:
            raise ValueError("Write its meaning as: 1=liver; 2=spleen")
        if objects := _OBJECTS.fullmatch(first):
            return {AS_OBJECTS: objects[1] or AS_OBJECTS}
        return {ALL_LABELS: first} if first.casefold() not in ("", BY_NUMBER) else {}
    pairs = [
        (str(int(n)), name) for n, name in zip(items[::2], items[1::2], strict=True)
    ]
    meanings = {number: name.rstrip("; ") for number, name in pairs}
    is_whole = all(meanings.values()) and not any("=" in n for n in meanings.values())
    if first or not is_whole or len(meanings) < len(pairs):
        raise ValueError("Give each label one name, as in: 1=liver; 2=spleen")
    return meanings


def meaning_of(names: Mapping[int, str]) -> str:
    return "; ".join(f"{n}={name.replace('=', '-')}" for n, name in names.items())


def faults_in(rows: Sequence[Row]) -> dict[int, str]:
    """Return the reason for each row that keeps the table from becoming a study."""
    cases = {row.case for row in rows if row.role is Role.IMAGE}
    found = ((index, _fault(row, cases)) for index, row in enumerate(rows))
    return {index: fault for index, fault in found if fault}


def _fault(row: Row, cases: set[str]) -> str:
    if row.role is Role.IGNORE:
        return ""
    if row.role is Role.UNSURE:
        return row.note or "Say whether it is an image or a mask, or ignore it."
    if not row.case:
        return "Name its case, or ignore it."
    if row.case not in cases:
        return f"Its case, {row.case}, has no image. Name another case, or ignore it."
    try:
        meanings_in(row.meaning if row.role is Role.MASK else "")
    except ValueError as error:
        return str(error)
    return ""


def relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # On another drive.
        return path.as_posix()


def save_table(path: Path, rows: Sequence[Row]) -> None:
    """Write the table as CSV, with paths that lead from its own folder."""
    faults, folder = faults_in(rows), path.parent.resolve()
    table: Table = {
        "case": [row.case for row in rows],
        "file": [relative(row.file, folder) for row in rows],
        "role": [row.role.value for row in rows],
        "meaning": [row.meaning for row in rows],
        "series": [row.series or "" for row in rows],
        "note": [faults.get(index, row.note) for index, row in enumerate(rows)],
    }
    # A name that is not Unicode would not survive, and could not be typed either.
    for column in ("file", "note"):
        table[column] = [readable(text) for text in table[column]]
    save_csv(path, table)


def is_table_file(path: Path) -> bool:
    """Whether a path is a table of cases, which any file but a study's own may be."""
    return path.is_file() and path.suffix.lower() != ".json"


def load_table(path: Path) -> list[Row]:
    with reading(path, "a table of cases"):
        table = records(read_text(path), _is_header)
        if table is None:
            raise Refusal(
                "it has no header with the columns case, file and role; or case, "
                "image and mask. Add that line."
            )
        folder = path.parent.resolve()
        return [row for item in table.items() for row in _rows(*item, folder)]


def _is_header(titles: list[str]) -> bool:
    is_wide = any(map(_WIDE_TITLE.fullmatch, titles))
    return "case" in titles and ({"file", "role"} <= set(titles) or is_wide)


def _rows(line: int, record: dict[str, str], folder: Path) -> Iterator[Row]:
    """Parse a line: one file, or a whole case with a column for each file."""
    # The apostrophe that keeps a spreadsheet from running a cell is not part of it.
    texts = {title: re.sub("^'(?=[=+@-])", "", text) for title, text in record.items()}
    cells = {title.lower(): text for title, text in texts.items()}
    files = [
        (text, "image" if wide[1].lower() in ("image", "scan") else "mask", wide[2])
        for title, text in texts.items()
        if (wide := _WIDE_TITLE.fullmatch(title))
    ]
    if "file" in cells or not files:
        files = [(cells.get("file", ""), cells.get("role", "?"), cells.get("meaning"))]
    series = re.fullmatch(r"(\d+)([.,]0+)?", cells.get("series", "0"))
    for name, word, meaning in files:
        if word.lower() not in list(Role):
            raise Refusal(
                f"line {line} has the role {word}. Use image, mask or ignore."
            )
        if not (series and name):
            raise Refusal(
                f"line {line} needs a file, and any series as a whole number."
            )
        # A Mac spells an accent in other code points than a spreadsheet does.
        forms = (name, *(unicodedata.normalize(form, name) for form in ("NFC", "NFD")))
        paths = [folder / form.replace("\\", "/") for form in forms]
        role, file = Role(word.lower()), next(filter(Path.exists, paths), paths[0])
        if role is not Role.IGNORE and not file.exists():
            raise Refusal(
                f"line {line} names {name}, which is not there. Give its path from "
                "the table's own folder."
            )
        file, case = Path(os.path.normpath(file)), cells.get("case", "")
        yield Row(
            file, role, case, meaning or "", int(series[1]), cells.get("note", "")
        )
