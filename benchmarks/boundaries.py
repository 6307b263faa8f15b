"""Boundary accuracy in 2D beside other methods, and beside the authors' own figures."""

import os
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path

import datasets
import numpy as np
import peers
from datasets import Case
from report import data_folder, publish

from napari_isf import evaluation, segment
from napari_isf.isf.components import METHODS

# What the authors' programs score on the same data: method, alpha, count, BR, UE.
AUTHORS_2D = [
    ("grid-root", 0.5, 228, 0.856, 0.117),
    ("grid-root", 0.5, 1040, 0.963, 0.0612),
    ("mix-root", 0.5, 216, 0.856, 0.117),
    ("mix-root", 0.5, 933, 0.958, 0.0636),
    ("grid-mean", 0.5, 228, 0.859, 0.113),
    ("grid-mean", 0.5, 1040, 0.966, 0.0593),
    ("mix-mean", 0.5, 216, 0.857, 0.116),
    ("mix-mean", 0.5, 933, 0.963, 0.0620),
    ("mix-mean", 0.12, 216, 0.820, 0.114),
    ("mix-mean", 0.12, 933, 0.937, 0.0638),
]
AUTHORS_3D = [(792, 0.901), (4256, 0.939), (8280, 0.948)]
PEERS = {
    "scikit-image SLIC": peers.skimage_slic,
    "OpenCV LSC": peers.opencv_lsc,
    "compact watershed": peers.compact_watershed,
}
COUNTS, SHOWN = (250, 600, 1500), 500  # Not all methods deliver the count asked for.

Segmenter = Callable[[Case, int], np.ndarray]
warnings.filterwarnings("ignore", "There are")


def segmenter(method: str, **options: object) -> Segmenter:
    if method in PEERS:
        return PEERS[method]
    return lambda case, count: segment(
        case.image, count, method=method, **case.options, **options
    )


def scores_of(labels: np.ndarray, case: Case) -> list[float]:
    measures = (evaluation.boundary_recall, evaluation.undersegmentation_error)
    return [
        np.mean([measure(labels, truth) for truth in case.truths])
        for measure in measures
    ]


def boundary_scores(
    cases: list[Case], count: int, method: str, **options: object
) -> np.ndarray:
    """The mean count delivered, BR and UE."""

    def score(case: Case) -> list[float]:
        labels = segmenter(method, workers=1, **options)(case, count)
        return [np.count_nonzero(np.bincount(labels.ravel())), *scores_of(labels, case)]

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return np.mean(list(pool.map(score, cases)), axis=0)


def against_authors(data: Path) -> None:
    cases, brain, gaps = datasets.bsds(data), datasets.brain(data), []
    for method, alpha, count, *theirs in AUTHORS_2D:
        gaps.append(boundary_scores(cases, count, method, alpha=alpha)[1:] - theirs)
    recall, error = np.transpose(gaps)
    dice = min(
        evaluation.majority_dice(segment(brain.image, count), brain.truths[0]) - theirs
        for count, theirs in AUTHORS_3D
    )
    row = (
        "Ours less theirs, at worst",
        f"{recall.min():+.3f}",
        f"{error.max():+.4f}",
        f"{dice:+.3f}",
    )
    publish("authors", ("", "BSDS BR", "BSDS UE", "Brain Dice"), [row])


def against_peers(data: Path) -> None:
    sets = {
        "BSDS": datasets.bsds(data),
        "GrabCut": datasets.grabcut(data),
        "Liver": datasets.liver_slices(data),
    }
    rows = {
        method: [method if method in PEERS else f"`{method}`"]
        for method in (*METHODS, *PEERS)
    }
    for cases, (method, row) in product(sets.values(), rows.items()):
        counts, *scores = np.transpose(
            [boundary_scores(cases, n, method) for n in COUNTS]
        )
        recall, error = (np.interp(np.log(SHOWN), np.log(counts), x) for x in scores)
        row += [f"{recall:.3f}", f"{error:.4f}"]
    titles = (f"{name} {measure}" for name in sets for measure in ("BR", "UE"))
    publish("boundaries", ("Method", *titles), rows.values())


if __name__ == "__main__":
    folder = data_folder(__doc__)
    against_authors(folder)
    against_peers(folder)
