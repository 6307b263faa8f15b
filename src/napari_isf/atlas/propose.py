"""Multi-atlas segmentation of a new scan: register the templates, and fuse the best."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._utils.boxes import contains, corner, overlap, within
from .._utils.threads import Workers
from ..interactive.draft import BACKGROUND, Draft, Edit
from .intensities import IntensityImage
from .registration import Schedule, register_affine, register_whole_scan
from .segmentation import Voter, edits_of, fuse_organs
from .template import Template

_VOTERS = 3
_SCHEDULE: Schedule = (20_000, (4, 2)), (70_000, (3, 2))
# Thresholds of similarity, chosen on real scans of the right and the wrong kind.
_TRUSTED, _POOR_MATCH, _NO_MATCH = 0.7, 0.57, 0.37


class Proposal(NamedTuple):
    """The proposed organs, as edits on the three axes of the scan's grid."""

    edits: tuple[Edit, ...]
    similarity: dict[int, float]  # Of each edit's organ.
    missing: list[int]  # The examples' organs for which nothing is proposed.
    overlaps: tuple[tuple[int, int], ...] = ()  # The pairs that overlap in an example.
    objects: Mapping[int, np.ndarray] = {}  # Numbered, for each layer of objects' row.

    def caveats(self, names: Mapping[int, str]) -> str:
        """Return a warning about poor and missing organs, or an empty string."""
        poor = [
            v for v, similarity in self.similarity.items() if similarity < _POOR_MATCH
        ]
        sentences = {
            "These match the examples badly, so check them: {}.": poor,
            "Nothing here matches these, so they are not proposed: {}.": self.missing,
        }
        return " ".join(
            sentence.format(", ".join(names.get(v, f"organ {v}") for v in values))
            for sentence, values in sentences.items()
            if values
        )

    def renumbered(self, values: Mapping[int, int]) -> "Proposal":
        """Map the organs to another list's values, and drop those that it lacks."""
        kept = [edit for edit in self.edits if edit.organ in values]
        return Proposal(
            tuple(edit._replace(organ=values[edit.organ]) for edit in kept),
            {values[edit.organ]: self.similarity[edit.organ] for edit in kept},
            [values[organ] for organ in self.missing if organ in values],
            tuple(
                (values[a], values[b])
                for a, b in self.overlaps
                if {a, b} <= values.keys()
            ),
            {
                values[row]: found
                for row, found in self.objects.items()
                if row in values
            },
        )

    def added_to(self, draft: Draft, locked: Collection[int]) -> Draft:
        """Add the organs to a draft's background, except those begun there."""
        for edit in self.edits:
            labels = draft.read(edit.box)
            if edit.organ in locked or (labels == edit.organ).any():
                continue
            mask = edit.mask_in(edit.box) & (labels == BACKGROUND)
            for drawn in draft.drawn_boxes:
                if drawn.organ == BACKGROUND and (part := overlap(drawn.box, edit.box)):
                    mask[within(part, edit.box)] = False
            marked = draft.voxels[contains(edit.box, draft.voxels)]
            mask[tuple((marked - corner(edit.box)).T)] = False
            if free := Edit.of(edit.box, mask, edit.organ):
                trusted = (free,) if self.similarity[edit.organ] > _TRUSTED else ()
                draft = replace(
                    draft, edits=(*draft.edits, free), trusted=draft.trusted + trusted
                )
        return draft


def propose(
    scan: IntensityImage,
    templates: Sequence[Template],
    workers: Workers,
    layers: Mapping[int, int] | None = None,
) -> Proposal:
    """Propose the templates' organs. Those on different `layers` may overlap."""
    overview = scan.overview
    fits = workers.map(
        partial(register_affine, overview, scan.in_patient, workers), templates
    )
    fits.sort(key=lambda fit: -fit.similarity)
    chosen = fits[:_VOTERS]
    for fit in fits[_VOTERS:]:  # It may have an organ that the others lack.
        if fit.template.organs.keys() - {v for f in chosen for v in f.template.organs}:
            chosen.append(fit)
    voters: dict[int, list[Voter]] = {}
    for fit in workers.map(
        partial(register_whole_scan, overview, _SCHEDULE, workers), chosen
    ):
        for value, organ in fit.template.organs.items():
            voters.setdefault(value, []).append(Voter(organ, fit.warp, fit.similarity))
    fused_organs = fuse_organs(scan, voters, workers)
    likely = {v: one for v, one in fused_organs.items() if one.similarity > _NO_MATCH}
    rivals = defaultdict[int, dict](dict)
    for value, fused in likely.items():
        rivals[(layers or {}).get(value, 0)][value] = fused
    edits = tuple(e for own in rivals.values() for e in edits_of(scan, own, workers))
    similarity = {edit.organ: likely[edit.organ].similarity for edit in edits}
    return Proposal(edits, similarity, sorted(voters.keys() - similarity.keys()))
