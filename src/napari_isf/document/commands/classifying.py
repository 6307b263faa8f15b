"""Commands that teach the classifier, and that write what a fitted one has found."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._utils.boxes import corner
from ..._utils.threads import Workers
from ...interactive.pixels import bounds
from ...learning.active import most_informative
from ...learning.classification import Cue
from ...learning.model import Model
from ..classifying import rest_of
from ..crop import Crop
from ..history import Command, Outcome, Snapshot
from ..label_map import LabelMap
from ..labelling import BACKGROUND, Labelling
from ..organs import MAX_ORGAN, Organ
from ..patches import Patch
from ..prompts import Answer, Prompt
from ..supervoxels import Supervoxels, Voxel, region_at
from .carrying import written_frames
from .growing import NO_CLASSES
from .organ_list import with_preset
from .painting import PaintVoxels


@dataclass(frozen=True, eq=False)
class LabelTheRest(Command):
    """Turn the preview of the rest on, change its cue, or with none turn it off."""

    crop: Crop
    layer: int
    cue: Cue | None

    def apply(self, snapshot: Snapshot) -> Outcome:
        labelling, cue = snapshot.labelling, self.cue
        prompts, switch = labelling.prompts, labelling.rest_switch
        if cue == (switch and switch.cue):
            return Outcome(snapshot)
        if cue is None:
            prompts = tuple(p for p in prompts if not p.cue)
        elif switch:
            prompts = tuple(replace(p, cue=cue) if p.cue else p for p in prompts)
        elif self.layer < 0:
            raise ValueError(
                "The rest is labelled with organs, not objects. Choose an organ; Split "
                "into objects can divide it later."
            )
        else:
            nowhere = np.zeros((0, len(self.crop.box)), int)
            new = Prompt(
                self.crop, BACKGROUND, nowhere, False, Answer(), self.layer, cue
            )
            prompts += (new,)
        return Outcome(snapshot.edited(replace(labelling, prompts=prompts)))


@dataclass(frozen=True, eq=False)
class MarkBackground(Command):
    """Teach that the supervoxels at some voxels are background, if the rest is on."""

    crop: Crop
    layer: int
    voxels: np.ndarray

    def apply(self, snapshot: Snapshot) -> Outcome:
        labelling = snapshot.labelling
        if not (switch := labelling.rest_switch) or switch.layer != self.layer:
            return Outcome(snapshot)
        # A locked organ has not been erased.
        voxels = self.voxels[labelling.map_of(self.layer).at(self.voxels) == BACKGROUND]
        if not voxels.size:
            return Outcome(snapshot)
        prompts = *labelling.prompts, replace(switch, crop=self.crop, voxels=voxels)
        return Outcome(
            snapshot.edited(replace(labelling, prompts=prompts), self.gesture)
        )


@dataclass(frozen=True, eq=False)
class MakeSupervoxels(Command):
    """Show new supervoxels, which later clicks wait for. This is no step of undo."""

    is_slow = True
    crop: Crop
    make: Callable[[], Supervoxels]

    def apply(self, snapshot: Snapshot) -> Outcome:
        return Outcome(snapshot.showing(self.make()))

    def predict(self, snapshot: Snapshot) -> Snapshot:
        return replace(snapshot)  # So the editor announces it.


@dataclass(frozen=True, eq=False)
class LabelComingSupervoxels(Command):
    """Label the supervoxels at some voxels, clicked before they were made."""

    is_slow = True
    voxels: Sequence[Voxel]
    organ: int
    layer: int
    plane: tuple[int, ...] | None  # The axes of the slice to stay in.

    def apply(self, snapshot: Snapshot) -> Outcome:
        if (supervoxels := snapshot.supervoxels) is None:
            return Outcome(snapshot)  # Making them has failed, and has said why.
        points = filter(None, map(supervoxels.crop.to_local, self.voxels))
        found = (
            supervoxels.placed(region_at(supervoxels.shown, point), point, self.plane)
            for point in {supervoxels.shown[point]: point for point in points}.values()
        )
        patches = [Patch(*region, self.organ) for region in found if region]
        return PaintVoxels(patches, self.layer, gesture=self.gesture).apply(snapshot)


def classify_frames(
    model: Model,
    shape: tuple[int, ...],
    readers: dict[Crop, Callable[[], np.ndarray]],
    spacing: Sequence[float],
    workers: Workers,
) -> Iterator[LabelMap]:
    """Apply a model, and after each frame yield all that is found so far."""
    if model.values[-1] > MAX_ORGAN:
        raise ValueError(
            f"The classifier has labels above {MAX_ORGAN}, the limit for organs. Apply "
            "it with: napari-isf classify"
        )
    found = LabelMap(shape)
    for frame, read in readers.items():
        labels = frame.expand(model.apply(read(), spacing, workers))
        yield (found := found.written([Patch(frame.box, labels > 0, labels)]))


@dataclass(frozen=True, eq=False)
class WriteClassified(Command):
    """Write a model's classes, as the organs with their names.

    In a series, the frames that the user labelled stay. In one image, the labels do.
    """

    is_slow = True
    frames: Sequence[Crop]
    found: LabelMap
    organs: Sequence[Organ]  # With the model's values.
    layer: int
    is_series: bool

    def apply(self, snapshot: Snapshot) -> Outcome:
        layer = max(self.layer, 0)
        labelling = with_preset(
            snapshot.labelling, [replace(organ, layer=layer) for organ in self.organs]
        )
        own = {organ.name: organ for organ in labelling.organs.values()}
        if objects := [o.name for o in self.organs if own[o.name].is_objects]:
            raise ValueError(
                f"The classifier labels {objects[0]}, which is a layer of objects "
                "here. Rename that first."
            )
        values = {organ.value: own[organ.name].value for organ in self.organs}
        kept = set[int]()
        for layer in sorted({labelling.layer_of(v) for v in values.values()}):
            here = {k: v for k, v in values.items() if labelling.layer_of(v) == layer}
            found = self.found.renumbered(here)
            if self.is_series:
                labelling, written = written_frames(
                    labelling, self.frames, found, layer
                )
                kept.add(len(self.frames) - written)
            else:
                labelling = _with_rest(labelling, found, layer)
        said = "Classified."
        if self.is_series:
            said = f"Classified {len(self.frames) - max(kept, default=0)} time points."
        if any(kept):
            said += f" The {max(kept)} that you labelled are as you left them."
        elif self.found.is_empty:
            said = "The classifier finds only background here."
        return Outcome(snapshot.edited(labelling), f"{said} Undo takes it back.")


def _with_rest(labelling: Labelling, found: LabelMap, layer: int) -> Labelling:
    before = labelling.map_of(layer)
    patches = (p._replace(mask=p.mask & (before[p.box] == 0)) for p in found.patches())
    return labelling.painted(
        [labelling.unlocked_part(p, layer) for p in patches], layer
    )


class FindInformativePoint(Command):
    """Find the voxel whose class would teach most, and its class in the preview."""

    is_slow = True

    def apply(self, snapshot: Snapshot) -> Outcome:
        workers = Workers(behind_window=True)
        if not (rest := rest_of(snapshot.labelling, snapshot.supervoxels, workers)):
            raise ValueError(NO_CLASSES)
        if (point := most_informative(rest.answer)) is None:
            return Outcome(snapshot)
        box = rest.crop.from_grid(bounds(point[None]))
        return Outcome(
            snapshot, value=(np.array(corner(box)), rest.values_in(box, workers).item())
        )

    def predict(self, snapshot: Snapshot) -> Snapshot:
        return snapshot
