"""The labeller beside GrowCut, with a simulated user."""

import tracemalloc
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import datasets
import numpy as np
from datasets import Case
from growcut import GrowCut
from report import data_folder, publish, timed
from simulated_user import Tool, label

from napari_isf import Labeller

SHOWN = 1, 3, 5, 10
KEPT_ASIDE = "abdomen_ct", "abdomen_mr", "brain_mr", "heart_mr", "pelvis_mr"
SETBACK, LONG_SLICES = 0.1, 600

NewTool = Callable[[Case], Tool]


def ours(case: Case) -> Labeller:
    return Labeller(case.image, spacing=case.spacing, channel_axis=case.channel_axis)


def run(new_tool: NewTool, case: Case) -> np.ndarray:
    """Return the Dice and the seconds of each click."""
    truth = case.truths[0].astype(np.uint8)
    return np.array(list(label(new_tool(case), truth, case.spacing, SHOWN[-1])))


def row(title: str, names: list[str], results: np.ndarray) -> list[str]:
    """Each kind of image counts once, however many objects it has."""
    dice, seconds = np.moveaxis(results, -1, 0)
    kinds = np.array([*map(datasets.kind_of, names)])
    means = {kind: dice[kinds == kind].mean(axis=0) for kind in sorted(set(kinds))}
    mean = np.mean([*means.values()], axis=0)
    worst = min(means, key=lambda kind: means[kind][-1])
    falls = (np.maximum.accumulate(dice, axis=1) - dice)[:, 1:]
    for kind, found in means.items():
        print(f"{title}, {kind}:", *found[np.subtract(SHOWN, 1)].round(3), flush=True)
    return [
        title,
        *(f"{mean[clicks - 1]:.2f}" for clicks in SHOWN),
        f"{means[worst][-1]:.2f} (`{worst}`)",
        f"{(falls > SETBACK).mean():.1%}",
        f"{np.nanmedian(seconds):.2f}",
    ]


def clicks(data: Path) -> None:
    sets = {
        f"`{x}`": datasets.objects(data / x) for x in ("pictures", "volumes", "organs")
    }
    subjects = tuple(f"{kind}_{n}" for kind in KEPT_ASIDE for n in (3, 4))
    studies = datasets.objects(data / "studies").items()
    sets = {
        "`studies`, kept aside": {n: c for n, c in studies if n.startswith(subjects)}
    } | sets
    rows = []
    for title, cases in sets.items():
        run(ours, next(iter(cases.values())))  # Compiles.
        results = np.array([run(ours, case) for case in cases.values()])
        rows.append(row(title, list(cases), results))
    cases = sets["`organs`"]
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:  # It uses one thread.
        results = np.array(list(pool.map(partial(run, GrowCut), cases.values())))
    rows.append(row("`organs`, by GrowCut", list(cases), results))
    header = "Dice after clicks", *SHOWN, "Worst kind, after 10", "Setbacks", "Seconds"
    publish("clicks", header, rows)


def long_scan(data: Path) -> None:
    """The same clicks on the liver, in its own scan and in a far longer one."""
    case = datasets.liver(data)
    image, truth = (np.ascontiguousarray(x.T) for x in (case.image, case.truths[0]))
    spacing, recorder = case.spacing[::-1], _Recorder(image, spacing=case.spacing[::-1])
    list(label(recorder, truth.astype(np.uint8), spacing, 10))
    rows = []
    for slices in (len(image), LONG_SLICES):
        before = (slices - len(image)) // 2
        added = (before, slices - len(image) - before), (0, 0), (0, 0)
        # Slices from the scan's ends, so that no second liver is made.
        labeller = Labeller(np.pad(image, added, "edge"), spacing=spacing)
        clicks = [(np.add(at, (before, 0, 0)), organ) for at, organ in recorder.clicks]
        seconds = [timed(labeller.mark, *click)[0] for click in clicks]
        while labeller.undo():
            pass
        tracemalloc.start()
        for click in clicks:
            labeller.mark(*click)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        cells = np.median(seconds), max(seconds), timed(getattr, labeller, "labels")[0]
        shape = f"512 × 512 × {slices}"
        rows.append([shape, *(f"{s:.2f} s" for s in cells), f"{peak / 1e6:.0f} MB"])
    header = (
        "CT",
        "Median click",
        "Slowest",
        "Reading `labels`",
        "A click's peak memory",
    )
    publish("long-scan", header, rows)


class _Recorder(Labeller):
    clicks: tuple = ()

    def mark(self, voxels: list, organ: int) -> None:
        self.clicks += ((voxels, organ),)
        super().mark(voxels, organ)


if __name__ == "__main__":
    folder = data_folder(__doc__)
    clicks(folder)
    long_scan(folder)
