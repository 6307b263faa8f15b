"""Small DICOM files, for tests."""

import numpy as np
from pydicom import uid
from pydicom.dataset import Dataset, FileMetaDataset

AXIAL = [1, 0, 0, 0, 1, 0]


def item(**tags):
    """A sequence with one item."""
    one = Dataset()
    one.update(tags)
    return [one]


def write_file(path, pixels=None, kind=uid.CTImageStorage, **tags):
    one = Dataset()
    one.file_meta = FileMetaDataset()
    one.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    one.SOPClassUID, one.SOPInstanceUID = kind, uid.generate_uid()
    one.StudyInstanceUID, one.SeriesInstanceUID = "2.25.1", "2.25.2"
    if pixels is not None:
        one.set_pixel_data(pixels, "MONOCHROME2", 8 * pixels.itemsize)
    one.update(tags)
    path.parent.mkdir(parents=True, exist_ok=True)
    one.save_as(path, enforce_file_format=True)
    return path


def write_dicom(path, pixels, height, number, **tags):
    """One slice of a CT."""
    usual = {
        "Modality": "CT",
        "InstanceNumber": number,
        "ImagePositionPatient": [5, 6, height],
        "ImageOrientationPatient": AXIAL,
        "PixelSpacing": [0.7, 0.5],
        "SliceThickness": 9,
        "RescaleSlope": 1,
        "RescaleIntercept": -1024,
    }
    return write_file(path, pixels, **usual | tags)


def write_series(folder, volume, **tags):
    for number, plane in enumerate(volume):
        write_dicom(folder / f"IM{number}", plane, 2 * number - 300, number, **tags)
    return folder


def write_enhanced(path, frames, heights, **groups):
    """Each further argument gives one functional group for each frame."""
    each = [
        item(
            PlanePositionSequence=item(ImagePositionPatient=[5, 6, height]),
            **{name: values[index] for name, values in groups.items()},
        )[0]
        for index, height in enumerate(heights)
    ]
    shared = item(
        PlaneOrientationSequence=item(ImageOrientationPatient=AXIAL),
        PixelMeasuresSequence=item(PixelSpacing=[0.7, 0.5], SliceThickness=9),
    )
    return write_file(
        path,
        np.asarray(frames),
        uid.EnhancedMRImageStorage,
        Modality="MR",
        SharedFunctionalGroupsSequence=shared,
        PerFrameFunctionalGroupsSequence=each,
    )


def write_cine(path, frames, **tags):
    kind = uid.UltrasoundMultiFrameImageStorage
    timed = {"Modality": "US", "FrameTime": 33, "FrameIncrementPointer": 0x00181063}
    return write_file(path, frames, kind, **timed | tags)
