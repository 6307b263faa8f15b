"""Carrying organs through time: the slow search, and the command that writes it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._utils.threads import Workers
from ...atlas.carry import carried
from ...atlas.intensities import IntensityImage
from ...interactive.checks import checked_pixels
from ..crop import Crop
from ..history import Command, Outcome, Snapshot
from ..label_map import LabelMap
from ..labelling import Labelling
from ..patches import Patch
from ..preview import ImageReader


def carry_through(
    labelling: Labelling,
    frames: Sequence[Crop],
    image_of: Callable[[Crop], ImageReader],
    layer: int,
    workers: Workers,
) -> Iterator[LabelMap]:
    """Carry a layer, and after each further frame yield all that is found so far.

    At a frame that the user labelled, it goes on from those labels.
    """

    label_map = labelling.map_of(layer)

    def intensities(frame: Crop) -> IntensityImage:
        image = image_of(frame)
        return IntensityImage(checked_pixels(image.read(), image.spacing, -1, None))

    def onwards(start: int) -> Iterator[np.ndarray]:
        labels, later = frames[start].read(label_map), frames[start + 1 :]
        return carried(
            intensities(frames[start]), labels, map(intensities, later), workers
        )

    found, results = LabelMap(label_map.shape, label_map.dtype), onwards(0)
    for index, frame in enumerate(frames[1:], 1):
        if labelling.is_labelled_by_user(frame.box, layer):
            results = onwards(index)
        else:
            labels = frame.expand(next(results))
            found = found.written([Patch(frame.box, labels > 0, labels)])
        yield found


@dataclass(frozen=True, eq=False)
class WriteCarried(Command):
    """Write carried frames over earlier carried ones, but none of the user's."""

    is_slow = True
    frames: Sequence[Crop]
    found: LabelMap
    layer: int = 0

    def apply(self, snapshot: Snapshot) -> Outcome:
        before = snapshot.labelling
        labelling, written = written_frames(before, self.frames, self.found, self.layer)
        said = f"Carried through {written} frames."
        if passed := len(self.frames) - written:
            said += f" The {passed} that you labelled are as you left them."
        if not written:
            return Outcome(snapshot, said)
        return Outcome(
            snapshot.edited(labelling),
            f"{said} Correct a frame, and carry on from there; or undo.",
        )


def written_frames(
    labelling: Labelling, frames: Sequence[Crop], found: LabelMap, layer: int
) -> tuple[Labelling, int]:
    """Write the frames that the user has not labelled, and also return their count."""
    labelling.require_layer(layer)
    listed = [0, *(organ.value for organ in labelling.layers.get(layer, ()))]
    free = [f.box for f in frames if not labelling.is_labelled_by_user(f.box, layer)]
    for box in free:
        labels = found[box]
        patch = Patch(box, np.isin(labels, listed) | (layer < 0), labels)
        labelling = labelling.painted([labelling.unlocked_part(patch, layer)], layer)
    written = [(layer, box) for box in free]
    kept = (frame for frame in labelling.carried if frame not in written)
    return replace(labelling, carried=(*kept, *written)), len(free)
