"""Speed and fit beside SimpleITK's SLIC, on full scans. speed.py runs this."""

import json
from collections.abc import Iterator
from functools import partial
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
_METHODS = ("tissue", "grid-mean", "merged", "dynamic")
_ROUNDS = 3


def scans(data: Path) -> Iterator[tuple[str, Case]]:
    files = [
        (one["name"], folder / one["name"] / "image.nii.gz", one["objects"])
        for folder in (data / "organs", data / "volumes")
        for one in json.loads((folder / "cases.json").read_text("utf-8"))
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
    """Time SimpleITK's SLIC, whose input is scaled before the clock starts."""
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


def _segmented(case: Case, **options: object) -> tuple[float, np.ndarray]:
    return timed(segment, case.image, _COUNT, **(case.options | options))


def measure(case: Case) -> np.ndarray:
    """Return rows of time, speed against SLIC and Dice; SLIC's column is first."""
    runners = [slic, *(partial(_segmented, method=method) for method in _METHODS)]
    times, fits = np.zeros((2, _ROUNDS, len(runners)))
    for turn, column in np.ndindex(times.shape):
        times[turn, column], labels = runners[column](case)
        if not turn:
            fits[turn, column] = majority_dice(labels, case.truths[0])
    speeds = np.median(times[:, :1] / times, axis=0)
    return np.array([np.median(times, axis=0), speeds, fits[0]])


def second_thread(data: Path) -> tuple[str, str]:
    liver = dict(scans(data))["liver"]
    times = [[_segmented(liver, workers=n)[0] for n in (1, 2)] for _ in range(5)]
    gain = np.median(np.divide(*np.transpose(times)))
    return "Two threads against one, on the liver", f"{gain:.2f}×"


def main(data: Path) -> None:
    cases = dict(scans(data))
    for method in _METHODS:
        _segmented(cases["aorta_ct_1"], method=method)
    results = []
    for name, case in cases.items():
        results.append(measure(case))
        print(f"{name:18}", *np.round(results[-1], 3).ravel(), flush=True)
    seconds, speeds, fits = np.transpose(results, (1, 2, 0))
    names = "SimpleITK's SLIC", *(f"`{method}`" for method in _METHODS)
    rows = (
        (
            name,
            f"{time.min():.1f} to {time.max():.1f}",
            f"{np.median(speed):.1f}×",
            f"{speed.min():.1f}×",
            f"{fit.mean():.3f}",
            f"{(fit - fits[0]).min():+.3f}",
        )
        for name, time, speed, fit in zip(names, seconds, speeds, fits, strict=True)
    )
    header = (
        "Method",
        "Seconds",
        "Median speed",
        "At worst",
        "Mean Dice",
        "At worst, against SLIC",
    )
    publish("full-scans", header, rows)
