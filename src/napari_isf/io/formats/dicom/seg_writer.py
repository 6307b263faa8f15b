"""Writing labels as a DICOM SEG of the series that they were drawn on."""

import warnings
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from skimage.color import rgb2lab

from ....annotation.organs import Organ
from ...errors import FileError, Refusal, optional
from ...scan import Scan
from ...space.grids import PlacedGrid, overlay, regridded

# These must be present, but anonymisers remove them.
_MAY_BE_EMPTY = (
    *("PatientID", "PatientName", "PatientBirthDate", "PatientSex", "AccessionNumber"),
    *("StudyID", "StudyDate", "StudyTime", "ReferringPhysicianName"),
)
_LABEL_LETTERS = 64


def notes(scan: Scan) -> list[str]:
    values = [organ.value for organ in scan.organs or ()]
    if values == list(range(1, len(values) + 1)):
        return []
    return ["DICOM SEG numbers its segments from 1 with no gaps, so ours are changed."]


def write(path: Path, scan: Scan) -> None:
    highdicom = optional("highdicom", "dicom", "DICOM SEG")
    with warnings.catch_warnings(action="ignore"):
        try:
            segmentation = _segmentation(highdicom, scan)
        except (Refusal, FileError):
            raise
        except (ValueError, AttributeError, KeyError, TypeError) as error:
            raise Refusal(
                f"its source is not one that a DICOM SEG can refer to ({error}). Use "
                ".nii.gz."
            ) from None
        segmentation.save_as(path)


def _segmentation(highdicom: Any, scan: Scan) -> Any:
    from pydicom.uid import generate_uid

    sources, planes = _on_source_frames(scan)
    named = {organ.value: organ for organ in scan.organs or ()}
    values = np.union1d(np.unique(planes), [0, *named]).astype(int)
    organs = [named.get(v) or Organ.numbered(v) for v in values[1:].tolist()]
    if not 0 < len(organs) < 1 << 16:
        raise Refusal("DICOM SEG holds 1 to 65535 labels. Use .nii.gz.")
    return highdicom.seg.Segmentation(
        _completed(sources),
        np.searchsorted(values, planes).astype(np.min_scalar_type(len(organs))),
        # A plane for each segment is what most programs read, but not thousands.
        "BINARY" if len(organs) < 256 else "LABELMAP",
        [_description(highdicom, n, organ) for n, organ in enumerate(organs, 1)],
        series_instance_uid=generate_uid(None),
        series_number=int(sources[0].get("SeriesNumber") or 0) + 1000,
        sop_instance_uid=generate_uid(None),
        instance_number=1,
        manufacturer="napari-isf",
        manufacturer_model_name="napari-isf",
        software_versions=version("napari-isf"),
        device_serial_number="0",
        series_description=scan.made_by.get("content", "labels"),
        specific_character_set="ISO_IR 192",
    )


def _on_source_frames(scan: Scan) -> tuple[list[Any], np.ndarray]:
    """The source's headers, and a plane of labels for each frame in them."""
    from . import frames, space, volumes  # pydicom is slow to import.

    headers = [frames.read_header(Path(name)) for name in scan.dicom_files]
    moments = scan.along("T")
    for volume in volumes.volumes_of(headers):
        geometry, _ = space.geometry_of(volume.moments[0], "Z" in volume.axes)
        stored = volume.shape[-geometry.ndim :]
        shape = tuple(stored[axis] for axis in geometry.order)
        found = overlay(scan.grid, PlacedGrid("the DICOM series", shape, geometry))
        if len(volume.frames) > 1 and not geometry.in_patient:
            raise Refusal(
                "DICOM SEG needs each frame's position in the patient, and the source "
                "gives none. Use .nii.gz."
            )
        if len(moments) != len(volume.moments) or found.is_resampled:
            continue
        planes = {
            h: np.zeros((h.count, *stored[-2:]), scan.data.dtype) for h in headers
        }
        for moment, slices in zip(moments, volume.moments, strict=True):
            labels = np.asarray(regridded(moment.data, found.matrix, shape))
            labels = geometry.to_stored(labels).reshape(-1, *stored[-2:])
            for frame, plane in zip(slices, labels, strict=True):
                planes[frame.header][frame.index] = plane
        return [header.tags for header in headers], np.concatenate([*planes.values()])
    raise Refusal(
        "the labels' voxel size or time points are not those of the DICOM series. Use "
        ".nii.gz."
    )


def _completed(sources: list[Any]) -> list[Any]:
    """With what an anonymiser took out, and highdicom needs."""
    from pydicom.uid import generate_uid

    shared = ["StudyInstanceUID", "SeriesInstanceUID"]
    if {"ImagePositionPatient", "PerFrameFunctionalGroupsSequence"} & {
        *sources[0].dir()
    }:
        shared.append("FrameOfReferenceUID")
    ids = {keyword: sources[0].get(keyword) or generate_uid(None) for keyword in shared}
    for tags in sources:
        tags.update(ids | {k: tags.get(k) for k in (*_MAY_BE_EMPTY, "SliceThickness")})
        tags.Modality = tags.get("Modality") or "OT"
        for keyword in ("SOPClassUID", "SOPInstanceUID"):
            known = tags.get(keyword) or tags.file_meta.get(f"MediaStorage{keyword}")
            setattr(tags, keyword, known or generate_uid(None))
    return sources


def _description(highdicom: Any, number: int, organ: Organ) -> Any:
    """A name says nothing sure of the anatomy, so each is coded as tissue."""
    tissue = highdicom.sr.CodedConcept("85756007", "SCT", "Tissue")
    method = highdicom.sr.CodedConcept("123110", "DCM", "Artificial Intelligence")
    description = highdicom.seg.SegmentDescription(
        number,
        organ.name.replace("\\", "/")[:_LABEL_LETTERS],
        tissue,
        tissue,
        "SEMIAUTOMATIC",
        highdicom.AlgorithmIdentificationSequence(
            "napari-isf", method, version("napari-isf")
        ),
    )
    lab = (rgb2lab(np.divide(organ.rgb, 255)) + np.array([0, 128, 128])) / (
        100,
        255,
        255,
    )
    description.RecommendedDisplayCIELabValue = (
        np.rint(65535 * lab.clip(0, 1)).astype(int).tolist()
    )
    return description
