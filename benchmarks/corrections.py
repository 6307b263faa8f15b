"""Clicks and Snap to edges, on labels that are nearly right."""

from collections.abc import Callable
from pathlib import Path

import datasets
import edt
import numpy as np
from datasets import Case
from report import data_folder, publish
from scipy import ndimage
from skimage.transform import resize
from simulated_user import Habits, dice, label

from napari_isf import Labeller

GIVEN_DICE, KNOTS, HARM = 0.88, 7, 0.01
BITE, LEAK, FAR = 0.56, 0.42, 1.12  # Radii, in sides of a cube of the object's volume.


def correcting(case: Case, labels: np.ndarray) -> Labeller:
    return Labeller(
        case.image, spacing=case.spacing, channel_axis=case.channel_axis, labels=labels
    )


def wandering(case: Case, rng: np.random.Generator) -> np.ndarray:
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


def polished(case: Case, rng: np.random.Generator) -> list[float]:
    given, truth = wandering(case, rng), case.truths[0]
    clicks = label(correcting(case, given), truth, case.spacing, Habits(5))
    steps = np.array([dice(given, truth), *(click.dice for click in clicks)])
    snapping = correcting(case, given)
    snapping.snap(1)
    snapped = dice(snapping.labels, truth)
    return [*steps[[0, 1, 3, 5]], np.mean(np.diff(steps) < -HARM), snapped]


def mended(case: Case, rng: np.random.Generator) -> np.ndarray:
    """The mean for a bite and for a leak, each of which gets one click."""
    truth, rows = case.truths[0], []
    side = (truth.sum() * np.prod(case.spacing)) ** (1 / truth.ndim)
    rim = np.argwhere(truth > ndimage.binary_erosion(truth))
    for radius, value in ((BITE, 0), (LEAK, 1)):
        offsets = np.indices(truth.shape, np.float32).T - rng.choice(rim).astype("f4")
        apart = np.linalg.norm(offsets * np.float32(case.spacing), axis=-1).T / side
        given = np.where(apart < radius, np.uint8(value), truth)
        labeller, wrong = correcting(case, given), given != truth
        click = next(label(labeller, truth, case.spacing, Habits(1)))
        changed = labeller.labels != given
        shares = [(changed & part).sum() / wrong.sum() for part in (wrong, ~wrong)]
        is_kept = not changed[apart > FAR].any()
        rows.append([*shares, is_kept, click.dice >= dice(given, truth)])
    return np.mean(rows, axis=0)


def table(data: Path, job: Callable, worst_by: int) -> list[list[str]]:
    """For each folder, the mean of its kinds, and its worst kind."""
    rows = []
    for folder in ("organs", "volumes", "pictures"):
        rng, kinds = np.random.default_rng(0), {}
        for name, case in datasets.objects(data / folder).items():
            kinds.setdefault(datasets.kind_of(name), []).append(job(case, rng))
        means = {kind: np.mean(found, axis=0) for kind, found in kinds.items()}
        worst = min(means, key=lambda kind: means[kind][worst_by])
        for title, row in (
            (f"`{folder}`", np.mean([*means.values()], axis=0)),
            (f"Its worst kind, `{worst}`", means[worst]),
        ):
            rows.append([title, *(f"{figure:.3f}" for figure in row)])
    return rows


if __name__ == "__main__":
    folder = data_folder(__doc__)
    header = "Mean Dice", "Given", "1 click", "3", "5", "Harmful clicks", "Snap alone"
    publish("polish", header, table(folder, polished, 3))
    header = "", "Mended", "Spoiled", "Far side kept", "No worse"
    publish("mend", header, table(folder, mended, 0))
