"""Filling between slices beside interpolated signed distances, and meshes' volumes."""

from itertools import pairwise
from pathlib import Path

import datasets
import numpy as np
from datasets import Case
from report import data_folder, publish, timed
from scipy import ndimage

from napari_isf.document.meshes import surface_of
from napari_isf.interactive.finishing.interpolation import REACH, filled_between

EVERY = 5


def interpolated(given: np.ndarray, spacing: tuple[float, ...]) -> np.ndarray:
    def signed(plane: np.ndarray) -> np.ndarray:
        inner, outer = (
            ndimage.distance_transform_edt(x, spacing[1:]) for x in (plane, ~plane)
        )
        return inner - outer

    filled = given.copy()
    for first, last in pairwise(np.flatnonzero(given.any(axis=(1, 2)))):
        ends = signed(given[first]), signed(given[last])
        filled[first : last + 1] = np.linspace(*ends, last + 1 - first) > 0
    return filled


def scores(case: Case) -> list[float]:
    """Each method's Dice in the slices that it had to fill, and our seconds."""
    (tight,) = ndimage.find_objects(case.truths[0])
    box = tuple(slice(max(0, span.start - REACH), span.stop + REACH) for span in tight)
    truth, given = case.truths[0][box] > 0, case.truths[0] > 0
    given[np.arange(len(given)) % EVERY > 0] = False
    given, pixels = given[box], case.image[box][..., None]
    labelled = np.flatnonzero(given.any(axis=(1, 2)))
    if len(labelled) < 2:
        return []
    asked = np.setdiff1d(np.arange(labelled[0], labelled[-1]), labelled)
    seconds, ours = timed(filled_between, given, case.spacing, pixels)
    dice = [
        2 * (found & truth)[asked].sum() / (found[asked].sum() + truth[asked].sum())
        for found in (ours, interpolated(given, case.spacing))
    ]
    return [*dice, seconds]


def volume_error(case: Case) -> float:
    mask = case.truths[0] > 0
    vertices, triangles = surface_of(mask, case.spacing)
    return abs(np.linalg.det(vertices[triangles]).sum() / 6 / mask.sum() - 1)


def main(data: Path) -> None:
    cases = datasets.objects(data / "organs")
    found = {name: row for name, case in cases.items() if (row := scores(case))}
    ours, theirs, seconds = np.transpose(list(found.values()))
    worst, gains = ours.argmin(), ours - theirs
    rows = [
        [f"Mean of {len(ours)} objects", f"{ours.mean():.3f}", f"{theirs.mean():.3f}"],
        *(
            [f"{title} ({list(found)[i]})", f"{ours[i]:.3f}", f"{theirs[i]:.3f}"]
            for title, i in (("The worst", worst), ("The least gain", gains.argmin()))
        ),
        ["Objects on which it is better", np.sum(gains > 0), np.sum(gains < 0)],
        ["Longest time", f"{seconds.max():.1f} s", ""],
    ]
    publish("between", ("Dice", "Fill between slices", "Signed distances"), rows)
    errors = list(map(volume_error, cases.values()))
    header = "Meshes", "Mean error in volume", "The worst"
    publish(
        "meshes",
        header,
        [[len(errors), f"{np.mean(errors):.2%}", f"{max(errors):.2%}"]],
    )


if __name__ == "__main__":
    main(data_folder(__doc__))
