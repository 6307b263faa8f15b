"""A training set in the layout of nnU-Net v2."""

import hashlib
import json
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import imagecodecs
import nibabel
import numpy as np
import tifffile

from ..document.label_map import LabelMap
from ..document.organs import Organ, name_key
from ..io.atomic import check_targets, make_folder, text_writer, write_files
from ..io.errors import FileError
from ..io.formats import picture
from ..io.names import unused
from ..io.reading import SLICE_ENDINGS
from ..io.scan import Scan
from ..io.space.geometry import LPS_TO_RAS, Geometry
from ..io.stored.work_file import Work
from ..io.tables.measurements import save_csv
from ..io.window import window_of
from .cases import Case, Study
from .masks import IGNORED
from .regions import Regions
from .table import BACKGROUND

KEY_FILE = "training-names.csv"
_NIFTI, _PNG, _TIFF = ".nii.gz", ".png", ".tif"
_LONGEST_SIDE = 32767  # Of NIfTI-1, the only one that ITK reads.
CT = "CT"  # nnU-Net normalises a channel of this name by Hounsfield units.
_SCHEMES = "ct", "nonorm", "zscore", "rescale_to_0_1", "rgb_to_0_1"  # As it names them.
_AIR, _FAT = -1000, -100


class TrainingSet:
    """Each scan and its labels, on the grid of the scan's own file."""

    def __init__(self, study: Study, folder: Path, overwrite: bool) -> None:
        self._study, self._folder, self._overwrite = study, folder, overwrite
        self._images, self._labels = folder / "imagesTr", folder / "labelsTr"
        for inner in (self._images, self._labels):
            make_folder(inner)
        check_targets([folder / "dataset.json"], overwrite, [])
        # In the order of their new numbers. nnU-Net wants the ignored one last.
        order = sorted(
            study.organs.values(), key=lambda o: (o.name == IGNORED, o.number)
        )
        self._organs = {organ.value: organ for organ in order}
        self._names, self._channels = _file_names(study.cases), Channels()
        self._ending = ""
        self._exported: list[str] = []
        self._written: set[Path] = set()
        self._regions = Regions()
        self._coded: dict[Path, tuple[LabelMap, Geometry]] = {}

    def add(self, case: Case, scan: Scan, work: Work) -> list[str]:
        ending = self._ending or _ending_for(self._study, scan)
        _check_fit(scan, ending)
        channels, arrays, geometry, notes = self._channels.with_scan(
            scan, ending == _NIFTI
        )
        if "S" in scan.axes and ending != _NIFTI:  # A colour picture stays one file.
            arrays = [np.stack(arrays, -1)]
        organs = self._organs | {
            v: o for v, o in work.labelling.organs.items() if v not in self._organs
        }
        coded = self._regions.coded(work.labelling, _ignored(organs))
        name = self._names[case.name]
        files = {
            (labels := self._labels / f"{name}{ending}"): _labels(
                coded, self._regions.plainly(list(organs))
            ),
            **{
                self._images / f"{name}_{n:04}{ending}": a for n, a in enumerate(arrays)
            },
        }
        write_files(
            {path: partial(_write, data, geometry) for path, data in files.items()},
            overwrite=self._overwrite,
            inputs=self._study.inputs_at_risk(case, files),
        )
        self._ending, self._channels, self._organs = ending, channels, organs
        self._exported.append(case.name)
        self._written.update(files)
        self._regions.count(coded)
        self._coded[labels] = coded, geometry
        if name != case.name:
            notes.append(f"It is named {name} in the set.")
        if geometry.tilt > 0.1:
            notes.append("nnU-Net cannot read its slices' tilt, so that is left out.")
        return notes

    def finish(self, study: Study) -> list[Path]:
        if self._exported:
            content = {
                "channel_names": dict(enumerate(self._channels.names)),
                **self._final_labels(),
                "numTraining": len(self._exported),
                "file_ending": self._ending,
            }
            text = json.dumps(content, indent=2) + "\n"
            write_files({self._folder / "dataset.json": text_writer(text)})
        names = [self._names[name] for name in self._exported]
        if names != self._exported:
            # It stays with the study, as cases may be named after patients.
            with suppress(FileError):  # A read-only study; the notes name each too.
                key = {"case": self._exported, "name in the set": names}
                save_csv(study.path.with_name(KEY_FILE), key)
        files = (*self._labels.glob("[!.]*"), *self._images.glob("[!.]*"))
        return sorted(set(files) - self._written)

    def _final_labels(self) -> dict[str, object]:
        """Describe the labels. If organs overlap, first write them anew for regions."""
        organs, ignored = self._organs, _ignored(self._organs)
        taken = {BACKGROUND}
        names = {
            value: IGNORED
            if value == ignored
            else unused("ignored" if organ.name == IGNORED else organ.name, taken, "-")
            for value, organ in organs.items()
        }
        if not self._regions.overlap:
            return {
                "labels": {BACKGROUND: 0}
                | {name: n for n, name in enumerate(names.values(), 1)}
            }
        codes, regions, classes = self._regions.numbered(list(organs), ignored)
        for path, (coded, geometry) in self._coded.items():
            write_files({path: partial(_write, _labels(coded, codes), geometry)})
        labels = {names[v]: own if own[1:] else own[0] for v, own in regions.items()}
        return {"labels": {BACKGROUND: 0, **labels}, "regions_class_order": classes}


def _ending_for(study: Study, first: Scan) -> str:
    """Choose the set's file ending. A trained model predicts only files with it."""
    scans = [
        image.path.lower() for case in study.finished for image in case.image_files
    ]
    if first.geometry.ndim == 2 and all(s.endswith(picture.ENDINGS) for s in scans):
        return _PNG
    is_plain = first.geometry.ndim == 2 and first.geometry.unit is None
    return (
        _TIFF if is_plain and all(s.endswith(SLICE_ENDINGS) for s in scans) else _NIFTI
    )


def _check_fit(scan: Scan, ending: str) -> None:
    if "T" in scan.axes:
        raise ValueError(
            "nnU-Net takes no time series. If its fourth axis holds channels, name "
            "them in the table of cases; or else export its labels."
        )
    if scan.geometry.uneven_slices:
        raise ValueError(
            "Its slices are unevenly spaced, which a training set cannot hold. Add any "
            "missing slices, resample it, or skip it."
        )
    if ending == _NIFTI and max(scan.spatial_shape) > _LONGEST_SIDE:
        raise ValueError(f"nnU-Net reads no NIfTI wider than {_LONGEST_SIDE}. Crop it.")


def _ignored(organs: dict[int, Organ]) -> int:
    """Return the value of nnU-Net's ignore label, which must be the last; or else 0."""
    *others, last = organs.values()
    return last.value if others and last.name == IGNORED else 0


def _labels(coded: LabelMap, labels: dict[int, int]) -> np.ndarray:
    dtype = np.min_scalar_type(max(labels.values(), default=0))
    return np.asarray(coded.renumbered(labels, dtype))


def _file_names(cases: Iterable[str]) -> dict[str, str]:
    """Give each case an ASCII file name, as ITK cannot open others on every system.

    A name that would be lost or shared gets a hash, which is the same in every export.
    """
    plain = {}
    for name in cases:
        ascii_ = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        plain[name] = "_".join(re.findall(r"[A-Za-z0-9-]+", ascii_))
    uses = Counter(own.casefold() for own in plain.values())
    return {
        name: own
        if own == name or (own and uses[own.casefold()] == 1)
        else f"{own or 'case'}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"
        for name, own in plain.items()
    }


def _write(shown: np.ndarray, geometry: Geometry, path: Path) -> None:
    data = np.ascontiguousarray(geometry.to_stored(shown))
    if data.dtype.kind == "b":
        data = data.astype(np.uint8)
    elif data.dtype == np.float16:
        data = data.astype(np.float32)
    if path.suffix == _PNG:
        path.write_bytes(imagecodecs.png_encode(data))
    elif path.suffix == _TIFF:
        tifffile.imwrite(
            path, data, photometric="rgb" if data.ndim > 2 else "minisblack"
        )
    else:
        _write_nifti(data.T, geometry, path)


def _write_nifti(data: np.ndarray, geometry: Geometry, path: Path) -> None:
    affine = geometry.file_affine()
    if not geometry.in_patient:
        affine = LPS_TO_RAS @ affine
    axes, sides = np.linalg.qr(affine[:3, :3])  # ITK reads only right angles.
    affine[:3, :3] = axes * sides.diagonal()
    image = nibabel.Nifti1Image(data, affine, dtype=data.dtype)
    image.set_qform(affine, "aligned")
    with nibabel.openers.ImageOpener(str(path), "wb") as file:
        image.to_stream(file.fobj)


class Channels:
    """A training set's channels. The first scan sets them; later ones must fit."""

    def __init__(self) -> None:
        self._names: list[str] = []  # "" where the file gives none.
        self._is_ct: list[bool | None] = []  # None while the values leave it open.
        self._geometry: Geometry | None = None

    @property
    def names(self) -> list[str]:
        pairs = enumerate(zip(self._names, self._is_ct, strict=True))
        return [CT if is_ct else name or f"channel {n}" for n, (name, is_ct) in pairs]

    def with_scan(
        self, scan: Scan, has_size: bool
    ) -> tuple["Channels", list[np.ndarray], Geometry, list[str]]:
        """Return the channels with this scan added, its arrays, geometry and notes.

        `has_size` says that the set's format holds voxel sizes.
        """
        arrays = [
            np.asarray(one.data)
            for channel in scan.along("C")
            for one in channel.along("S")[:3]
        ]
        names = list(scan.names_of_channels[: len(arrays)])
        names = names if len(names) == len(arrays) else [""] * len(arrays)
        order, notes = self._order(names), list[str]()
        if order != sorted(order):
            notes.append("Its channels were put in the order of the others'.")
        arrays, names = [arrays[n] for n in order], [names[n] for n in order]
        is_ct = [_is_ct(scan, *pair) for pair in zip(arrays, names, strict=True)]
        after = Channels()
        after._names = self._names if any(self._names) else names
        after._is_ct = list(map(_agreed, self._is_ct or is_ct, is_ct))
        after._geometry = geometry = self._converted(scan.geometry, has_size)
        if is_ct == [None] and after._is_ct == [None]:
            notes.append(f"If it is a CT, name its channel {CT} in dataset.json.")
        if not all(np.isfinite(array).all() for array in arrays):
            arrays = list(map(_finite, arrays, after._is_ct))
            notes.append("Its NaN got its lowest value, or in a CT that of air.")
        if scan.is_inverted:
            arrays = [array.max() - array + array.min() for array in arrays]
            notes.append("It is inverted in the set, so that low values are black.")
        return after, arrays, geometry, notes

    def _order(self, names: list[str]) -> list[int]:
        known, own = list(map(name_key, self._names)), list(map(name_key, names))
        is_lone = len(known) == 1 == len(own) and not (known[0] and own[0])
        if not known or known == own or is_lone:
            return list(range(len(names)))
        if sorted(known) == sorted(own) and len(set(own)) == len(own):
            return [own.index(name) for name in known]
        raise ValueError(
            f"It has {_listed(names)}, and the cases before it have "
            f"{_listed(self._names)}. nnU-Net needs the same in all. Name the channels "
            "in the table of cases, or skip this case."
        )

    def _converted(self, geometry: Geometry, has_size: bool) -> Geometry:
        first = self._geometry or (
            geometry.in_unit("mm") if geometry.in_patient else geometry
        )
        if geometry.ndim != first.ndim:
            raise ValueError(
                f"It is {geometry.ndim}D, and the cases before it are {first.ndim}D. "
                "Export the two kinds from separate studies."
            )
        if has_size and (geometry.unit is None) != (first.unit is None):
            raise ValueError(
                f"Its voxel size is in {geometry.unit or 'pixels'}, and that of the "
                f"cases before it in {first.unit or 'pixels'}. Type the voxel size of "
                "those in pixels, under More settings."
            )
        return replace(geometry.in_unit(first.unit), unit=first.unit)


def _listed(names: list[str]) -> str:
    if any(names):
        return f"the channels {', '.join(names)}"
    return f"{len(names)} channel{'s' * (len(names) > 1)} with no name"


def _is_ct(scan: Scan, values: np.ndarray, name: str) -> bool | None:
    """Whether a channel is a CT; None if it is far below 0 but shows too little."""
    if name.casefold() in _SCHEMES:
        return name.casefold() == CT.casefold()
    if scan.ct_window is not None or ((window := window_of(values)) and window.is_ct):
        return True
    return None if window and window.full[0] < _FAT else False


def _agreed(known: bool | None, own: bool | None) -> bool | None:
    if {known, own} == {True, False}:
        kinds = ("a CT", "are not") if own else ("no CT", "are")
        raise ValueError(
            "It is {}, and the cases before it {}. nnU-Net would normalise both alike. "
            "Skip one kind, or name their channel in the table of cases.".format(*kinds)
        )
    return own if known is None else known


def _finite(values: np.ndarray, is_ct: bool | None) -> np.ndarray:
    """Replace NaN and infinities, which nnU-Net refuses. In a CT, NaN becomes air."""
    known = values[np.isfinite(values)]
    low, high = (known.min(), known.max()) if known.size else (0, 0)
    low = _AIR if is_ct else low
    return np.nan_to_num(values, nan=low, neginf=low, posinf=high)
