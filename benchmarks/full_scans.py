"""Speed and fit beside SimpleITK's SLIC, on full scans. speed.py runs this."""

import json
from collections.abc import Iterator
from pathlib import Path

import nibabel
import numpy as np
import SimpleITK
from datasets import Case
from report import publish, timed

from napari_isf import segment
from napari_isf.evaluation import majority_dice

_COUNT = 5000
_LEAST_VOXELS = 2_000_000
_METHODS = ("grid-mean", "merged")


def scans(data: Path) -> Iterator[tuple[str, Case]]:
    listed = json.loads((data / "organs/cases.json").read_text("utf-8"))
    files = [
        (one["name"], data / "organs" / one["name"] / "image.nii.gz", one["objects"])
        for one in listed
    ]
    for name, path, objects in (*files, ("liver", data / "liver/ct.nii.gz", [1])):
        file = nibabel.load(path)
        if np.prod(file.shape) > _LEAST_VOXELS:
            image, truth = (
                np.ascontiguousarray(np.transpose(one.dataobj))
                for one in (file, nibabel.load(path.with_name("truth.nii.gz")))
            )
            truth = truth * np.isin(truth, list(map(int, objects)))
            spacing = tuple(map(float, file.header.get_zooms()[::-1]))
            yield name, Case(image, [truth.astype(np.uint8)], spacing)


def slic(case: Case) -> tuple[float, np.ndarray]:
    """Its input is scaled before the clock starts."""
    low, high = np.percentile(case.image, (0.5, 99.5))
    scaled = ((case.image - low) * (255 / (high - low))).clip(0, 255)
    side = (case.image.size * np.prod(case.spacing) / _COUNT) ** (1 / 3)
    method = SimpleITK.SLICImageFilter()
    method.SetSuperGridSize([max(1, round(side / one)) for one in case.spacing[::-1]])
    method.SetSpatialProximityWeight(30)
    method.SetMaximumNumberOfIterations(10)
    image = SimpleITK.GetImageFromArray(scaled.astype(np.float32))
    seconds, labels = timed(method.Execute, image)
    return seconds, SimpleITK.GetArrayFromImage(labels) + 1


def measure(case: Case) -> list[float]:
    """SLIC's time and fit; then each method's speed against it, and its fit."""
    seconds, labels = slic(case)
    row = [seconds, majority_dice(labels, case.truths[0])]
    for method in _METHODS:
        own, labels = timed(segment, case.image, _COUNT, method=method, **case.options)
        row += [seconds / own, majority_dice(labels, case.truths[0])]
    return row


def main(data: Path) -> None:
    for method in _METHODS:
        segment(np.random.default_rng(0).random((20, 20, 20)), 10, method=method)
    rows = {name: measure(case) for name, case in scans(data)}
    table = np.array(list(rows.values()))
    is_fit = np.arange(table.shape[1]) % 2 == 1
    rows["Median speed, mean fit"] = np.where(
        is_fit, table.mean(0), np.median(table, 0)
    )
    formats = ("{:.1f}", "{:.3f}", *("{:.1f}×", "{:.3f}") * len(_METHODS))
    publish(
        "full-scans",
        ("Scan", "SLIC, s", "Fit", *(x for m in _METHODS for x in (f"`{m}`", "Fit"))),
        ((name, *map(str.format, formats, row)) for name, row in rows.items()),
    )
