"""The OME-XML of a TIFF, and data sets that span several files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import tifffile

from ...errors import Refusal, reading
from ...space.units import length, unit_notes
from ...tables.text import read_text
from .voxel_sizes import Described

COMPANION = ".companion.ome"


def opened(path: Path) -> Any:
    """The TIFF. One that only points to its set's description opens as that set."""
    described = _describing(path)
    if not described.name.lower().endswith(COMPANION):
        return tifffile.TiffFile(described)
    xml = read_text(described)
    members = sorted(_members(ElementTree.fromstring(xml), described))
    if not members:
        raise Refusal("it names no TIFF file. Open the image itself.")
    return tifffile.TiffFile(members[0], omexml=xml)


def one_of_each_set(paths: Sequence[Path]) -> list[Path]:
    """Drop the files that belong to the multi-file set of an earlier one."""
    kept: list[Path] = []
    covered: set[Path] = set()
    for path in paths:
        if path in covered:
            continue
        kept.append(path)
        if ".ome." in path.name.lower() or (
            len(kept) == 1 and ".tif" in path.suffix.lower()
        ):
            with reading(path, "TIFF"):
                described = _describing(path)
                covered |= _members(_root(described), described)
    return kept


def _root(path: Path) -> ElementTree.Element:
    if path.name.lower().endswith(COMPANION):
        return ElementTree.fromstring(read_text(path))
    with tifffile.TiffFile(path) as file:
        return ElementTree.fromstring(file.ome_metadata or "<OME/>")


def _describing(path: Path) -> Path:
    pointer = _root(path).find("{*}BinaryOnly")
    if pointer is None:
        return path
    described = path.parent / pointer.get("MetadataFile", "")
    if not described.is_file():
        raise Refusal(
            f"it is one part of a set, which {described.name} describes. Put that file "
            "beside it."
        )
    return described


def _members(root: ElementTree.Element, path: Path) -> set[Path]:
    names = (one.get("FileName") for one in root.iterfind(".//{*}TiffData/{*}UUID"))
    return {path.parent / name for name in names if name}


def described(xml: str, index: int) -> Described:
    root = ElementTree.fromstring(xml)
    images, has_rois = root.findall("{*}Image"), root.find("{*}ROI") is not None
    image = images[min(index, len(images) - 1)]
    pixels = image.findall("{*}Pixels")[0]
    units = {axis: pixels.get(f"PhysicalSize{axis}Unit", "µm") for axis in "ZYX"}
    planes = pixels.findall("{*}Plane")
    first: Any = next((p for p in planes if p.get("TheZ", "0") == "0"), {})
    return Described(
        {
            axis: length(float(size), unit)
            for axis, unit in units.items()
            if (size := pixels.get(f"PhysicalSize{axis}"))
        },
        image.findtext("{*}Description"),
        tuple(channel.get("Name", "") for channel in pixels.findall("{*}Channel")),
        unit_notes(*units.values()) + (("Its ROIs are left out.",) if has_rois else ()),
        {
            axis: length(float(at), first.get(f"Position{axis}Unit"))
            for axis in "ZYX"
            if (at := first.get(f"Position{axis}"))
        },
    )
