"""Reading a case's masks, and laying their organs onto its scan."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._utils.boxes import whole
from ..document.importing import objects_in
from ..document.label_map import LabelMap, boxes_in
from ..document.labelling import Labelling
from ..document.organs import UNLABELLED, Organ, name_key
from ..document.overlaps import with_labels
from ..document.patches import Patch
from ..io.errors import FileError
from ..io.masks.recognition import recognised
from ..io.reading import contents
from ..io.scan import Scan
from ..io.space.grids import mapping, match_grids
from ..io.tables.label_table import own_table, read_table
from .cases import ALL_LABELS, AS_OBJECTS, Case, Study
from .organs import OrganRegistry

IGNORED = "ignore"  # nnU-Net's name for the voxels that nobody has labelled.
_SAMPLED_VOXELS = 100_000
_STRAY_SHARE = 0.01  # Of a mask's labelled voxels, this many may lie beyond its scan.


class NoLabels(FileError):
    """A file can be read, but not as labels."""


class Imported(NamedTuple):
    labelling: Labelling
    notes: list[str]
    problem: str  # Why the labels cannot be trusted, or nothing.


def read_mask(path: Path) -> Scan:
    parts = contents(path)
    if sum(part.is_labels for part in parts) > 1:
        raise NoLabels(f"{path} holds several label images. Save the right one alone.")
    mask = max(parts, key=lambda part: part.is_labels).load()
    if mask.organs is None:
        mask = recognised(mask, path, is_meant=True)
    if mask.organs is None:
        causes = (note for note in dict.fromkeys(mask.notes) if "label" in note)
        raise NoLabels(" ".join([f"{path} holds no labels.", *causes]))
    if table := own_table(path):  # Without its names, it would be joined by number.
        try:
            read_table(table)
        except FileError as error:
            raise NoLabels(str(error)) from None
    return mask


def labels_in(mask: Scan) -> dict[int, Organ | None]:
    """Each label that has voxels, and the organ that the file lists for it.

    A layer of objects counts as one label.
    """
    listed, values = {o.value: o for o in mask.organs or ()}, set[int]()
    for layer in mask.label_layers:
        data = np.asarray(layer.data)
        if not layer.is_objects:
            values.update(np.unique(data[data != 0]).tolist())
        elif data.any():
            values.update(organ.value for organ in layer.organs or ())
    return {value: listed.get(value) for value in sorted(values)}


def key_of(value: int, listed: Organ | None) -> str:
    """How a case refers to a label. A name still holds once Slicer has renumbered."""
    if listed is None or listed.is_numbered:
        return str(value)
    return f"name {name_key(listed.name)}"


def from_masks(study: Study, case: Case, scan: Scan) -> Imported:
    """Build a case's labels from its masks, on as few layers as hold them."""
    registry, notes, problems = OrganRegistry(study), list[str](), list[str]()
    organ_maps, objects = list[LabelMap](), dict[int, LabelMap]()
    for relative, meanings in case.masks.items():
        for mask in read_mask(path := study.located(relative)).label_layers:
            voxels, note, problem = _placed(replace(mask, name=path.name), scan)
            notes += filter(None, [note])
            problems += filter(None, [problem])
            labels = {1: None} if AS_OBJECTS in meanings else labels_in(mask)
            organs = {
                value: _organ_of(registry, value, listed, meanings, path)
                for value, listed in labels.items()
            }
            if not (mask.is_objects or AS_OBJECTS in meanings):
                organ_maps.append(_label_map_of(voxels, organs))
            elif row := next(iter(organs.values()), None):
                if row.value in objects:
                    raise FileError(
                        f"{path} is not the only mask of {row.name}. Give it "
                        "another meaning."
                    )
                objects[row.value] = objects_in(LabelMap.of(voxels))
    used = {value for label_map in organ_maps for value in label_map.counts}
    if both := used & objects.keys():
        name = registry.study.organs[min(both)].name
        raise FileError(
            f"{name} is both an organ and objects in {case.name}. Give one of its "
            "masks another meaning."
        )
    labelling = Labelling.of(scan.labels_shape, registry.study.organs.values())
    layers = {value: max(0, labelling.layer_of(value)) for value in used}
    labelling = labelling.with_layers(layers | {value: -value for value in objects})
    for value, label_map in objects.items():
        labelling = labelling.with_map(-value, label_map)
    labelling = with_labels(labelling, organ_maps)
    return Imported(
        labelling, list(dict.fromkeys(notes)), " ".join([*dict.fromkeys(problems)][:3])
    )


def _organ_of(
    registry: OrganRegistry,
    value: int,
    listed: Organ | None,
    meanings: Mapping[str, str],
    path: Path,
) -> Organ | None:
    """Find a label's organ. One that the table does not list goes by name or number."""
    identity = meanings.get(key_of(value, listed), meanings.get(ALL_LABELS))
    identity = meanings.get(AS_OBJECTS, identity)
    if identity == "":
        return None
    if organ := registry.identified(identity or ""):
        return organ
    if listed is not None and not listed.is_numbered:
        return registry.for_name(listed)
    if value == UNLABELLED:
        return registry.for_name(Organ.numbered(1, IGNORED))
    if value < 0:
        raise FileError(f"{path} has the label {value}. Give it a number from 1 up.")
    return registry.for_number(value)


def _label_map_of(voxels: np.ndarray, organs: Mapping[int, Organ | None]) -> LabelMap:
    """Build a label map with the study's values in place of the mask's."""
    old = np.array(sorted({0, *organs}), voxels.dtype)
    new = np.array([o.value if (o := organs.get(v)) else 0 for v in old.tolist()])
    blocks = ((box, voxels[box]) for box in boxes_in(whole(voxels.shape)))
    return LabelMap(voxels.shape).written(
        Patch(box, block != 0, new[np.searchsorted(old, block)])
        for box, block in blocks
        if block.any()
    )


def _placed(mask: Scan, scan: Scan) -> tuple[np.ndarray, str, str]:
    """Return the labels on the scan's grid, a note, and any sign of a bad fit."""
    grid, shape = scan.grid, scan.labels_shape
    mask = mask.on_frames(grid)
    if len(mask.along("T")) not in (1, len(scan.along("T"))):
        raise FileError(f"{mask.name} has other time points than the scan. Replace it.")
    problem = _misfit(mask, scan)
    if problem and mask.stored_shape == scan.stored_shape:
        mask = Scan.from_stored(mask.stored, mask.axes, grid.geometry)
        problem += " It has the scan's shape, so it is laid on it voxel for voxel."
    frames, notes = zip(*(one.on_grid(grid) for one in mask.along("T")), strict=True)
    voxels = np.stack(frames) if frames[1:] else frames[0]
    return np.broadcast_to(voxels, shape), notes[0], problem


def _misfit(mask: Scan, scan: Scan) -> str:
    """How a mask misses its scan by their headers, if it does."""
    is_alike = mask.stored_shape == scan.stored_shape
    misplaced = f"By their headers, {mask.name} does not lie on the scan."
    try:
        found = match_grids(mask.grid, scan.grid)
    except ValueError:
        if is_alike:
            return misplaced
        raise
    if found.is_same:
        return ""
    if scan.geometry.uneven_slices:
        return f"{mask.name} is on another grid than the scan's uneven slices."
    matrix, last = mapping(scan.grid, mask.grid), np.subtract(scan.spatial_shape, 1)
    if is_alike:  # Its header may be made up, or an older one of the scan.
        corners = np.multiply(list(np.ndindex((2,) * len(last))), mask.spatial_shape)
        places = (corners - 0.5) @ matrix[:, :-1].T + matrix[:, -1]
        drift = np.abs(np.abs(places - last / 2) - (last + 1) / 2)
        return misplaced if drift.max() >= 0.5 else ""
    labelled = np.asarray(mask.data != 0).reshape(-1, *mask.spatial_shape).any(axis=0)
    indices = np.flatnonzero(labelled)[:: labelled.sum() // _SAMPLED_VOXELS + 1]
    points = np.transpose(np.unravel_index(indices, labelled.shape))
    places = points @ matrix[:, :-1].T + matrix[:, -1]
    beyond = ((places < -1) | (places > last + 1)).any(axis=1)
    if beyond.sum() <= _STRAY_SHARE * beyond.size:
        return ""
    return f"By their headers, {beyond.mean():.0%} of {mask.name} lies beyond the scan."
