"""A simulated user marks for the function `grow`, always where it is most wrong."""

from collections.abc import Callable, Iterator

import datasets
import edt
import numpy as np
from datasets import Case
from report import data_folder, publish
from skimage import filters, segmentation

from napari_isf import segment
from napari_isf.isf.graph.from_labels import graph_of
from napari_isf.isf.grow import Grower

CLICKS, SHOWN = 50, (5, 10, 20, 30, 50)
BACKGROUND = 1

Marks = dict[tuple[int, ...], int]
Method = Callable[[Marks], np.ndarray]


def grown(case: Case) -> Method:
    """`grow`, with the graph built only once."""
    labels = segment(case.image, 5000, **case.options)
    grower = Grower(graph_of(case.image, labels, *case.options.values())[0])

    def classes(marks: Marks) -> np.ndarray:
        nodes = [int(labels[voxel]) for voxel in marks]
        return grower.classes(nodes, list(marks.values())).astype(np.uint8)[labels]

    return classes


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
    for name in ("brain", "liver"):
        case = getattr(datasets, name)(data)
        truth = (case.truths[0] + BACKGROUND).astype(np.uint8)
        steps = list(simulate(grown(case), truth, case.spacing))
        rows.append([name, "grow", *(f"{steps[n - 1][1]:.3f}" for n in SHOWN)])
        flood = watershed(case)
        scores = [dice(flood(steps[n - 1][0]), truth) for n in SHOWN]
        rows.append([name, "watershed", *(f"{score:.3f}" for score in scores)])
    publish("clicks", ("Scan", "Method", *(f"{n} clicks" for n in SHOWN)), rows)
