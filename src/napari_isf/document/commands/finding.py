"""Commands that find all objects like some examples, and that correct what is found."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from ..._utils.boxes import whole
from ..._utils.threads import Cancelled, Workers
from ...learning.finder.encoding import Progress
from ...learning.finder.search import Finder
from .. import preview
from ..finding import (
    NO_EXAMPLES,
    Searcher,
    beside,
    confined,
    found_in,
    with_found,
)
from ..history import Command, Outcome, Snapshot
from ..importing import without_voxels
from ..label_map import OBJECT_TYPE, LabelMap
from ..labelling import BACKGROUND, Labelling
from ..objects import as_new_objects, as_objects, patches_of
from ..organs import OBJECTS, Organ
from ..patches import Patch
from ..prompts import Answer, Prompt
from .growing import Mark, accepted
from .objects import objects_name
from .organ_list import with_preset


@dataclass(frozen=True, eq=False)
class Find(Command):
    """The base of all searches. Its value is the layer, unless it was stopped."""

    is_slow = True
    searcher: Searcher
    row: int  # The value in the list of the examples' organ or layer.
    workers: Workers = field(
        default_factory=lambda: Workers(behind_window=True), kw_only=True
    )
    progress: Progress = field(default_factory=Progress, kw_only=True)

    def apply(self, snapshot: Snapshot) -> Outcome:
        try:
            self.workers.check()
            labelling, layer, answer = self.search(snapshot.labelling)
        except Cancelled:
            return Outcome(snapshot, "Stopped. Nothing has changed.")
        labelling = with_found(labelling, layer, self.searcher.scope.frame, answer)
        assert answer.objects is not None
        if count := answer.objects.value_count:
            given = labelling.map_of(layer).value_count
            said = (
                f"Found {count:,}, beside your {given:,}."
                if given
                else f"Found {count:,}."
            )
            said += " Correct them with clicks, or accept (Enter)."
        else:
            said = "It finds no others like these. Click inside one that it has missed."
        return Outcome(snapshot.edited(labelling), said, layer)

    def search(self, labelling: Labelling) -> tuple[Labelling, int, Answer]:
        raise NotImplementedError

    def _again(self, labelling: Labelling) -> tuple[Labelling, int, Answer]:
        answer = self.searcher.found(labelling, -self.row, self.workers, self.progress)
        return labelling, -self.row, answer


class FindAll(Find):
    """Make objects of an organ's pieces and of its preview, and find all like them."""

    def search(self, labelling: Labelling) -> tuple[Labelling, int, Answer]:
        if self.row not in labelling.organs or labelling.is_unused(self.row):
            raise ValueError(NO_EXAMPLES)
        if self.row == self.searcher.scope.organ:
            raise ValueError(
                "The examples need a row of their own. Press Add, and grow them there."
            )
        labelling.require_editable(self.row)
        if labelling.layer_of(self.row) >= 0:
            labelling = self._as_objects(labelling)
        return self._again(_with_grown(labelling, -self.row))

    def _as_objects(self, before: Labelling) -> Labelling:
        row, space = before.organs[self.row], self.searcher.scope.frame.space
        if before.counts[row.value]:  # Its preview may mend what it has.
            own = (p for p in before.prompts if p.layer == row.layer and not p.cue)
            before = _with_grown(before, row.layer, [p for p in own if p.answer])
        mask = before.map_of(row.layer).only([row.value])
        name = objects_name(before, row.value) if row.is_numbered else row.name
        after = without_voxels(before, row.value).with_organs([replace(row, name=name)])
        after = after.with_layers({row.value: -row.value})
        if box := mask.box_of(row.value, whole(mask.shape)):
            empty = LabelMap(mask.shape, OBJECT_TYPE)
            pieces = as_new_objects(empty, Patch(box, mask[box] > 0, row.value), space)
            after = after.with_map(-row.value, empty.written([pieces]))
        return after


@dataclass(frozen=True, eq=False)
class CorrectFound(Find):
    """Grow one more example from a mark, or reject what lies under one of background.

    Objects that a saved finder or a study has proposed change only under the mark.
    """

    prompt: Prompt

    def apply(self, snapshot: Snapshot) -> Outcome:
        if found_in(snapshot.labelling, -self.row, self.prompt.crop):
            return super().apply(snapshot)
        # They were accepted meanwhile, or the search has failed.
        return Mark(self.prompt, self.searcher.image).apply(snapshot)

    def search(self, labelling: Labelling) -> tuple[Labelling, int, Answer]:
        labelling.require_layer(layer := -self.row)
        found = found_in(labelling, layer, self.prompt.crop)
        assert found is not None
        assert found.objects is not None
        prompt, objects = replace(self.prompt, layer=layer), found.objects
        if prompt.organ == BACKGROUND:
            labelling, objects = self._rejected(labelling, prompt, objects)
        else:
            labelling = self._added(labelling, prompt)
            objects = beside(objects, labelling.map_of(layer))
        if found.answer and found.answer.is_trusted:
            return labelling, layer, found.answer._replace(objects=objects)
        return self._again(labelling)

    def _added(self, labelling: Labelling, prompt: Prompt) -> Labelling:
        if not prompt.is_box and labelling.map_of(prompt.layer).at(prompt.voxels).all():
            raise ValueError("That is an object already. Shift-click to remove it.")
        bare = replace(labelling, prompts=())
        grown = preview.answered(prompt, bare, self.searcher.image)
        prompts = *labelling.prompts, grown
        return _with_grown(replace(labelling, prompts=prompts), prompt.layer, [grown])

    def _rejected(
        self, labelling: Labelling, prompt: Prompt, found: LabelMap
    ) -> tuple[Labelling, LabelMap]:
        voxels, frame = prompt.voxels, prompt.crop.box
        if prompt.is_box:
            raise ValueError("To reject several objects, Shift-drag through them.")
        given = labelling.map_of(prompt.layer)
        of_found, of_given = found.at(voxels), given.at(voxels)
        if not (is_hit := (of_found > 0) | (of_given > 0)).any():
            raise ValueError("Nothing was found there. Shift-click inside an object.")
        erased = patches_of(given, of_given[of_given > 0].tolist(), frame, BACKGROUND)
        labelling = labelling.painted(erased, prompt.layer)
        mark = replace(prompt, voxels=voxels[is_hit], answer=Answer())
        dropped = patches_of(found, of_found[of_found > 0].tolist(), frame, BACKGROUND)
        return replace(labelling, prompts=(*labelling.prompts, mark)), found.written(
            dropped
        )


@dataclass(frozen=True, eq=False)
class ApplyFinder(Find):
    """Preview what a saved finder finds, on the layer of objects with its name."""

    load: Callable[[], tuple[Finder, str, list[float]]]  # With the spacing in its unit.

    def search(self, labelling: Labelling) -> tuple[Labelling, int, Answer]:
        (finder, name, spacing), scope = self.load(), self.searcher.scope
        labelling, layer = with_row(labelling, name)
        labelling.require_layer(layer)
        crop = replace(scope.frame, box=scope.region)
        pixels = self.searcher.image.read()[(*crop.local(crop.box), slice(None))]
        labels = finder.apply(pixels, spacing, self.workers, self.progress)
        objects = confined(as_objects(labels, crop, labelling.shape), scope, labelling)
        objects = beside(objects, labelling.map_of(layer))
        return labelling, layer, Answer(is_trusted=True, objects=objects, finder=finder)


def with_row(labelling: Labelling, name: str) -> tuple[Labelling, int]:
    """List a layer of objects with this name if there is none, and return its key."""
    labelling = with_preset(
        labelling, [row := replace(Organ.numbered(1, name), layer=OBJECTS)]
    )
    organ = next(o for o in labelling.organs.values() if o.name == row.name)
    if not organ.is_objects and not labelling.is_unused(organ.value):
        raise ValueError(
            f"The finder's objects are named {row.name}, which is an organ here. "
            "Rename that first."
        )
    return labelling.with_layers({organ.value: -organ.value}), -organ.value


def _with_grown(
    labelling: Labelling, layer: int, grown: list[Prompt] | None = None
) -> Labelling:
    """Accept a layer's grown preview, or some of its prompts, and leave the others."""
    if grown is None:
        own = [p for p in labelling.prompts if p.layer == layer and p.answer]
        has_found = any(prompt.objects for prompt in own)  # Its rejections stay.
        grown = [p for p in own if not has_found or (p.answer and p.answer.edits)]
    others = tuple(prompt for prompt in labelling.prompts if prompt not in grown)
    return replace(accepted(replace(labelling, prompts=tuple(grown))), prompts=others)
