"""Layers of objects: how well they are split, their memory, and a click's time."""

import json
import sys
import time
import tracemalloc
from collections import defaultdict
from pathlib import Path

import nibabel
import numpy as np
from PIL import Image
from report import data_folder, publish, python, timed
from scipy import ndimage
from skimage.feature import peak_local_max
from skimage.measure import label
from skimage.segmentation import watershed

from napari_isf.document.importing import from_labels
from napari_isf.document.organs import OBJECTS, Organ
from napari_isf.interactive.finishing.necks import parted

SIDE, CELL = 4096, 12
TUNED_ON = {"dsb_nuclei", "embryo_nuclei", "gfp_nuclei", "he_nuclei", "mitochondria_em"}
COUNTS = 10, 100_000
ROW = Organ(1, "cells", "#31a354", layer=OBJECTS)


def discs(count: int) -> np.ndarray:
    """Numbered discs in rows, on a picture of one size."""
    across = SIDE // CELL
    disc = np.hypot(*np.indices((CELL, CELL)) - 5.5) < 4.6
    numbers = np.arange(1, across**2 + 1, dtype=np.uint32).reshape(across, across)
    labels = np.kron(numbers * (numbers <= count), disc)
    return np.pad(labels, (0, SIDE - len(labels)))


def held_bytes(labels: np.ndarray) -> int:
    tracemalloc.start()
    labelling = from_labels(labels, [ROW])
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert labelling.counts[1] == np.count_nonzero(labels)
    return held


def in_window() -> None:
    """Time clicks and undos, taking turns between the counts."""
    import napari
    from in_napari import HastyUser
    from qtpy.QtCore import QTimer

    viewer = napari.Viewer()
    viewer.window.resize(1366, 740)
    user, times = HastyUser(viewer), defaultdict(list)
    noise = np.random.default_rng(0).integers(0, 20, (SIDE, SIDE), np.uint8)
    image = noise + np.uint8(100) * (discs(SIDE**2) > 0)
    centres = [(5, 5 + CELL * n) for n in range(COUNTS[0])]

    def is_done() -> bool:
        is_previewing = user.widget.jobs.is_running("preview", user.workspace.document)
        return not (user.editor.waiting or is_previewing)

    def note(name: str, count: int, act: object) -> None:
        user.settle()
        times[f"{name},{count}"].append(user.seconds_until_drawn(act, is_done))

    def stall() -> float:
        ticks, timer = [time.perf_counter()], QTimer()
        timer.timeout.connect(lambda: ticks.append(time.perf_counter()))
        timer.start(2)
        user.settle()
        return float(np.diff(ticks).max())

    for count in COUNTS * 2:
        viewer.layers.clear()
        user.settle()
        viewer.add_image(image)
        metadata = {"napari_isf": {"organs": [vars(ROW)]}}
        layer = viewer.add_labels(discs(count), metadata=metadata)
        user.widget.opener.import_layer(user.sources.source, layer)
        user.settle()
        viewer.scene.camera.center, viewer.scene.camera.zoom = (30, 60), 4
        for centre in centres:
            press, release = user.halves(centre)
            user.press("edit objects")
            user.press("delete")
            press()
            note("Deleting an object", count, release)
            assert not layer.data[centre]
            times[f"The longest stall while its `features` follow,{count}"].append(
                stall()
            )
            user.press("grow from marks")
            press()
            note("Growing one", count, release)
            note("Accepting it", count, user.widget.growing.accept)
            assert layer.data[centre]
            note("Undoing that", count, user.undo)
            user.undo()
            note("Undoing the deletion", count, user.undo)
    print(json.dumps({name: np.median(own) for name, own in times.items()}))
    viewer.close()


def f1(truth: np.ndarray, found: np.ndarray) -> float:
    """Score the objects within `found`. A match shares over half of its union."""
    inside = found > 0
    pairs, shared = np.unique(
        [truth[inside], found[inside]], axis=1, return_counts=True
    )
    own, other = np.bincount(pairs[0], shared), np.bincount(pairs[1], shared)
    matches = np.sum(2 * shared > own[pairs[0]] + other[pairs[1]] - shared)
    return 2 * matches / (np.count_nonzero(own) + np.count_nonzero(other))


def by_skimage(mask: np.ndarray, truth: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """The usual watershed, with seeds as far apart as the true median radius."""
    radii = ndimage.distance_transform_edt(truth > 0, sides)
    radius = round(np.median(ndimage.maximum(radii, truth, np.unique(truth)[1:])))
    distances, pieces = ndimage.distance_transform_edt(mask, sides), label(mask)
    peaks = peak_local_max(distances, radius, exclude_border=False, labels=pieces)
    seeds = np.zeros(mask.shape, int)
    seeds[tuple(peaks.T)] = range(1, len(peaks) + 1)
    return watershed(-distances, seeds, connectivity=mask.ndim, mask=mask)


def roughened(truth: np.ndarray, image: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Drop the fifth of the objects' voxels that a threshold would lose first."""
    grey = image.mean(axis=-1) if image.ndim > truth.ndim else image
    grey, inside = ndimage.gaussian_filter(grey, 1 / sides), truth > 0
    grey *= np.sign(grey[inside].mean() - grey[~inside].mean())
    grey -= ndimage.median(grey, truth, range(truth.max() + 1))[truth]
    return inside & (grey > np.percentile(grey[inside], 20))


def load(folder: Path, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the voxels, and their sides in units of the finest."""
    if (path := folder / f"{name}.png").exists():
        return np.array(Image.open(path), float), np.ones(2)
    file = nibabel.load(folder / f"{name}.nii.gz")
    return file.get_fdata(), np.divide(sides := file.header.get_zooms(), min(sides))


def splitting(data: Path) -> None:
    scores = defaultdict(lambda: defaultdict(list))
    for case in json.loads((data / "instances/cases.json").read_text()):
        image, sides = load(folder := data / "instances" / case["name"], "image")
        truth = load(folder, "truth")[0].astype(int)
        for masks, mask in (
            ("true", truth > 0),
            ("rough", roughened(truth, image, sides)),
        ):
            for method, found in {
                "Split into objects": parted(mask, sides),
                "Connected pieces": label(mask),
                "scikit-image's watershed, told the radius": by_skimage(
                    mask, truth, sides
                ),
            }.items():
                scores[masks, method][case["kind"]].append(f1(truth, found))
    rows = []
    for names, own in scores.items():
        kinds = {kind: np.mean(values) for kind, values in own.items()}
        aside, worst = (
            [kinds[k] for k in kinds.keys() - TUNED_ON],
            min(kinds, key=kinds.get),
        )
        means = (f"{np.mean(x):.3f}" for x in ([*kinds.values()], aside))
        rows.append((*names, *means, f"{kinds[worst]:.2f}, `{worst}`"))
    publish(
        "splitting",
        ("Masks", "Method", "Mean F1 of the kinds", "Of the other five", "Worst kind"),
        rows,
    )


def costs() -> None:
    times, rows = json.loads(python(__file__, "window")), []
    for name in dict.fromkeys(key.split(",")[0] for key in times):
        few, many = (times[f"{name},{count}"] for count in COUNTS)
        rows.append(
            (
                name,
                f"{1000 * few:.0f} ms",
                f"{1000 * many:.0f} ms",
                f"{many / few:.2f}×",
            )
        )
    labels = [discs(count) for count in COUNTS]
    parted(labels[0][:50, :50] > 0, (1, 1))  # It compiles.
    rows += [
        (
            "The layer's own memory",
            *(f"{held_bytes(x) / 1e6:.2f} MB" for x in labels),
            "",
        ),
        (
            "napari's array, for comparison",
            *(f"{x.nbytes / 1e6:.0f} MB" for x in labels),
            "",
        ),
        (
            "Split into objects",
            *(f"{timed(parted, x > 0, (1, 1))[0]:.1f} s" for x in labels),
            "",
        ),
    ]
    publish("objects", ("Work", "10 objects", "100,000", "Ratio"), rows)


if __name__ == "__main__":
    if sys.argv[1:] == ["window"]:
        in_window()
    else:
        splitting(data_folder(__doc__))
        costs()
