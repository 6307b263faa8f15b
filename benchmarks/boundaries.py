"""The paper's experiments, on public data. Writes the tables and plots of docs/."""

import os
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import datasets
import matplotlib.pyplot as plt
import numpy as np
import peers
from datasets import Case
from report import DOCS, data_folder, publish, timed, verdict

from napari_isf import evaluation, segment
from napari_isf.isf.components import METHODS
from napari_isf.isf.graph.from_labels import graph_of
from napari_isf.isf.graph.similar import sky_nodes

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
DISF = [(250, 0.923, 0.093), (1000, 0.979, 0.0579)]
AUTHORS_3D = [(792, 0.901), (4256, 0.939), (8280, 0.948)]
PEERS = {
    "scikit-image SLIC": peers.skimage_slic,
    "OpenCV LSC": peers.opencv_lsc,
    "compact watershed": peers.compact_watershed,
}
COUNTS = (100, 250, 600, 1500)
SKY_THRESHOLDS = np.arange(1, 16)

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
    cases, brain, rows = datasets.bsds(data), datasets.brain(data), []
    for method, alpha, count, recall, error in AUTHORS_2D:
        _, br, ue = boundary_scores(cases, count, method, alpha=alpha)
        met = verdict(br >= recall - 0.01 and ue <= error + 0.004)
        rows.append(
            (
                f"{method}, α {alpha}",
                count,
                f"{br:.3f} ({recall:.3f})",
                f"{ue:.4f} ({error})",
                "",
                met,
            )
        )
    for count, dice in AUTHORS_3D:
        ours = evaluation.majority_dice(segment(brain.image, count), brain.truths[0])
        rows.append(
            (
                "grid-mean, α 0.1, brain",
                count,
                "",
                "",
                f"{ours:.3f} ({dice})",
                verdict(ours >= dice - 0.01),
            )
        )
    publish("authors", ("Method", "Count", "BR", "UE", "Dice", "Within bounds"), rows)


def curves(data: Path) -> None:
    sets = {
        "BSDS": datasets.bsds(data),
        "GrabCut": datasets.masked(data, "grabcut"),
        "liver slices": datasets.liver_slices(data),
    }
    figure, axes = plt.subplots(2, 3, figsize=(13, 7.5), layout="constrained")
    rows = {method: [method] for method in (*METHODS, *PEERS)}
    for (title, cases), column in zip(sets.items(), axes.T, strict=True):
        for method, row in rows.items():
            counts, *measures = np.transpose(
                [boundary_scores(cases, n, method) for n in COUNTS]
            )
            for axis, values, name, digits in zip(
                column, measures, ("BR", "UE"), (3, 4), strict=True
            ):
                axis.semilogx(
                    counts,
                    values,
                    "--" if method in PEERS else "-",
                    marker=".",
                    label=method,
                )
                axis.set(title=title, xlabel="superpixels delivered", ylabel=name)
                row.append(
                    f"{np.interp(np.log(500), np.log(counts), values):.{digits}f}"
                )
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5
    )
    figure.savefig(DOCS / "images/boundaries.png", dpi=80)
    publish(
        "boundaries",
        ("Method", *(f"{s} {m}" for s in sets for m in ("BR", "UE"))),
        rows.values(),
    )


def brain_table(data: Path) -> None:
    brain, rows = datasets.brain(data), []
    methods = {
        "scikit-image SLIC": peers.skimage_slic,
        "SimpleITK SLIC": peers.simpleitk_slic,
    }
    for name in ("grid-mean", "slic-isf", "dynamic", "merged", "tissue"):
        methods[name] = segmenter(name)
        segment(brain.image[:20, :20, :20], 10, method=name)
    for name, method in methods.items():
        rows.append([name])
        for count in (1000, 5000, 10000):
            seconds, labels = timed(method, brain, count)
            dice = evaluation.majority_dice(labels, brain.truths[0])
            rows[-1].append(f"{dice:.3f} ({np.unique(labels).size}; {seconds:.1f} s)")
    publish("brain", ("Method", "1000", "5000", "10000"), rows)


def timing_table(data: Path) -> None:
    cases, counts = datasets.bsds(data)[::4], (250, 500, 1000, 5000)
    methods = {
        **{
            f"{m}, α {a}": segmenter(m, alpha=a)
            for m in ("mix-mean", "grid-root")
            for a in (0.5, 0.12, 0.04)
        },
        **{
            m: segmenter(m)
            for m in (
                "grid-mean",
                "slic-isf",
                "regmin",
                "dynamic",
                "merged",
                "scikit-image SLIC",
                "OpenCV LSC",
            )
        },
    }
    times = [
        [[timed(m, case, n)[0] for m in methods.values()] for n in counts]
        for case in cases
    ]
    rows = zip(methods, 1000 * np.median(times, axis=0).T, strict=True)
    publish(
        "timing",
        ("Method", *counts),
        ([name, *(f"{t:.0f}" for t in row)] for name, row in rows),
    )


def sky_scores(method: Segmenter, count: int, case: Case) -> list[float]:
    """The count delivered, and then the Dice at each threshold."""
    graph, labels = graph_of(case.image, method(case, count), None, -1, None)
    true = np.bincount(labels.ravel(), case.truths[0].ravel())
    found = (sky_nodes(graph, labels[0], threshold) for threshold in SKY_THRESHOLDS)
    dice = [
        2 * true[sky].sum() / (true.sum() + graph.sizes[sky].sum()) for sky in found
    ]
    return [np.count_nonzero(graph.sizes), *dice]


def sky_curve(data: Path) -> None:
    cases, counts, rows = datasets.masked(data, "sky"), COUNTS, []
    figure, axis = plt.subplots(figsize=(6, 4), layout="constrained")
    methods = {
        "mix-mean, α 0.08": segmenter("mix-mean", alpha=0.08),
        **dict(list(PEERS.items())[:2]),
    }
    for name, method in methods.items():
        table = np.array(
            [list(map(partial(sky_scores, method, n), cases)) for n in counts]
        )
        best = table[:, ::2, 1:].mean(axis=1).argmax(axis=1)
        dice = table[:, 1::2, 1:].mean(axis=1)[range(len(counts)), best]
        axis.semilogx(table[..., 0].mean(axis=1), dice, marker=".", label=name)
        rows.append(
            [
                name,
                *(
                    f"{d:.3f} ({SKY_THRESHOLDS[b]})"
                    for d, b in zip(dice, best, strict=True)
                ),
            ]
        )
    axis.set(xlabel="superpixels delivered", ylabel="Dice of the sky")
    axis.legend()
    figure.savefig(DOCS / "images/sky.png", dpi=80)
    publish("sky", ("Method", *counts), rows)


def alpha_table(data: Path) -> None:
    alphas, liver, photographs = (
        (0.03, 0.05, 0.1, 0.2, 0.5, 1),
        datasets.liver(data),
        datasets.bsds(data)[::2],
    )
    scores = np.array(
        [boundary_scores(photographs, 1000, "grid-mean", alpha=a) for a in alphas]
    )
    rows = [["Photographs, BR", *scores[:, 1]], ["Photographs, UE", *scores[:, 2]]]
    for name, case, options in (
        ("Brain MR", datasets.brain(data), {}),
        ("Liver CT, no window", liver._replace(window=None), {}),
        ("Liver CT, −160 to 240", liver, {}),
        ("Nuclei", datasets.nuclei(data), {}),
        ("Nuclei, smoothing 1", datasets.nuclei(data), {"sigma": 1}),
    ):
        found = (segmenter("grid-mean", alpha=a, **options)(case, 5000) for a in alphas)
        rows.append(
            [
                f"{name}, Dice",
                *(evaluation.majority_dice(x, case.truths[0]) for x in found),
            ]
        )
    publish(
        "alpha",
        ("α", *alphas),
        ([name, *(f"{v:.3f}" for v in row)] for name, *row in rows),
    )


if __name__ == "__main__":
    folder = data_folder(__doc__)
    for experiment in (
        against_authors,
        curves,
        brain_table,
        timing_table,
        sky_curve,
        alpha_table,
    ):
        experiment(folder)
