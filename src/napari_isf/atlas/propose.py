"""From the templates of finished scans to a new scan's organs."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from .._utils.boxes import contains, corner, overlap, within
from .._utils.threads import Workers
from ..interactive.draft import BACKGROUND, Draft, Edit
from .intensities import Greys
from .registration import Schedule, bent_whole, placed
from .segmentation import Voter, edits_of, outlines_of
from .template import Template

_VOTERS = 3
_SCHEDULE: Schedule = (20_000, (4, 2)), (70_000, (3, 2))
# Likenesses. docs/explanation/proposals.md has what real scans give.
_TRUSTED, _DOUBTFUL, _HOPELESS = 0.7, 0.57, 0.37


class Proposal(NamedTuple):
    """On the three axes of the scan's grid."""

    edits: tuple[Edit, ...]
    likeness: dict[int, float]  # Of each edit's organ.
    missing: list[int]  # The examples' organs for which nothing is proposed.

    def caveats(self, names: Mapping[int, str]) -> str:
        """For the user; empty if all is well."""
        doubtful = [v for v, likeness in self.likeness.items() if likeness < _DOUBTFUL]
        sentences = {
            "These match the examples badly, so check them: {}.": doubtful,
            "Nothing here matches these, so they are not proposed: {}.": self.missing,
        }
        return " ".join(
            sentence.format(", ".join(names.get(v, f"organ {v}") for v in values))
            for sentence, values in sentences.items()
            if values
        )

    def renumbered(self, values: Mapping[int, int]) -> "Proposal":
        """For another list of organs. Those that have no value there are dropped."""
        kept = [edit for edit in self.edits if edit.organ in values]
        return Proposal(
            tuple(edit._replace(organ=values[edit.organ]) for edit in kept),
            {values[edit.organ]: self.likeness[edit.organ] for edit in kept},
            [values[organ] for organ in self.missing if organ in values],
        )

    def added_to(self, draft: Draft, locked: Collection[int]) -> Draft:
        """On the background alone. An organ that has been begun there is left as is."""
        for edit in self.edits:
            labels = draft.read(edit.box)
            if edit.organ in locked or (labels == edit.organ).any():
                continue
            mask = edit.mask_in(edit.box) & (labels == BACKGROUND)
            for frame in draft.frames:
                if frame.organ == BACKGROUND and (part := overlap(frame.box, edit.box)):
                    mask[within(part, edit.box)] = False
            marked = draft.voxels[contains(edit.box, draft.voxels)]
            mask[tuple((marked - corner(edit.box)).T)] = False
            if free := Edit.of(edit.box, mask, edit.organ):
                trusted = (free,) if self.likeness[edit.organ] > _TRUSTED else ()
                draft = replace(
                    draft, edits=(*draft.edits, free), trusted=draft.trusted + trusted
                )
        return draft


def propose(scan: Greys, templates: Sequence[Template], workers: Workers) -> Proposal:
    overview = scan.overview
    fits = workers.map(partial(placed, overview, scan.in_patient, workers), templates)
    fits.sort(key=lambda fit: -fit.likeness)
    chosen = fits[:_VOTERS]
    for fit in fits[_VOTERS:]:  # It may have an organ that the others lack.
        if fit.template.organs.keys() - {v for f in chosen for v in f.template.organs}:
            chosen.append(fit)
    voters: dict[int, list[Voter]] = {}
    for fit in workers.map(partial(bent_whole, overview, _SCHEDULE, workers), chosen):
        for value, organ in fit.template.organs.items():
            voters.setdefault(value, []).append(Voter(organ, fit.warp, fit.likeness))
    outlines = outlines_of(scan, voters, workers)
    likely = {v: one for v, one in outlines.items() if one.likeness > _HOPELESS}
    edits = edits_of(scan, likely, workers)
    likeness = {edit.organ: likely[edit.organ].likeness for edit in edits}
    return Proposal(edits, likeness, sorted(voters.keys() - likeness.keys()))
