"""Proposing a case's organs from other cases."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from .._utils.boxes import whole
from .._utils.threads import Workers
from ..atlas.example import CANDIDATES
from ..atlas.intensities import IntensityImage
from ..atlas.propose import Proposal, propose
from ..atlas.template import Template, template_of
from ..document.commands.finding import with_row
from ..document.crop import Crop
from ..document.overlaps import Pairs, layers_for, overlaps_in
from ..document.preview import with_proposal
from ..interactive.checks import checked_pixels
from ..io.scan import Scan
from ..io.space.units import conversion
from ..io.stored.finder_file import NamedFinder
from .cases import Case, State, Study
from .classifying import classified
from .examples import CaseVersion, check_still, nearest_first
from .finding import applied, found_objects
from .study_file import claim, load_study
from .work import read_case, save_case

_READ_AT_MOST = 3 * CANDIDATES


def proposal_for(study: Study, case: Case, scan: Scan, workers: Workers) -> Proposal:
    """Propose a case's objects, and its organs in the way that the study has chosen."""
    method = classified if study.proposes_by == "looks" else _registered
    objects, problems = found_objects(study, case, scan, workers)
    try:
        proposal = method(study, case, scan, workers)
    except ValueError as error:
        if not objects:
            raise next(iter(problems.values()), error) from None
        proposal = Proposal((), {}, [])  # The examples have objects alone.
    none = [*problems, *(row for row, labels in objects.items() if not labels.any())]
    return proposal._replace(objects=objects, missing=proposal.missing + none)


def _registered(study: Study, case: Case, scan: Scan, workers: Workers) -> Proposal:
    """Propose from the nearest finished cases, by registration."""
    intensities = _intensities(scan)
    others = [c for c in study.finished if c.name != case.name and (c.sizes or c.masks)]
    others = nearest_first(study, case, others)
    templates, overlaps = list[Template](), Pairs()
    problem = "Finish a case like it, with at least one organ."
    for other in others[:_READ_AT_MOST]:
        workers.check()
        try:
            template, pairs = _template(CaseVersion.of(study, other))
        except ValueError as error:
            problem = str(error)
            continue
        if (
            template
            and (template.intensities.grid.is_long == intensities.grid.is_long).all()
        ):
            templates.append(template)
            overlaps |= pairs
        if len(templates) == CANDIDATES:
            break
    if not templates:
        raise ValueError(f"There is no example for {case.name}. {problem}")
    sizes = {v: round(o.side) for one in templates for v, o in one.organs.items()}
    layers = layers_for(overlaps, dict.fromkeys(sizes, 0), sizes)
    proposal = propose(intensities, templates, workers, layers)
    return proposal._replace(overlaps=tuple(sorted(overlaps)))


def propose_and_save(path: Path, name: str, named: NamedFinder | None = None) -> str:
    """Save a case's proposal, from any process, and return its warnings.

    With a saved finder, it proposes that one's objects alone.
    """
    study = load_study(path)
    lock = claim(study, study.cases[name])
    try:
        study = load_study(path)
        if (case := study.cases[name]).state is not State.NEW:
            return f"It is {case.state} by now, and is left as it is."
        scan, (work, _, _) = read_case(study, case)
        before, organs = work.labelling, work.labelling.organs
        if named:
            before, layer = with_row(before, named.name)
            labels = applied(named.finder, scan, Workers())
            missing = [] if labels.any() else [-layer]
            proposal = Proposal((), {}, missing, objects={-layer: labels})
        else:
            proposal = proposal_for(study, case, scan, Workers())
            proposal = proposal.renumbered({value: value for value in study.organs})
        crop = Crop(whole(before.shape), tuple(range(len(before.shape))))
        labelling = with_proposal(before, crop, proposal)
        if labelling is not before:
            save_case(study, name, replace(work, labelling=labelling), organs)
        return proposal.caveats({v: o.name for v, o in labelling.organs.items()})
    finally:
        lock.release()


@lru_cache(CANDIDATES + 2)
def _template(version: CaseVersion) -> tuple[Template | None, Pairs]:
    """Build a case's template and list its overlaps, cached so that it is read once.

    Objects are left out, as they may lie anywhere.
    """
    scan, labelling = version.read()
    maps = [m for layer, m in labelling.maps.items() if layer >= 0]
    return template_of(_intensities(scan), *maps), overlaps_in(maps)


def _intensities(scan: Scan) -> IntensityImage:
    check_still(scan)
    factor = conversion(scan.geometry.unit, "mm")
    spacing = [side * factor for side in scan.geometry.spacing]
    pixels = checked_pixels(scan.pixels(), spacing, -1, None)
    axes = scan.geometry.shown_affine(scan.spatial_shape)[:3, :3]
    return IntensityImage(pixels, axes if scan.geometry.in_patient else None)
