"""Zeiss CZI, through Zeiss's own library. Each scene is an image."""

from itertools import product
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..errors import optional
from ..names import plainly_named
from ..scan import Scan, no_size_note, require_memory
from ..space.geometry import Geometry


def read(path: Path) -> list[Scan]:
    library = optional(
        "pylibCZIrw.czi", "czi", "This format (with Python 3.13 at most)"
    )
    with plainly_named(path) as name, library.open_czi(str(name)) as file:
        metadata = ElementTree.fromstring(file.raw_metadata)
        bounds = {axis: range(*ends) for axis, ends in file.total_bounding_box.items()}
        # Views, phases, illuminations and the like.
        others = {a: r for a, r in bounds.items() if a not in "CTZYX" and len(r) > 1}
        return [
            _scan(file, metadata, bounds, scene, dict(zip(others, fixed, strict=True)))
            for scene in file.scenes_bounding_rectangle or [None]
            for fixed in product(*others.values())
        ]


def _scan(
    file: Any,
    metadata: ElementTree.Element,
    bounds: dict[str, range],
    scene: int | None,
    fixed: dict[str, int],
) -> Scan:
    area = file.scenes_bounding_rectangle.get(scene, file.total_bounding_rectangle)
    ranges = {a: bounds[a] for a in "CTZ" if len(bounds.get(a, ())) > 1}
    starts = {a: bounds[a].start for a in "CTZ" if a in bounds}
    shape = *map(len, ranges.values()), area.h, area.w
    is_rgb = any(kind.startswith("Bgr") for kind in file.pixel_types.values())
    require_memory(shape, 6 if is_rgb else 2)
    planes = [
        file.read(area, starts | fixed | dict(zip(ranges, at, strict=True)), scene)
        for at in product(*ranges.values())
    ]
    data = np.array(np.broadcast_arrays(*planes)).reshape(*shape, -1)
    data = data[..., 2::-1] if is_rgb else data[..., 0]  # It stores blue first.
    metres = {
        item.get("Id"): float(item.findtext("Value") or 0)
        for item in metadata.iterfind("./Metadata/Scaling/Items/Distance")
    }
    spatial = "Z" * ("Z" in ranges) + "YX"
    known = {a: float(f"{m * 1e6:.7g}") for a in spatial if (m := metres.get(a, 0)) > 0}
    missing = "".join(axis for axis in spatial if axis not in known)
    sides = tuple(known.get(axis, known.get("X", 1)) for axis in spatial)
    corner = np.array((0, area.y, area.x)[-len(sides) :]) * (scene is not None)
    channels = metadata.iterfind("./Metadata/Information/Image/Dimensions/Channels/*")
    is_drawn_on = metadata.find("./Metadata/Layers/Layer/Elements/*") is not None
    notes = [no_size_note(missing)] if missing else []
    if is_drawn_on:
        notes.append("Its overlays and ROIs are left out.")
    return Scan.from_stored(
        data,
        "".join(ranges) + "YX" + "S" * is_rgb,
        Geometry(sides, "µm" if known else None).starting_at(
            np.multiply(corner, sides).tolist()
        ),
        name=" ".join(f"{axis}{index}" for axis, index in fixed.items()),
        notes=tuple(notes),
        channel_names=tuple(channel.get("Name", "") for channel in channels),
    )
