"""What the benchmarks share: their argument, timing, processes, and tables."""

import argparse
import os
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"


def data_folder(description: str | None) -> Path:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "data", type=Path, help="the folder that docs/reference/accuracy.md describes"
    )
    return parser.parse_args().data.resolve()


def timed(
    function: Callable, *arguments: object, **options: object
) -> tuple[float, object]:
    start = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - start, result


def python(*arguments: object, **environment: str) -> str:
    """The last line that a new process prints. It gets a screen if there is none."""
    screen = ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1366x768x24"]
    needed = not os.environ.get("DISPLAY") and shutil.which(screen[0])
    command = [*(screen if needed else []), sys.executable, *map(str, arguments)]
    return subprocess.check_output(
        command, env=os.environ | environment, text=True
    ).splitlines()[-1]


def publish(
    name: str, header: Iterable[object], rows: Iterable[Iterable[object]]
) -> None:
    """Print a table, and put it between its two markers in the docs."""
    header = list(header)
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (header, *rows)]
    table = "\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]])
    print(f"\n{table}\n", flush=True)
    marked = re.compile(f"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    (page,) = (p for p in DOCS.rglob("*.md") if marked.search(p.read_text("utf-8")))
    text = marked.sub(lambda m: f"{m[1]}{table}\n{m[2]}", page.read_text("utf-8"))
    page.write_text(text, "utf-8")
