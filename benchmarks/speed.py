"""Speed and memory beside SLIC, and the widget's response times."""

import json
import tempfile
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path

import datasets
import full_scans
import numpy as np
import peers
from boundaries import boundary_scores
from datasets import Case
from report import data_folder, publish, python, timed

from napari_isf import segment

_FIRST_USE = """
import time, numpy as np, napari_isf
start = time.perf_counter()
napari_isf.segment(np.random.default_rng(0).random((20, 20, 20)), 10)
print(time.perf_counter() - start)
"""
_PEAK_MEMORY = """
import re, sys, numpy as np, nibabel, napari_isf
def kilobytes(name):
    return int(re.search(name + r":\\s*(\\d+)", open("/proc/self/status").read())[1])
image = np.asarray(nibabel.load(sys.argv[1]).dataobj)
napari_isf.segment(image[:20, :20, :20], 10, method=sys.argv[2])
open("/proc/self/clear_refs", "w").write("5")
before = kilobytes("VmRSS")
napari_isf.segment(image, 5000, method=sys.argv[2])
print((kilobytes("VmHWM") - before) * 1024 / image.size)
"""

Row = tuple[str, str]


def race(
    cases: list[Case], count: int, peer: Callable, **options: object
) -> tuple[float, float, float]:
    """The median ratio of interleaved runs, and the two median times."""
    segment(cases[0].image, count, **cases[0].options, **options)
    times = np.array(
        [
            (
                timed(peer, case, count)[0],
                timed(segment, case.image, count, **case.options, **options)[0],
            )
            for case in cases
        ]
    )
    return np.median(times[:, 0] / times[:, 1]), *np.median(times, axis=0)


def photographs(data: Path) -> Iterator[tuple[str, ...]]:
    cases = datasets.bsds(data)
    for name, options in (
        ("`grid-mean`", {}),
        ("`slic-isf`", {"method": "slic-isf"}),
        ("`tissue`", {"method": "tissue"}),
        (
            "`grid-mean`, sampling `tissue`, one iteration",
            {"sampling": "tissue", "max_num_iter": 1},
        ),
    ):
        ratio, _, ours = race(cases * 2, 1000, peers.opencv_slic, **options)
        _, recall, error = boundary_scores(
            cases, 1000, **({"method": "grid-mean"} | options)
        )
        yield (
            name,
            f"{recall:.3f}",
            f"{error:.4f}",
            f"{1000 * ours:.0f}",
            f"{ratio:.1f}×",
        )


def scaling(data: Path) -> Iterator[Row]:
    yield full_scans.second_thread(data)
    small = datasets.brain(data).image
    large = np.tile(small, (5, 2, 1))
    ratio = np.median(
        [
            timed(segment, large, 50_000)[0] / timed(segment, small, 5000)[0]
            for _ in range(3)
        ]
    )
    yield "Ten times the voxels and supervoxels", f"{ratio:.1f}× the time"
    for name, path in (
        ("liver", "liver/ct.nii.gz"),
        ("heart, of 15 slices", "organs/heart_mr_1/image.nii.gz"),
    ):
        tissue, grid = (
            float(python("-c", _PEAK_MEMORY, data / path, method))
            for method in ("tissue", "grid-mean")
        )
        measured = (
            f"{tissue:.1f} bytes a voxel for `tissue`, {grid:.1f} for `grid-mean`"
        )
        yield f"Peak memory above the input: {name}", measured
    with tempfile.TemporaryDirectory() as cache:
        for work in ("First use, compiling", "First call of a later process"):
            seconds = float(python("-c", _FIRST_USE, NUMBA_CACHE_DIR=cache))
            yield work, f"{seconds:.1f} s"


def in_napari(data: Path) -> Iterator[Row]:
    script = Path(__file__).with_name("in_napari.py")
    with tempfile.TemporaryDirectory() as folder:
        found = json.loads(
            python(script, data / "brain/t1_full.nii.gz", NAPARI_ISF_DATA=folder)
        )
    yield "First frame (the slice in view)", f"{found['first frame']:.0%} of the run"
    for work, key in (
        ("Longest stall in a run", "busy again"),
        ("Longest stall in a first run, which adds three layers", "busy"),
        ("napari's own `add_labels`, for comparison", "add_labels"),
        ("A click, until drawn", "click"),
        ("A grown preview, until drawn", "grow"),
    ):
        yield work, f"{1000 * found[key]:.0f} ms"


def first_use() -> Iterator[Row]:
    script = Path(__file__).with_name("first_use.py")
    for action, seconds in product(("click", "Run"), ("20", "1")):
        with tempfile.TemporaryDirectory() as folder:
            folders = {"NAPARI_ISF_DATA": folder, "NUMBA_CACHE_DIR": folder}
            found = json.loads(python(script, action, seconds, **folders))
        for work, times in found.items():
            yield work, *(f"{one:.1f} s" for one in times)


if __name__ == "__main__":
    folder = data_folder(__doc__)
    header = ("Work", "Measured")
    full_scans.main(folder)
    publish(
        "photographs",
        ("Settings", "BR", "UE", "ms", "Against OpenCV's SLIC"),
        photographs(folder),
    )
    publish("scaling", header, scaling(folder))
    publish("in-napari", header, in_napari(folder))
    publish("first-use", ("Asked", "Answer", "Longest with no progress"), first_use())
