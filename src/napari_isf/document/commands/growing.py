"""Commands that grow marks into a preview, and accept it."""

from dataclasses import dataclass, replace

import numpy as np

from ..._utils.threads import Workers
from ...atlas.propose import Proposal
from .. import preview
from ..classifying import Rest, rest_of
from ..crop import Crop
from ..history import Command, Outcome, Snapshot
from ..labelling import Labelling
from ..objects import added_objects, as_new_objects
from ..patches import Patch
from ..preview import ImageReader
from ..prompts import Answer, Prompt

NO_PREVIEW = "There is no preview yet. Click inside an organ."
NO_CLASSES = (
    "Label the rest needs two classes. Click some supervoxels of an organ, and "
    "Shift-click some background."
)


@dataclass(frozen=True, eq=False)
class Mark(Command):
    """Add a click, a stroke or a box, with the labeller's answer to it."""

    is_slow = True
    prompt: Prompt
    image: ImageReader

    def apply(self, snapshot: Snapshot) -> Outcome:
        labelling = snapshot.labelling
        prompt = _on_own_layer(labelling, self.prompt)
        labelling.require_editable(prompt.organ)
        labelling.require_layer(prompt.layer)
        is_click = prompt.layer < 0 and not prompt.is_box
        if is_click and labelling.map_of(prompt.layer).at(prompt.voxels).all():
            raise ValueError(
                "That is an object already. To merge, split or delete it, choose "
                "edit objects."
            )
        prompt = preview.answered(prompt, labelling, self.image)
        return Outcome(snapshot.edited(_appended(snapshot.labelling, prompt)))

    def predict(self, snapshot: Snapshot) -> Snapshot:
        return snapshot.edited(_appended(snapshot.labelling, self.prompt))


@dataclass(frozen=True, eq=False)
class NextSize(Command):
    """Swap the answer to the last click for one of another size."""

    is_slow = True
    crop: Crop  # That the image is of.
    image: ImageReader

    def apply(self, snapshot: Snapshot) -> Outcome:
        labelling = snapshot.labelling
        last = labelling.prompts[-1] if labelling.prompts else None
        if not (last and last.is_organ_mark and last.answer):
            raise ValueError(
                "Other sizes are for the click just made. Click inside an organ first."
            )
        if last.crop.box != self.crop.box:
            raise ValueError("The last click is at another time point. Go there first.")
        labelling.require_editable(last.organ)
        if (prompt := preview.resized(labelling, self.image)) is None:
            return Outcome(
                snapshot, "No other size is seen there. Click what is wrong."
            )
        earlier = replace(labelling, prompts=labelling.prompts[:-1])
        return Outcome(
            snapshot.edited(_appended(earlier, prompt)),
            "Press S again for the next size. Undo brings back the last.",
        )

    def predict(self, snapshot: Snapshot) -> Snapshot:
        return snapshot


@dataclass(frozen=True, eq=False)
class SnapToEdges(Command):
    """Preview an organ's whole border, fitted anew."""

    is_slow = True
    crop: Crop
    organ: int
    image: ImageReader

    def apply(self, snapshot: Snapshot) -> Outcome:
        snapshot.labelling.require_editable(self.organ)
        answer = preview.snapped(snapshot.labelling, self.crop, self.organ, self.image)
        if not answer.edits:
            return Outcome(snapshot, "The border lies on the edges already.")
        return Outcome(
            self._with(snapshot, answer),
            "This previews the snapped border; dark is removed. Accept it, or undo.",
        )

    def predict(self, snapshot: Snapshot) -> Snapshot:
        return self._with(snapshot, Answer())

    def _with(self, snapshot: Snapshot, answer: Answer) -> Snapshot:
        voxels = np.zeros((0, len(self.crop.box)), int)
        prompt = Prompt(self.crop, self.organ, voxels, answer=answer)
        return snapshot.edited(_appended(snapshot.labelling, prompt))


@dataclass(frozen=True, eq=False)
class ShowProposal(Command):
    """Add to the preview the proposed organs that are not begun yet."""

    is_slow = True
    crop: Crop
    proposal: Proposal

    def apply(self, snapshot: Snapshot) -> Outcome:
        before = snapshot.labelling
        after = preview.with_proposal(before, self.crop, self.proposal)
        caveats = self.proposal.caveats({v: o.name for v, o in after.organs.items()})
        if after is before:
            return Outcome(snapshot, caveats or "Each proposed organ is begun already.")
        said = "This is a proposal. Click what is wrong, and accept it (Enter)."
        return Outcome(snapshot.edited(after), f"{said} {caveats}".strip())

    def predict(self, snapshot: Snapshot) -> Snapshot:
        return snapshot


@dataclass(frozen=True, eq=False)
class AnswerSavedMarks(Command):
    """Answer the marks that were saved unanswered. This is no step of undo."""

    is_slow = True
    images: dict[Prompt, ImageReader]

    def apply(self, snapshot: Snapshot) -> Outcome:
        labelling, problem = replace(snapshot.labelling, prompts=()), ""
        for prompt in snapshot.labelling.prompts:
            try:
                if prompt in self.images:
                    prompt = preview.answered(prompt, labelling, self.images[prompt])
                labelling = _appended(labelling, prompt)
            except ValueError as error:
                problem = f"A saved mark was dropped. {error}"
        return Outcome(replace(snapshot, labelling=labelling), problem)

    def predict(self, snapshot: Snapshot) -> Snapshot:
        return snapshot


class Accept(Command):
    """Add the preview to the organs, and clear the marks. Its value is the rest."""

    is_slow = True

    def apply(self, snapshot: Snapshot) -> Outcome:
        labelling = snapshot.labelling
        rest = rest_of(labelling, snapshot.supervoxels, Workers(behind_window=True))
        if not any(p.objects for p in labelling.prompts) and not (
            rest or any(p.answer and p.answer.edits for p in labelling.prompts)
        ):
            raise ValueError(NO_CLASSES if labelling.rest_switch else NO_PREVIEW)
        after = accepted(labelling, rest)
        said = "The preview is now part of the organs. Undo brings the marks back."
        if layers := [prompt.layer for prompt in labelling.prompts if prompt.objects]:
            count = after.map_of(layers[-1]).value_count
            said = f"Objects: {count:,}. Their table is under Export."
        return Outcome(snapshot.edited(after, self.gesture), said, rest)


def accepted(labelling: Labelling, rest: Rest | None = None) -> Labelling:
    """Write all previews on their layers, and drop the marks that have answers."""
    prompts = labelling.prompts
    after = replace(labelling, prompts=tuple(p for p in prompts if p.answer is None))
    grown = replace(labelling, prompts=tuple(p for p in prompts if not p.objects))
    for layer, one in preview.previews_of(grown, rest).items():
        patch = Patch(one.box, one.changed(), one.values)
        if layer < 0:
            patch = as_new_objects(
                labelling.map_of(layer), patch, prompts[0].crop.space
            )
        after = after.painted([patch], layer)
    for prompt in prompts:
        if prompt.objects:
            labelling.require_layer(prompt.layer)
            patches = added_objects(after.map_of(prompt.layer), prompt.objects)
            after = after.painted(patches, prompt.layer)
    return after


class ClearMarks(Command):
    def apply(self, snapshot: Snapshot) -> Outcome:
        if not snapshot.labelling.prompts:
            return Outcome(snapshot)
        return Outcome(snapshot.edited(replace(snapshot.labelling, prompts=())))


@dataclass(frozen=True, eq=False)
class FindUncertainPoint(Command):
    """Find the voxel that the labeller is least sure of. It is the outcome's value."""

    is_slow = True
    crop: Crop
    organ: int
    image: ImageReader

    def apply(self, snapshot: Snapshot) -> Outcome:
        voxel = preview.uncertain_point(
            snapshot.labelling, self.crop, self.organ, self.image
        )
        return Outcome(snapshot, value=voxel)

    def predict(self, snapshot: Snapshot) -> Snapshot:
        return snapshot


def _on_own_layer(labelling: Labelling, prompt: Prompt) -> Prompt:
    """Follow an organ that has changed its layer since it was marked."""
    layer = labelling.layer_of(prompt.organ, prompt.layer)
    return prompt if layer == prompt.layer else replace(prompt, layer=layer)


def _appended(labelling: Labelling, prompt: Prompt) -> Labelling:
    prompts = (*labelling.prompts, _on_own_layer(labelling, prompt))
    return replace(labelling, prompts=prompts).listing([prompt.organ], prompt.layer)
