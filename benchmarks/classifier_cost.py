"""The classifier's time and memory on a long CT, in Python and in a real window."""

import json
import os
import resource
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import datasets
import numpy as np
from report import data_folder, publish, python, timed

from napari_isf import Classifier, segment

SLICES, COUNTS = 600, (100_000, 300_000, 1_000_000)
_ALONE = "import classifier_cost as c; c.alone({!r}, {!r})"
Strokes = list[tuple[int, list[tuple[int, ...]]]]


def long_ct(data: Path) -> tuple[np.ndarray, tuple[float, ...], Strokes]:
    """Return the liver's CT, mirrored to more slices, and strokes in one slice."""
    case = datasets.liver(data)
    image, truth = case.image.T.astype(np.int16), case.truths[0].T > 0
    z = int(truth.sum(axis=(1, 2)).argmax())
    y, x = np.argwhere(truth[z]).mean(axis=0).astype(int).tolist()
    lines = (1, y, x), (0, y, 511 - x), (0, 15, 256), (1, y + 20, x)
    strokes = [(v, [(z, y, x + n) for n in range(-12, 13)]) for v, y, x in lines]
    slices = np.pad(np.arange(len(image)), (0, SLICES - len(image)), "reflect")
    return np.ascontiguousarray(image)[slices], case.spacing[::-1], strokes


def in_python(image: np.ndarray, spacing: tuple, strokes: Strokes) -> list:
    began = time.perf_counter()
    classifier = Classifier(image, spacing, intensity_range=datasets.LIVER_WINDOW)
    for label, voxels in strokes[:-1]:
        classifier.mark(voxels, label)
    timed(getattr, classifier, "labels")
    first = time.perf_counter() - began
    classifier.mark(*strokes[-1][::-1])
    return [None, first, None, timed(getattr, classifier, "labels")[0]]


def in_window(user: Any, strokes: Strokes) -> list:
    from window import PLAIN, SHIFT

    def wait_for_preview(since: float) -> list[float]:
        document = user.workspace.document
        earlier = document.previews.get(0)
        user.until(lambda: document.previews.get(0) is not earlier)
        in_view = time.perf_counter() - since
        user.settle()
        return [in_view, time.perf_counter() - since]

    began = time.perf_counter()
    user.press("label the rest")
    for label, voxels in strokes[:-1]:
        user.click(voxels[0], voxels[-1], keys=PLAIN if label else SHIFT)
    first = wait_for_preview(began)
    began = time.perf_counter()
    user.click(strokes[-1][1][0])
    return [*first, *wait_for_preview(began)]


def opened(image: np.ndarray, spacing: tuple) -> Any:
    import napari
    from invariants import User

    viewer = napari.Viewer()
    viewer.add_image(image, scale=spacing)
    user = User(viewer)
    user.tab("Label")
    for button in ("label supervoxels", "Add"):
        user.press(button)
    user.settle()
    return user


def peak() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def alone(where: str, data: str) -> None:
    """Measure in a process of its own, whose peak memory is then this work's."""
    image, spacing, strokes = long_ct(Path(data))
    user = opened(image, spacing) if where == "napari" else None
    before = peak()
    seconds = in_window(user, strokes) if user else in_python(image, spacing, strokes)
    print(json.dumps([seconds, before, peak()]), flush=True)
    os._exit(0)  # Closing would save the work for recovery.


def classifying(data: Path) -> None:
    rows = []
    for where in ("Python", "napari"):
        for _ in range(2):  # The first compiles.
            with tempfile.TemporaryDirectory() as folder:
                code = _ALONE.format(where, str(data))
                found = python(
                    "-c", code, NAPARI_ISF_DATA=folder, PYTHONPATH=sys.path[0]
                )
        seconds, before, most = json.loads(found)
        times = ("" if s is None else f"{s:.1f} s" for s in seconds)
        rows.append([where, *times, f"{before:.1f} GB", f"{most:.1f} GB"])
    header = "In", "First slice", "All", "Later: slice", "All", "Memory before", "Peak"
    publish("classes-cost", header, rows)


def small_supervoxels(data: Path) -> None:
    image, spacing, _ = long_ct(data)
    options = {"spacing": spacing, "intensity_range": datasets.LIVER_WINDOW}
    rows = []
    for title, settings in (
        ("`tissue`", {}),
        ("`tissue` on a grid, two iterations", {"sampling": "grid", "max_num_iter": 2}),
    ):
        settings |= options | {"method": "tissue"}
        segment(image[:20], 1000, **settings)  # Compiles.
        seconds = (timed(segment, image, count, **settings)[0] for count in COUNTS)
        rows.append([title, *(f"{s:.1f} s" for s in seconds)])
    publish("small-supervoxels", ("Supervoxels", *(f"{n:,}" for n in COUNTS)), rows)


if __name__ == "__main__":
    folder = data_folder(__doc__)
    classifying(folder)
    small_supervoxels(folder)
