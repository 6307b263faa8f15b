"""NRRD and MetaImage, through SimpleITK."""

import math
import re
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from .. import record
from ..errors import Refusal, check_claim, optional
from ..names import plainly_named
from ..scan import Scan, no_size_note, require_memory
from ..space.geometry import LPS_TO_RAS, Geometry
from ..space.units import known_unit, unit_notes
from ..tables.text import read_text
from . import seg_nrrd

_HEADER_BYTES, _NRRD_BYTES = 1 << 16, 1 << 26
_FIELD = re.compile(r"([^#:][^:]*):=(.*)")
_DATA_FILE = r"^\s*ElementDataFile\s*[=:]\s*"
_MOST_SLICES = 100_000
_NO_SIDES = "Its header gives no position or orientation, so no sides are named."


def _library() -> Any:
    sitk = optional("SimpleITK", "itk", "this format")
    sitk.ProcessObject.SetGlobalWarningDisplay(False)
    return sitk


@contextmanager
def _opened(path: Path, image_io: str, header: str | None = None) -> Iterator[Any]:
    """Open a file with ITK. A MetaImage's `header` may replace the one in its file."""
    reader = _library().ImageFileReader()
    reader.SetImageIO(image_io)
    with plainly_named(path) as name, ExitStack() as stack:
        if header is not None:
            text = _with_full_paths(header, name.absolute().parent)
            name = Path(stack.enter_context(TemporaryDirectory()), "header.mhd")
            name.write_bytes(text.encode())
        reader.SetFileName(str(name))
        reader.ReadImageInformation()
        yield reader


def _with_full_paths(header: str, folder: Path) -> str:
    start, names = re.split(_DATA_FILE, header, maxsplit=1, flags=re.M)
    first, *listed = filter(None, map(str.strip, names.splitlines()))
    # A pattern becomes a list, as ITK overruns a buffer on a long one with a space.
    if pattern := re.fullmatch(r"(.*%\S+)((?:\s+\d+){0,3})", first):
        count = int(re.findall(r"DimSize.*?(\d+)\s*$", start, re.M)[0])
        given = [int(word) for word in pattern[2].split()]
        low, _, step = *given, *(1, 0, 1)[len(given) :]
        numbers = range(low, low + min(count, _MOST_SLICES) * step, step)
        first, listed = "LIST", [pattern[1] % number for number in numbers]
    if first.split()[0] == "LIST":
        names = "\n".join([first, *(str(folder / name) for name in listed)])
    else:
        names = str(folder / first)
    return f"{start}ElementDataFile = {names}\n"


def read_voxels(path: Path, image_io: str) -> np.ndarray:
    with _opened(path, image_io) as reader:
        return _voxels_of(reader)


def _pixel_bytes(reader: Any) -> int:
    name = _library().GetPixelIDValueAsString(reader.GetPixelID())
    return int(re.findall(r"\d+", name)[0]) // 8 * reader.GetNumberOfComponents()


def _voxels_of(reader: Any) -> np.ndarray:
    require_memory(reader.GetSize(), _pixel_bytes(reader))
    return _library().GetArrayFromImage(reader.Execute())


def _affine_of(reader: Any) -> np.ndarray:
    """Return the map from (i, j, k) to ITK's space, which is LPS for a patient."""
    ndim = reader.GetDimension()
    count = min(ndim, 3)
    directions = np.reshape(reader.GetDirection(), (ndim, ndim)) * reader.GetSpacing()
    affine = np.eye(4)
    affine[:count, :count] = directions[:count, :count]
    affine[:count, 3] = reader.GetOrigin()[:count]
    return affine


def read_nrrd(path: Path) -> list[Scan]:
    with _without_fields(path) as (plain, header, fields):
        return [_nrrd_scan(plain, header, fields)]


@contextmanager
def _without_fields(path: Path) -> Iterator[tuple[Path, str, dict[str, str]]]:
    """A NRRD for ITK, its header, and its key-value pairs.

    ITK's time grows with the square of their count, so it gets a copy without them.
    """
    with path.open("rb") as file, TemporaryDirectory() as folder:
        lines, fields = [], {}
        while (line := file.readline(_NRRD_BYTES)).rstrip(b"\r\n"):
            if file.tell() >= _NRRD_BYTES:
                raise Refusal(f"its header is over {_NRRD_BYTES >> 20} MB, the limit.")
            if field := _FIELD.fullmatch(line.rstrip(b"\r\n").decode(errors="replace")):
                fields[field[1]] = _unescaped(field[2])
            else:
                lines.append(line)
        header = b"".join(lines).decode("latin-1")
        if "Segment0_ID" in fields and not re.search("^data ?file:", header, re.M):
            with (path := Path(folder, "plain.nrrd")).open("wb") as copy:
                copy.writelines([*lines, b"\n"])
                shutil.copyfileobj(file, copy)
        yield path, header, fields


def _unescaped(text: str) -> str:
    return "\\".join(part.replace("\\n", "\n") for part in text.split("\\\\"))


def _nrrd_scan(path: Path, header: str, fields: dict[str, str]) -> Scan:
    in_patient = re.search(r"^space: *(left|right|ras|las|lps)", header, re.M | re.I)
    units = re.search(r'^(?:space )?units:.*?"([^"]+)"', header, re.M)
    unit = known_unit(units[1]) if units else None
    with _opened(path, "NrrdImageIO") as reader:
        scan = _scan(reader, bool(in_patient), unit)
    ours = seg_nrrd.record_in(fields)
    if "Segment0_ID" in fields or ours:
        scan = seg_nrrd.with_segments(scan, fields, ours is not None)
    if not re.search(r"^space (directions|origin):", header, re.M):
        scan = _unplaced(scan, bool(re.search("^spacings:", header, re.M)))
    scan = scan.with_notes(*unit_notes(units and units[1]))
    return record.restore(scan, ours)


def read_metaimage(path: Path) -> list[Scan]:
    # ITK prints to the terminal about these faults, or passes over them.
    header, mended = _header_text(path), None
    if path.suffix.lower() == ".mhd" and "LOCAL" not in header.upper():
        typed = read_text(path, "replace")  # As an editor may have saved it.
        mended = typed if header.startswith(("ï»¿", "ÿþ", "þÿ")) else None
        header = typed + "\n"
    last = re.search(rf"{_DATA_FILE}(.*?)\s*?\n", header, re.M)
    if last is None:
        raise ValueError("no MetaImage header")
    header = header[: last.end()]

    def has(pattern: str) -> re.Match[str] | None:
        return re.search(rf"^\s*{pattern}", header, re.M)

    with _opened(path, "MetaImageIO", mended) as reader:
        packed = has(r"CompressedDataSize\s*[=:]\s*(\d+)")
        claimed = math.prod(reader.GetSize()) * _pixel_bytes(reader)
        claimed = int(packed[1]) if packed else claimed
        if packed or not has(r"CompressedData\s*[=:]\s*[Tt1]"):
            if last[1].upper() == "LOCAL":
                check_claim(last.end() + claimed, path)
            elif (beside := path.parent / last[1]).is_file():
                check_claim(claimed, beside)
        scan = _scan(reader, in_patient=True, unit=None)
    if not has("(Offset|Origin|Position|TransformMatrix|Rotation|Orientation)"):
        scan = _unplaced(scan, bool(has("Element(Spacing|Size)")))
    return [scan]


def _unplaced(scan: Scan, has_size: bool) -> Scan:
    geometry = scan.geometry
    notes = [_NO_SIDES] if geometry.in_patient else []
    if not has_size:
        geometry = replace(geometry, unit=None)
        notes.append(no_size_note("ZYX"[-geometry.ndim :]))
    return replace(scan, geometry=geometry.unplaced()).with_notes(*notes)


def _header_text(path: Path) -> str:
    with path.open("rb") as file:
        return file.read(_HEADER_BYTES).decode("latin-1")


def _scan(reader: Any, in_patient: bool, unit: str | None) -> Scan:
    ndim = reader.GetDimension()
    if not 2 <= ndim <= 4:
        raise Refusal(f"it has {ndim} axes. Save it with 2 to 4.")
    data, axes = _voxels_of(reader), "TZYX"[-ndim:]
    if data.ndim > ndim:
        axes += "S" if data.dtype == np.uint8 and data.shape[-1] in (3, 4) else "C"
    if in_patient and ndim > 2:
        shape = reader.GetSize()[2::-1]
        geometry = Geometry.of_patient(
            LPS_TO_RAS @ _affine_of(reader), shape, unit or "mm"
        )
    else:
        geometry = Geometry.of_grid(_affine_of(reader), min(ndim, 3), unit)
    return Scan.from_stored(data, axes, geometry)
