"""Proposing a case's objects, with a finder that a finished case teaches."""

from functools import lru_cache

import numpy as np

from .._utils.threads import Workers
from ..io.scan import Scan
from ..io.stored.classifier_file import spacing_for
from ..isf.image.features import prepare
from ..learning.finder.search import Finder, Search
from ..learning.model import Imaging
from .cases import Case, Study
from .examples import CaseVersion, check_still, nearest_first

_READ_AT_MOST = 10
_MOST_REJECTED = 40


def found_objects(
    study: Study, case: Case, scan: Scan, workers: Workers
) -> tuple[dict[int, np.ndarray], dict[int, ValueError]]:
    """Find each layer's objects, as the nearest finished case that has some shows.

    It also returns why it could not, for each layer that no case fitted.
    """
    rows = [organ.value for organ in study.organs.values() if organ.is_objects]
    others = (other for other in study.finished if other.name != case.name)
    found, problems = dict[int, np.ndarray](), dict[int, ValueError]()
    for other in nearest_first(study, case, others)[:_READ_AT_MOST]:
        for row in (row for row in rows if row not in found):
            workers.check()
            try:
                if finder := _taught(CaseVersion.of(study, other), row):
                    found[row] = applied(finder, scan, workers)
                    problems.pop(row, None)
            except ValueError as error:
                problems[row] = error
    return found, problems


def applied(finder: Finder, scan: Scan, workers: Workers) -> np.ndarray:
    check_still(scan)
    return finder.apply(
        scan.pixels(), spacing_for(finder.imaging, scan.geometry), workers
    )


@lru_cache(_READ_AT_MOST)
def _taught(version: CaseVersion, row: int) -> Finder | None:
    """Teach with a case's objects. Whatever else it finds there is rejected."""
    scan, labelling = version.read()
    if (objects := labelling.map_of(-row)).is_empty:
        return None
    check_still(scan)
    workers, spacing = Workers(), scan.geometry.spacing
    is_rgb = "S" in scan.axes and scan.data.shape[-1] in (3, 4)
    features = prepare(
        scan.pixels(), workers, spacing=spacing, channel_axis=-1, convert2lab=is_rgb
    )
    search = Search(features, Imaging.of(features, scan.geometry.unit))
    given = np.asarray(objects).reshape(features.lattice.shape)
    wrong = search.find(given, np.zeros((0, 3), int), workers)[0]
    firsts = np.unique(wrong, return_index=True)[1][1:]
    firsts = firsts[:: len(firsts) // _MOST_REJECTED + 1]
    voxels = np.transpose(np.unravel_index(firsts, wrong.shape))
    return search.find(given, voxels, workers)[1]
