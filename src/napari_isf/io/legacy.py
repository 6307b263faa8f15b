"""Opening saved work of versions 1 to 7, and resuming block jobs of versions 1 and 2.

Before version 6, work did not record how its image was read; nor do those jobs. So each
earlier way of reading is tried until a checksum matches.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..isf.image.features import Scaling
from ..isf.settings import Settings
from .corrections import Correction, Corrections
from .formats import itk
from .reading import contents
from .scan import Part, Scan
from .space.geometry import Geometry

_WORK_3: Corrections = (
    Correction.IMAGEJ_CALIBRATION,
    Correction.PALETTE_LABELS,
    Correction.INTEGER_LABELS,
)
_WORK_4: Corrections = (
    *_WORK_3,
    Correction.DICOM_VALUE_MAPPING,
    Correction.DICOM_CINE_STACKS,
    Correction.TIFF_PICTURES,
    Correction.COLOR_LABELS,
    Correction.JPEG_LABELS,
)


def upgraded_work(index: dict[str, Any]) -> dict[str, Any]:
    """Return the index of saved work with the fields that later versions added."""
    if int(index["version"]) == 1:  # It kept no preview, so its marks are unanswered.
        index["prompts"] = [
            {"organ": m["organ"], "box": False, "voxels": [m["voxel"]], "edits": None}
            for m in index["marks"]
        ]
    if int(index["version"]) < 7:  # It had one layer.
        index["carried"] = [{"start": start} for start in index.get("carried", ())]
        for entry in (*index["blocks"], *index["prompts"], *index["carried"]):
            entry["layer"] = 0
    for prompt in index["prompts"]:
        prompt.setdefault("trusted", False)
        prompt.setdefault("objects", None)  # Before version 10, none were found.
        if "start" not in prompt:  # Before version 8, nothing labelled the rest.
            first = prompt["voxels"] or [prompt["edits"][0]["start"]]
            prompt |= {"start": first[0], "cue": None}
    for organ in index["organs"]:  # A study knew each organ by its value.
        organ.setdefault("identity", str(organ["value"]))
    if index["supervoxels"]:  # Before version 9, ISF made them all.
        index["supervoxels"].setdefault("maker", None)
    index["image"].setdefault("corrections", None)
    return {"membership": None} | index


def read_again(
    path: Path,
    corrections: Corrections | None,
    choose: Callable[[list[Part]], list[Part]],
    geometry: Geometry | None = None,
) -> Iterator[Scan]:
    """Read with the recorded corrections, or try each old reading if there are none."""
    if corrections is None:
        return readings(path, choose, geometry)
    return (part.load() for part in choose(contents(path, corrections)))


def readings(
    path: Path,
    choose: Callable[[list[Part]], list[Part]],
    geometry: Geometry | None = None,
) -> Iterator[Scan]:
    """Yield the images at `path` as each release read them, the newest release first.

    `choose` picks and orders the volumes to try. `geometry` is the saved one, if any.
    """
    read = partial(read_again, path, choose=choose)
    yield from read(_WORK_4)
    with suppress(ValueError):  # An earlier release may have refused the file.
        yield from read(_WORK_3)
        for scan in read(()):
            yield scan
            with suppress(ValueError, RuntimeError):
                yield _first_release(scan, geometry or scan.geometry)


def _first_release(scan: Scan, geometry: Geometry) -> Scan:
    """Put the stored voxels under a saved geometry, with DICOM read by ITK.

    ITK inverts MONOCHROME1, and leaves a file's frames in their stored order.
    """
    stored, axes = scan.stored, scan.axes
    if files := scan.dicom_files:
        stored = np.concatenate(
            [itk.read_voxels(Path(f), "GDCMImageIO") for f in files]
        )
    if stored.shape != scan.stored.shape or geometry.ndim != scan.geometry.ndim:
        axes = ("ZYX"[-geometry.ndim :] + "S")[: stored.ndim]
    kept = {key: getattr(scan, key) for key in ("name", "channel_names", "ct_window")}
    return Scan.from_stored(stored, axes, geometry, **kept)


def job_scaling(version: int, scaling: Scaling, settings: Settings) -> Scaling:
    """Return the scaling of a resumed job. In version 1, deep colour was 16-bit."""
    is_deep = scaling.is_lab and 255 < scaling.ranges[0][1] < 65535
    if version == 1 and is_deep and settings.intensity_range is None:
        return scaling._replace(ranges=((0, 65535),))
    return scaling
