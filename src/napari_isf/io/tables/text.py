"""Text files and CSV, however an editor or a spreadsheet saved them."""

import csv
import io
import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

from ..errors import Refusal

MAX_BYTES = 16 << 20
_SNIFFED_LINES, _SNIFFED_LETTERS = 100, 1000  # Sniffing is slow.


def read_json(path: Path) -> Any:
    try:
        return json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise Refusal(
            f"line {error.lineno} is not JSON ({error.msg}). Mend that line."
        ) from None


def read_text(path: Path, errors: str = "strict") -> str:
    """Read any form of Unicode. Use "replace" where only ASCII matters."""
    if path.stat().st_size > MAX_BYTES:
        raise Refusal(
            f"it is over {MAX_BYTES >> 20} MB, the limit for text. Is it the right "
            "file?"
        )
    content = path.read_bytes()
    try:
        text = content.decode(json.detect_encoding(content), errors)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise Refusal(f"line {line} is not Unicode. Save the file as UTF-8.") from None
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\xa0", " ")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def delimiters_in(lines: Iterable[str], allowed: str) -> Iterator[str]:
    """Yield the commonest allowed delimiter of each of a file's first lines."""
    sniffer = csv.Sniffer()
    sniffer.preferred = []
    for line in islice(lines, _SNIFFED_LINES):
        with suppress(csv.Error):
            yield sniffer.sniff(line.strip()[:_SNIFFED_LETTERS], allowed).delimiter


def records(
    text: str, is_header: Callable[[list[str]], bool]
) -> dict[int, dict[str, str]] | None:
    """Return the rows below a table's header, by line, or None if it has no header.

    `is_header` gets the titles in lower case. Empty cells are left out.
    """
    for delimiter in dict.fromkeys(delimiters_in(text.split("\n"), ",;\t|")):
        rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        for cells in rows:
            titles = [cell.strip() for cell in cells]
            if is_header(lower := [title.lower() for title in titles]):
                if twice := [
                    title for title in lower if title and lower.count(title) > 1
                ]:
                    raise Refusal(f"two columns are named {twice[0]}. Rename one.")
                found = ((rows.line_num, _record(titles, row)) for row in rows)
                return {line: record for line, record in found if record}
    return None


def _record(titles: list[str], cells: list[str]) -> dict[str, str]:
    pairs = zip(titles, map(str.strip, cells), strict=False)
    return {title: cell for title, cell in pairs if cell}
