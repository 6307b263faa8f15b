"""The parameter file that the widget saves and the command line takes."""

import json
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from ...isf.settings import Settings
from ..atomic import text_writer, write_files
from ..errors import Refusal, reading
from ..record import check_stamp, stamp
from ..tables.text import read_json

_FORMAT = "napari-isf parameters"
_VERSION = 1


def save_parameters(path: Path, settings: Settings) -> None:
    content = stamp(_FORMAT, _VERSION) | asdict(settings)
    write_files({path: text_writer(json.dumps(content, indent=2) + "\n")})


def load_parameters(path: Path) -> Settings:
    with reading(path, "a parameter file"):
        content = read_json(path)
        heading = stamp(_FORMAT, _VERSION)
        # A file typed by hand needs no heading.
        check_stamp(
            heading | content if isinstance(content, dict) else None, _FORMAT, _VERSION
        )
        return settings_from({k: v for k, v in content.items() if k not in heading})


def settings_from(values: dict[str, Any]) -> Settings:
    names = [field.name for field in fields(Settings)]
    if unknown := sorted(values.keys() - names):
        raise Refusal(f"{unknown[0]!r} is no parameter. Use: {', '.join(names)}.")
    try:
        return Settings(**values)
    except ValueError as error:
        raise Refusal(str(error)) from None
