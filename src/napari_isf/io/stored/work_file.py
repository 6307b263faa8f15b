"""Saved work, in the one file that docs/reference/formats.md describes."""

import hashlib
import json
import math
import os
import zipfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from ..._utils.boxes import box_at, contains, corner, overlap, shape_of, whole
from ...document.crop import Crop
from ...document.label_map import OBJECT_TYPE, LabelMap
from ...document.labelling import Labelling, checked_values
from ...document.organs import MAX_ORGAN, Organ
from ...document.overlaps import with_labels
from ...document.patches import Patch
from ...document.prompts import Answer, Prompt
from ...interactive.draft import Edit
from ...isf.settings import Settings
from ...learning.classification import CUES
from ..atomic import write_files
from ..corrections import Corrections
from ..errors import Refusal, reading
from ..legacy import upgraded_work
from ..record import check_stamp, stamp
from ..scan import require_memory
from ..space.geometry import Geometry
from ..tables.text import MAX_BYTES
from .parameters import settings_from

ENDING = ".isf"
_FORMAT = "napari-isf work"
_VERSION = 10
_INDEX = "work.json"
_SAMPLED_VOXELS = 1 << 22
Entry = dict[str, Any]
_Store = Callable[[str, np.ndarray], None]
_Load = Callable[[str], np.ndarray]


@dataclass(frozen=True)
class Reference:
    """Which image the work belongs to, and how it lies on that image's layer."""

    name: str
    path: str | None
    checksum: str
    shape: tuple[int, ...]
    roles: tuple[str, ...]  # For each axis: "space", "time" or "channel".
    level: int
    transform: dict[str, Any]  # Of the organs' layer, as napari's keyword arguments.
    geometry: Geometry  # Of the organs' spatial axes.
    corrections: Corrections | None = None  # Those that it was read with, if known.

    @property
    def space(self) -> tuple[int, ...]:
        return tuple(axis for axis, role in enumerate(self.roles) if role == "space")


@dataclass(frozen=True, eq=False)
class Partition:
    labels: np.ndarray
    crop: Crop
    settings: Settings
    regions: int | None = None  # The cut that was shown, if it was a coarser one.
    maker: str | None = None  # The layer or the method that they are from, if not ISF.


@dataclass(frozen=True)
class Membership:
    """The study case that some work belongs to, and what its scan's files held."""

    study: str | None  # The study's file. None in work that is kept beside that.
    case: str
    spacing: Sequence[float]  # The file's own, whatever the user has typed.
    unit: str | None
    checksums: Sequence[str]  # Of the channels after the first.


@dataclass(frozen=True, eq=False)
class Work:
    image: Reference
    settings: Settings
    labelling: Labelling
    supervoxels: Partition | None = None
    membership: Membership | None = None


def checksum(data: Any) -> str:
    """Hash the voxels, whatever their file format. Of a lazy array, hash the middle."""
    digest = hashlib.sha256(repr(tuple(map(int, data.shape))).encode())
    if not isinstance(data, np.ndarray):
        sides = np.minimum(data.shape, int(_SAMPLED_VOXELS ** (1 / len(data.shape))))
        data = np.asarray(data[box_at((data.shape - sides) // 2, sides)])
    for plane in data if data.ndim > 2 else [data]:
        digest.update(np.ascontiguousarray(plane, data.dtype.newbyteorder("<")).data)
    return "sha256:" + digest.hexdigest()


def save_work(path: Path, work: Work) -> None:
    inputs = [Path(work.image.path)] if work.image.path else []
    write_files({path: lambda draft: _write(draft, work)}, inputs=inputs)


def _write(path: Path, work: Work) -> None:
    labelling, partition = work.labelling, work.supervoxels
    image = asdict(work.image) | {"relative_path": _relative(work.image.path, path)}
    if work.membership and work.membership.study is None:
        image["path"] = None  # A study is shared, and the folders above it are private.
    index: dict[str, Any] = stamp(_FORMAT, _VERSION) | {
        "image": image,
        "membership": work.membership and asdict(work.membership),
        "parameters": asdict(work.settings),
        "shape": labelling.shape,
        "organs": [asdict(organ) for organ in labelling.organs.values()],
        "carried": [
            {"layer": layer, "start": corner(box)} for layer, box in labelling.carried
        ],
        "blocks": [],
        "supervoxels": None,
    }
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:

        def store(name: str, array: np.ndarray) -> None:
            with archive.open(name, "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)

        for layer, label_map in labelling.maps.items():
            blocks = _stored_blocks(label_map, f"organs/{layer}", store)
            index["blocks"] += [block | {"layer": layer} for block in blocks]
        index["prompts"] = _stored_prompts(labelling.prompts, store)
        if partition is not None:
            store("supervoxels.npy", partition.labels)
            index["supervoxels"] = {
                "file": "supervoxels.npy",
                "start": corner(partition.crop.box),
                "parameters": asdict(partition.settings),
                "regions": partition.regions,
                "maker": partition.maker,
            }
        archive.writestr(_INDEX, json.dumps(index, indent=1))


def _stored_blocks(label_map: LabelMap, stem: str, store: _Store) -> list[Entry]:
    entries: list[Entry] = []
    for box, block in label_map.blocks_in(whole(label_map.shape)):
        name = f"{stem}_{len(entries)}.npy"
        store(name, block.astype(np.min_scalar_type(block.max())))
        entries.append({"file": name, "start": corner(box)})
    return entries


def _with_blocks(empty: LabelMap, blocks: Iterable[Entry], load: _Load) -> LabelMap:
    def patch(block: Entry) -> Patch:
        labels = load(block["file"])
        box = box_at(block["start"], labels.shape)
        if overlap(box, whole(empty.shape)) != box:
            raise ValueError("its organs lie outside its image")
        return Patch(box, labels > 0, checked_values(labels, empty.dtype))

    return empty.written(map(patch, blocks))


def _relative(image: str | None, work: Path) -> str | None:
    try:
        return image and Path(os.path.relpath(image, work.parent)).as_posix()
    except ValueError:  # On another drive.
        return None


def image_of(path: Path) -> Reference:
    """Read only the reference to the image, which is quick."""
    with reading(path, "saved work"), zipfile.ZipFile(path) as archive:
        return _reference(_index(archive)["image"], path)


def load_work(path: Path) -> Work:
    with reading(path, "saved work"), zipfile.ZipFile(path) as archive:
        index = _index(archive)
        image = _reference(index["image"], path)
        shape, space = tuple(index["shape"]), image.space
        labelling = _layers(archive, index)
        load = partial(_array, archive)
        prompts = tuple(_prompt(one, shape, space, load) for one in index["prompts"])
        carried = tuple(
            (int(frame["layer"]), Crop.time_point(frame["start"], shape, space).box)
            for frame in index["carried"]
        )
        labelling = replace(
            labelling, prompts=prompts, carried=carried
        ).without_lost_layers()
        membership = (fields := index["membership"]) and Membership(**fields)
        settings = settings_from(index["parameters"])
        work = Work(image, settings, labelling, membership=membership)
        if not (saved := index["supervoxels"]):
            return work
        labels = _array(archive, saved["file"])
        sides = np.ones(len(shape), int)
        sides[list(space)] = labels.shape
        crop = Crop(box_at(saved["start"], sides), space)
        if any(
            span.start < 0 or span.stop > n
            for span, n in zip(crop.box, shape, strict=True)
        ):
            raise ValueError("its supervoxels lie outside its image")
        settings = settings_from(saved["parameters"])
        partition = Partition(labels, crop, settings, saved["regions"], saved["maker"])
        return replace(work, supervoxels=partition)


def _layers(archive: zipfile.ZipFile, index: dict[str, Any]) -> Labelling:
    """Read the organs and their voxels, but not the marks."""
    labelling = Labelling.of(
        tuple(index["shape"]), (Organ(**o) for o in index["organs"])
    )

    for layer, blocks in groupby(index["blocks"], lambda block: int(block["layer"])):
        label_map = _with_blocks(
            labelling.map_of(layer), blocks, partial(_array, archive)
        )
        labelling = labelling.with_map(layer, label_map)
        labelling = labelling.listing(labelling.organ_map(layer).counts, layer)
    # A recovery copy may have been written while an organ was changing its layer.
    return with_labels(labelling)


def _index(archive: zipfile.ZipFile) -> dict[str, Any]:
    if archive.getinfo(_INDEX).file_size > MAX_BYTES:
        raise Refusal(f"its {_INDEX} is over {MAX_BYTES >> 20} MB, the limit.")
    index = json.loads(archive.read(_INDEX))
    check_stamp(index, _FORMAT, _VERSION)
    return upgraded_work(index)


def _reference(saved: dict[str, Any], work: Path) -> Reference:
    """Build the image's reference. One that moved with its work is found beside it."""
    path, relative = saved["path"], saved["relative_path"]
    corrections = saved["corrections"]
    if relative and (work.parent / relative).exists():
        path = str((work.parent / relative).resolve())
    return Reference(
        saved["name"],
        path,
        saved["checksum"],
        tuple(saved["shape"]),
        tuple(saved["roles"]),
        saved["level"],
        saved["transform"],
        Geometry.from_json(saved["geometry"]),
        None if corrections is None else tuple(corrections),
    )


def _array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(name) as member:
        np.lib.format.read_magic(member)
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        if (
            dtype.kind != "u"
            or math.prod(shape) * dtype.itemsize > archive.getinfo(name).file_size
        ):
            raise ValueError(f"{name} does not hold the labels that it claims")
        require_memory(shape, dtype.itemsize)
        member.seek(0)
        return np.lib.format.read_array(member, allow_pickle=False)


def _stored_prompts(prompts: Sequence[Prompt], store: _Store) -> list[Entry]:
    entries: list[Entry] = []
    for number, prompt in enumerate(prompts):
        voxels, answer = prompt.voxels, prompt.answer
        edits: list[Entry] = []
        for edit in answer.edits if answer else ():
            name = f"preview/{number}_{len(edits)}.npy"
            box = prompt.crop.from_grid(edit.box)
            store(name, np.packbits(edit.mask_in(edit.box)))
            edits.append(
                {
                    "file": name,
                    "organ": edit.organ,
                    "start": corner(box),
                    "shape": shape_of(box),
                }
            )
        found = prompt.objects
        if voxels.size or edits or prompt.cue or found:
            entries.append(
                {
                    "organ": prompt.organ,
                    "layer": prompt.layer,
                    "start": corner(prompt.crop.box),
                    "cue": prompt.cue,
                    "box": prompt.is_box,
                    "voxels": voxels.tolist(),
                    "edits": None if answer is None else edits,
                    "trusted": bool(answer and answer.is_trusted),
                    "objects": found
                    and _stored_blocks(found, f"found/{number}", store),
                }
            )
    return entries


def _prompt(
    entry: Entry,
    shape: tuple[int, ...],
    space: tuple[int, ...],
    load: _Load,
) -> Prompt:
    voxels = np.array(entry["voxels"], int).reshape(-1, len(shape))
    crop = Crop.time_point(entry["start"], shape, space)
    if entry["cue"] not in (None, *CUES):
        raise ValueError(f"{entry['cue']!r} is no cue for labelling the rest")
    if not overlap(crop.box, whole(shape)) or not contains(crop.box, voxels).all():
        raise ValueError("one of its marks lies outside its image")
    if entry["box"] and len(voxels) != 2:
        raise ValueError("one of its boxes lacks a corner")
    answer = None
    if entry["edits"] is not None:
        edits = (_edit(edit, crop, load(edit["file"])) for edit in entry["edits"])
        answer = Answer(tuple(filter(None, edits)), None, bool(entry["trusted"]))
    is_box, layer = bool(entry["box"]), int(entry["layer"])
    if entry["objects"] is not None:
        if answer is None or layer != -_organ(entry) or not layer:
            raise ValueError("its found objects have no layer")
        found = _with_blocks(LabelMap(shape, OBJECT_TYPE), entry["objects"], load)
        answer = answer._replace(objects=found)
    return Prompt(crop, _organ(entry), voxels, is_box, answer, layer, entry["cue"])


def _edit(entry: Entry, crop: Crop, bits: np.ndarray) -> Edit | None:
    box, size = box_at(entry["start"], entry["shape"]), math.prod(entry["shape"])
    if overlap(box, crop.box) != box or bits.size != -(-size // 8):
        raise ValueError("its preview does not fit its image")
    part = crop.to_grid(box)
    mask = np.unpackbits(bits, count=size).view(bool).reshape(shape_of(part))
    return Edit.of(part, mask, _organ(entry))


def _organ(entry: Entry) -> int:
    if not 0 <= (organ := int(entry["organ"])) <= MAX_ORGAN:
        raise ValueError(f"{organ} is no organ's number")
    return organ
