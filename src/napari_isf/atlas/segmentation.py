"""Registering and fusing each organ in its own box, and settling their overlaps."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .._utils.boxes import Box, around, overlap, shape_of, within
from .._utils.threads import Workers
from ..interactive.draft import Edit
from .intensities import IntensityImage
from .label_fusion import LabelFusion
from .registration import cells_of, register_deformable
from .samples import Samples, Warp
from .template import OrganTemplate, samples_for_each

# Deformation makes any two regions alike, so an organ's similarity counts as at most
# this much above that of the whole scans.
_CLOSER = 0.12


class Voter(NamedTuple):
    """One atlas's organ, with its warp and its similarity to the new scan."""

    organ: OrganTemplate
    warp: Warp
    similarity: float


class FusedOrgan(NamedTuple):
    box: Box
    log_odds: Samples
    similarity: float


def fuse_organs(
    scan: IntensityImage, voters: dict[int, list[Voter]], workers: Workers
) -> dict[int, FusedOrgan]:
    find = partial(_fuse_organ, scan, samples_for_each(len(voters)), workers)
    # The largest first, so that no core is left with it at the end.
    order = sorted(voters, key=lambda value: -voters[value][0].organ.mask.values.size)
    return dict(zip(order, workers.map(find, [voters[v] for v in order]), strict=True))


def edits_of(
    scan: IntensityImage, fused_organs: dict[int, FusedOrgan], workers: Workers
) -> tuple[Edit, ...]:
    edits = workers.map(partial(_edit, scan, fused_organs), sorted(fused_organs))
    return tuple(filter(None, edits))


def _fuse_organ(
    scan: IntensityImage, count: float, workers: Workers, voters: Sequence[Voter]
) -> FusedOrgan:
    def box_around(voters: Sequence[Voter], margin: float) -> Box:
        points = (voter.warp.inverse(voter.organ.inside) for voter in voters)
        return around([cells_of(scan.grid, inside, margin) for inside in points])

    share = min(1, count / 300_000)  # Many organs get less detail each.
    schedule = (15_000 * share, (3, 2)), (150_000 * share, (2, 1))
    near, closer = scan.read(box_around(voters, 0.25), count), []
    for organ, warp, similarity in voters:
        warp, own = register_deformable(near, organ, warp, 0.12, schedule, workers)
        closer.append(Voter(organ, warp, min(own, similarity + _CLOSER)))
    box = box_around(closer, 0.15)
    side = float(np.mean([voter.organ.side / voter.warp.scale for voter in voters]))
    fusion = LabelFusion(scan.read(box, count), side)
    votes = [fusion.vote(voter.organ, voter.warp) for voter in closer]
    workers.check()
    return FusedOrgan(
        box, fusion.log_odds(votes), max(voter.similarity for voter in closer)
    )


def _edit(
    scan: IntensityImage, fused_organs: dict[int, FusedOrgan], value: int
) -> Edit | None:
    """Return the voxels where an organ is likely, and likelier than any other."""
    box, own, _ = fused_organs[value]
    points, lead = own.grid.points, own.values.copy()
    for other in fused_organs.values():
        if other.log_odds is not own and overlap(box, other.box):
            rival = (
                other.log_odds.at(points) * other.log_odds.grid.holds(points)[..., None]
            )
            np.minimum(lead, own.values - rival, out=lead)
    mask, leads = np.zeros(shape_of(box), bool), Samples(own.grid, lead)
    if not (inside := points[lead[..., 0] > 0]).size:
        return None
    reach = own.grid.steps
    tight = scan.grid.cells_around(
        inside.min(axis=0) - reach, inside.max(axis=0) + reach
    )
    for slab in scan.slabs(overlap(tight, box) or box):
        is_inside = leads.at(scan.grid.part(slab).points)[..., 0] > 0
        mask[within(slab, box)] = is_inside & scan.has_values(slab)
    return Edit.of(box, mask, value)
