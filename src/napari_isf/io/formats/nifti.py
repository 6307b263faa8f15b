"""NIfTI 1 and 2, Analyze, and FreeSurfer's MGH."""

import io
import math
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import nibabel
import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from ...document.organs import Organ, hex_color
from .. import record
from ..errors import Refusal, check_claim
from ..names import split_name
from ..scan import Scan, require_memory
from ..space.geometry import LPS_TO_RAS, Geometry
from ..space.grids import PlacedGrid
from ..space.units import conversion, known_unit

AS_TIME = (
    "Its fourth axis is read as time. To change that, use the widget's axes, or --axes."
)
_GZIP_RATIO = 1032  # The most that deflate can compress.
_UNITS = {"m": "meter", "mm": "mm", "µm": "micron", None: "unknown"}
_ALIGNED = 2
_LABEL_INTENTS = (1002, 1003)
_TEXTS = (0, 6, 30)  # The codes of unknown extensions, comments, and Caret's.


def read(path: Path) -> list[Scan]:
    name = path.name.lower()
    compressed = name.endswith((".gz", ".mgz"))
    with nibabel.openers.ImageOpener(str(path)) as file:
        is_mgh = name.endswith((".mgz", ".mgh"))
        image = _open(file.fobj, is_mgh)
        _check_size(image, path)
        data, axes = _voxels(image)
        if compressed:
            file.read(1 << 20)  # Reaching the end makes gzip test its checksum.
    if not is_mgh:
        return [_scan(image, data, axes)]
    shape = tuple(data.shape[axes.index(axis)] for axis in "ZYX")
    geometry = Geometry.of_patient(image.affine, shape, "mm")
    return [Scan.from_stored(data, axes, geometry)]


def read_grid(path: Path) -> PlacedGrid:
    """Read the grid of a .nii or .nii.gz from its header alone."""
    with nibabel.openers.ImageOpener(str(path)) as file:
        image = _open(file.fobj, is_mgh=False)
    stored = (*image.shape, 1)[2::-1]
    geometry = _geometry(image, stored)[0]
    return PlacedGrid(path.name, tuple(stored[a] for a in geometry.order), geometry)


def read_pair(path: Path) -> list[Scan]:
    """Read a .hdr with its .img, given either of the two."""
    header, voxels = (_beside(path, ending) for ending in (".hdr", ".img"))
    opener = nibabel.openers.ImageOpener
    with opener(str(header)) as first, opener(str(voxels)) as second:
        start = first.read(540)
        kinds = nibabel.Nifti1Pair, nibabel.Nifti2Pair, nibabel.Spm2AnalyzeImage
        kind = next(
            (k for k in kinds if k.header_class.may_contain_header(start)), None
        )
        if kind is None:
            raise ValueError("no header")
        files = {"header": first.fobj, "image": second.fobj, "mat": io.BytesIO()}
        holders = {key: nibabel.FileHolder(fileobj=file) for key, file in files.items()}
        image = kind.from_file_map(holders, mmap=False)
        _check_size(image, voxels)
        scan = _scan(image, *_voxels(image))
    if header.with_suffix(".mat").exists():
        scan = scan.with_notes(
            "SPM's .mat beside it is not read. Save it as NIfTI in SPM."
        )
    return [scan]


def _beside(path: Path, ending: str) -> Path:
    stem = split_name(path)[0]
    for name in (ending, ending + ".gz", ending.upper(), ending.upper() + ".GZ"):
        if (found := path.with_name(stem + name)).is_file():
            return found
    raise Refusal(f"its other half, {stem}{ending}, is missing. Put the two together.")


def _check_size(image: Any, path: Path) -> None:
    claimed = math.prod(map(int, image.shape)) * image.get_data_dtype().itemsize
    is_packed = path.suffix.lower() in (".gz", ".mgz")
    check_claim(claimed, path, _GZIP_RATIO if is_packed else 1)


def _scan(image: Any, data: np.ndarray, axes: str) -> Scan:
    header = image.header
    geometry, notes = _geometry(image, tuple(data.shape[axes.index(a)] for a in "ZYX"))
    if "T" in axes:
        notes.append(AS_TIME)
    texts = [
        one.get_content()
        for one in getattr(header, "extensions", ())
        if one.get_code() in _TEXTS
    ]
    organs = next(filter(None, map(_caret_organs, texts)), None)
    if organs is None and header.get("intent_code") in _LABEL_INTENTS:
        organs = ()
    scan = Scan.from_stored(data, axes, geometry, notes=tuple(notes), organs=organs)
    for text in texts:
        scan = record.restore(scan, text.decode("latin-1"))
    return scan


def _caret_organs(text: bytes) -> tuple[Organ, ...]:
    """Read the label table that TotalSegmentator and Connectome Workbench embed."""
    try:
        rows = ElementTree.fromstring(text.rstrip(b"\0")).findall(".//LabelTable/Label")
    except (ElementTree.ParseError, ValueError, LookupError):  # Some other text.
        return ()
    organs = {}
    for row in rows:
        if (value := int(row.get("Key", 0))) > 0:
            shares = [float(row.get(part, 0.5)) for part in ("Red", "Green", "Blue")]
            rgb = np.rint(255 * np.clip(shares, 0, 1)).astype(int).tolist()
            organs[value] = Organ(value, row.text or "", hex_color(*rgb))
    return tuple(organs.values())


def _open(file: Any, is_mgh: bool) -> Any:
    """Open an image by its content, as nibabel's look-up fails on mixed-case names."""
    if is_mgh:
        return nibabel.MGHImage.from_stream(file)
    start = file.read(540)
    for kind in (nibabel.Nifti1Image, nibabel.Nifti2Image):
        if kind.header_class.may_contain_header(start):
            holder = nibabel.FileHolder(fileobj=file)
            return kind.from_file_map({"image": holder}, mmap=False)
    raise ValueError("no NIfTI header")


def _voxels(image: Any) -> tuple[np.ndarray, str]:
    proxy, dtype = image.dataobj, image.get_data_dtype()
    if not 2 <= len(image.shape) <= 5:
        raise Refusal(f"it has {len(image.shape)} axes. Save it with 2 to 5.")
    scaled = (proxy.slope, proxy.inter) != (1, 0)
    require_memory(image.shape, 8 if scaled else dtype.itemsize)
    data = np.asarray(proxy, np.float32 if scaled and dtype.itemsize <= 2 else None)
    data = data.reshape(data.shape + (1,) * (5 - data.ndim), order="F").T
    unused = tuple(i for i in (0, 1) if data.shape[i] == 1)
    axes = "".join(axis for i, axis in enumerate("CTZYX") if i not in unused)
    data = data.squeeze(unused)
    if dtype.names:
        return structured_to_unstructured(data), axes + "S"
    return data, axes


def _geometry(image: Any, shape: tuple[int, ...]) -> tuple[Geometry, list[str]]:
    header, notes = image.header, []
    codes = [int(header.get(key, 0)) for key in ("qform_code", "sform_code")]
    space_unit, time_unit = (
        header.get_xyzt_units()
        if "xyzt_units" in header
        else (header["vox_units"].item().decode("latin-1"), "unknown")
    )
    unit = known_unit(space_unit)
    if unit is None:
        notes.append("The file names no unit, so millimetres were assumed.")
    geometry = Geometry.of_patient(image.affine, shape, unit or "mm")
    if not any(codes):
        geometry = geometry.unplaced()
        notes.append(
            "The file has neither qform nor sform, so left and right are unknown. "
            "Convert it from the scanner's files again to get them."
        )
    elif all(codes) and not np.allclose(header.get_qform(), image.affine, atol=1e-2):
        notes.append(
            "Its qform and sform differ. The sform is shown; exports keep both."
        )
    kept = {
        "codes": codes,
        "qform": header.get_qform().tolist() if codes[0] else None,
        "ndim": min(3, len(image.shape)),
        "time": [float(header["pixdim"][4]), time_unit],
    }
    return replace(geometry, header=kept), notes


def notes(scan: Scan) -> list[str]:
    if (tilt := scan.geometry.tilt) < 0.05:
        return []
    return [
        f"Its slices are tilted by {tilt:.3g}°. NIfTI's sform holds that shear, but "
        "ITK and 3D Slicer pass over it. For them, use .seg.nrrd."
    ]


def write(path: Path, scan: Scan) -> None:
    geometry = scan.geometry
    if geometry.unit not in _UNITS:
        geometry = geometry.in_unit(
            "µm" if conversion(geometry.unit, "µm") < 1 else "mm"
        )
    kept, affine, data = geometry.header, geometry.file_affine(), scan.stored.T
    if not geometry.in_patient:
        affine = LPS_TO_RAS @ affine
    if "T" in scan.axes and geometry.ndim == 2:
        data = data[:, :, np.newaxis]
    elif "T" not in scan.axes and kept.get("ndim") == 2:
        data = data[:, :, 0]
    kind = nibabel.Nifti1Image if max(data.shape) < 1 << 15 else nibabel.Nifti2Image
    image = kind(data, affine, dtype=data.dtype)
    qform_code, sform_code = kept.get("codes", (_ALIGNED, _ALIGNED))
    image.header.set_qform(np.array(kept.get("qform") or affine), qform_code)
    image.header.set_sform(affine, sform_code)
    time_step, time_unit = kept.get("time", (1, "unknown"))
    image.header["pixdim"][4] = time_step
    image.header.set_xyzt_units(_UNITS[geometry.unit], time_unit)
    image.header.set_intent("label")
    comment = nibabel.nifti1.Nifti1Extension("comment", record.encode(scan).encode())
    image.header.extensions.append(comment)
    with nibabel.openers.ImageOpener(str(path), "wb") as file:
        image.to_stream(file.fobj)
