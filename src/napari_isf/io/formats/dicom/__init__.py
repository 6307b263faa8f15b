"""DICOM, through pydicom. `disc` is the way in, and `seg_writer` the way out."""
