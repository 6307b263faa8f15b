"""Loaders for the data that docs/reference/accuracy.md lists."""

import json
from pathlib import Path
from typing import NamedTuple

import nibabel
import numpy as np
from PIL import Image
from scipy.io import loadmat

LIVER_WINDOW = (-160, 240)


class Case(NamedTuple):
    image: np.ndarray
    truths: list[np.ndarray]
    spacing: tuple[float, ...] | None = None
    window: tuple[float, float] | None = None

    @property
    def channel_axis(self) -> int | None:
        return -1 if self.image.ndim > self.truths[0].ndim else None

    @property
    def options(self) -> dict:
        return {
            "spacing": self.spacing,
            "channel_axis": self.channel_axis,
            "intensity_range": self.window,
        }


def volume(path: Path) -> np.ndarray:
    return np.ascontiguousarray(nibabel.load(path).dataobj)


def _photographs(folder: Path) -> list[tuple[np.ndarray, Path]]:
    truths = {path.stem: path for path in (folder / "truth").iterdir()}
    return [
        (np.asarray(Image.open(path).convert("RGB")), truths[path.stem])
        for path in sorted((folder / "images").iterdir())
    ]


def bsds(data: Path) -> list[Case]:
    return [
        Case(image, [t["Segmentation"][0, 0] for t in loadmat(truth)["groundTruth"][0]])
        for image, truth in _photographs(data / "bsds")
    ]


def grabcut(data: Path) -> list[Case]:
    """The uncertain band of each truth counts as background."""
    return [
        Case(image, [np.uint8(np.asarray(Image.open(truth).convert("L")) > 200)])
        for image, truth in _photographs(data / "grabcut")
    ]


def brain(data: Path) -> Case:
    return Case(volume(data / "brain/t1.nii.gz"), [volume(data / "brain/truth.nii.gz")])


def liver(data: Path) -> Case:
    spacing = nibabel.load(data / "liver/ct.nii.gz").header.get_zooms()
    truth = volume(data / "liver/truth.nii.gz")
    return Case(volume(data / "liver/ct.nii.gz"), [truth], spacing, LIVER_WINDOW)


def liver_slices(data: Path, count: int = 20) -> list[Case]:
    """Axial slices, evenly spread over those that show the liver."""
    image, (truth,), _, window = liver(data)
    shown = np.flatnonzero(truth.sum(axis=(0, 1)) > 1000)
    chosen = shown[np.linspace(0, shown.size - 1, count).astype(int)]
    return [Case(image[..., z].copy(), [truth[..., z]], None, window) for z in chosen]


def objects(folder: Path) -> dict[str, Case]:
    """Each object that `cases.json` lists, alone, by its image's name and its own."""
    cases = {}
    for entry in json.loads((folder / "cases.json").read_text("utf-8")):
        whole = _listed_image(folder / entry["name"])
        for value, name in entry["objects"].items():
            alone = (whole.truths[0] == int(value)).view(np.uint8)
            cases[f"{entry['name']}: {name}"] = whole._replace(truths=[alone])
    return cases


def listed(folder: Path) -> dict[str, tuple[Case, dict]]:
    """Each image with its entry in `cases.json`, and only the objects of that."""
    cases = {}
    for entry in json.loads((folder / "cases.json").read_text("utf-8")):
        read = _series if "labelled_frames" in entry else _listed_image
        image, (truth,), *rest = read(folder / entry["name"])
        truth = truth * np.isin(truth, list(map(int, entry["objects"])))
        cases[entry["name"]] = Case(image, [truth], *rest), entry
    return cases


def _series(folder: Path) -> Case:
    image, truth = (volume(folder / f"{x}.nii.gz").T for x in ("image", "truth"))
    sides = tuple(map(float, nibabel.load(folder / "image.nii.gz").header.get_zooms()))
    if image.shape[1] == 1:
        return Case(image[:, 0], [truth[:, 0]], sides[1::-1])
    return Case(image, [truth], sides[2::-1])


def _listed_image(folder: Path) -> Case:
    """A picture, or a volume with its thickest axis first."""
    if (folder / "image.png").exists():
        image, truth = (Image.open(folder / f"{x}.png") for x in ("image", "truth"))
        return Case(np.asarray(image), [np.asarray(truth)], (1.0, 1.0))
    sides = nibabel.load(folder / "image.nii.gz").header.get_zooms()
    order = sorted((2, 1, 0), key=lambda axis: -round(float(sides[axis]), 2))
    image, truth = (
        np.ascontiguousarray(volume(folder / name).transpose(order))
        for name in ("image.nii.gz", "truth.nii.gz")
    )
    return Case(image, [truth], tuple(float(sides[axis]) for axis in order))


def kind_of(name: str) -> str:
    """An image's name is its kind and a number."""
    return name.partition(":")[0].rpartition("_")[0]
