"""The labeller beside GrowCut and grabCut, with a simulated user."""

import tracemalloc
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from multiprocessing import get_context
from pathlib import Path

import datasets
import numpy as np
from datasets import Case
from peer_tools import GrabCut, GrowCut
from report import data_folder, publish, timed
from simulated_user import CARELESS, Habits, Tool, dice, label

from napari_isf import Labeller

SHOWN = 1, 3, 5, 10, 20
# No phantom or constant was chosen by these.
KINDS_KEPT_ASIDE = "blood_cell", "breast_us"
STUDIES_KEPT_ASIDE = "abdomen_ct", "abdomen_mr", "brain_mr", "heart_mr", "pelvis_mr"
SETBACK, WORST, LONG_SLICES, SIZE_KEYS = 0.1, 5, 600, 3
BRAIN_SEEDS = 4  # Where its first clicks fall matters more than anywhere else.
CONDUCT = "Setbacks", "Clicks obeyed", "Median time", "95th percentile"

NewTool = Callable[[Case], Tool]


def ours(case: Case) -> Labeller:
    return Labeller(case.image, spacing=case.spacing, channel_axis=case.channel_axis)


def run(new_tool: NewTool, habits: Habits, case: Case) -> np.ndarray:
    truth = case.truths[0].astype(np.uint8)
    return np.array(list(label(new_tool(case), truth, case.spacing, habits)), float)


def in_parallel(
    new_tool: NewTool, habits: Habits, cases: list[Case], seeds: int = 1
) -> np.ndarray:
    """With shape (run, action, field). Only a tool with one thread is timed fairly."""
    runs = product((habits._replace(seed=seed) for seed in range(seeds)), cases)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        found = pool.map(partial(run, new_tool), *zip(*runs, strict=True))
        return np.array(list(found))


def dice_cells(results: np.ndarray, shown: tuple[int, ...] = SHOWN) -> list[str]:
    means = results[..., 0].mean(axis=0)
    return [f"{means[n - 1]:.3f}" if n <= len(means) else "" for n in shown]


def conduct(results: np.ndarray) -> list[str]:
    overlap, seconds, obeyed = np.moveaxis(results, -1, 0)
    falls = (np.maximum.accumulate(overlap, axis=1) - overlap)[:, 1:]
    median, slow = np.nanpercentile(seconds, (50, 95))
    shares = (falls > SETBACK).mean(), obeyed.mean()
    return [*(f"{share:.1%}" for share in shares), f"{median:.2f} s", f"{slow:.2f} s"]


def organs(data: Path) -> None:
    named = datasets.objects(data / "organs")
    names, cases = list(named), list(named.values())
    run(ours, Habits(3), cases[-1])  # Compiles.
    clicks = np.array([run(ours, Habits(), case) for case in cases])
    rows = {
        "Clicks": clicks,
        "A box first": in_parallel(ours, Habits(5, starts_with_box=True), cases),
        "Careless clicks": in_parallel(ours, Habits(10, care=CARELESS), cases),
        "One click, then answers to `doubt`": in_parallel(
            ours, Habits(only_answers=True), cases
        ),
    }
    header = "Mean Dice after", *SHOWN
    publish("organs", header, ([t, *dice_cells(r)] for t, r in rows.items()))
    publish("conduct", ("", *CONDUCT), [["`organs`", *conduct(clicks)]])
    worst = clicks[..., 0].mean(axis=1).argsort()[:WORST]
    publish("worst", header, ([names[i], *dice_cells(clicks[[i]])] for i in worst))
    for name, results in zip(names, clicks, strict=True):
        print(f"{name:44}", *dice_cells(results[None]))


def growcut(data: Path) -> None:
    cases = list(datasets.objects(data / "organs").values())
    results = in_parallel(GrowCut, Habits(), cases)
    row = ["GrowCut", *dice_cells(results), *conduct(results)]
    publish("growcut", ("Mean Dice after", *SHOWN, *CONDUCT), [row])


def kinds(data: Path) -> None:
    """Each kind counts once, however many objects it has."""
    shown, rows, conducts = SHOWN[:4], [], []
    for folder in ("pictures", "volumes"):
        named = datasets.objects(data / folder)
        run(ours, Habits(3), next(iter(named.values())))  # Compiles.
        results = np.array([run(ours, Habits(10), case) for case in named.values()])
        sizes = np.array([best_size(case) for case in named.values()])
        of_kind, means = np.array([*map(datasets.kind_of, named)]), {}
        for kind in sorted(set(of_kind)):
            title = f"`{kind}`" + ", kept aside" * (kind in KINDS_KEPT_ASIDE)
            own = results[of_kind == kind][:, np.subtract(shown, 1), 0]
            means[title] = np.c_[own, sizes[of_kind == kind]].mean(axis=0)
        means[f"**`{folder}`: the mean of the kinds**"] = np.mean([*means.values()], 0)
        rows += [[title, *(f"{x:.3f}" for x in row)] for title, row in means.items()]
        conducts.append([f"`{folder}`", *conduct(results)])
    publish("kinds", ("Mean Dice after", *shown, "1, at the best size"), rows)
    publish("conduct on kinds", ("", *CONDUCT), conducts)


def best_size(case: Case) -> float:
    """The Dice of one click, if the user then picks among its sizes."""
    labeller, truth = ours(case), case.truths[0]
    best = next(label(labeller, truth, case.spacing, Habits(1))).dice
    for _ in range(SIZE_KEYS):
        if labeller.next_size():
            best = max(best, dice(labeller.labels, truth))
    return best


def examples(data: Path) -> None:
    nuclei = datasets.nuclei(data)
    truth = nuclei.truths[0]
    largest = np.bincount(truth.ravel())[1:].argsort()[-5:] + 1
    studies = datasets.objects(data / "studies")
    halves = [case for name, case in studies.items() if name.endswith("cerebrum")]
    groups = {
        f"`studies`: {len(halves)} hemispheres in their skulls": halves,
        **{
            f"`studies`: `{kind}`, kept aside": [
                case
                for name, case in studies.items()
                if name.startswith((f"{kind}_3", f"{kind}_4"))
            ]
            for kind in STUDIES_KEPT_ASIDE
        },
        "`liver`, kept aside": [datasets.liver(data)],
        "`nuclei`: the five largest, kept aside": [
            nuclei._replace(truths=[truth == value]) for value in largest
        ],
    }
    results = iter(in_parallel(ours, Habits(), [c for g in groups.values() for c in g]))
    found = {
        title: np.array([next(results) for _ in cases])
        for title, cases in groups.items()
    }
    found[f"`brain`: three organs together, {BRAIN_SEEDS} times"] = in_parallel(
        ours, Habits(), [datasets.brain(data)], BRAIN_SEEDS
    )
    rows = [
        [title, *dice_cells(own), f"{own[:, 9, 0].min():.3f}"]
        for title, own in found.items()
    ]
    publish("examples", ("Mean Dice after", *SHOWN, "The worst, after 10"), rows)


def photographs(data: Path) -> None:
    cases, habits = datasets.masked(data, "grabcut"), Habits(6, starts_with_box=True)
    rows = []
    for title, new_tool in (("`Labeller`", ours), ("OpenCV's grabCut", GrabCut)):
        results = in_parallel(new_tool, habits, cases)
        worst = results[:, -1, 0].min()
        rows.append([title, *dice_cells(results, (1, 2, 4, 6)), f"{worst:.3f}"])
    header = "Mean Dice after", "a box", "and 1 click", "3", "5", "The worst, after 5"
    publish("grabcut", header, rows)


def long_scan(data: Path) -> None:
    """The same clicks on the liver, in its own scan and in a far longer one."""
    case = datasets.liver(data)
    image, truth = (np.ascontiguousarray(x.T) for x in (case.image, case.truths[0]))
    spacing, recorder = case.spacing[::-1], _Recorder(image, spacing=case.spacing[::-1])
    list(label(recorder, truth.astype(np.uint8), spacing, Habits(10)))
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
    publish("long scan", header, rows)


class _Recorder(Labeller):
    clicks: tuple = ()

    def mark(self, voxels: list, organ: int) -> None:
        self.clicks += ((voxels, organ),)
        super().mark(voxels, organ)


if __name__ == "__main__":
    folder = data_folder(__doc__)
    for part in (organs, growcut, kinds, examples, photographs, long_scan):
        part(folder)
