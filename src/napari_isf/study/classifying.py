"""Proposing a case's organs by their looks, with a classifier that all cases teach."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._utils.boxes import whole
from .._utils.threads import Workers
from ..atlas.propose import Proposal
from ..document.classifying import marks_in, taught
from ..document.crop import Crop
from ..document.labelling import BACKGROUND, Labelling
from ..document.overlaps import Pairs, overlaps_in
from ..interactive.draft import Edit
from ..io.scan import Scan
from ..io.stored.classifier_file import spacing_for
from ..io.window import window_of
from ..isf.image.features import prepare
from ..learning.description import Description
from ..learning.model import Imaging, Lesson, Model, described_like
from .cases import Case, State, Study
from .examples import CaseVersion, check_still, nearest_first

_MOST_CASES = 40  # More add only time.
_Scale = tuple[Imaging, float]  # With the size of a node.


class _Teacher(NamedTuple):
    """What one case teaches, for each of the study's layers."""

    scale: _Scale
    lessons: dict[int, Lesson]
    overlaps: Pairs


def classified(study: Study, case: Case, scan: Scan, workers: Workers) -> Proposal:
    """Propose from the finished cases, and those that label the rest."""
    check_still(scan)
    others = [other for other in study.examples if other.name != case.name]
    chosen = {other.name for other in nearest_first(study, case, others)[:_MOST_CASES]}
    pixels, teachers = scan.pixels(), list[_Teacher]()
    problem = "Finish a case like it, or label the rest in one."
    for other in (other for other in others if other.name in chosen):
        workers.check()
        try:  # The first that fits sets the scale for all.
            scale = teachers[0].scale if teachers else None
            if teacher := _teacher(CaseVersion.of(study, other), scale):
                imaging = teacher.scale[0]
                spacing = spacing_for(imaging, scan.geometry)
                imaging.checked_spacing(pixels.shape[:-1], pixels.shape[-1], spacing)
                teachers.append(teacher)
        except ValueError as error:
            problem = str(error)
    if not teachers:
        raise ValueError(f"There is no example for {case.name}. {problem}")
    description = _described(scan, teachers[0].scale, workers)
    edits, organs = list[Edit | None](), set[int]()
    for layer in sorted({layer for one in teachers for layer in one.lessons}):
        lessons = [one.lessons[layer] for one in teachers if layer in one.lessons]
        model = Model.fit(lessons, teachers[0].scale[0])
        labels = model.classify(description, workers).labels(workers)
        organs.update(values := [v for v in model.values.tolist() if v != BACKGROUND])
        edits += [Edit.of(whole(labels.shape), labels == v, v) for v in values]
    found = tuple(filter(None, edits))
    similarity = {edit.organ: 1.0 for edit in found}
    overlaps = sorted({pair for one in teachers for pair in one.overlaps})
    return Proposal(
        found, similarity, sorted(organs - similarity.keys()), tuple(overlaps)
    )


@lru_cache(_MOST_CASES + 2)
def _teacher(version: CaseVersion, scale: _Scale | None) -> _Teacher | None:
    """Read a case once. Objects are left out, as they are no classes."""
    study, workers = version.study, Workers()
    is_done = study.cases[version.name].state is State.DONE
    scan, labelling = version.read()
    if not is_done and not labelling.rest_switch:
        return None
    check_still(scan)
    if scale is None:
        window = window_of(scan.data, scan.ct_window) if "S" not in scan.axes else None
        limits = window.limits if window and window.is_ct else None
        features = prepare(
            scan.pixels(),
            workers,
            spacing=scan.geometry.spacing,
            channel_axis=-1,
            intensity_range=limits,
            convert2lab="S" in scan.axes and scan.data.shape[-1] in (3, 4),
        )
        description = Description(features, workers)
        scale = Imaging.of(features, scan.geometry.unit, limits), description.node_size
    else:
        description = _described(scan, scale, workers)
    crop = Crop(whole(labelling.shape), tuple(range(len(labelling.shape))))
    if is_done:
        lessons = _finished_lessons(study, labelling, crop, description)
    elif answer := taught(labelling, crop, description, None, workers):
        organ = study.organs.get(int(answer.values[-1]))
        lessons = {organ.layer if organ else 0: Lesson.of_answer(answer)}
    else:
        return None
    maps = [m for layer, m in labelling.maps.items() if layer >= 0]
    return _Teacher(scale, lessons, overlaps_in(maps))


def _finished_lessons(
    study: Study, labelling: Labelling, crop: Crop, description: Description
) -> dict[int, Lesson]:
    """Give each node the organ that holds most of it. What has none is background."""
    maps = (m for layer, m in labelling.maps.items() if layer >= 0)
    found = [marks_in(label_map, crop, description) for label_map in maps]
    nodes, organs, counts = map(np.concatenate, zip(*found, strict=True))
    sizes, lessons = description.graph.sizes, {}
    for layer in {
        organ.layer for organ in study.organs.values() if not organ.is_objects
    }:
        rows = np.flatnonzero(
            np.isin(
                organs, [o.value for o in study.organs.values() if o.layer == layer]
            )
        )
        most = sizes - np.bincount(nodes[rows], counts[rows], len(sizes))
        np.maximum.at(most, nodes[rows], counts[rows])
        rows, labels = (
            rows[counts[rows] == most[nodes[rows]]],
            np.zeros(len(sizes), int),
        )
        labels[nodes[rows]] = organs[rows]
        lessons[layer] = Lesson.of(description, labels)
    return lessons


def _described(scan: Scan, scale: _Scale, workers: Workers) -> Description:
    imaging, node_size = scale
    spacing = spacing_for(imaging, scan.geometry)
    features, zoom = imaging.features_of(scan.pixels(), spacing, workers)
    return described_like(features, zoom, node_size, workers)
