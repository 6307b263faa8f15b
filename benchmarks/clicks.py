"""A simulated user grows organs, always clicking the deepest point that is wrong."""

from collections.abc import Callable, Iterator

import datasets
import edt
import matplotlib.pyplot as plt
import numpy as np
from datasets import Case
from report import DOCS, data_folder, publish
from skimage import filters, segmentation

from napari_isf import segment
from napari_isf.regions.graph import graph_of
from napari_isf.regions.growing import Grower
from napari_isf.regions.merging import touching_marks

CLICKS, SHOWN = 50, (5, 10, 20, 30, 50)
BACKGROUND = 1

Marks = dict[tuple[int, ...], int]
Method = Callable[[Marks], np.ndarray]


def ours(case: Case) -> dict[str, Method]:
    """`grow` and the widget's preview, with the graph built only once."""
    labels = segment(case.image, 5000, **case.options)
    graph, _ = graph_of(case.image, labels, *case.options.values())
    grower = Grower(graph)

    def grown(marks: Marks, connected: bool = False) -> np.ndarray:
        nodes = [int(labels[voxel]) for voxel in marks]
        values = list(marks.values())
        if connected:  # In the widget, a mark replaces the one in its supervoxel.
            nodes, values = map(
                list, zip(*dict(zip(nodes, values, strict=True)).items(), strict=True)
            )
        classes = grower.classes(nodes, values).astype(np.uint8)
        if connected:
            classes[~touching_marks(graph, classes, nodes)] = BACKGROUND
        return classes[labels]

    return {"grow": grown, "the widget": lambda marks: grown(marks, connected=True)}


def watershed(case: Case) -> Method:
    image = case.image.clip(*case.window) if case.window else case.image
    gradient = filters.sobel(filters.gaussian(image.astype(np.float32), 1))

    def flooded(marks: Marks) -> np.ndarray:
        markers = np.zeros(image.shape, np.int32)
        markers[tuple(np.transpose(list(marks)))] = list(marks.values())
        return segmentation.watershed(gradient, markers)

    return flooded


def dice(found: np.ndarray, truth: np.ndarray) -> float:
    pairs = (
        (found == value, truth == value)
        for value in range(BACKGROUND + 1, truth.max() + 1)
    )
    return np.mean([2 * (a & b).sum() / (a.sum() + b.sum()) for a, b in pairs])


def simulate(
    method: Method, truth: np.ndarray, spacing: tuple | None
) -> Iterator[tuple[Marks, float]]:
    """Depth is the distance to anything that is right, of another class, or outside."""
    marks: Marks = {}
    wrong = truth == BACKGROUND
    for _ in range(CLICKS):
        depth = edt.edt(
            truth * wrong, anisotropy=spacing, black_border=True, parallel=0
        )
        voxel = np.unravel_index(depth.argmax(), depth.shape)
        marks.pop(voxel, None)  # So that it is the newest.
        marks[voxel] = int(truth[voxel])
        found = method(marks)
        wrong = found != truth
        yield marks.copy(), dice(found, truth)


if __name__ == "__main__":
    data, rows = data_folder(__doc__), []
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    for name, axis in zip(("brain", "liver"), axes, strict=True):
        case = getattr(datasets, name)(data)
        truth = (case.truths[0] + BACKGROUND).astype(np.uint8)
        trials = {
            title: list(simulate(m, truth, case.spacing))
            for title, m in ours(case).items()
        }
        for title, steps in trials.items():
            axis.plot(range(1, CLICKS + 1), [score for _, score in steps], label=title)
            rows.append([name, title, *(f"{steps[n - 1][1]:.3f}" for n in SHOWN)])
        flood = watershed(case)
        scores = [dice(flood(trials["grow"][n - 1][0]), truth) for n in SHOWN]
        axis.plot(SHOWN, scores, "o--", label="watershed")
        rows.append([name, "watershed", *(f"{score:.3f}" for score in scores)])
        axis.set(title=name, xlabel="clicks", ylabel="mean Dice", ylim=(0, 1))
        axis.legend()
    figure.savefig(DOCS / "images/clicks.png", dpi=80)
    publish("clicks", ("Scan", "Method", *(f"{n} clicks" for n in SHOWN)), rows)
