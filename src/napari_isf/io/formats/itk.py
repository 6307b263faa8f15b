"""NRRD and MetaImage, through SimpleITK."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from .. import record
from ..errors import Refusal, check_claim, optional
from ..geometry import LPS_TO_RAS, Geometry, known_unit
from ..scan import Scan, require_memory
from . import seg_nrrd

_HEADER_BYTES = 1 << 16


def library(purpose: str) -> Any:
    sitk = optional("SimpleITK", "itk", purpose)
    sitk.ProcessObject.SetGlobalWarningDisplay(False)
    return sitk


def header_of(path: Path, image_io: str) -> Any:
    reader = library("this format").ImageFileReader()
    reader.SetImageIO(image_io)
    reader.SetFileName(str(path))
    reader.ReadImageInformation()
    return reader


def pixel_bytes(reader: Any) -> int:
    name = library("").GetPixelIDValueAsString(reader.GetPixelID())
    return int(re.findall(r"\d+", name)[0]) // 8 * reader.GetNumberOfComponents()


def voxels_of(reader: Any) -> np.ndarray:
    require_memory(reader.GetSize(), pixel_bytes(reader))
    return library("").GetArrayFromImage(reader.Execute())


def affine_of(reader: Any) -> np.ndarray:
    """From (i, j, k) to ITK's space, which is LPS for a patient."""
    ndim = reader.GetDimension()
    count = min(ndim, 3)
    directions = np.reshape(reader.GetDirection(), (ndim, ndim)) * reader.GetSpacing()
    affine = np.eye(4)
    affine[:count, :count] = directions[:count, :count]
    affine[:count, 3] = reader.GetOrigin()[:count]
    return affine


def read_nrrd(path: Path) -> list[Scan]:
    reader = header_of(path, "NrrdImageIO")
    fields = {key: reader.GetMetaData(key) for key in reader.GetMetaDataKeys()}
    header = _header_text(path)
    in_patient = re.search(r"^space: *(left|right|ras|las|lps)", header, re.M | re.I)
    units = re.search(r'^(?:space )?units:.*?"([^"]+)"', header, re.M)
    scan = _scan(reader, bool(in_patient), known_unit(units[1]) if units else None)
    if "Segment0_ID" in fields:
        scan = seg_nrrd.with_segments(scan, fields)
    return [record.restore(scan, fields.get(seg_nrrd.RECORD_FIELD))]


def read_metaimage(path: Path) -> list[Scan]:
    # ITK prints to the terminal about these faults, or passes over them.
    header = _header_text(path)
    last = re.search(r"^ElementDataFile *= *(.*?)\r?\n", header, re.M)
    if last is None:
        raise ValueError("no MetaImage header")
    reader = header_of(path, "MetaImageIO")
    packed = re.search(r"^CompressedDataSize *= *(\d+)", header, re.M)
    claimed = (
        int(packed[1]) if packed else math.prod(reader.GetSize()) * pixel_bytes(reader)
    )
    if packed or not re.search(r"^CompressedData *= *True", header, re.M):
        if last[1].upper() == "LOCAL":
            check_claim(last.end() + claimed, path)
        elif (beside := path.parent / last[1]).is_file():
            check_claim(claimed, beside)
    return [_scan(reader, in_patient=True, unit=None)]


def _header_text(path: Path) -> str:
    with path.open("rb") as file:
        return file.read(_HEADER_BYTES).decode("latin-1")


def _scan(reader: Any, in_patient: bool, unit: str | None) -> Scan:
    ndim = reader.GetDimension()
    if not 2 <= ndim <= 4:
        raise Refusal(f"it has {ndim} axes. Save it with 2 to 4.")
    data, axes = voxels_of(reader), "TZYX"[-ndim:]
    if data.ndim > ndim:
        axes += "S" if data.dtype == np.uint8 and data.shape[-1] in (3, 4) else "C"
    if in_patient and ndim > 2:
        shape = reader.GetSize()[2::-1]
        geometry = Geometry.of_patient(
            LPS_TO_RAS @ affine_of(reader), shape, unit or "mm"
        )
    else:
        geometry = Geometry.of_grid(affine_of(reader), min(ndim, 3), unit)
    return Scan.from_stored(data, axes, geometry)
