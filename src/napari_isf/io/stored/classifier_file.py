"""A saved classifier, as the plain numbers that docs/reference/formats.md describes."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...document.organs import Organ
from ...isf.image.features import checked_range, checked_spacing
from ...isf.settings import number, whole_number
from ...learning.description import feature_count
from ...learning.examples import check_class_count
from ...learning.looks import Looks
from ...learning.model import Imaging, Model
from ..atomic import text_writer, write_files
from ..errors import reading
from ..record import check_stamp, stamp
from ..space.geometry import Geometry
from ..space.units import conversion
from ..tables.text import read_json

_FORMAT = "napari-isf classifier"
_VERSION = 1


class NamedModel(NamedTuple):
    """A model, with an organ for each class but the background."""

    model: Model
    organs: Sequence[Organ]

    @classmethod
    def of(cls, model: Model, known: Sequence[Organ] = ()) -> "NamedModel":
        named = {organ.value: organ for organ in known}
        values = filter(None, model.values.tolist())
        return cls(model, [named.get(v) or Organ.numbered(v) for v in values])


def spacing_for(imaging: Imaging, geometry: Geometry) -> list[float]:
    """Return an image's voxel size in a model's unit."""
    factor = conversion(geometry.unit, imaging.unit)
    return [side * factor for side in geometry.spacing]


def save_classifier(path: Path, named: NamedModel) -> None:
    model = named.model
    content = stamp(_FORMAT, _VERSION) | {
        "classes": model.values.tolist(),
        "organs": [
            {"value": o.value, "name": o.name, "color": o.color} for o in named.organs
        ],
        "imaging": model.imaging._asdict(),
        "node_size": model.node_size,
        "looks": {name: array.tolist() for name, array in asdict(model.looks).items()},
    }
    write_files({path: text_writer(json.dumps(content) + "\n")})


def load_classifier(path: Path) -> NamedModel:
    with reading(path, "a saved classifier"):
        content = read_json(path)
        check_stamp(content, _FORMAT, _VERSION)
        values = np.array(content["classes"], np.uint32).astype(int)
        check_class_count(len(values))
        if not values.size or (np.diff(values) <= 0).any():
            raise ValueError("its classes are not in order")
        imaging = imaging_from(content["imaging"])
        looks = _looks(content["looks"], imaging, len(values))
        if not number("node_size", content["node_size"], 0):
            raise ValueError("its node_size is 0")
        organs = [Organ(o["value"], o["name"], o["color"]) for o in content["organs"]]
        return NamedModel.of(
            Model(values, looks, imaging, content["node_size"]), organs
        )


def imaging_from(saved: dict[str, Any]) -> Imaging:
    return Imaging(
        checked_spacing(saved["spacing"], len(saved["spacing"])),
        whole_number("channels", saved["channels"]),
        bool(saved["is_lab"]),
        saved["unit"] and str(saved["unit"]),
        checked_range(saved["intensity_range"]),
        number("sigma", saved["sigma"], 0),
    )


def arrays_from(saved: dict[str, Any], **shapes: tuple[int, ...]) -> dict[str, Any]:
    """Read lists of numbers as arrays, which must have these shapes."""
    arrays = {name: np.array(saved[name], np.float32) for name in shapes}
    for name, array in arrays.items():
        if array.shape != shapes[name] or not np.isfinite(array).all():
            raise ValueError("its numbers do not fit together")
    return arrays


def _looks(saved: dict[str, Any], imaging: Imaging, classes: int) -> Looks:
    count = len(saved["examples"])
    width = feature_count(imaging.channels, imaging.is_lab)
    arrays = arrays_from(
        saved,
        centre=(width,),
        scales=(width,),
        examples=(count, width),
        weights=(count, classes),
        offsets=(classes,),
    )
    return Looks(**arrays)
