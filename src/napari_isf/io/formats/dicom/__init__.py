"""DICOM, through pydicom. `disc` is the way in, and `seg.writer` the way out."""
