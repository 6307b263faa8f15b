"""NIfTI 1 and 2, and FreeSurfer's MGH."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from .. import record
from ..errors import Refusal, check_claim
from ..geometry import Geometry, known_unit
from ..scan import Scan, require_memory

_GZIP_RATIO = 1032  # The most that deflate can compress.
_UNITS = {"m": "meter", "mm": "mm", "µm": "micron", None: "unknown"}
_ALIGNED = 2


def read(path: Path) -> list[Scan]:
    name = path.name.lower()
    compressed = name.endswith((".gz", ".mgz"))
    with nibabel.openers.ImageOpener(str(path)) as file:
        is_mgh = name.endswith((".mgz", ".mgh"))
        image = _open(file.fobj, is_mgh)
        claimed = math.prod(map(int, image.shape)) * image.get_data_dtype().itemsize
        check_claim(claimed, path, _GZIP_RATIO if compressed else 1)
        data, axes = _voxels(image)
        if compressed:
            file.read(1 << 20)  # Reaching the end makes gzip test its checksum.
    shape = tuple(data.shape[axes.index(axis)] for axis in "ZYX")
    if is_mgh:
        return [
            Scan.from_stored(data, axes, Geometry.of_patient(image.affine, shape, "mm"))
        ]
    geometry, notes = _geometry(image, shape)
    if "T" in axes:
        notes.append(
            "Its fourth axis is read as time. To change that, use the widget's axes, "
            "or --axes."
        )
    scan = Scan.from_stored(data, axes, geometry, notes=tuple(notes))
    for extension in image.header.extensions:
        if extension.get_code() == nibabel.nifti1.extension_codes.code["comment"]:
            scan = record.restore(scan, extension.get_content().decode("latin-1"))
    return [scan]


def _open(file: Any, is_mgh: bool) -> Any:
    """By content, as nibabel's own look-up trips over names in mixed case."""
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
    codes = [int(header["qform_code"]), int(header["sform_code"])]
    space_unit, time_unit = header.get_xyzt_units()
    unit = known_unit(space_unit)
    if unit is None:
        notes.append("The file names no unit, so millimetres were assumed.")
    geometry = Geometry.of_patient(image.affine, shape, unit or "mm")
    if not any(codes):
        geometry = replace(geometry, directions=None)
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


def write(path: Path, scan: Scan) -> None:
    geometry = scan.geometry
    if geometry.unit not in _UNITS:
        geometry = geometry.in_unit("µm" if geometry.unit == "nm" else "mm")
    kept, affine, data = geometry.header, geometry.file_affine(), scan.stored.T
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
