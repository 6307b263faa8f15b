"""Tables of label names and colours: ITK-SNAP's, FreeSurfer's, Slicer's and BIDS's."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from ...document.organs import Organ, hex_color
from ..errors import Refusal, reading
from ..names import split_name, table_beside
from .text import read_text, records

_COLOR = r"(?P<color_r>\d+)\s+(?P<color_g>\d+)\s+(?P<color_b>\d+)"
_ITK_SNAP = re.compile(
    rf"(?P<index>\d+)\s+{_COLOR}\s+[\d.,]+\s+(?P<visible>[01])\s+[01]\s+"
    r'["“](?P<name>.*)["”]'
)
# FreeSurfer's lookup table, which is also Slicer's .ctbl.
_LOOKUP = re.compile(
    rf"(?P<index>\d+)\s+(?P<name>\S*[^\s\d.,]\S*)\s+{_COLOR}(\s+\d+){{0,2}}\s*(#.*)?"
)
_NUMBER_TITLES = {"index", "labelvalue"}  # Of BIDS's TSV, and of Slicer's CSV.
_OWN_ENDINGS = "_ColorTable.ctbl", "_ColorTable.csv", ".ctbl", ".tsv"
_FOLDERS_TABLES = "labels.txt", "FreeSurferColorLUT.txt"


def format_table(organs: Iterable[Organ]) -> str:
    lines = [
        "# ITK-SnAP Label Description File",
        "# Columns: number, red, green, blue, opacity, visible, mesh visible, name",
        '0 0 0 0 0 0 0 "Clear Label"',
    ]
    for organ in organs:
        name = _storable(organ.name)
        lines.append('{} {} {} {} 1 1 1 "{}"'.format(organ.value, *organ.rgb, name))
    return "\n".join(lines) + "\n"


def _storable(name: str) -> str:
    return name.replace('"', "'")  # The format has no way to escape a quote.


def own_table(labels: Path) -> Path | None:
    """The table that is named after a file of labels."""
    if table_beside(labels).is_file():
        return table_beside(labels)
    names = (split_name(labels)[0] + ending for ending in _OWN_ENDINGS)
    return next(filter(_is_table, map(labels.with_name, names)), None)


def folders_table(folder: Path) -> Path | None:
    """The table for all labels in a folder."""
    return next(filter(_is_table, map(folder.joinpath, _FOLDERS_TABLES)), None)


def _is_table(path: Path) -> bool:
    """Whether a file holds a label table. Other programs use these names too."""
    if not path.is_file():
        return False
    with reading(path, "a label table"):
        return any(row for _, row in _rows(read_text(path, "replace")))


def read_table(path: Path, exact: Iterable[Organ] = ()) -> tuple[Organ, ...]:
    """Read a label table, keeping the `exact` organs that agree with their rows."""
    known = {(o.value, _storable(o.name), o.color): o for o in exact}
    codes = {organ.value: organ.terminology for organ in known.values()}
    organs = {}
    with reading(path, "a label table"):
        for line, row in _rows(read_text(path)):
            if re.fullmatch(r"0+(\.0)?", row.get("index", "")):
                continue
            try:
                organ = _organ(row)
            except (KeyError, ValueError):
                raise Refusal(
                    f"line {line} is not a label. It needs a number, a name and any "
                    'colour, as in: 1 255 0 0 1 1 1 "liver"'
                ) from None
            if (value := organ.value) in organs:
                raise Refusal(f"line {line} repeats label {value}. Remove one of them.")
            organ = replace(organ, terminology=codes.get(value, ""))
            organs[value] = known.get((value, organ.name, organ.color), organ)
    return tuple(organs.values())


def _rows(text: str) -> Iterator[tuple[int, dict[str, str]]]:
    """Each line's number and fields. A line that is not understood has none."""
    table = records(text, lambda t: "name" in t and bool(_NUMBER_TITLES & set(t)))
    if table is not None:
        for line, record in table.items():
            row = {title.lower(): cell for title, cell in record.items()}
            yield line, {"index": row.get("labelvalue", "")} | row
        return
    for line, words in enumerate(map(str.strip, text.split("\n")), 1):
        if words and not words.startswith("#"):
            match = _ITK_SNAP.fullmatch(words) or _LOOKUP.fullmatch(words)
            yield line, match.groupdict() if match else {}


def _organ(row: dict[str, str]) -> Organ:
    organ = Organ.numbered(int(row["index"].removesuffix(".0")), row.get("name", ""))
    if "color_r" in row:
        rgb = (int(row[f"color_{part}"]) for part in "rgb")
        organ = replace(organ, color=hex_color(*rgb))
    elif row.get("color", "n/a") != "n/a":
        organ = replace(organ, color=f"#{row['color'].removeprefix('#')[:6].lower()}")
    return replace(organ, visible=row.get("visible") != "0")
