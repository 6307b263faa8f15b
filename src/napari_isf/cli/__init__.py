"""The `napari-isf` command. Its flags are public; this package is not."""

import argparse
import io
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from . import classify, evaluate, find, segment, sky, study, view

_COMMANDS = {
    "segment": segment,
    "classify": classify,
    "find": find,
    "evaluate": evaluate,
    "sky": sky,
    "study": study,
}


class _Parser(argparse.ArgumentParser):
    """Reports a fault in one line."""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}. See {self.prog} --help.\n")


def _names_a_command(words: list[str]) -> bool:
    if words[:1] == ["study"] and Path("study").exists():  # It may be a scan to open.
        return bool({*study.ACTIONS, "-h", "--help"} & set(words))
    return bool(words) and words[0] in _COMMANDS


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):  # A console may lack a name's letters.
        sys.stdout.reconfigure(errors="backslashreplace")
    words = list(sys.argv[1:] if arguments is None else arguments)
    name = words.pop(0) if _names_a_command(words) else ""
    command = _COMMANDS.get(name, view)
    parser = _Parser(prog=f"napari-isf {name}".strip(), description=command.__doc__)
    command.add_arguments(parser)
    try:
        return command.run(parser.parse_intermixed_args(words))
    except (ValueError, MemoryError) as error:
        print(f"napari-isf: {error or 'There is not enough memory.'}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("napari-isf: Stopped. Run it again to go on.", file=sys.stderr)
        return 130
