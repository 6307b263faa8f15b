"""A new SEG's header: its patient, its study and its segments (PS3.3, A.51)."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from importlib.metadata import version
from typing import Any

import numpy as np
from pydicom import Dataset, FileMetaDataset, uid
from pydicom.datadict import keyword_for_tag
from skimage.color import rgb2lab

from .....document.organs import Organ
from ..frames import LABEL_MAP, Frame
from .codes import LONG_LETTERS, code, item, set_codes

_PROGRAM = "napari-isf"
_MOST_BINARY = 255  # Most programs read a plane for each segment, but not thousands.
_BACKGROUND = "~DCM^125040^Background" * 2
_PATIENT_GROUPS = (0x0010, 0x0012)
# These must be present, but anonymisers remove them.
_MAY_BE_EMPTY = (
    *("PatientID", "PatientName", "PatientBirthDate", "PatientSex", "AccessionNumber"),
    *("StudyID", "StudyDate", "StudyTime", "ReferringPhysicianName"),
)
_COPIED = (
    *_MAY_BE_EMPTY,
    *("StudyInstanceUID", "StudyDescription", "ProcedureCodeSequence"),
    *("IssuerOfAccessionNumberSequence", "ReferencedStudySequence"),
    *("LossyImageCompressionRatio", "LossyImageCompressionMethod"),
)


def header_of(
    source: Frame, organs: list[Organ], description: str, overlap: bool
) -> Dataset:
    is_binary, now = overlap or len(organs) <= _MOST_BINARY, datetime.now()
    bits = 1 if is_binary else 16
    release = version(_PROGRAM)
    (seg,) = item(
        SpecificCharacterSet="ISO_IR 192",
        SOPClassUID=uid.SegmentationStorage if is_binary else LABEL_MAP,
        SOPInstanceUID=uid.generate_uid(None),
        StudyInstanceUID=uid.generate_uid(None),
        SeriesInstanceUID=uid.generate_uid(None),
        Modality="SEG",
        SeriesNumber=int(source.number("SeriesNumber")) % 10**9 + 1000,
        SeriesDescription=description,
        InstanceNumber=1,
        Manufacturer=_PROGRAM,
        ManufacturerModelName=_PROGRAM,
        SoftwareVersions=release,
        DeviceSerialNumber="0",
        ContentDate=f"{now:%Y%m%d}",
        ContentTime=f"{now:%H%M%S}",
        ContentLabel="SEGMENTATION",
        ContentDescription=None,
        ContentCreatorName=None,
        ImageType=["DERIVED", "PRIMARY"],
        SamplesPerPixel=1,
        PhotometricInterpretation="MONOCHROME2",
        BitsAllocated=bits,
        BitsStored=bits,
        HighBit=bits - 1,
        PixelRepresentation=0,
        LossyImageCompression="01" if source.number("LossyImageCompression") else "00",
        SegmentationType="BINARY" if is_binary else "LABELMAP",
        SegmentsOverlap="YES" if overlap else "NO",
        SegmentSequence=[
            _segment(n, organ, release) for n, organ in enumerate(organs, 1)
        ],
        **dict.fromkeys(_MAY_BE_EMPTY),
    )
    if not is_binary:
        background = Organ(1, "Background", "#000000", terminology=_BACKGROUND)
        seg.SegmentSequence.insert(0, _segment(0, background, release))
        seg.add_new("PixelPaddingValue", "US", 0)
    for element in _patient_and_study(source.header.tags):
        seg.add(element)
    seg.file_meta = FileMetaDataset()
    seg.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    return seg


def _patient_and_study(tags: Any) -> Iterator[Any]:
    """Yield the patient's and the study's tags, decoded, as the SEG is in UTF-8."""
    for tag in list(tags.keys()):
        is_patients = tag.group in _PATIENT_GROUPS and tag.element
        if not (is_patients or keyword_for_tag(tag) in _COPIED):
            continue
        with suppress(Exception):  # One that is malformed must not stop the export.
            element = tags[tag]
            for inner in element.value if element.VR == "SQ" else ():
                inner.decode()
            if not element.is_empty or element.keyword != "StudyInstanceUID":
                yield element


def _segment(number: int, organ: Organ, release: str) -> Dataset:
    lab = rgb2lab(np.divide(organ.rgb, 255)) + np.array([0, 128, 128])
    shares = (lab / (100, 255, 255)).clip(0, 1)
    (segment,) = item(
        SegmentNumber=number,
        SegmentLabel=organ.name.replace("\\", "/")[:LONG_LETTERS],
        SegmentAlgorithmType="SEMIAUTOMATIC",
        SegmentAlgorithmName=_PROGRAM,
        SegmentationAlgorithmIdentificationSequence=item(
            AlgorithmName=_PROGRAM,
            AlgorithmVersion=release,
            AlgorithmFamilyCodeSequence=code(
                "DCM", "123110", "Artificial Intelligence"
            ),
        ),
        RecommendedDisplayCIELabValue=np.rint(65535 * shares).astype(int).tolist(),
    )
    set_codes(segment, organ.terminology)
    return segment
