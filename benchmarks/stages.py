"""Where a run of `tissue` spends its time, on the full scans. speed.py runs this."""

from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from pkgutil import resolve_name
from unittest.mock import patch

import numpy as np
from datasets import Case
from full_scans import scans
from report import publish, timed

from napari_isf import segment

_CORE = "napari_isf.isf."
_FOREST = _CORE + "forest.spanning_forest.Forest."
_STAGES = {
    "Features": _CORE + "api.prepare",
    "Seeds": _CORE + "iteration.first_trees",
    "New arrays": _FOREST + "__init__",
    "Pass": _FOREST + "grow",
    "Tiles": _FOREST + "_first_stage",
    "Statistics": _CORE + "seeds.tree_statistics.TreeStatistics.update",
}
_ROUNDS = 3


def _nanoseconds(case: Case) -> dict[str, float]:
    first, total = {}, Counter()

    def clocked(name: str, function: Callable) -> Callable:
        def call(*arguments: object, **options: object) -> object:
            seconds, result = timed(function, *arguments, **options)
            first.setdefault(name, seconds)
            total[name] += seconds
            return result

        return call

    with ExitStack() as stack:
        for name, target in _STAGES.items():
            stack.enter_context(patch(target, clocked(name, resolve_name(target))))
        whole, _ = timed(segment, case.image, 5000, method="tissue", **case.options)
    rows = {
        **{name: total[name] for name in ("Features", "Seeds", "New arrays")},
        "The first pass, in tiles": first["Tiles"],
        "Its seams": first["Pass"] - first["Tiles"],
        "Its statistics": first["Statistics"],
        "All later passes": total["Pass"] - first["Pass"],
        "Their statistics": total["Statistics"] - first["Statistics"],
    }
    rows |= {"The rest": whole - sum(rows.values()), "The whole call": whole}
    return {name: seconds * 1e9 / case.image.size for name, seconds in rows.items()}


def main(data: Path) -> None:
    runs = [[_nanoseconds(case) for _ in range(_ROUNDS)] for _, case in scans(data)]
    table = np.median([[list(run.values()) for run in scan] for scan in runs], axis=1)
    summary = np.percentile(table, (50, 0, 100), axis=0).T
    publish(
        "stages",
        ("Nanoseconds a voxel", "Median scan", "Least", "Most"),
        (
            (name, *map("{:.0f}".format, row))
            for name, row in zip(runs[0][0], summary, strict=True)
        ),
    )
