"""Folders of phantom scans, as users have them."""

import csv
from dataclasses import replace

import nibabel
import numpy as np
import SimpleITK
from phantoms import body
from PIL import Image

from napari_isf._utils.boxes import whole
from napari_isf._utils.threads import Workers
from napari_isf.cli import main
from napari_isf.document.history import Snapshot
from napari_isf.document.patches import Patch
from napari_isf.study.cases import State, Study
from napari_isf.study.creating import add_cases
from napari_isf.study.discovery.finding import find_cases
from napari_isf.study.study_file import change_study, load_study, path_in
from napari_isf.study.work import read_case, save_case

SHAPE = 8, 12, 14
LARGE, SMALL, TINY = np.zeros((3, *SHAPE), bool)  # 240, 24 and 8 voxels.
LARGE[1:7, 1:6, 2:10] = SMALL[2:4, 8:11, 2:6] = TINY[5:7, 8:10, 10:12] = True
BOTH = np.uint8(LARGE + 2 * SMALL)


def noise(seed=0, shape=SHAPE):
    return np.random.default_rng(seed).integers(1, 3000, shape).astype(np.uint16)


def nifti(path, voxels, affine=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    affine = np.eye(4) if affine is None else affine
    image = nibabel.Nifti1Image(voxels.T, affine, dtype=voxels.dtype)
    image.header.set_xyzt_units("mm")
    nibabel.save(image, path)
    return path


def png(path, pixels):
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(pixels).save(path)
    return path


def pictures(folder, count=3, masks=1):
    """Of different sizes, the first with masks. Returns each one's truth."""
    truths = {}
    for number in range(count):
        image, truth = body(number, (90 + 4 * number, 110), (1, 1))
        grey = np.interp(image, (image.min(), image.max()), (0, 255)).astype(np.uint8)
        png(folder / f"eye{number}.png", grey)
        if number < masks:
            png(folder / "masks" / f"eye{number}.png", truth)
        truths[f"eye{number}"] = truth
    return truths


def seg_nrrd(path, segments, like):
    """As 3D Slicer numbers them: in the order that they were made."""
    labels = sum(
        n * mask.astype(np.uint8) for n, mask in enumerate(segments.values(), 1)
    )
    image = SimpleITK.GetImageFromArray(labels)
    image.CopyInformation(SimpleITK.ReadImage(like))
    for index, name in enumerate(segments):
        fields = {"ID": name, "Name": name, "LabelValue": index + 1, "Layer": 0}
        for key, value in fields.items():
            image.SetMetaData(f"Segment{index}_{key}", str(value))
    SimpleITK.WriteImage(image, path)
    return path


def found_in(folder, **options):
    return find_cases(folder, Study(path_in(folder)), Workers(), **options).rows


def created(folder, are_done=True):
    return add_cases(path_in(folder), found_in(folder), are_done)


def study_command(*words):
    return main(["study", *map(str, words), "-q"])


def sizes_in(folder, status=0):
    """From the exported table: for each case, the size of each organ that it has."""
    path = folder.with_name(f"{folder.name}.csv")
    words = "export", folder, path, "--layout", "volumes", "--overwrite"
    assert study_command(*words) == status
    return {
        row["case"]: {
            title.split(" ", 1)[1]: float(size)
            for title, size in row.items()
            if title[0].isdigit() and float(size)
        }
        for row in csv.DictReader(path.read_text("utf-8-sig").splitlines())
    }


class Visit:
    """A case that is open, as in a window, but with no Qt."""

    def __init__(self, folder, name):
        self.study, self.name = load_study(path_in(folder)), name
        self.scan, (self.work, _, self.problem) = read_case(
            self.study, self.study.cases[name]
        )
        self.labelling, self.known = self.work.labelling, self.work.labelling.organs

    def value_of(self, name):
        return next(v for v, o in self.labelling.organs.items() if o.name == name)

    def paint(self, value, mask):
        shown = self.scan.geometry.to_shown(mask)
        self.labelling = self.labelling.painted(
            [Patch(whole(shown.shape), shown, value)]
        )
        return self

    def do(self, command):
        self.labelling = command.apply(Snapshot(self.labelling)).snapshot.labelling
        return self

    def save(self, is_done=True):
        work = replace(self.work, labelling=self.labelling)
        self.study, self.known = save_case(
            self.study, self.name, work, self.known, self.problem
        )
        if is_done:
            change_study(
                self.study.path, lambda s: s.with_case(self.name, state=State.DONE)
            )
        return self
