"""Each organ's odds in a box of the new scan, and the voxels that it wins."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .._utils.boxes import Box, around, overlap, shape_of, within
from .._utils.threads import Workers
from ..interactive.draft import Edit
from .intensities import Greys
from .label_fusion import Ballot
from .registration import bent, cells_of
from .samples import Samples, Warp
from .template import OrganTemplate, samples_for_each

# Bending makes any two regions alike, so an organ's likeness counts as at most this
# much above that of the whole scans.
_CLOSER = 0.12


class Voter(NamedTuple):
    """An example's organ, where the new scan lies in it, and how alike they are."""

    organ: OrganTemplate
    warp: Warp
    likeness: float


class Outline(NamedTuple):
    box: Box
    odds: Samples
    likeness: float


def outlines_of(
    scan: Greys, voters: dict[int, list[Voter]], workers: Workers
) -> dict[int, Outline]:
    find = partial(_outline, scan, samples_for_each(len(voters)), workers)
    # The largest first, so that no core is left with it at the end.
    order = sorted(voters, key=lambda value: -voters[value][0].organ.mask.values.size)
    return dict(zip(order, workers.map(find, [voters[v] for v in order]), strict=True))


def edits_of(
    scan: Greys, outlines: dict[int, Outline], workers: Workers
) -> tuple[Edit, ...]:
    edits = workers.map(partial(_edit, scan, outlines), sorted(outlines))
    return tuple(filter(None, edits))


def _outline(
    scan: Greys, count: float, workers: Workers, voters: Sequence[Voter]
) -> Outline:
    def box_around(voters: Sequence[Voter], margin: float) -> Box:
        places = (voter.warp.undone(voter.organ.inside) for voter in voters)
        return around([cells_of(scan.grid, inside, margin) for inside in places])

    share = min(1, count / 300_000)  # Many organs get less detail each.
    schedule = (15_000 * share, (3, 2)), (150_000 * share, (2, 1))
    near, closer = scan.read(box_around(voters, 0.25), count), []
    for organ, warp, likeness in voters:
        warp, own = bent(near, organ, warp, 0.12, schedule, workers)
        closer.append(Voter(organ, warp, min(own, likeness + _CLOSER)))
    box = box_around(closer, 0.15)
    side = float(np.mean([voter.organ.side / voter.warp.scale for voter in voters]))
    ballot = Ballot(scan.read(box, count), side)
    votes = [ballot.vote(voter.organ, voter.warp) for voter in closer]
    workers.check()
    return Outline(box, ballot.odds(votes), max(voter.likeness for voter in closer))


def _edit(scan: Greys, outlines: dict[int, Outline], value: int) -> Edit | None:
    """The voxels where an organ is likely, and likelier than any other."""
    box, own, _ = outlines[value]
    places, lead = own.grid.places, own.values.copy()
    for other in outlines.values():
        if other.odds is not own and overlap(box, other.box):
            rival = other.odds.at(places) * other.odds.grid.holds(places)[..., None]
            np.minimum(lead, own.values - rival, out=lead)
    mask, leads = np.zeros(shape_of(box), bool), Samples(own.grid, lead)
    if not (inside := places[lead[..., 0] > 0]).size:
        return None
    reach = own.grid.steps
    tight = scan.grid.cells_around(
        inside.min(axis=0) - reach, inside.max(axis=0) + reach
    )
    for slab in scan.slabs(overlap(tight, box) or box):
        is_inside = leads.at(scan.grid.part(slab).places)[..., 0] > 0
        mask[within(slab, box)] = is_inside & scan.has_values(slab)
    return Edit.of(box, mask, value)
