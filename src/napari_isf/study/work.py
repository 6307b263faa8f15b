"""Reading a case's work and checking it against its scan, and saving that work."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..document.crop import Crop
from ..document.organs import Organ
from ..document.preview import has_proposal
from ..document.sizes import SizeCounter
from ..io.errors import FileError
from ..io.scan import NO_SIZE, Scan
from ..io.space.geometry import Geometry
from ..io.space.units import unit_name
from ..io.stored.work_file import (
    Membership,
    Reference,
    Work,
    checksum,
    load_work,
    save_work,
)
from ..isf.settings import Settings
from .cases import Case, State, Study
from .masks import from_masks
from .organs import joined, with_studys_list
from .scans import digests, read_scan
from .study_file import change_study

_REPLACED = "Its scan has changed since it was labelled."


class CaseWork(NamedTuple):
    work: Work
    notes: list[str]
    problem: str  # Why it must be checked before it counts as done; or nothing.


def read_case(study: Study, case: Case) -> tuple[Scan, CaseWork]:
    """Read a case's scan, with the voxel size that applies, and its work."""
    found = read_work(study, case, scan := read_scan(study, case))
    return as_labelled(scan, found.work), found


def read_work(study: Study, case: Case, scan: Scan) -> CaseWork:
    """Read a case's saved work, or else build it from the case's masks."""
    image, membership = _reference(study, case, scan)
    if (path := study.work_of(case)).exists():
        work = load_work(path)
        if work.labelling.shape != scan.labels_shape:
            raise FileError(
                f"The scan of {case.name} has another shape than when it was labelled. "
                f"Put that scan back, or move {path} away to start anew."
            )
        geometry, notes, problem = _voxel_size(work, scan)
        if not _is_of_scan(work, image, membership):
            problem = _REPLACED
        work = replace(work, image=replace(image, geometry=geometry))
    elif any(case.sizes.values()):
        raise FileError(
            f"The labels of {case.name} are missing. Put them back at {path}."
        )
    else:
        labelling, notes, problem = from_masks(study, case, scan)
        if case.matched:
            images, masks = digests(study, case)
            if images != case.matched[0] and masks == case.matched[1]:
                problem = f"Its scan has changed, but not its masks. {problem}".strip()
        work = Work(image, study.settings or Settings(), labelling)
    labelling = with_studys_list(study, work.labelling)
    work = replace(work, labelling=labelling, membership=membership)
    return CaseWork(work, notes, problem or case.problem)


def _is_of_scan(work: Work, image: Reference, now: Membership) -> bool:
    """Whether all channels are as they were when the work was saved."""
    others = list((work.membership or now).checksums)
    return work.image.checksum == image.checksum and others == list(now.checksums)


def _voxel_size(work: Work, scan: Scan) -> tuple[Geometry, list[str], str]:
    """The size that holds, of the saved one and the file's; notes; and any problem."""
    saved, now = work.image.geometry, scan.geometry
    typed = now.with_spacing(saved.spacing, saved.unit)
    if _is_same_size(saved, now):
        return now, [], ""
    sizes = f"It was labelled with voxels of {_text(saved)}; its file has {_text(now)}."
    if (was := work.membership) is None:  # Older work does not say what the user typed.
        is_typed = scan.is_size_assumed or now.unit is None
        return typed, [], "" if is_typed else f"{sizes} The first is shown."
    then = Geometry(tuple(was.spacing), was.unit)
    if _is_same_size(then, saved):
        return now, [f"{sizes} It is measured anew, by the file."], ""
    if _is_same_size(then, now):
        return typed, [f"Its voxel size of {_text(saved)} was typed."], ""
    return typed, [], f"{sizes} The first was typed before the file changed."


def _is_same_size(one: Geometry, other: Geometry) -> bool:
    is_close = np.allclose(one.spacing, other.spacing, rtol=1e-5, atol=0)
    return is_close and one.unit == other.unit


def _text(geometry: Geometry) -> str:
    sides = " × ".join(f"{side:.5g}" for side in geometry.spacing)
    return f"{sides} {geometry.unit or 'px'}"


def as_labelled(scan: Scan, work: Work) -> Scan:
    """Give a scan the voxel size of its work, which the user may have typed."""
    if (geometry := work.image.geometry) == scan.geometry:
        return scan
    notes = tuple(note for note in scan.notes if not note.startswith(NO_SIZE))
    return replace(scan, geometry=geometry, notes=notes)


def sizes_over_time(work: Work) -> list[dict[int, float]]:
    """Return, for each time point, the size of each organ by its value."""
    labelling, geometry = work.labelling, work.image.geometry
    counters = (
        SizeCounter(frame, geometry.uneven_slices)
        for frame in Crop.time_points(labelling.shape, work.image.space)
    )
    volume = geometry.voxel_volume
    return [
        {v: n * volume for v, n in one.sizes(labelling).items()} for one in counters
    ]


def summary_of(work: Work) -> dict[str, float]:
    """Compute `Case.sizes` for this work; of a series, each organ's largest."""
    organs, sizes = work.labelling.organs, dict[str, float]()
    for frame in sizes_over_time(work):
        totals = {
            organs[p.organ].identity: 0.0 for p in work.labelling.prompts if p.organ
        }
        for value, size in frame.items():
            identity = organs[value].identity
            totals[identity] = totals.get(identity, 0) + size
        sizes |= {key: max(size, sizes.get(key, 0)) for key, size in totals.items()}
    return {identity: float(f"{size:.6g}") for identity, size in sorted(sizes.items())}


def save_case(
    study: Study, name: str, work: Work, known: Mapping[int, Organ], problem: str = ""
) -> tuple[Study, dict[int, Organ]]:
    """Returns the study, and the case's list of organs to pass as `known` next time.

    The organs and the problem are written first, and the summary last. So a kill loses
    neither what the voxels mean nor that they need checking.
    """
    labelling, listed = work.labelling, dict[int, Organ]()

    def register(study: Study) -> Study:
        study, organs = joined(study, name, labelling, known)
        listed.update(organs)
        used = (o.identity for v, o in organs.items() if not labelling.is_unused(v))
        case = study.cases[name]
        sizes = dict.fromkeys(used, 0.0) | case.sizes
        return study.with_case(name, sizes=sizes, problem=problem or case.problem)

    study = change_study(study.path, register)
    work = replace(
        work,
        labelling=replace(labelling, organs=labelling.organs | listed),
        membership=work.membership and replace(work.membership, study=None),
    )
    save_work(study.work_of(study.cases[name]), work)
    sizes, geometry = summary_of(work), work.image.geometry

    def sum_up(study: Study) -> Study:
        state = study.cases[name].state
        if state not in (State.DONE, State.SKIPPED):
            state = State.PROPOSED if has_proposal(labelling) else State.IN_PROGRESS
        return study.with_case(
            name, state=state, sizes=sizes, unit=geometry.unit, ndim=geometry.ndim
        )

    return change_study(study.path, sum_up), listed


def _reference(study: Study, case: Case, scan: Scan) -> tuple[Reference, Membership]:
    """Describe a case's image for saved work, with no position in the viewer yet."""
    first, *others = (channel.data for channel in scan.along("C"))
    geometry, times = scan.geometry, "T" in scan.axes
    ndim = times + geometry.ndim
    transform = {
        "scale": [1.0] * times + list(geometry.spacing),
        "translate": [0.0] * ndim,
        "rotate": np.eye(ndim).tolist(),
        "shear": [0.0] * (ndim * (ndim - 1) // 2),
        "affine": np.eye(ndim + 1).tolist(),
        "units": ["pixel"] * times + [unit_name(geometry.unit)] * geometry.ndim,
        "axis_labels": ["t"] * times + list(geometry.axis_labels),
    }
    roles = ("time",) * times + ("space",) * geometry.ndim
    path, shape = str(study.located(case.scan)), tuple(map(int, first.shape))
    image = Reference(
        case.name,
        path,
        checksum(first),
        shape,
        roles,
        0,
        transform,
        geometry,
        scan.corrections,
    )
    checksums = list(map(checksum, others))
    return image, Membership(
        str(study.path), case.name, geometry.spacing, geometry.unit, checksums
    )
