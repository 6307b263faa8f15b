"""A saved object finder, as the plain numbers that docs/reference/formats.md lists."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from ...isf.settings import number
from ...learning.finder.contrast import Contrast
from ...learning.finder.encoding import Scale
from ...learning.finder.network import FEATURES, PAIRS, ZONES, Support
from ...learning.finder.search import Finder
from ...learning.finder.selection import TRAITS, Selection
from ..atomic import text_writer, write_files
from ..errors import reading
from ..record import check_stamp, stamp
from ..tables.text import read_json
from .classifier_file import arrays_from, imaging_from

_FORMAT = "napari-isf object finder"
_VERSION = 1


class NamedFinder(NamedTuple):
    finder: Finder
    name: str  # Of its layer of objects.


def save_finder(path: Path, named: NamedFinder) -> None:
    imaging, (step, radius, noise, contrast), support, selection = named.finder
    parts: dict[str, Any] = {
        "contrast": contrast,
        "support": support,
        "selection": selection,
    }
    content = stamp(_FORMAT, _VERSION) | {
        "name": named.name,
        "imaging": imaging._asdict(),
        "step": step,
        "radius": radius,
        "noise": noise,
        **{
            title: {name: array.tolist() for name, array in part._asdict().items()}
            for title, part in parts.items()
        },
    }
    write_files({path: text_writer(json.dumps(content) + "\n")})


def load_finder(path: Path) -> NamedFinder:
    with reading(path, "a saved object finder"):
        content = read_json(path)
        check_stamp(content, _FORMAT, _VERSION)
        imaging = imaging_from(content["imaging"])
        step, radius = (number(name, content[name], 0.1) for name in ("step", "radius"))
        contrast = arrays_from(
            content["contrast"], weights=(imaging.channels, 2), offsets=(2,)
        )
        support = arrays_from(
            content["support"],
            prototypes=(len(content["support"]["prototypes"]), FEATURES),
            means=(len(ZONES), FEATURES),
            weights=(FEATURES, len(PAIRS)),
            offsets=(len(PAIRS),),
        )
        count = len(content["selection"]["weights"])
        selection = arrays_from(
            content["selection"],
            usual_area=(),
            least=(),
            background=(FEATURES,),
            hues=(len(content["selection"]["hues"]), imaging.channels),
            centres=(count, TRAITS),
            weights=(count,),
        )
        scale = Scale(
            step, radius, number("noise", content["noise"], 0), Contrast(**contrast)
        )
        finder = Finder(imaging, scale, Support(**support), Selection(**selection))
        return NamedFinder(finder, str(content["name"] or "objects"))
