"""Sizes and places follow the true positions of DICOM slices."""

import numpy as np
import pytest
from dicoms import write_dicom
from hypothesis import given
from hypothesis import strategies as st

from napari_isf._utils.boxes import whole
from napari_isf.document.crop import Crop
from napari_isf.document.importing import from_labels
from napari_isf.document.meshes import surface_of
from napari_isf.document.sizes import SizeCounter
from napari_isf.io.formats.mesh import save_mesh
from napari_isf.io.reading import read
from napari_isf.io.tables.measurements import table_of
from napari_isf.io.tables.seeds import read_seeds
from napari_isf.isf.measure import measure_regions

PLANES = [[1, 0, 0, 0, 1, 0], [0, 1, 0, 0, 0, -1], [-1, 0, 0, 0, 0, -1]]
TO_RAS = np.array([-1, -1, 1])


def series(folder, heights, plane, labels):
    """Its pixels are the labels. Returns each voxel's place, in LPS."""
    across, down = np.reshape(plane, (2, 3))
    corners = np.outer(heights, np.cross(across, down)) + 5
    for number, (corner, pixels) in enumerate(zip(corners, labels, strict=True)):
        tags = {"ImageOrientationPatient": plane, "RescaleIntercept": 0}
        tags["ImagePositionPatient"] = corner.tolist()
        write_dicom(folder / f"{number}.dcm", pixels, 0, number, **tags)
    z, y, x = np.indices(labels.shape)
    return corners[z] + 0.7 * y[..., None] * down + 0.5 * x[..., None] * across


@given(st.lists(st.sampled_from([1, 2, 5]), min_size=5, max_size=5), st.data())
def test_volumes_centroids_and_seeds(tmp_path_factory, gaps, data):
    folder, heights = tmp_path_factory.mktemp("ct"), np.cumsum([0, *gaps])
    labels = np.zeros((6, 8, 9), np.uint16)
    labels[1:4, 2:6, 3:5], labels[4, 1, 7] = 1, 2
    places = series(folder, heights, data.draw(st.sampled_from(PLANES)), labels)
    (scan,) = read(folder)
    geometry, shape = scan.geometry, scan.spatial_shape
    found = measure_regions(scan.pixels(), scan.data, None, geometry.uneven_slices)
    table = table_of(found, None, geometry, shape)
    volumes = 0.35 * (heights[2:5] - heights[:3])[:, None].repeat(8, 1).ravel() / 2
    centre = np.average(places[labels == 1], axis=0, weights=volumes) * TO_RAS
    assert table["volume (mm³)"][0] == pytest.approx(volumes.sum())
    assert [table[f"centroid {a} (mm)"][0] for a in "RAS"] == pytest.approx(centre)
    counter = SizeCounter(Crop(whole(shape), (0, 1, 2)), geometry.uneven_slices)
    counter.sizes(from_labels(np.uint8(scan.data == 0)))
    sizes = counter.sizes(from_labels(scan.data))
    assert sizes[1] * geometry.voxel_volume == pytest.approx(volumes.sum())
    (folder / "a.csv").write_text("l,p,s\n{},{},{}".format(*places[4, 1, 7]))
    assert scan.data[tuple(read_seeds(folder / "a.csv", scan)[0])] == 2


def test_a_mesh_ends_halfway_to_the_next_slices(tmp_path):
    labels = np.zeros((8, 12, 12), np.uint16)
    labels[1:4, 2:10, 2:10] = 1
    series(tmp_path / "ct", [0, 1, 2, 3, 4, 14, 24, 34], PLANES[0], labels)
    (scan,) = read(tmp_path / "ct")
    surface = surface_of(scan.data == 1, scan.geometry.spacing)
    save_mesh(tmp_path / "a.obj", *surface, scan.geometry, scan.spatial_shape)
    lines = (tmp_path / "a.obj").read_text().splitlines()
    heights = [float(line.split()[3]) - 5 for line in lines if line[0] == "v"]
    assert (min(heights), max(heights)) == pytest.approx((0.5, 3.5), abs=0.25)
