"""Proposals and carrying: their Dice, the clicks after them, and a peer, Elastix."""

import resource
import sys
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import datasets
import numpy as np
from datasets import Case, kind_of
from report import data_folder, publish, python, timed
from scipy import ndimage
from simulated_user import dice, label

from napari_isf import Example, Labeller, carry

CLICKS, GOAL, EXAMPLES, LARGE = 10, 0.85, 5, (600, 512, 512)
Rows = dict[str, list[list[float]]]  # For each kind, a row for each object.


class OneOrgan:
    """A labeller, as the simulated user sees it while at work on one organ."""

    def __init__(self, labeller: Labeller, organ: int) -> None:
        self._labeller, self._organ = labeller, organ

    @property
    def labels(self) -> np.ndarray:
        return np.uint8(self._labeller.labels == self._organ)

    def mark(self, voxels: list, organ: int) -> None:
        self._labeller.mark(voxels, organ * self._organ)


def organs(case: Case) -> list[int]:
    return np.unique(case.truths[0])[1:].tolist()


def overlap(found: np.ndarray, truth: np.ndarray, organ: int) -> float:
    return dice(np.uint8(found == organ), np.uint8(truth == organ))


def example(case: Case) -> Example:
    return Example(case.image, case.truths[0], case.spacing)


def proposing(case: Case, examples: list[Example]) -> Labeller:
    labeller = Labeller(case.image, spacing=case.spacing, examples=examples)
    labeller.propose()
    return labeller


def clicked(labeller: Labeller, case: Case) -> Iterator[list[float]]:
    """Yield each organ's Dice after 0 and 3 clicks, and its clicks to GOAL."""
    truth, first = case.truths[0], labeller.labels
    for organ in organs(case):
        wanted, tool = np.uint8(truth == organ), OneOrgan(labeller, organ)
        steps = label(tool, wanted, case.spacing, CLICKS)
        curve = np.array([overlap(first, truth, organ), *(s.dice for s in steps)])
        yield [*curve[[0, 3]], np.append(curve >= GOAL, True).argmax()]


def table(name: str, header: list[str], rows: Rows, worst_of: int = 0) -> None:
    means = {kind: np.mean(found, axis=0) for kind, found in rows.items()}
    worsts = [np.min(found, axis=0)[worst_of] for found in rows.values()]
    means["**Mean of the kinds**"] = np.mean(list(means.values()), axis=0)
    pairs = zip(means.items(), [*worsts, min(worsts)], strict=True)
    cells = (
        [kind.replace("_", " "), *(f"{x:#.3g}" for x in (*row, worst))]
        for (kind, row), worst in pairs
    )
    publish(name, ["Kind", *header], cells)


def in_turn(kinds: dict[str, list[Case]]) -> None:
    rows: Rows = defaultdict(list)
    for kind, cases in kinds.items():
        done = list(map(example, cases))
        for count, case in enumerate(cases[1:], 1):
            seconds, labeller = timed(proposing, case, done[:count])
            unaided = clicked(Labeller(case.image, spacing=case.spacing), case)
            for ours, alone in zip(clicked(labeller, case), unaided, strict=True):
                rows[kind].append([*ours, alone[2], seconds])
    header = [
        "No click",
        "3 clicks",
        f"Clicks to {GOAL}",
        "With no examples",
        "Seconds",
    ]
    table("proposals", [*header, "Worst organ, no click"], rows)


def by_elastix(case: Case, done: Case) -> np.ndarray:
    """Warp the labels by Elastix's stock affine and B-spline registration."""
    import itk

    def image(array: np.ndarray, spacing: tuple) -> object:
        made = itk.image_from_array(np.ascontiguousarray(array, np.float32))
        made.SetSpacing(spacing[::-1])
        return made

    maps = itk.ParameterObject.New()
    for name in ("affine", "bspline"):
        maps.AddParameterMap(maps.GetDefaultParameterMap(name))
    maps.SetParameter("AutomaticTransformInitialization", "true")
    maps.SetParameter("RequiredRatioOfValidSamples", "0.05")
    fixed, moving = (image(x.image, x.spacing) for x in (case, done))
    _, found = itk.elastix_registration_method(fixed, moving, parameter_object=maps)
    found.SetParameter("FinalBSplineInterpolationOrder", "0")
    return np.rint(itk.transformix_filter(image(done.truths[0], done.spacing), found))


def beside_elastix(kinds: dict[str, list[Case]]) -> None:
    rows = []
    small = next(cases[0] for cases in kinds.values() if cases[0].image.ndim == 2)
    by_elastix(small, small)  # ITK takes long to load.
    for done, case, *_ in kinds.values():
        ours, labeller = timed(proposing, case, [example(done)])
        theirs, found = timed(by_elastix, case, done)
        scores = [
            [overlap(x, case.truths[0], organ) for organ in organs(case)]
            for x in (labeller.labels, found)
        ]
        rows.append(
            np.c_[np.mean(scores, axis=1), np.min(scores, axis=1), [ours, theirs]]
        )
    results = zip(
        ("`propose`", "Elastix"), np.mean(rows, 0), np.min(rows, 0), strict=True
    )
    cells = (
        (name, f"{mean[0]:.2f}", f"{least[1]:.2f}", f"{mean[2]:.1f}")
        for name, mean, least in results
    )
    publish("elastix", ("From one example", "Dice", "Worst organ", "Seconds"), cells)


def through_time(data: Path) -> None:
    rows: Rows = defaultdict(list)
    for name, (case, entry) in datasets.listed(data / "series").items():
        truth, (start, *later) = case.truths[0], entry["labelled_frames"]
        seconds, found = timed(
            dict, carry(case.image, truth[start], start, case.spacing)
        )
        for organ in organs(case):
            scores = [
                [overlap(x, truth[t], organ) for x in (found[t], truth[start])]
                for t in later
            ]
            rows[kind_of(name)].append([*np.mean(scores, axis=0), seconds / len(found)])
    header = ["Carried", "Copied", "Seconds a frame", "Worst organ, carried"]
    table("carrying", header, rows)


def enlarged(case: Case) -> Case:
    zoom, image = np.divide(LARGE, case.image.shape), case.image
    for factors in np.diag(zoom - 1)[::-1] + 1:
        image = ndimage.zoom(image, factors, order=1, mode="nearest", grid_mode=True)
    picks = ((np.arange(n) + 0.5) / z for n, z in zip(LARGE, zoom, strict=True))
    truth = case.truths[0][np.ix_(*(pick.astype(int) for pick in picks))]
    return Case(image, [truth], tuple(case.spacing / zoom))


def cost(data: Path, is_large: bool) -> str:
    """Time a proposal with new examples and again, and find the peak memory."""
    studies = datasets.listed(data / "studies")
    *done, case = (c for name, (c, _) in studies.items() if "abdomen_ct" in name)
    proposing(case, [example(done[0])])
    if is_large:
        *done, case = map(enlarged, (*done, case))
    held = sum(x.image.nbytes + x.truths[0].nbytes for x in done)
    examples = [done[n % len(done)] for n in range(EXAMPLES)]
    first, examples = timed(list, map(example, examples))
    first += timed(proposing, case, examples)[0]
    again = timed(proposing, case, examples)[0]
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    size = " × ".join(map(str, case.image.shape))
    return f"{size};{first:.1f};{again:.1f};{(peak - held) / 1e9:.1f}"


def main() -> None:
    data, kinds = data_folder(__doc__), defaultdict(list)
    for name, (case, _) in datasets.listed(data / "studies").items():
        kinds[kind_of(name)].append(case)
    for first, second, *_ in kinds.values():  # Compiles.
        proposing(second, [example(first)])
    rows = [python(__file__, "--cost", data, large).split(";") for large in (0, 1)]
    header = "CT", "Seconds, with new examples", "With used ones", "Peak memory, GB"
    publish("proposals-cost", header, rows)
    in_turn(kinds)
    through_time(data)
    beside_elastix(kinds)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)  # Of organs that match badly.
    if sys.argv[1:2] == ["--cost"]:
        print(cost(Path(sys.argv[2]), bool(int(sys.argv[3]))))
    else:
        main()
