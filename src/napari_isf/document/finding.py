"""Finding all objects like those on a layer, as a preview. Thread-safe.

The preview is one prompt, whose answer holds the found objects. The layer's marks of
background are the rejections.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._utils.boxes import Box, around, contains, shape_of, whole, widened
from .._utils.threads import Workers
from ..isf.image.features import prepare
from ..learning.finder.encoding import Progress
from ..learning.finder.search import FIRST, Search
from ..learning.model import Imaging
from .crop import Crop
from .label_map import OBJECT_TYPE, LabelMap, totals
from .labelling import Labelling
from .objects import as_objects, patches_of
from .preview import ImageReader
from .prompts import Answer, Prompt

NO_EXAMPLES = "Find all needs examples. Click inside two or three objects first."


class Scope(NamedTuple):
    """Where to search. An object counts if most of it lies there."""

    frame: Crop
    region: Box
    organ: int = 0  # Any, if it is 0.


@dataclass
class Searcher:
    """Searches one time point, and keeps what the next correction can use again."""

    scope: Scope
    image: ImageReader
    unit: str | None
    is_rgb: bool
    _last: tuple[Box, Search] | None = None

    def found(
        self, labelling: Labelling, layer: int, workers: Workers, progress: Progress
    ) -> Answer:
        crop = self._crop(labelling, layer)
        search = self._search(crop, workers)  # It refuses what is too large.
        given = labelling.map_of(layer)[crop.box].reshape(crop.grid.shape)
        marks = [
            p.voxels for p in labelling.prompts if (p.layer, p.organ) == (layer, 0)
        ]
        voxels = np.vstack([np.zeros((0, len(crop.box)), int), *marks])
        rejected = crop.points_on_grid(voxels[contains(crop.box, voxels)])
        labels, finder = search.find(given, rejected, workers, progress)
        objects = as_objects(labels, crop, labelling.shape)
        return Answer(objects=confined(objects, self.scope, labelling), finder=finder)

    def _crop(self, labelling: Labelling, layer: int) -> Crop:
        """Return the scope with the first examples, and room for whole objects."""
        frame, objects = self.scope.frame, labelling.map_of(layer)
        numbers = numbers_in(objects, frame.box)[:FIRST].tolist()
        if not numbers:
            raise ValueError(NO_EXAMPLES)
        boxes = [
            around([patch.extent for patch in patches_of(objects, [n], frame.box, n)])
            for n in numbers
        ]
        margins = np.max([shape_of(box) for box in boxes], axis=0)
        box = around([_region(self.scope, labelling), *boxes])
        return Crop(widened(box, margins, frame.box), frame.space)

    def _search(self, crop: Crop, workers: Workers) -> Search:
        if self._last is None or self._last[0] != crop.box:
            self._last = None
            features = prepare(
                self.image.read()[(*crop.local(crop.box), slice(None))],
                workers,
                spacing=self.image.spacing,
                channel_axis=-1,
                convert2lab=self.is_rgb,
            )
            self._last = crop.box, Search(features, Imaging.of(features, self.unit))
        return self._last[1]


def found_in(labelling: Labelling, layer: int, frame: Crop) -> Prompt | None:
    """Return the prompt that previews a layer's found objects in a time point."""
    own = (p for p in labelling.prompts if (p.layer, p.crop.box) == (layer, frame.box))
    return next((prompt for prompt in own if prompt.objects), None)


def with_found(
    labelling: Labelling, layer: int, frame: Crop, answer: Answer
) -> Labelling:
    """Preview some objects, in place of any that were found there before."""
    old, nowhere = found_in(labelling, layer, frame), np.zeros((0, len(frame.box)), int)
    new = Prompt(frame, -layer, nowhere, False, answer, layer)
    prompts = (*(prompt for prompt in labelling.prompts if prompt is not old), new)
    return replace(labelling, prompts=prompts)


def numbers_in(objects: LabelMap, box: Box) -> np.ndarray:
    if box == whole(objects.shape):
        return objects.values_in([box])
    return _sizes(objects, box, lambda _: True)[0]


def confined(objects: LabelMap, scope: Scope, labelling: Labelling) -> LabelMap:
    """Keep the objects that lie mostly within the scope."""
    if scope.region == scope.frame.box and not scope.organ:
        return objects
    organs = labelling.organ_map(labelling.layer_of(scope.organ))
    inside = _mostly(
        objects, scope.region, lambda box: not scope.organ or organs[box] == scope.organ
    )
    return objects.only(inside)


def beside(objects: LabelMap, others: LabelMap) -> LabelMap:
    """Drop the objects that lie mostly on others."""
    covered = _mostly(objects, whole(objects.shape), lambda box: others[box] > 0)
    return objects.only(objects.counts.keys() - covered) if covered else objects


def _mostly(objects: LabelMap, box: Box, where: Callable[[Box], Any]) -> set[int]:
    pairs = zip(*(x.tolist() for x in _sizes(objects, box, where)), strict=True)
    return {number for number, size in pairs if 2 * size > objects.counts[number]}


def _sizes(
    objects: LabelMap, box: Box, where: Callable[[Box], Any]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the objects in a part of a box, and their voxels there."""
    parts = [np.unique_counts(np.zeros(0, OBJECT_TYPE))]
    for part, labels in objects.blocks_in(box):
        parts.append(np.unique_counts(labels[(labels > 0) & where(part)]))
    return totals(*map(np.concatenate, zip(*parts, strict=True)))


def _region(scope: Scope, labelling: Labelling) -> Box:
    if not scope.organ:
        return scope.region
    organs = labelling.organ_map(labelling.layer_of(scope.organ))
    if (box := organs.box_of(scope.organ, scope.region)) is None:
        raise ValueError(
            "The organ to search in has no voxels here. Label it, or search elsewhere."
        )
    return box
