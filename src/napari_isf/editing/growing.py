"""Commands that grow marks into a preview, and accept it."""

from dataclasses import dataclass, replace

from ..annotation import growth
from ..annotation.canvas import Patch
from ..annotation.crop import Crop
from ..annotation.growth import ImageReader
from ..annotation.labelling import Labelling
from ..annotation.prompts import Prompt
from .command import Command, Outcome
from .history import Snapshot

NO_PREVIEW = "There is no preview yet. Click inside an organ."


@dataclass(frozen=True, eq=False)
class Mark(Command):
    """Add a click, a stroke or a box, with the labeller's answer to it."""

    is_slow = True
    prompt: Prompt
    image: ImageReader

    def apply(self, snapshot: Snapshot) -> Outcome:
        snapshot.labelling.require_open(self.prompt.organ)
        prompt = growth.answered(self.prompt, snapshot.labelling, self.image)
        return Outcome(snapshot.edited(_appended(snapshot.labelling, prompt)))

    def predict(self, snapshot: Snapshot) -> Snapshot:
        return snapshot.edited(_appended(snapshot.labelling, self.prompt))


@dataclass(frozen=True, eq=False)
class AnswerSavedMarks(Command):
    """Work may be saved with marks that still wait. This is no step of undo."""

    is_slow = True
    images: dict[Prompt, ImageReader]

    def apply(self, snapshot: Snapshot) -> Outcome:
        labelling, problem = replace(snapshot.labelling, prompts=()), ""
        for prompt in snapshot.labelling.prompts:
            try:
                if prompt in self.images:
                    prompt = growth.answered(prompt, labelling, self.images[prompt])
                labelling = _appended(labelling, prompt)
            except ValueError as error:
                problem = f"A saved mark was dropped. {error}"
        return Outcome(replace(snapshot, labelling=labelling), problem)

    def predict(self, snapshot: Snapshot) -> Snapshot:
        return snapshot


class Accept(Command):
    """Add the preview to the organs, and clear the marks."""

    is_slow = True

    def apply(self, snapshot: Snapshot) -> Outcome:
        labelling = snapshot.labelling
        if (preview := growth.preview_of(labelling)) is None:
            raise ValueError(NO_PREVIEW)
        unanswered = tuple(p for p in labelling.prompts if p.answer is None)
        patch = Patch(preview.box, preview.changed, preview.values)
        accepted = replace(labelling, prompts=unanswered).painted([patch])
        return Outcome(
            snapshot.edited(accepted, self.gesture),
            "The preview is now part of the organs. Undo brings the marks back.",
        )


class ClearMarks(Command):
    def apply(self, snapshot: Snapshot) -> Outcome:
        if not snapshot.labelling.prompts:
            return Outcome(snapshot)
        return Outcome(snapshot.edited(replace(snapshot.labelling, prompts=())))


@dataclass(frozen=True, eq=False)
class FindDoubt(Command):
    """Its value is the voxel that the labeller is least sure of, or None."""

    is_slow = True
    crop: Crop
    organ: int
    image: ImageReader

    def apply(self, snapshot: Snapshot) -> Outcome:
        voxel = growth.doubt(snapshot.labelling, self.crop, self.organ, self.image)
        return Outcome(snapshot, value=voxel)

    def predict(self, snapshot: Snapshot) -> Snapshot:
        return snapshot


def _appended(labelling: Labelling, prompt: Prompt) -> Labelling:
    prompts = (*labelling.prompts, prompt)
    return replace(labelling, prompts=prompts).listing([prompt.organ])
