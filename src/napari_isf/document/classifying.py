"""Labelling the rest: the labels so far teach the classifier. Thread-safe.

It is on while a layer has a prompt with a cue. Such prompts hold the marks of the
background, which has no labels of its own. The preview is never stored, as it follows
from those, the labels and the supervoxels.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._utils.boxes import Box, contains, shape_of
from .._utils.threads import Workers
from ..isf.settings import Settings
from ..learning.classification import Classification, classify
from ..learning.description import Description
from ..learning.examples import NO_MARKS, Marks
from .crop import Crop
from .label_map import LabelMap, runs_of
from .labelling import BACKGROUND, Labelling
from .supervoxels import Supervoxels


class Rest(NamedTuple):
    """The classes of a layer's unlabelled voxels, within the supervoxels."""

    layer: int
    crop: Crop
    settings: Settings  # Of the supervoxels.
    answer: Classification

    def values_in(self, box: Box, workers: Workers) -> np.ndarray:
        return self.answer.labels(workers, self.crop.to_grid(box)).reshape(
            shape_of(box)
        )


def rest_of(
    labelling: Labelling, supervoxels: Supervoxels | None, workers: Workers
) -> Rest | None:
    """Classify the rest, if that is on and two classes lie among the supervoxels."""
    if not (switch := labelling.rest_switch) or not is_ready(supervoxels):
        return None
    assert supervoxels is not None
    description, crop = supervoxels.described(), supervoxels.crop
    parents = description.parents
    if (table := supervoxels.table) is not None:
        parents = table if parents is None else table[parents]
    answer = taught(labelling, crop, description, parents, workers)
    return Rest(switch.layer, crop, supervoxels.settings, answer) if answer else None


def is_ready(supervoxels: Supervoxels | None) -> bool:
    return bool(supervoxels and supervoxels.features and not supervoxels.is_preview)


def taught(
    labelling: Labelling,
    crop: Crop,
    description: Description,
    parents: np.ndarray | None,
    workers: Workers,
) -> Classification | None:
    """Classify a crop by its labels and marks of background, given two classes."""
    prompts = [prompt for prompt in labelling.prompts if prompt.cue]
    labelled = marks_in(labelling.map_of(prompts[0].layer), crop, description)
    voxels = np.vstack([prompt.voxels for prompt in prompts])
    points = crop.points_on_grid(voxels[contains(crop.box, voxels)])
    clicked = np.setdiff1d(description.labels[tuple(points.T)], 0)
    if description.parents is not None:  # A click marks a whole supervoxel.
        clicked = np.flatnonzero(
            np.isin(description.parents, description.parents[clicked])
        )
    sizes = description.graph.sizes
    free = sizes - np.bincount(labelled.nodes, labelled.counts, len(sizes))
    clicked = clicked[free[clicked] > 0]
    background = clicked, np.full(len(clicked), BACKGROUND), free[clicked]
    marks = Marks.of(*map(np.concatenate, zip(labelled, background, strict=True)))
    if np.unique(marks.labels).size < 2:
        return None
    answer = classify(description, marks, prompts[0].cue or "both", parents, workers)
    scores, is_whole = answer.scores.copy(), answer.is_whole.copy()
    scores[clicked, 0], is_whole[clicked] = scores[clicked].max(axis=1) + 1, True
    return replace(answer, scores=scores, is_whole=is_whole)


def marks_in(label_map: LabelMap, crop: Crop, description: Description) -> Marks:
    """Count each node's voxels of each organ."""
    found = [NO_MARKS]
    for box, values in label_map.blocks_in(crop.box):
        if (is_labelled := values > 0).any():
            nodes = description.labels[crop.to_grid(box)].reshape(values.shape)
            pairs = nodes[is_labelled].astype(np.int64) << 16 | values[is_labelled]
            pairs, lengths = runs_of(pairs)
            found.append(Marks.of(pairs >> 16, pairs & 0xFFFF, lengths))
    return Marks.of(*map(np.concatenate, zip(*found, strict=True)))
