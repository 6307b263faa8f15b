"""The object finder beside a threshold and a watershed: accuracy, and time."""

import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from datasets import Case, kind_of, listed
from report import data_folder, publish, timed
from scipy import ndimage
from simulated_user import aim
from skimage.measure import label, regionprops
from skimage.segmentation import watershed

from napari_isf import ObjectFinder

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from phantoms import tissue_of_cells

SEEDS = 2
STAGES = "Three given", "Corrected", "Next image"
Maker = Callable[..., Any]


class Watershed:
    """A threshold and a distance watershed, whose level and sizes the examples set."""

    def __init__(self, image: np.ndarray, spacing: tuple, channel_axis: Any) -> None:
        self._grey = self._scaled(image, channel_axis)
        self._sides = np.divide(spacing, min(spacing))
        self._given, self._rejected = np.zeros(self._grey.shape, int), []

    def add(self, mask: np.ndarray) -> None:
        self._given[mask] = self._given.max() + 1

    def reject(self, voxel: tuple) -> None:
        self._rejected.append(voxel)

    @property
    def labels(self) -> np.ndarray:
        found, given = self._found(self._grey), self._given
        numbers = np.arange(found.max() + 1)
        is_kept = np.bincount(found[given > 0], minlength=len(numbers))
        is_kept = 2 * is_kept < np.bincount(found.ravel())
        is_kept[[found[voxel] for voxel in self._rejected]] = False
        return np.where(given, given + len(numbers), (numbers * is_kept)[found])

    def apply(self, image: np.ndarray, spacing: tuple, channel_axis: Any) -> np.ndarray:
        return self._found(self._scaled(image, channel_axis))

    def _found(self, grey: np.ndarray) -> np.ndarray:
        sides, inner, outer, radii = self._sides, [], [], []
        for region in regionprops(self._given):
            box = tuple(slice(max(s.start - 5, 0), s.stop + 5) for s in region.slice)
            own = self._given[box] == region.label
            apart = ndimage.distance_transform_edt(~own, sides)
            inner.append(self._grey[box][own].mean())
            outer.append(self._grey[box][(apart > 1) & (apart <= 5)].mean())
            radii.append(ndimage.distance_transform_edt(own, sides).max())
        radius, step = np.median(radii), np.mean(inner) - np.mean(outer)
        smooth = ndimage.gaussian_filter(grey, max(1, radius / 8) / sides)
        mask = ndimage.binary_fill_holes((smooth - np.mean(outer)) / step > 0.5)
        depths = ndimage.gaussian_filter(ndimage.distance_transform_edt(mask, sides), 1)
        window = np.ones(2 * (0.7 * radius // sides).astype(int) + 1)
        peaks = mask & (depths == ndimage.maximum_filter(depths, window.shape))
        found = watershed(-depths, label(peaks), mask=mask)
        sizes, usual = np.bincount(found.ravel()), (self._given > 0).sum() / len(radii)
        return found * ((sizes > usual / 6) & (sizes < 10 * usual))[found]

    @staticmethod
    def _scaled(image: np.ndarray, channel_axis: Any) -> np.ndarray:
        grey = np.float32(image.mean(axis=-1) if channel_axis else image)
        low, high = np.percentile(grey, (0.5, 99.5))
        return (grey - low) / (high - low)


TOOLS: dict[str, Maker] = {"Finder": ObjectFinder, "Watershed": Watershed}


def mistakes(found: np.ndarray, truth: np.ndarray) -> tuple[int, list, list]:
    """Return the count of matches, the missed objects, and the false ones."""
    width = int(found.max()) + 1
    shared = np.bincount(
        (truth.astype(np.int64) * width + found).ravel(),
        minlength=(int(truth.max()) + 1) * width,
    ).reshape(-1, width)
    own, other = shared.sum(axis=1), shared.sum(axis=0)
    matches = 3 * shared > own[:, None] + other  # Over half of their union.
    matches[0] = matches[:, 0] = own[0] = other[0] = 0
    missed, false = (own > 0) & ~matches.any(axis=1), (other > 0) & ~matches.any(axis=0)
    return matches.sum(), [*np.flatnonzero(missed)], [*np.flatnonzero(false)]


def f1(found: np.ndarray, truth: np.ndarray, given: int = 0) -> float:
    hits, missed, false = mistakes(found, truth)
    return 2 * (hits - given) / max(2 * (hits - given) + len(missed) + len(false), 1)


def with_examples(maker: Maker, case: Case, rng: np.random.Generator) -> Any:
    """Make a tool, and give it three of the objects that are not among the smallest."""
    truth = case.truths[0]
    values, sizes = np.unique(truth[truth > 0], return_counts=True)
    values = values[sizes >= np.percentile(sizes, 30)]
    whole = np.setdiff1d(
        values, [*truth[..., [0, -1]].flat, *truth[..., [0, -1], :].flat]
    )
    tool = maker(case.image, case.spacing, case.channel_axis)
    for value in rng.choice(whole if whole[2:].size else values, 3, replace=False):
        tool.add(truth == value)
    return tool


def teach(maker: Maker, case: Case, other: Case | None, seed: int) -> list[float]:
    """Score the `STAGES`. The corrections are a tenth as many as the objects."""
    rng, truth, given = np.random.default_rng(seed), case.truths[0], 3
    tool = with_examples(maker, case, rng)
    first = f1(found := tool.labels, truth, given)
    for _ in range(np.clip(np.unique(truth).size // 10, 2, 20)):
        _, missed, false = mistakes(found, truth)
        outside = np.bincount(found[truth == 0], minlength=found.max() + 1)
        sizes = np.bincount(found.ravel())
        false = [number for number in false if 2 * outside[number] > sizes[number]]
        if not (missed or false):
            break
        if (choice := rng.integers(len(missed) + len(false))) < len(missed):
            tool.add(truth == missed[choice])
            given += 1
        else:
            wrong = (found == false[choice - len(missed)]) & (truth == 0)
            tool.reject(aim(np.zeros_like(wrong), wrong, case.spacing, rng))
        found = tool.labels
    carried = np.nan
    if other:
        labels = tool.apply(other.image, other.spacing, other.channel_axis)
        carried = f1(labels, other.truths[0])
    return [first, f1(found, truth, given), carried]


def confocal_nuclei(data: Path) -> Case:
    image, truth = (
        tifffile.imread(data / f"nuclei/{x}.tif") for x in ("image", "truth")
    )
    return Case(image, [truth], (0.29, 0.26, 0.26))


def further_cases(data: Path) -> Iterator[tuple[str, Case]]:
    """Yield packed kinds, and nuclei that are not among the listed instances."""
    yield "confocal_nuclei_1", confocal_nuclei(data)
    for name, (case, _) in listed(data / "classes").items():
        if kind_of(name) == "em_tissue":  # Cytoplasm and mitochondria, in one slice.
            profiles = label(np.isin(case.truths[0][10], (1, 4)), connectivity=1)
            profiles[np.bincount(profiles.ravel())[profiles] < 60] = 0
            yield (
                f"neurite_profiles_{name[-1]}",
                Case(case.image[10], [profiles], (1, 1)),
            )
    for seed in range(2):
        image, truth = tissue_of_cells((40, 100, 100), 22, seed, (2, 1, 1))
        yield f"walled_phantom_{seed}", Case(image, [truth], (2, 1, 1))


def rows_for(cases: dict[str, Case], title: str) -> list[list[str]]:
    kinds, scores = defaultdict(list), {}
    for name, case in cases.items():
        kinds[kind_of(name)].append(case)
    for kind, own in kinds.items():
        pairs = list(zip(own, [*own[1:], own[0] if own[1:] else None], strict=True))
        scores[f"`{kind}`"] = [
            np.mean([teach(m, *p, seed) for p in pairs for seed in range(SEEDS)], 0)
            for m in TOOLS.values()
        ]
        print(kind, np.round(scores[f"`{kind}`"], 2).tolist(), flush=True)
    scores[f"**{title}**"] = np.nanmean([*scores.values()], axis=0)
    return [
        [
            name,
            *("" if np.isnan(a) else f"{a:.2f} ({b:.2f})" for a, b in np.transpose(x)),
        ]
        for name, x in scores.items()
    ]


def times(maker: Maker, case: Case, repeats: tuple[int, ...]) -> str:
    """Time the first answer, and an added object, on an image that is tiled."""
    image = np.tile(case.image, (*repeats, 1)[: case.image.ndim])
    truth = np.zeros(image.shape[: len(repeats)], np.uint16)
    truth[tuple(map(slice, case.truths[0].shape))] = case.truths[0]
    sizes = np.bincount(truth.ravel())
    sizes[0] = 0
    usual = np.argsort(-sizes)[np.count_nonzero(sizes) // 3 :][:4]
    *masks, last = (truth == value for value in usual)
    start = time.perf_counter()
    tool = maker(image, case.spacing, case.channel_axis)
    for mask in masks:
        tool.add(mask)
    tool.labels.max()
    first = time.perf_counter() - start
    later = timed(lambda: (tool.add(last), tool.labels))[0]
    return f"{first:.1f} s, {later:.1f} s"


def speed(data: Path, instances: dict[str, Case]) -> None:
    times(ObjectFinder, instances["ovule_nuclei_1"], (1, 1, 1))  # It compiles.
    cells, truth = tissue_of_cells((100, 100, 100), 22)
    rows = []
    for name, case, *tilings in (
        ("H&E nuclei", instances["he_nuclei_1"], (2, 2), (5, 8)),
        ("Confocal nuclei", confocal_nuclei(data), (1, 1, 1), (1, 2, 5)),
        ("Embryo, thick slices", instances["embryo_nuclei_1"], (1, 1, 5)),
        ("Small packed cells", Case(cells, [truth], (1, 1, 1)), (1, 2, 2), (2, 4, 5)),
    ):
        for repeats in tilings:
            size = " × ".join(map(str, np.multiply(case.truths[0].shape, repeats)))
            is_large = np.prod(repeats) * case.truths[0].size > 2e7
            makers = [*TOOLS.values()][: 2 - is_large]
            rows.append(
                [name, size, *(times(m, case, repeats) for m in makers), ""][:4]
            )
    publish("finder times", ("Image", "Size", *TOOLS), rows)


if __name__ == "__main__":
    folder = data_folder(__doc__)
    real = {name: case for name, (case, _) in listed(folder / "instances").items()}
    further = dict(further_cases(folder))
    table = rows_for(real, "Mean of these") + rows_for(further, "Mean of the further")
    publish("finder", ("Kind", *STAGES), table)
    speed(folder, real)
