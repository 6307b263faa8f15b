"""The classifier beside a random forest on voxels, with a simulated teacher."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import datasets
import numpy as np
from datasets import Case
from report import data_folder, publish
from scipy import ndimage
from skimage.feature import multiscale_basic_features
from sklearn.ensemble import RandomForestClassifier
from teacher import class_dice, teach

from napari_isf import Classifier

ROUNDS, ANSWERS, SEEDS = (1, 3, 6), (0, 5, 10, 20), (0, 1)
KEPT_ASIDE = {
    "instances": ("ovule_nuclei",),
    "pictures": ("breast_us", "fetal_head_us"),
    "studies": ("abdomen_mr", "head_mr", "pelvis_mr"),
    "volumes": ("vessels_ct",),
}
Kinds = dict[str, list[Case]]


def ours(case: Case) -> Classifier:
    return Classifier(case.image, case.spacing, case.channel_axis)


class Forest:
    """scikit-image's trainable segmentation, which follows ilastik."""

    def __init__(self, case: Case) -> None:
        self._table = _filtered(case.image, case.channel_axis)
        self._marks = np.zeros(self._table.shape[:-1], np.uint8)
        self._forest = RandomForestClassifier(50, random_state=0)

    def mark(self, voxels: list[tuple], label: int) -> None:
        self._marks[tuple(np.transpose(voxels))] = label

    @property
    def labels(self) -> np.ndarray:
        is_marked = self._marks > 0
        self._forest.fit(self._table[is_marked], self._marks[is_marked])
        return self._classes(self._table)

    def apply(self, image: np.ndarray, _: Any, channel_axis: int | None) -> np.ndarray:
        return self._classes(_filtered(image, channel_axis))

    def _classes(self, table: np.ndarray) -> np.ndarray:
        *shape, width = table.shape
        return self._forest.predict(table.reshape(-1, width)).reshape(shape)


def _filtered(image: np.ndarray, channel_axis: int | None) -> np.ndarray:
    scaled = np.interp(image, (image.min(), image.max()), (0, 1)).astype(np.float32)
    return multiscale_basic_features(
        scaled, sigma_min=0.5, sigma_max=8, channel_axis=channel_axis
    )


def kinds_in(folder: Path) -> Kinds:
    """Return up to two images of each kind."""
    kinds = defaultdict(list)
    for name, (case, _) in datasets.listed(folder).items():
        kinds[datasets.kind_of(name)].append(case)
    return {kind: cases[:2] for kind, cases in kinds.items()}


def with_background(case: Case, is_one_class: bool = False) -> Case:
    truth = case.truths[0] > 0 if is_one_class else case.truths[0]
    return case._replace(truths=[truth.astype(np.uint8) + 1])


def kept_aside(data: Path) -> Kinds:
    return {
        kind: [with_background(case, folder == "instances") for case in cases]
        for folder, chosen in KEPT_ASIDE.items()
        for kind, cases in kinds_in(data / folder).items()
        if kind in chosen
    }


def taught(new_tool: Callable, cases: list[Case], seeds: tuple) -> Iterator[list]:
    """Yield the Dice after ROUNDS and on the other image, and two times."""
    for case, other in zip(cases, cases[::-1], strict=True):
        for seed in seeds:
            tool, dice, seconds = teach(new_tool, case, ROUNDS[-1], seed)
            carried = np.nan
            if other is not case:
                found = tool.apply(other.image, case.spacing, other.channel_axis)
                carried = class_dice(found, other.truths[0])
            rounds = (dice[count - 1] for count in ROUNDS)
            yield [*rounds, carried, seconds[0], np.median(seconds[1:])]


def compared(kinds: Kinds, seeds: tuple = SEEDS) -> dict[str, np.ndarray]:
    """Return each kind's means, as (tool, measure)."""
    means = {}
    for kind, cases in kinds.items():
        ours(cases[0]).mark([(0,) * cases[0].truths[0].ndim], 1)  # Compiles.
        means[kind] = np.mean([[*taught(t, cases, seeds)] for t in (ours, Forest)], 1)
        print(kind, means[kind].round(3).tolist(), flush=True)
    return means


def dice_rows(means: dict[str, np.ndarray], title: str) -> list[list[str]]:
    named = {f"`{kind}`": found for kind, found in means.items()}
    if title:
        named[f"**{title}**"] = np.nanmean([*means.values()], axis=0)
    return [
        [name, *("" if np.isnan(a) else f"{a:.2f} ({b:.2f})" for a, b in found.T[:4])]
        for name, found in named.items()
    ]


def strokes(data: Path, kinds: Kinds) -> None:
    brain = with_background(datasets.brain(data)._replace(spacing=(1, 1, 1)))
    means = compared(kinds)
    rows = dice_rows(means, "Mean of these")
    nuclei = kinds_in(data / "instances")["hela_nuclei"]
    others = {
        "hemispheres": [brain],
        "hela_nuclei": [with_background(case, True) for case in nuclei],
    }
    rows += dice_rows(compared(others), "")
    rows += dice_rows(compared(kept_aside(data), SEEDS[:1]), "Mean of those kept aside")
    publish("classes", ("Dice after rounds", *ROUNDS, "Next image"), rows)
    publish(
        "classes-speed",
        ("Kind", "First answer", "Later answers"),
        (
            [f"`{kind}`", *(f"{a:.2f} s, {b / a:.0f}×" for a, b in found.T[4:])]
            for kind, found in means.items()
            if kinds[kind][0].truths[0].ndim == 3
        ),
    )


def answered(case: Case, seed: int, is_random: bool) -> Iterator[float]:
    """After one round of strokes, mark single voxels, and yield the Dice."""
    tool, truth = teach(ours, case, 1, seed).tool, case.truths[0]
    rng = np.random.default_rng(seed)
    known = ndimage.distance_transform_edt(truth == 0, None, False, True)
    for count in range(ANSWERS[-1] + 1):
        if count in ANSWERS:
            yield class_dice(tool.labels, truth)
        asked = None if is_random else tool.doubt()
        voxel = tuple(known[:, *(asked or rng.integers(truth.shape))])
        tool.mark([voxel], truth[voxel])


def questions(kinds: Kinds) -> None:
    cases, rows = [case for alike in kinds.values() for case in alike], []
    for title, is_random in (("Next uncertain point", False), ("At random", True)):
        dice = [[*answered(case, seed, is_random)] for case in cases for seed in SEEDS]
        rows.append([title, *(f"{mean:.2f}" for mean in np.mean(dice, axis=0))])
    publish("questions", ("Dice after answers", *ANSWERS), rows)


if __name__ == "__main__":
    folder = data_folder(__doc__)
    classes = kinds_in(folder / "classes")
    strokes(folder, classes)
    questions(classes)
