"""Clicks and Snap to edges, on labels that are nearly right."""

from pathlib import Path

import datasets
import edt
import numpy as np
from datasets import Case
from report import data_folder, publish
from scipy import ndimage
from simulated_user import dice, label
from skimage.transform import resize

from napari_isf import Labeller

GIVEN_DICE, KNOTS, HARM = 0.88, 7, 0.01


def correcting(case: Case, labels: np.ndarray) -> Labeller:
    return Labeller(
        case.image, spacing=case.spacing, channel_axis=case.channel_axis, labels=labels
    )


def perturbed(case: Case, rng: np.random.Generator) -> np.ndarray:
    """The truth, with a border that drifts in and out until the Dice has fallen."""
    truth = case.truths[0]
    box = tuple(
        slice(max(0, span.start - margin), span.stop + margin)
        for span in ndimage.find_objects(truth)[0]
        for margin in [(span.stop - span.start) // 4 + 2]
    )
    inside = truth[box] > 0
    drift = resize(rng.normal(size=(KNOTS,) * truth.ndim), inside.shape, order=2)
    depth = edt.edt(np.ascontiguousarray(truth[box] + np.uint8(1)), case.spacing)
    order = np.argsort(np.where(inside, drift, -drift) / depth, axis=None)
    lost, gained = np.cumsum(inside.flat[order]), np.cumsum(~inside.flat[order])
    overlap = 2 * (inside.sum() - lost) / (2 * inside.sum() - lost + gained)
    inside.flat[order[overlap > GIVEN_DICE]] ^= True
    given = np.zeros_like(truth)
    given[box] = inside
    return given


def corrected(case: Case, rng: np.random.Generator) -> list[float]:
    given, truth = perturbed(case, rng), case.truths[0]
    clicks = label(correcting(case, given), truth, case.spacing, 5)
    steps = np.array([dice(given, truth), *(click.dice for click in clicks)])
    snapping = correcting(case, given)
    snapping.snap(1)
    snapped = dice(snapping.labels, truth)
    return [*steps[[1, 3, 5]], np.mean(np.diff(steps) < -HARM), snapped]


def table(data: Path) -> list[list[str]]:
    """Return rows for each folder's mean of the kinds, and for its worst kind."""
    rows = []
    for folder in ("organs", "volumes", "pictures"):
        rng, kinds = np.random.default_rng(0), {}
        for name, case in datasets.objects(data / folder).items():
            kinds.setdefault(datasets.kind_of(name), []).append(corrected(case, rng))
        means = {kind: np.mean(found, axis=0) for kind, found in kinds.items()}
        worst = min(means, key=lambda kind: means[kind][2])
        for title, row in (
            (f"`{folder}`", np.mean([*means.values()], axis=0)),
            (f"Its worst kind, `{worst}`", means[worst]),
        ):
            rows.append([title, *(f"{figure:.3f}" for figure in row)])
    return rows


if __name__ == "__main__":
    folder = data_folder(__doc__)
    header = "Dice after clicks", 1, 3, 5, "Harmful clicks", "Snap alone"
    publish("corrections", header, table(folder))
