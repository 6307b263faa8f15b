"""Labels on the frames of the DICOM series that they were drawn on."""

from pathlib import Path

import numpy as np

from .....isf.image.lattice import long_axes
from ....errors import Refusal
from ....scan import Scan
from ....space.geometry import Geometry
from ....space.grids import PlacedGrid, match_grids, regridded
from ..frames import Frame, leniently, read_header
from ..space import geometry_of
from ..volumes import Volume


def on_source(scan: Scan) -> tuple[Volume, np.ndarray]:
    """The series, and the labels by its time points and stored slices."""
    headers = {name: read_header(Path(name)) for name in scan.dicom_files}
    volume = Volume(
        [[Frame(headers[f.path], f.number) for f in one] for one in scan.dicom_frames]
    )
    with leniently(volume.frames[0].header.path):
        geometry, _ = geometry_of(volume.time_points[0], "Z" in volume.axes)
    shape = len(volume.time_points), len(volume.time_points[0]), *volume.shape[-2:]
    if long_axes(scan.stored.shape) == long_axes(shape) and _is_unmoved(scan, geometry):
        return volume, scan.stored.reshape(shape)
    time_points, stored = scan.along("T"), shape[-geometry.ndim :]
    shown = tuple(stored[axis] for axis in geometry.order)
    grid = PlacedGrid("the DICOM series", shown, geometry)
    if (
        len(time_points) != shape[0]
        or (found := match_grids(scan.grid, grid)).is_resampled
    ):
        raise Refusal(
            "a DICOM SEG must have the voxels and the time points of its series, and "
            "these labels have others. Use .nii.gz."
        )
    placed = (np.asarray(regridded(m.data, found.matrix, shown)) for m in time_points)
    return volume, np.reshape(list(map(geometry.to_stored, placed)), shape)


def _is_unmoved(scan: Scan, source: Geometry) -> bool:
    """Whether the labels lie as the series does, but for a typed voxel size."""
    own = scan.geometry
    if not (source.in_patient and own.in_patient):
        return not (source.in_patient or own.in_patient)
    retyped = own.with_spacing(source.spacing, source.unit)
    return np.allclose(retyped.file_affine(), source.file_affine(), atol=1e-3)
